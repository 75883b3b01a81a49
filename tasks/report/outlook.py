"""The sections on where volatility has been, and where it is heading."""

import numpy as np

from tasks.report import words
from tasks.report.blocks import NO_FIGURE, Block, Cell, LeftOut, Section, Table, Tabs, Text, percent
from tasks.report.charts import (
    BLUE,
    DATES,
    GREY,
    ORANGE,
    PALE,
    SKY,
    VERMILION,
    VOLATILITY,
    Axis,
    Chart,
    Trace,
    line_look,
)
from tasks.report.facts import TRAILING_DAYS, Facts, Row, alike, grouped
from tasks.report.glance import forecast_cell

OPENING_YEARS = 3


def history(facts: Facts) -> Section | LeftOut:
    title = "History"
    traces = [trace for trace in _past(facts) if np.isfinite(trace.y).any()] if facts.history else []
    if not traces:
        return LeftOut(title, f"It needs {TRAILING_DAYS} days of prices, or implied volatility.")
    blocks: list[Block] = [Chart("Volatility by date", DATES, VOLATILITY, traces, OPENING_YEARS)]
    notes = []
    if facts.past_forecasts:
        near = facts.headline[0]
        notes.append(
            f"A forecast stands at the day on which it was made. It is {near['model']}'s, for "
            f"{words.KINDS_OF_VOLATILITY[near['target']]} {words.ahead(near['horizon'], near['target'])}."
        )
    if np.isnan(facts.series("rv")).all() and not np.isnan(facts.series("returns")).all():
        notes.append("Intraday prices would add each day's realized volatility, and the days with a jump.")
    return Section(title, [*blocks, Text(" ".join(notes), is_aside=True)])


def _past(facts: Facts) -> list[Trace]:
    dates, daily = facts.dates, facts.volatility(facts.series("rv"))
    monthly = facts.trailing("close_to_close")
    if np.isnan(monthly).all():
        monthly = facts.trailing("realized")
    traces = [
        _known(Trace("Realized in trading hours, one day", dates, daily, PALE, "thin")),
        _known(Trace(f"Realized, last {TRAILING_DAYS} days", dates, monthly, GREY)),
        _known(Trace("Implied", dates, facts.volatility(facts.series("implied")), ORANGE)),
    ]
    if past := facts.past_forecasts:
        made, volatility, is_live = past["origin_date"], facts.volatility(past["variance"]), past["is_live"]
        tested = ~is_live & (made <= made[is_live][0])
        traces.append(Trace("Forecast in the backtest", made[tested], volatility[tested], SKY))
        traces.append(Trace("Forecast", made[is_live], volatility[is_live], BLUE))
    is_jump = np.isin(dates, facts.jump_days.get("date", dates[:0]))
    return [*traces, Trace("Jump day", dates[is_jump], daily[is_jump], VERMILION, "markers")]


def _known(trace: Trace) -> Trace:
    """Without the dates that only another series has. The browser breaks a line at a long gap."""
    is_known = ~np.isnan(trace.y)
    return Trace(
        trace.name, np.asarray(trace.x)[is_known], np.asarray(trace.y)[is_known], trace.colour, trace.style
    )


def term_structure(facts: Facts) -> Section | LeftOut:
    title = "Forecast"
    if not facts.forecasts:
        return LeftOut(title, "`volcast daily` makes one for a symbol with 20 days of data.")
    views = {
        words.TARGETS[target]: _by_horizon(facts, [row for row in rows if not row["is_behind"]])
        for target, rows in grouped(facts.forecasts, "target").items()
    }
    return Section(title, [Tabs(views)])


def _by_horizon(facts: Facts, rows: list[Row]) -> list[Block]:
    """Of one target. The first model leads."""
    first, by_model = alike(rows, "model"), grouped(rows, "model")
    model, target = first[0]["model"], first[0]["target"]
    horizons = sorted({row["horizon"] for row in rows})

    def curve(rows: list[Row]) -> tuple[list[int], list[float]]:
        return [row["horizon"] for row in rows], [row["volatility"] for row in rows]

    bounded = [row for row in first if row["lower_80"] is not None]
    bounds = {
        name: facts.volatility(np.array([row[name] for row in bounded]))
        for name in ("lower_80", "upper_80", "lower_95", "upper_95")
    }
    traces = [
        Trace(
            f"{width}% interval",
            curve(bounded)[0],
            bounds[f"lower_{width}"],
            BLUE,
            "band",
            opacity,
            bounds[f"upper_{width}"],
        )
        for width, opacity in ((95, 0.1), (80, 0.2))
        if bounded
    ]
    for number, (name, own) in enumerate(list(by_model.items())[1:]):
        traces.append(Trace(name, *curve(own), **line_look(number)))
    traces.append(Trace(model, *curve(first), BLUE, "bold"))
    chart = Chart(
        "Forecast by horizon", Axis("Trading days ahead", "log", ticks=horizons), VOLATILITY, traces
    )

    def line(name: str, cells: dict[int, Cell]) -> list[Cell]:
        return [Cell(name), *(cells.get(horizon, NO_FIGURE) for horizon in horizons)]

    lines = [
        line(name, {row["horizon"]: forecast_cell(row) for row in own}) for name, own in by_model.items()
    ]
    said = f"From {words.day(first[0]['origin_date'])}. " + (
        "Each figure is for the last day of its horizon."
        if target == "implied"
        else "Each figure is the average over its horizon."
    )
    if bounded:
        ends = zip(bounded, bounds["lower_80"], bounds["upper_80"], strict=True)
        ranges = {row["horizon"]: Cell(f"{100 * low:.1f}\N{EN DASH}{high:.1%}") for row, low, high in ends}
        inside = {
            row["horizon"]: percent(row["coverage_80"], 0)
            for row in facts.coverage
            if (row["model"], row["target"]) == (model, target)
        }
        lines[1:1] = [
            line("its 80% interval", ranges),
            *([line("backtest inside it", inside)] if inside else []),
        ]
        said += (
            f" What comes true should lie in {model}'s 80% interval four times in five."
            " A single day is noisy, so its interval is wide."
        )
    table = Table(
        [Cell("Model"), *(Cell(words.days(horizon)) for horizon in horizons)],
        lines,
        range(1, len(horizons) + 1),
    )
    return [chart, Text(said, is_aside=True), table]
