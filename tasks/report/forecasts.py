"""The sections on a symbol's forecasts: past volatility, the term structure, and value-at-risk."""

import json
from dataclasses import replace

import numpy as np

from tasks.forecasting.plans import ModelPlan
from tasks.report.blocks import (
    DATES,
    KINDS_OF_VOLATILITY,
    NO_FIGURE,
    TARGETS,
    VOLATILITY,
    Axis,
    Block,
    Cell,
    Chart,
    ChartTrace,
    HtmlTable,
    PageSection,
    Tabs,
    Text,
    Tone,
    by_horizon,
    format_date,
    format_days,
    format_horizon,
    format_level,
    percent,
)
from tasks.report.summary import forecast_cell, risk_cell
from tasks.report.symbol_data import TRAILING_DAYS, Row, SymbolData, group_by
from volmodels.core.sample import Array

#: The years that a chart shows at first.
HISTORY_YEARS, RISK_YEARS = 3, 5
#: By the width of the interval.
OPACITIES = {95: 0.1, 80: 0.2}
ZONES: dict[str, Tone] = {"green": "good", "yellow": "watch", "red": "bad"}
METHODS = {
    "evt": "an extreme-value tail",
    "filtered": "filtered historical simulation",
    "parametric": "the model's own distribution",
    "historical": "historical simulation",
}


def past_volatility(data: SymbolData) -> PageSection:
    title = "History"
    traces = [trace for trace in _history_traces(data) if np.isfinite(trace.y).any()] if data.history else []
    if not traces:
        return PageSection(title, remedy=f"It needs {TRAILING_DAYS} days of prices, or implied volatility.")
    blocks: list[Block] = [Chart("Volatility by date", DATES, VOLATILITY, traces, HISTORY_YEARS)]
    notes = []
    if data.past_forecasts:
        near = data.headline[0]
        notes.append(
            f"The forecast is {near['model']}'s, of {KINDS_OF_VOLATILITY[near['target']]} "
            f"{format_horizon(near['horizon'], near['target'])}, drawn at the day on which it was made."
        )
    if np.isnan(data.series("rv")).all() and not np.isnan(data.series("returns")).all():
        notes.append("Intraday prices would add each day's realized volatility, and the days with a jump.")
    return PageSection(title, [*blocks, Text(" ".join(notes), "aside")])


def _history_traces(data: SymbolData) -> list[ChartTrace]:
    dates, daily = data.dates, data.volatility(data.series("rv"))
    monthly = data.trailing("close_to_close")
    if np.isnan(monthly).all():
        monthly = data.trailing("realized")
    traces = [
        _drop_missing(ChartTrace("Realized in trading hours, one day", dates, daily, "pale", "thin")),
        _drop_missing(ChartTrace(f"Realized, last {TRAILING_DAYS} days", dates, monthly, "grey")),
        _drop_missing(ChartTrace("Implied", dates, data.volatility(data.series("implied")), "orange")),
    ]
    if past := data.past_forecasts:
        made, volatility, is_live = past["origin_date"], data.volatility(past["variance"]), past["is_live"]
        # The two lines meet on the first live day.
        tested = ~is_live & ~np.isin(made, made[is_live][1:])
        traces.append(ChartTrace("Forecast in the backtest", made[tested], volatility[tested], "sky"))
        traces.append(ChartTrace("Forecast", made[is_live], volatility[is_live], "blue"))
    is_jump = np.isin(dates, data.jump_days.get("date", dates[:0]))
    return [*traces, ChartTrace("Jump day", dates[is_jump], daily[is_jump], "vermilion", "markers")]


def _drop_missing(trace: ChartTrace) -> ChartTrace:
    """Without the dates that only another series has. The browser breaks a line at a long gap."""
    is_known = ~np.isnan(trace.y)
    return replace(trace, x=np.asarray(trace.x)[is_known], y=np.asarray(trace.y)[is_known])


def term_structure(data: SymbolData) -> PageSection:
    title = "Forecast"
    if not data.forecasts:
        return PageSection(title, remedy="`volcast daily` makes one for a symbol with 20 days of data.")
    views: dict[str, list[Block]] = {}
    for target, rows in group_by(data.forecasts, "target").items():
        newest = group_by(rows, "origin_date")[rows[0]["origin_date"]]
        bounded = [row for row in newest if row["model"] == rows[0]["model"] and row["lower_80"] is not None]
        views[TARGETS[target]] = [
            _term_chart(data, newest, bounded),
            Text(_term_caption(rows[0], has_intervals=bool(bounded)), "aside"),
            _term_table(data, newest, bounded),
        ]
    return PageSection(title, [Tabs(views)])


def _term_chart(data: SymbolData, rows: list[Row], bounded: list[Row]) -> Chart:
    traces = []
    for width, opacity in OPACITIES.items() if bounded else ():
        (low, high), ahead = _interval(data, bounded, width), [row["horizon"] for row in bounded]
        traces.append(ChartTrace(f"{width}% interval", ahead, low, "blue", "band", opacity, high))
    (first, leading), *others = group_by(rows, "model").items()
    traces += [ChartTrace(model, *_curve(own), **data.line_style(model)) for model, own in others]
    traces.append(ChartTrace(first, *_curve(leading), "blue", "bold"))
    x = Axis("Trading days ahead", "log", ticks=sorted(group_by(rows, "horizon")))
    return Chart("Forecast by horizon", x, VOLATILITY, traces)


def _term_table(data: SymbolData, rows: list[Row], bounded: list[Row]) -> Block:
    lines = [
        (model, {row["horizon"]: forecast_cell(row) for row in own})
        for model, own in group_by(rows, "model").items()
    ]
    ranges = {
        row["horizon"]: Cell(f"{100 * low:.1f}\N{EN DASH}{high:.1%}")
        for row, low, high in zip(bounded, *_interval(data, bounded, 80), strict=True)
    }
    inside = {
        row["horizon"]: percent(row["coverage_80"], 0)
        for row in data.coverage
        if (row["model"], row["target"]) == (rows[0]["model"], rows[0]["target"])
        and row["horizon"] in ranges
        and _has_live_settings(row)
    }
    lines[1:1] = [("\N{EM SPACE}80% interval", ranges), ("\N{EM SPACE}how often it held", inside)]
    horizons = {ahead: Cell(format_days(ahead)) for ahead in sorted(group_by(rows, "horizon"))}
    return by_horizon(horizons, [line for line in lines if line[1]])


def _has_live_settings(coverage: Row) -> bool:
    tested = (ModelPlan(**plan) for plan in json.loads(coverage["settings"])["models"])
    return any(
        (plan.name, plan.settings) == (coverage["model"], coverage["live_settings"]) for plan in tested
    )


def _term_caption(first: Row, has_intervals: bool) -> str:
    is_mean = first["target"] != "implied"
    text = [
        f"From {format_date(first['origin_date'])}.",
        f"Each figure is {'the average over' if is_mean else 'for the last day of'} its horizon.",
    ]
    if has_intervals:
        text.append(f"What comes true should lie in {first['model']}'s 80% interval four times in five.")
    if has_intervals and first["target"] == "close_to_close" and first["horizon"] == 1:
        text.append("A single day is noisy, so its interval is wide.")
    return " ".join(text)


def _curve(rows: list[Row]) -> tuple[list[int], list[float]]:
    return [row["horizon"] for row in rows], [row["volatility"] for row in rows]


def _interval(data: SymbolData, rows: list[Row], width: int) -> Array:
    """The lower ends and the upper ends, as volatilities."""
    return data.volatility(np.array([[row[f"{end}_{width}"] for row in rows] for end in ("lower", "upper")]))


def value_at_risk(data: SymbolData) -> PageSection:
    title = "Value at risk"
    if not data.risk:
        return PageSection(title, remedy="`volcast daily` makes it for a symbol with 100 daily returns.")
    first = data.risk[0]
    text = (
        f"Losses of a long position from {format_date(first['origin_date'])}, as falls in the log price, by "
        f"{first['model']} with {METHODS[first['method']]}. At {format_level(first['level'])}, "
        f"the loss should exceed the value at risk {format_level(1 - first['level'])} of the time. "
        "The expected shortfall is the mean loss when it does."
    )
    headings = [Cell("Held for"), Cell("Level"), Cell("Value at risk"), Cell("Expected shortfall")]
    lines = [
        [
            Cell(format_days(row["horizon"])),
            Cell(format_level(row["level"])),
            risk_cell(row),
            percent(row["expected_shortfall"], 2),
        ]
        for row in data.risk
    ]
    if is_tested := any(row["observations"] for row in data.risk):
        headings += [Cell("Exceeded", note="in the backtest"), Cell("Basel zone", note="last 250 outcomes")]
        lines = [line + _backtest_cells(row) for line, row in zip(lines, data.risk, strict=True)]
    blocks: list[Block] = [Text(text), HtmlTable(headings, lines, range(1, 5))]
    if data.past_risk:
        blocks += _exceptions(data)
    elif not is_tested:
        blocks.append(Text("The monthly run adds the backtest, its exceptions and the Basel zone.", "aside"))
    return PageSection(title, blocks)


def _backtest_cells(row: Row) -> list[Cell]:
    if not row["observations"]:
        return [NO_FIGURE, NO_FIGURE]
    rate = percent(row["exception_rate"], 2, f"of {row['observations']:,}")
    return [rate, Cell(row["zone"].capitalize(), note=f"to {row['tested_through']}", tone=ZONES[row["zone"]])]


def _exceptions(data: SymbolData) -> list[Block]:
    past, level = data.past_risk, format_level(data.risk[0]["level"])
    returns, limit = past["log_return"], -past["value_at_risk"]
    traded = data.dates[~np.isnan(data.series("returns"))]
    if not len(traded):
        return []
    dates = traded.take(traded.searchsorted(past["origin_date"], "right"), mode="clip")
    is_exception = returns < limit
    traces = [
        ChartTrace("Return", dates, returns, "pale", "thin"),
        ChartTrace(f"{level} value at risk", dates, limit, "blue"),
        ChartTrace("Exception", dates[is_exception], returns[is_exception], "vermilion", "markers"),
    ]
    y = Axis("Log return, % a day", is_percent=True)
    text = (
        f"The loss exceeded the one-day {level} value at risk on {is_exception.sum():,} of the backtest's "
        f"{len(dates):,} days; a true one would give about {len(dates) * (1 - data.risk[0]['level']):,.0f}."
    )
    return [Chart("Returns against value at risk", DATES, y, traces, RISK_YEARS), Text(text, "aside")]
