"""The sections that look at the data alone: how long volatility lasts, intraday noise, and flagged days."""

import numpy as np

from tasks.report.blocks import Cell, LeftOut, Section, Table, Text
from tasks.report.charts import BLUE, GREEN, GREY, ORANGE, VOLATILITY, Axis, Chart, Trace
from tasks.report.facts import Facts
from volmodels.stats.persistence import LEAST_DAYS, autocorrelations

MOST_LAGS, MOST_FLAGS = 250, 10


def autocorrelation(facts: Facts) -> Section | LeftOut:
    title = "How long volatility lasts"
    with np.errstate(divide="ignore"):
        series = {
            ("Size of returns", BLUE, "solid"): np.abs(facts.series("returns")),
            ("Log realized variance", GREEN, "dash"): np.log(facts.series("rv")),
            ("Log implied variance", ORANGE, "dot"): np.log(facts.series("implied")),
        }
    traces, lengths = [], []
    for (name, colour, dash), values in series.items():
        known = values[np.isfinite(values)]
        if len(known) >= LEAST_DAYS and np.ptp(known) > 1e-9 * np.abs(known).max():
            lags = np.arange(1, min(MOST_LAGS, len(known) // 4) + 1)
            traces.append(Trace(name, lags, autocorrelations(known)[lags], colour, variant=dash))
            lengths.append((len(known), lags[-1], name))
    if not traces:
        return LeftOut(title, f"It needs {LEAST_DAYS} days of data.")
    days, last, longest = max(lengths)
    chance = np.full(2, 1.96 / np.sqrt(days))
    band = Trace("Range of chance (95%)", [1, last], -chance, GREY, "band", 0.2, chance)
    x, y = Axis("Trading days apart"), Axis("Autocorrelation (no unit)", has_zero=True)
    said = "How much one day's volatility says about a later day's. A slow decline is long memory, or breaks."
    if (fewest := min(lengths)[0]) < 0.9 * days:
        said += (
            f" The range of chance is for the {longest.lower()}, with {days:,} days; for the shortest series "
            f"it is \N{PLUS-MINUS SIGN}{1.96 / np.sqrt(fewest):.3f}."
        )
    return Section(title, [Chart("Autocorrelation by lag", x, y, [band, *traces]), Text(said, "aside")])


def signature(facts: Facts) -> Section | LeftOut:
    title = "Noise in intraday prices"
    rows = facts.signatures
    if len(rows) < 2:
        return LeftOut(title, "The signature plot needs intraday bars or ticks.")
    minutes = [row["grid_minutes"] for row in rows]
    trace = Trace("Mean realized volatility", minutes, [row["volatility"] for row in rows], style="with_dots")
    x = Axis("Minutes between prices", "log", ticks=[float(f"{value:.2g}") for value in minutes])
    said = "The signature plot. A flat line means that noise does not distort realized volatility."
    if len({row["days"] for row in rows}) > 1:
        said += " Its points cover different days, which also moves them."
    return Section(title, [Chart("Signature plot", x, VOLATILITY, [trace]), Text(said, "aside")])


def flagged_days(facts: Facts) -> Section | None:
    if not facts.flags:
        return None
    lines = [
        [Cell(str(row["last_date"])), Cell(f"{row['days']:,}"), Cell(row["flag"])]
        for row in facts.flags[:MOST_FLAGS]
    ]
    table = Table([Cell("Last on"), Cell("Days"), Cell("What the checks found")], lines, [1])
    return Section("Flagged days", [table])
