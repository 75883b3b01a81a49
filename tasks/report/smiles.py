"""The section on options: implied volatility by strike, from the market and from the models."""

from dataclasses import replace

import numpy as np

from tasks.report import words
from tasks.report.blocks import Block, LeftOut, Section, Tabs, Text
from tasks.report.charts import VOLATILITY, Axis, Chart, Trace, line_look
from tasks.report.facts import Facts, Row, grouped

#: A chain may have dozens of expiries. Those nearest to these many calendar days are drawn.
EXPIRIES = (7, 30, 91, 182, 365, 730)
#: Strikes over the forward. Beyond, short expiries would dwarf the rest.
LOWEST, HIGHEST = 0.7, 1.3
STRIKES = Axis("Strike, % of the forward price", is_percent=True)
IMPLIED = replace(VOLATILITY, title="Implied volatility, % a year", has_zero=False)


def smiles(facts: Facts) -> Section | LeftOut:
    title = "Option smiles"
    views = {"Market": _of_market(facts.market_smiles)} if facts.market_smiles else {}
    for model, rows in grouped(facts.model_smiles, "model").items():
        views[model] = _of_model(model, rows)
    if not views:
        remedy = "Ingest an option chain, or name the symbol under `[pricing]` in volcast.toml."
        return LeftOut(title, remedy)
    return Section(title, [Tabs(views)])


def _of_market(rows: list[Row]) -> list[Block]:
    quoted = rows[0]["date"]

    def nearest(wanted: int) -> Row:
        return min(
            rows,
            key=lambda row: (abs((row["expiration_date"] - quoted).days - wanted), -len(row["moneyness"])),
        )

    traces = []
    for number, (expiry, row) in enumerate({r["expiration_date"]: r for r in map(nearest, EXPIRIES)}.items()):
        x, y = np.array(row["moneyness"]), np.array(row["volatility"])
        shown = (x >= LOWEST) & (x <= HIGHEST)
        shown |= ~shown.any()
        name = f"{expiry} ({words.days((expiry - quoted).days)})"
        traces.append(Trace(name, x[shown], y[shown], **line_look(number)))
    said = f"From the mid prices of out-of-the-money options on {words.day(quoted)}, by expiry."
    return [Chart("Market smiles", STRIKES, IMPLIED, traces), Text(said, "aside")]


def _of_model(model: str, rows: list[Row]) -> list[Block]:
    traces = [
        Trace(
            f"{row['days']} trading days",
            row["moneyness"],
            row["volatility"],
            style="with_dots",
            **line_look(number),
        )
        for number, row in enumerate(rows)
    ]
    valued = words.day(rows[0]["valuation_date"])
    said = f"Simulated by {model} from the symbol's returns up to {valued}, by expiry."
    return [Chart(f"Smiles of {model}", STRIKES, IMPLIED, traces), Text(said, "aside")]
