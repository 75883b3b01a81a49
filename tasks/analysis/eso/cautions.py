"""What a person should look at before signing a valuation."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from tasks.analysis.eso.grant import Grant
from tasks.analysis.eso.inputs import Inputs, is_spot_adjusted
from tasks.analysis.eso.prices import Known
from tasks.analysis.eso.volatility import Expectation, touches, used_returns
from tasks.analysis.studies.long_run_method import MOST_TIMES_HISTORICAL, WINDOWS
from tasks.core.text import count
from tasks.data.screening.unconfirmed import describe_split
from tasks.forecasting.weekly import wednesday_of

#: No price history tells these, so their defaults describe no company.
PLACEHOLDERS = ("life", "vesting", "rate", "dividend_yield", "exit_rate", "multiple")
#: Possible, but more often a percentage written as a decimal, or a special dividend.
UNUSUAL = {"rate": 0.15, "dividend_yield": 0.08, "exit_rate": 0.4, "forfeiture_rate": 0.4, "volatility": 1.5}
MOST_UNMOVED = 0.1


def about_inputs(grant: Grant, known: Known, inputs: Inputs) -> Iterator[str]:
    defaults = [f"--{name.replace('_', '-')}" for name in PLACEHOLDERS if inputs[name].source == "default"]
    if defaults:
        yield f"Defaults stand in for {', '.join(defaults)}: replace them with this grant's figures."
    if is_spot_adjusted(grant, known):
        yield (
            "The spot is an adjusted close, which later splits and dividends rescale. share_of_spot "
            "holds all the same; for amounts, pass the quoted price as --spot."
        )
    if missed := np.busday_count(known.last_date + timedelta(1), np.datetime64(known.grant_date) + 1):
        weekdays = count(int(missed), "weekday")
        yield f"The last sound price is of {known.last_date}, {weekdays} before the grant."
    if not 2 / 3 < (ratio := inputs["strike"].value / inputs["spot"].value) < 3 / 2:
        yield f"The strike is {ratio:.3g} times the spot: check that both are for the same shares and unit."
    for name, most in UNUSUAL.items():
        if inputs[name].value > most and inputs[name].source != "default":
            yield f"{name} is {inputs[name].value:.1%} a year, which is unusually high."


def about_window(grant: Grant, weeks: pd.DataFrame, findings: pd.DataFrame) -> Iterator[str]:
    if len(weeks) < WINDOWS[grant.window]:
        yield f"The history is short: it covers {len(weeks)} of the window's {WINDOWS[grant.window]} weeks."
    if missing := np.sum(weeks.status == "missing"):
        yield f"Gaps or withheld prices leave {count(missing, 'week')} of the window without a return."
    returns = used_returns(weeks)
    if (unmoved := np.sum(returns == 0)) > MOST_UNMOVED * len(returns):
        yield f"The price did not move in {unmoved} of {len(returns)} weeks: it may be stale, or rounded."
    for period in grant.exclude:
        if not touches(weeks.index, period).any():
            yield f"The excluded period {period[0]}:{period[1]} lies outside the window, and changes nothing."
    is_excluded = wednesday_of(pd.DatetimeIndex(findings.date)).isin(weeks.index[weeks.status == "excluded"])
    for row in findings[(findings.treatment == "flagged") & ~is_excluded].itertuples():
        yield (
            f"The price of {row.date:%F} is doubtful, and taken as real ({row.reason}). If it is false, "
            "reject it: see `volcast quarantine`."
        )


def about_splits(known: Known, first: pd.Timestamp) -> Iterator[str]:
    for split in known.unconfirmed_splits.itertuples():
        if split.date >= first:
            yield f"{describe_split(split)}."


def about_model(chosen: Expectation, expected: Sequence[Expectation]) -> Iterator[str]:
    if chosen.failure:
        yield f"The historical volatility stands in for {chosen.model}: {chosen.failure}."
    elif chosen.volatility < expected[0].volatility / MOST_TIMES_HISTORICAL:
        yield (
            f"{chosen.model} expects less than half the historical volatility. The study's rule has no lower "
            "limit, so it stands, but it is hard to defend."
        )
