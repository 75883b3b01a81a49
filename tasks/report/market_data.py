"""The sections on a symbol's data: autocorrelation, the signature plot, flagged days, and option smiles."""

from dataclasses import replace

import numpy as np

from tasks.report.blocks import (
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
    format_date,
    format_days,
    line_style,
)
from tasks.report.symbol_data import Row, SymbolData, group_by
from volmodels.stats.persistence import LEAST_DAYS, autocorrelations

MOST_LAGS, MOST_FLAGS = 250, 10
#: A chain may have dozens of expiries. Those nearest to these many calendar days are drawn.
EXPIRIES = (7, 30, 91, 182, 365, 730)
#: Strikes over the forward. Outside this range, short expiries would dominate the chart.
MIN_MONEYNESS, MAX_MONEYNESS = 0.7, 1.3
STRIKES = Axis("Strike, % of the forward price", is_percent=True)
IMPLIED = replace(VOLATILITY, title="Implied volatility, % a year", has_zero=False)


def autocorrelation(data: SymbolData) -> PageSection:
    title = "How long volatility lasts"
    with np.errstate(divide="ignore"):
        series = {
            ("Size of returns", "blue", "solid"): np.abs(data.series("returns")),
            ("Log realized variance", "green", "dash"): np.log(data.series("rv")),
            ("Log implied variance", "orange", "dot"): np.log(data.series("implied")),
        }
    traces, lengths = [], []
    for (name, colour, dash), values in series.items():
        known = values[np.isfinite(values)]
        if len(known) >= LEAST_DAYS and np.ptp(known) > 1e-9 * np.abs(known).max():
            lags = np.arange(1, min(MOST_LAGS, len(known) // 4) + 1)
            traces.append(ChartTrace(name, lags, autocorrelations(known)[lags], colour, variant=dash))
            lengths.append((len(known), lags[-1], name))
    if not traces:
        return PageSection(title, remedy=f"It needs {LEAST_DAYS} days of data.")
    days, last, longest = max(lengths)
    chance = np.full(2, 1.96 / np.sqrt(days))
    band = ChartTrace("Range of chance (95%)", [1, last], -chance, "grey", "band", 0.2, chance)
    x, y = Axis("Trading days apart"), Axis("Autocorrelation (no unit)", has_zero=True)
    text = "How much one day's volatility says about a later day's. A slow decline is long memory, or breaks."
    if (fewest := min(lengths)[0]) < 0.9 * days:
        text += (
            f" The range of chance is for the {longest.lower()}, with {days:,} days; for the shortest series "
            f"it is \N{PLUS-MINUS SIGN}{1.96 / np.sqrt(fewest):.3f}."
        )
    return PageSection(title, [Chart("Autocorrelation by lag", x, y, [band, *traces]), Text(text, "aside")])


def signature(data: SymbolData) -> PageSection:
    title = "Noise in intraday prices"
    rows = data.signatures
    if len(rows) < 2:
        return PageSection(title, remedy="The signature plot needs intraday bars or ticks.")
    minutes = [row["grid_minutes"] for row in rows]
    trace = ChartTrace(
        "Mean realized volatility", minutes, [row["volatility"] for row in rows], style="with_dots"
    )
    x = Axis("Minutes between prices", "log", ticks=[float(f"{value:.2g}") for value in minutes])
    text = "The signature plot. A flat line means that noise does not distort realized volatility."
    if len({row["days"] for row in rows}) > 1:
        text += " Its points cover different days, which also moves them."
    return PageSection(title, [Chart("Signature plot", x, VOLATILITY, [trace]), Text(text, "aside")])


def flagged_days(data: SymbolData) -> PageSection | None:
    if not data.flags:
        return None
    lines = [
        [Cell(str(row["last_date"])), Cell(f"{row['days']:,}"), Cell(row["flag"])]
        for row in data.flags[:MOST_FLAGS]
    ]
    table = HtmlTable([Cell("Last on"), Cell("Days"), Cell("What the checks found")], lines, [1])
    return PageSection("Flagged days", [table])


def smiles(data: SymbolData) -> PageSection:
    title = "Option smiles"
    views = {"Market": _market_smiles(data.market_smiles)} if data.market_smiles else {}
    for model, rows in group_by(data.model_smiles, "model").items():
        views[model] = _model_smiles(model, rows)
    if not views:
        remedy = "Ingest an option chain, or name the symbol under `[pricing]` in volcast.toml."
        return PageSection(title, remedy=remedy)
    return PageSection(title, [Tabs(views)])


def _market_smiles(rows: list[Row]) -> list[Block]:
    quoted = rows[0]["date"]

    def nearest(wanted: int) -> Row:
        return min(
            rows,
            key=lambda row: (abs((row["expiration_date"] - quoted).days - wanted), -len(row["moneyness"])),
        )

    traces = []
    for number, (expiry, row) in enumerate({r["expiration_date"]: r for r in map(nearest, EXPIRIES)}.items()):
        x, y = np.array(row["moneyness"]), np.array(row["volatility"])
        shown = (x >= MIN_MONEYNESS) & (x <= MAX_MONEYNESS)
        shown |= ~shown.any()
        name = f"{expiry} ({format_days((expiry - quoted).days)})"
        traces.append(ChartTrace(name, x[shown], y[shown], **line_style(number)))
    text = f"From the mid prices of out-of-the-money options on {format_date(quoted)}, by expiry."
    return [Chart("Market smiles", STRIKES, IMPLIED, traces), Text(text, "aside")]


def _model_smiles(model: str, rows: list[Row]) -> list[Block]:
    traces = []
    for number, row in enumerate(rows):
        name, x, y = f"{row['days']} trading days", row["moneyness"], row["volatility"]
        traces.append(ChartTrace(name, x, y, style="with_dots", **line_style(number)))
    valued = format_date(rows[0]["valuation_date"])
    text = f"Simulated by {model} from the symbol's returns up to {valued}, by expiry."
    return [Chart(f"Smiles of {model}", STRIKES, IMPLIED, traces), Text(text, "aside")]
