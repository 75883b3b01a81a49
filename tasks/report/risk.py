"""The section on value-at-risk: today's figures, and how often past ones were exceeded."""

import numpy as np

from tasks.report import words
from tasks.report.blocks import NO_FIGURE, Block, Cell, LeftOut, Section, Table, Text, Tone, percent
from tasks.report.charts import BLUE, DATES, PALE, VERMILION, Axis, Chart, Trace
from tasks.report.facts import Facts, Row
from tasks.report.glance import risk_cell

ZONES: dict[str, Tone] = {"green": "good", "yellow": "watch", "red": "bad"}
OPENING_YEARS = 5


def value_at_risk(facts: Facts) -> Section | LeftOut:
    title = "Value at risk"
    if not facts.risk:
        return LeftOut(title, "`volcast daily` makes it for a symbol with 100 daily returns.")
    first = facts.risk[0]
    said = (
        f"Losses of a long position from {words.day(first['origin_date'])}, as falls in the log price, by "
        f"{first['model']} with {words.METHODS[first['method']]}. At {words.level(first['level'])}, "
        f"the loss should exceed the value at risk {words.level(1 - first['level'])} of the time. "
        "The expected shortfall is the mean loss when it does."
    )
    headings = [Cell("Held for"), Cell("Level"), Cell("Value at risk"), Cell("Expected shortfall")]
    lines = [
        [
            Cell(words.days(row["horizon"])),
            Cell(words.level(row["level"])),
            risk_cell(row),
            percent(row["expected_shortfall"], 2),
        ]
        for row in facts.risk
    ]
    if is_tested := any(row["observations"] for row in facts.risk):
        headings += [Cell("Exceeded", note="in the backtest"), Cell("Basel zone", note="last 250 outcomes")]
        lines = [line + _verdicts(row) for line, row in zip(lines, facts.risk, strict=True)]
    blocks: list[Block] = [Text(said), Table(headings, lines, range(1, 5))]
    if facts.past_risk:
        blocks += _exceptions(facts)
    elif not is_tested:
        blocks.append(Text("The monthly run adds the backtest, its exceptions and the Basel zone.", "aside"))
    return Section(title, blocks)


def _verdicts(row: Row) -> list[Cell]:
    if not row["observations"]:
        return [NO_FIGURE, NO_FIGURE]
    rate = percent(row["exception_rate"], 2, f"of {row['observations']:,}")
    return [rate, Cell(row["zone"].capitalize(), note=f"to {row['tested_through']}", tone=ZONES[row["zone"]])]


def _exceptions(facts: Facts) -> list[Block]:
    past, level = facts.past_risk, words.level(facts.risk[0]["level"])
    returns, limit = past["log_return"], -past["value_at_risk"]
    traded = facts.dates[~np.isnan(facts.series("returns"))]
    if not len(traded):
        return []
    dates = traded.take(traded.searchsorted(past["origin_date"], "right"), mode="clip")
    is_exception = returns < limit
    traces = [
        Trace("Return", dates, returns, PALE, "thin"),
        Trace(f"{level} value at risk", dates, limit, BLUE),
        Trace("Exception", dates[is_exception], returns[is_exception], VERMILION, "markers"),
    ]
    y = Axis("Log return, % a day", is_percent=True)
    said = (
        f"The loss exceeded the one-day {level} value at risk on {is_exception.sum():,} of the backtest's "
        f"{len(dates):,} days; a true one would give about {len(dates) * (1 - facts.risk[0]['level']):,.0f}."
    )
    return [
        Chart("Returns against value at risk", DATES, y, traces, OPENING_YEARS),
        Text(said, "aside"),
    ]
