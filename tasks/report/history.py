"""The section on where volatility has been: realized, implied and forecast."""

from dataclasses import replace

import numpy as np

from tasks.report import words
from tasks.report.blocks import Block, LeftOut, Section, Text
from tasks.report.charts import BLUE, DATES, GREY, ORANGE, PALE, SKY, VERMILION, VOLATILITY, Chart, Trace
from tasks.report.facts import TRAILING_DAYS, Facts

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
            f"The forecast is {near['model']}'s, of {words.KINDS_OF_VOLATILITY[near['target']]} "
            f"{words.ahead(near['horizon'], near['target'])}, drawn at the day on which it was made."
        )
    if np.isnan(facts.series("rv")).all() and not np.isnan(facts.series("returns")).all():
        notes.append("Intraday prices would add each day's realized volatility, and the days with a jump.")
    return Section(title, [*blocks, Text(" ".join(notes), "aside")])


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
        # The two lines meet on the first live day.
        tested = ~is_live & ~np.isin(made, made[is_live][1:])
        traces.append(Trace("Forecast in the backtest", made[tested], volatility[tested], SKY))
        traces.append(Trace("Forecast", made[is_live], volatility[is_live], BLUE))
    is_jump = np.isin(dates, facts.jump_days.get("date", dates[:0]))
    return [*traces, Trace("Jump day", dates[is_jump], daily[is_jump], VERMILION, "markers")]


def _known(trace: Trace) -> Trace:
    """Without the dates that only another series has. The browser breaks a line at a long gap."""
    is_known = ~np.isnan(trace.y)
    return replace(trace, x=np.asarray(trace.x)[is_known], y=np.asarray(trace.y)[is_known])
