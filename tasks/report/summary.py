"""A symbol's summary: its row in the overview, and the top of its page."""

from dataclasses import dataclass

import numpy as np

from tasks.core.text import count
from tasks.report.blocks import (
    KINDS_OF_VOLATILITY,
    NO_FIGURE,
    Block,
    Cell,
    Text,
    Tiles,
    Tone,
    format_date,
    format_days,
    format_horizon,
    format_level,
    percent,
)
from tasks.report.symbol_data import TRAILING_DAYS, Row, SymbolData

MONTH = 22
#: With fewer past days than this, no percentile is shown.
LEAST_DAYS_TO_RANK = 60
#: A smaller relative move is not called a rise or a fall.
FLAT_MOVE = 0.03
LATE, OLD = "Late", "Old forecast"
STATUS_NOTES = {"fallback": "fallback", "unconfirmed_split": "unconfirmed split", "late_input": "late input"}
SEVERITY: dict[Tone, int] = {"good": 0, "watch": 1, "bad": 2}


@dataclass(frozen=True)
class Summary:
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

    @property
    def is_fresh(self) -> bool:
        return self.health.text not in (LATE, OLD)


def summarize(data: SymbolData) -> Summary:
    identity = data.symbol, data.status["description"], _health(data)
    if not data.headline:
        return Summary(*identity)
    near, *others = data.headline
    far = min(others, key=lambda row: abs(np.log(row["horizon"] / MONTH)), default=None)
    risk = next(iter(data.risk), None)
    return Summary(*identity, near, far, _change(data), _percentile(data), risk)


def doubt_notices(rows: list[Row]) -> list[Text]:
    """Each doubt about the data behind these figures, once."""
    doubts = dict.fromkeys(note for row in rows for note in (row["note"] or "").splitlines())
    return [Text(f"In doubt: {doubt}.", "notice") for doubt in doubts]


def forecast_cell(row: Row | None, *notes: str) -> Cell:
    return percent(row["volatility"], note=_join_notes(row, *notes)) if row else NO_FIGURE


def change_cell(change: float | None) -> Cell:
    if change is None:
        return NO_FIGURE
    return Cell(f"{100 * change:+.1f}".replace("-0.0", "+0.0").replace("-", "\N{MINUS SIGN}"), change)


def percentile_cell(share: float | None) -> Cell:
    return NO_FIGURE if share is None else Cell(str(_whole_percent(share)), share)


def risk_cell(row: Row | None, note: str = "") -> Cell:
    if row is None:
        return NO_FIGURE
    return percent(row["value_at_risk"], 2, _join_notes(row, note, "" if row["is_current"] else "old"))


def _join_notes(row: Row, *notes: str) -> str:
    return ", ".join(filter(None, [*notes, STATUS_NOTES.get(row["status"], "")]))


def page_lead(summary: Summary, forecasts: list[Row]) -> list[Block]:
    if not (near := summary.near):
        return [Tiles({"Data": summary.health})]
    yearly = KINDS_OF_VOLATILITY[near["target"]] + " a year"
    tiles = {_label(row): forecast_cell(row, yearly) for row in (near, summary.far) if row}
    if summary.change is not None:
        tiles["Change"] = Cell(change_cell(summary.change).text, note="points since the day before")
    if summary.percentile is not None:
        past = "daily closes" if near["target"] == "implied" else f"{TRAILING_DAYS}-day volatility"
        tiles["Percentile"] = Cell(percentile_cell(summary.percentile).text, note=f"of past {past}")
    if risk := summary.risk:
        tiles["Value at risk"] = risk_cell(
            risk, f"{format_days(risk['horizon'])}, {format_level(risk['level'])}"
        )
    stale = [] if summary.is_fresh else [Text("This is not today's forecast.", "notice")]
    return [
        *stale,
        *doubt_notices(forecasts),
        Text(_describe_outlook(summary, near)),
        Tiles(tiles | {"Data": summary.health}),
    ]


def _label(row: Row) -> str:
    if row["horizon"] == 1:
        return "Next day"
    return f"{'In' if row['target'] == 'implied' else 'Next'} {row['horizon']} days"


def _describe_outlook(summary: Summary, near: Row) -> str:
    target, now = near["target"], near["volatility"]
    text = (
        f"From the data up to {format_date(near['origin_date'])}, {near['model']} forecasts "
        f"{KINDS_OF_VOLATILITY[target]} of {now:.1%} a year {format_horizon(near['horizon'], target)}."
    )
    if summary.percentile is not None:
        text += f" That is higher than {_whole_percent(summary.percentile)}% of its history."
    if far := summary.far:
        move = far["volatility"] / now - 1
        verb = "stay near that, at" if abs(move) < FLAT_MOVE else "rise, to" if move > 0 else "fall, to"
        text += f" It is expected to {verb} {far['volatility']:.1%} {format_horizon(far['horizon'], target)}."
    return text


def _whole_percent(share: float) -> int:
    """Only a record low rounds to 0, and only a record high to 100."""
    return int(np.clip(round(100 * share), share > 0, 100 - (share < 1)))


def _change(data: SymbolData) -> float | None:
    """From the live forecast of the day before, as a backtest may have had other settings."""
    near, past = data.headline[0], data.past_forecasts
    dates = data.dates[~np.isnan(data.series(near["target"]))]
    before = dates[dates < np.datetime64(near["origin_date"])][-1:]
    found = past["variance"][past["is_live"] & np.isin(past["origin_date"], before)]
    return float(near["volatility"] - data.volatility(found[0])) if len(found) else None


def _percentile(data: SymbolData) -> float | None:
    near = data.headline[0]
    target = near["target"]
    observed = data.volatility(data.series(target)) if target == "implied" else data.trailing(target)
    past = observed[~np.isnan(observed) & (data.dates <= np.datetime64(near["origin_date"]))]
    return float(np.mean(past < near["volatility"])) if len(past) >= LEAST_DAYS_TO_RANK else None


def _health(data: SymbolData) -> Cell:
    """The cell's text names the worst fault, and its note lists them all."""
    status, headline, last_date = data.status, data.headline, data.status["last_date"]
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
        faults.append(("watch", "Ends early", f"its data end on {last_date}, before other symbols'"))
    if not headline:
        faults.append(("watch", "No forecast", f"{format_days(status['days'] or 0)} of data"))
    if status["undecided_prices"]:
        faults.append(("watch", "To review", f"{count(status['undecided_prices'], 'price')} set aside"))
    tone, word, _ = faults[0] if faults else ("good", "Good", "")
    notes = [note for _, _, note in faults]
    if status["quarantined_rows"]:
        notes.append(f"{count(status['quarantined_rows'], 'row')} in quarantine")
    if status["flagged_days"]:
        notes.append(f"{format_days(status['flagged_days'])} flagged")
    return Cell(word, SEVERITY[tone], "; ".join(notes), tone=tone)
