"""The section on where volatility is heading: every model's term structure, and the first one's intervals."""

import json

import numpy as np

from tasks.forecasting.plans import ModelPlan
from tasks.report import words
from tasks.report.blocks import Block, Cell, LeftOut, Section, Tabs, Text, by_horizon, percent
from tasks.report.charts import BLUE, VOLATILITY, Axis, Chart, Trace, line_look
from tasks.report.facts import Facts, Row, grouped
from tasks.report.glance import forecast_cell
from volmodels.core.sample import Array

#: By the width of the interval.
OPACITIES = {95: 0.1, 80: 0.2}


def term_structure(facts: Facts) -> Section | LeftOut:
    title = "Forecast"
    if not facts.forecasts:
        return LeftOut(title, "`volcast daily` makes one for a symbol with 20 days of data.")
    views: dict[str, list[Block]] = {}
    for target, rows in grouped(facts.forecasts, "target").items():
        newest = grouped(rows, "origin_date")[rows[0]["origin_date"]]
        bounded = [row for row in newest if row["model"] == rows[0]["model"] and row["lower_80"] is not None]
        views[words.TARGETS[target]] = [
            _chart(facts, newest, bounded),
            Text(_explanation(rows[0], has_intervals=bool(bounded)), "aside"),
            _table(facts, newest, bounded),
        ]
    return Section(title, [Tabs(views)])


def _chart(facts: Facts, rows: list[Row], bounded: list[Row]) -> Chart:
    traces = []
    for width, opacity in OPACITIES.items() if bounded else ():
        (low, high), ahead = _interval(facts, bounded, width), [row["horizon"] for row in bounded]
        traces.append(Trace(f"{width}% interval", ahead, low, BLUE, "band", opacity, high))
    (first, leading), *others = grouped(rows, "model").items()
    traces += [Trace(model, *_curve(own), **line_look(facts.number_of(model))) for model, own in others]
    traces.append(Trace(first, *_curve(leading), BLUE, "bold"))
    x = Axis("Trading days ahead", "log", ticks=sorted(grouped(rows, "horizon")))
    return Chart("Forecast by horizon", x, VOLATILITY, traces)


def _table(facts: Facts, rows: list[Row], bounded: list[Row]) -> Block:
    lines = [
        (model, {row["horizon"]: forecast_cell(row) for row in own})
        for model, own in grouped(rows, "model").items()
    ]
    ranges = {
        row["horizon"]: Cell(f"{100 * low:.1f}\N{EN DASH}{high:.1%}")
        for row, low, high in zip(bounded, *_interval(facts, bounded, 80), strict=True)
    }
    inside = {
        row["horizon"]: percent(row["coverage_80"], 0)
        for row in facts.coverage
        if (row["model"], row["target"]) == (rows[0]["model"], rows[0]["target"])
        and row["horizon"] in ranges
        and _is_of_live_settings(row)
    }
    lines[1:1] = [("\N{EM SPACE}80% interval", ranges), ("\N{EM SPACE}how often it held", inside)]
    horizons = {ahead: Cell(words.days(ahead)) for ahead in sorted(grouped(rows, "horizon"))}
    return by_horizon(horizons, [line for line in lines if line[1]])


def _is_of_live_settings(coverage: Row) -> bool:
    tested = (ModelPlan(**plan) for plan in json.loads(coverage["settings"])["models"])
    return any(
        (plan.name, plan.settings) == (coverage["model"], coverage["live_settings"]) for plan in tested
    )


def _explanation(first: Row, has_intervals: bool) -> str:
    is_mean = first["target"] != "implied"
    said = [
        f"From {words.day(first['origin_date'])}.",
        f"Each figure is {'the average over' if is_mean else 'for the last day of'} its horizon.",
    ]
    if has_intervals:
        said.append(f"What comes true should lie in {first['model']}'s 80% interval four times in five.")
    if has_intervals and first["target"] == "close_to_close" and first["horizon"] == 1:
        said.append("A single day is noisy, so its interval is wide.")
    return " ".join(said)


def _curve(rows: list[Row]) -> tuple[list[int], list[float]]:
    return [row["horizon"] for row in rows], [row["volatility"] for row in rows]


def _interval(facts: Facts, rows: list[Row], width: int) -> Array:
    """The lower ends and the upper ends, as volatilities."""
    return facts.volatility(np.array([[row[f"{end}_{width}"] for row in rows] for end in ("lower", "upper")]))
