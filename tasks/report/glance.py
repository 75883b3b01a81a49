"""A symbol at a glance: its row in the overview, and the top of its page."""

from dataclasses import dataclass

import numpy as np

from tasks.core.text import count
from tasks.report import words
from tasks.report.blocks import NO_FIGURE, Block, Cell, Text, Tiles, Tone, percent
from tasks.report.facts import TRAILING_DAYS, Facts, Row

MONTH = 22
#: Of past days, below which a percentile says nothing.
LEAST_DAYS_TO_RANK = 60
#: A smaller relative move is not called a rise or a fall.
STEADY = 0.03
LATE, OLD = "Late", "Old forecast"
REMARKS = {"fallback": "fallback", "unconfirmed_split": "unconfirmed split", "late_input": "late input"}
SEVERITY: dict[Tone, int] = {"good": 0, "watch": 1, "bad": 2}


@dataclass(frozen=True)
class Glance:
    symbol: str
    description: str
    health: Cell
    #: The headline model's forecasts at its shortest horizon, and at the other that is nearest a month.
    near: Row | None = None
    far: Row | None = None
    #: In `near` since the trading day before, decimal.
    change: float | None = None
    #: The share of past days on which observed volatility was below `near`.
    percentile: float | None = None
    risk: Row | None = None
    #: About the data behind any of its forecasts, in words.
    doubts: tuple[str, ...] = ()

    @property
    def is_fresh(self) -> bool:
        return self.health.text not in (LATE, OLD)


def glance_at(facts: Facts) -> Glance:
    known = facts.symbol, facts.status["description"], _health(facts)
    if not facts.headline:
        return Glance(*known)
    near, *others = facts.headline
    far = min(others, key=lambda row: abs(np.log(row["horizon"] / MONTH)), default=None)
    risk = next(iter(facts.risk), None)
    return Glance(*known, near, far, _change(facts), _percentile(facts), risk, doubts_in(facts.forecasts))


def doubts_in(rows: list[Row]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for row in rows for note in (row["note"] or "").splitlines()))


def forecast_cell(row: Row | None, *notes: str) -> Cell:
    return percent(row["volatility"], note=_remarks(row, *notes)) if row else NO_FIGURE


def change_cell(change: float | None) -> Cell:
    if change is None:
        return NO_FIGURE
    return Cell(f"{100 * change:+.1f}".replace("-0.0", "+0.0").replace("-", "\N{MINUS SIGN}"), change)


def percentile_cell(share: float | None) -> Cell:
    return NO_FIGURE if share is None else Cell(str(_whole_percent(share)), share)


def risk_cell(row: Row | None, note: str = "") -> Cell:
    if row is None:
        return NO_FIGURE
    return percent(row["value_at_risk"], 2, _remarks(row, note, "" if row["is_current"] else "old"))


def _remarks(row: Row, *notes: str) -> str:
    return ", ".join(filter(None, [*notes, REMARKS.get(row["status"], "")]))


def lead(glance: Glance) -> list[Block]:
    if not (near := glance.near):
        return [Tiles({"Data": glance.health})]
    yearly = words.KINDS_OF_VOLATILITY[near["target"]] + " a year"
    tiles = {_label(row): forecast_cell(row, yearly) for row in (near, glance.far) if row}
    if glance.change is not None:
        tiles["Change"] = Cell(change_cell(glance.change).text, note="points since the day before")
    if glance.percentile is not None:
        past = "daily closes" if near["target"] == "implied" else f"{TRAILING_DAYS}-day volatility"
        tiles["Percentile"] = Cell(percentile_cell(glance.percentile).text, note=f"of past {past}")
    if risk := glance.risk:
        tiles["Value at risk"] = risk_cell(
            risk, f"{words.days(risk['horizon'])}, {words.level(risk['level'])}"
        )
    caution = [] if glance.is_fresh else [Text("This is not today's forecast.", "notice")]
    caution += [Text(f"In doubt: {doubt}.", "notice") for doubt in glance.doubts]
    return [*caution, Text(_outlook(glance, near)), Tiles(tiles | {"Data": glance.health})]


def _label(row: Row) -> str:
    if row["horizon"] == 1:
        return "Next day"
    return f"{'In' if row['target'] == 'implied' else 'Next'} {row['horizon']} days"


def _outlook(glance: Glance, near: Row) -> str:
    target, now = near["target"], near["volatility"]
    said = (
        f"From the data up to {words.day(near['origin_date'])}, {near['model']} forecasts "
        f"{words.KINDS_OF_VOLATILITY[target]} of {now:.1%} a year {words.ahead(near['horizon'], target)}."
    )
    if glance.percentile is not None:
        said += f" That is higher than {_whole_percent(glance.percentile)}% of its history."
    if far := glance.far:
        move = far["volatility"] / now - 1
        verb = "stay near that, at" if abs(move) < STEADY else "rise, to" if move > 0 else "fall, to"
        said += f" It is expected to {verb} {far['volatility']:.1%} {words.ahead(far['horizon'], target)}."
    return said


def _whole_percent(share: float) -> int:
    """0 and 100 are kept for a record."""
    return int(np.clip(round(100 * share), share > 0, 100 - (share < 1)))


def _change(facts: Facts) -> float | None:
    """Only a live forecast from the day before will do: a backtest may have had other settings."""
    near, past = facts.headline[0], facts.past_forecasts
    dates = facts.dates[~np.isnan(facts.series(near["target"]))]
    before = dates[dates < np.datetime64(near["origin_date"])][-1:]
    found = past["variance"][past["is_live"] & np.isin(past["origin_date"], before)]
    return float(near["volatility"] - facts.volatility(found[0])) if len(found) else None


def _percentile(facts: Facts) -> float | None:
    near = facts.headline[0]
    target = near["target"]
    observed = facts.volatility(facts.series(target)) if target == "implied" else facts.trailing(target)
    past = observed[~np.isnan(observed) & (facts.dates <= np.datetime64(near["origin_date"]))]
    return float(np.mean(past < near["volatility"])) if len(past) >= LEAST_DAYS_TO_RANK else None


def _health(facts: Facts) -> Cell:
    """The gravest fault is the word, and all of them are the note."""
    status, headline = facts.status, facts.headline
    faults: list[tuple[Tone, str, str]] = []
    if status["due_date"]:
        faults.append(("bad", LATE, f"{status['due_date']} is missing"))
    if headline and not headline[0]["is_current"]:
        faults.append(("bad", OLD, "it has not seen the newest data"))
    elif headline and headline[0]["is_late"] and not faults:
        faults.append(("bad", OLD, "a later day is due"))
    if any(row["status"] == "fallback" for row in headline):
        faults.append(("bad", "Fallback", f"{headline[0]['model']} failed"))
    if headline and headline[0]["note"]:
        faults.append(("watch", "In doubt", "the forecast rests on an unconfirmed split or lacks an input"))
    if status["is_behind"] and not status["due_date"]:
        faults.append(
            ("watch", "Ends early", f"its data end on {status['last_date']}, before other symbols'")
        )
    if not headline:
        faults.append(("watch", "No forecast", f"{words.days(status['days'] or 0)} of data"))
    if status["undecided_prices"]:
        faults.append(("watch", "To review", f"{count(status['undecided_prices'], 'price')} set aside"))
    tone, word, _ = faults[0] if faults else ("good", "Good", "")
    notes = [note for _, _, note in faults]
    if status["quarantined_rows"]:
        notes.append(f"{count(status['quarantined_rows'], 'row')} in quarantine")
    if status["flagged_days"]:
        notes.append(f"{words.days(status['flagged_days'])} flagged")
    return Cell(word, SEVERITY[tone], "; ".join(notes), tone=tone)
