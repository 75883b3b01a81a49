"""What could make a price wrong though it looks right."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from tasks.analysis.pricing.contracts import Contracts
from tasks.analysis.pricing.underlying import Underlying
from tasks.core.calendars import LONGEST_GAP
from tasks.core.text import count
from tasks.data.screening.unconfirmed import describe_split

#: Returns a year, over the symbol's trading days a year.
USUAL_FREQUENCY = (0.8, 1.1)
#: No market moves so far between a close and a chain of the same week, but a split does.
MOST_APART = 1.25
#: Possible, but more often a percentage written as a decimal.
UNUSUAL_RATE = 0.15


def about_data(underlying: Underlying, window: int) -> Iterator[str]:
    returns = underlying.returns.iloc[-window:]
    if len(doubtful := returns[returns.index.isin(underlying.doubted)]):
        day = doubtful.abs().idxmax()
        yield (
            f"the fit takes {count(len(doubtful), 'doubtful return')} as real, the largest "
            f"{np.expm1(doubtful[day]):+.0%} on {day:%F}: if that is a split or an error, "
            "see `volcast quarantine`"
        )
    for split in underlying.unconfirmed_splits.itertuples():
        if returns.index[0] <= split.date <= underlying.date:
            yield describe_split(split)
    steps = returns.index.to_series().diff().dt.days
    frequency = 365.25 / steps[steps <= LONGEST_GAP].mean()
    if not USUAL_FREQUENCY[0] <= frequency / underlying.days_per_year <= USUAL_FREQUENCY[1]:
        yield (
            f"it has {frequency:.0f} returns a year but {underlying.days_per_year} trading days, "
            "so its volatility is misstated: look for missing rows, or ingest it with the right --calendar"
        )
    if underlying.chain and underlying.spot_source != "nominal":
        [implied] = underlying.chain.forwards(np.zeros(1), underlying.chain.carry or 0.0)
        if not 1 / MOST_APART < implied / underlying.spot < MOST_APART:
            yield (
                f"the spot is {underlying.spot:.6g}, but the chain's is about {implied:.6g}: "
                "check that both are for the same shares and unit"
            )


def about_request(
    underlying: Underlying, contracts: Contracts, as_of: date | None, has_strike: bool
) -> Iterator[str]:
    if as_of and (age := (as_of - underlying.date.date()).days) > LONGEST_GAP:
        yield f"its last return by {as_of} is {age} days old, and lives count from {underlying.date:%F}"
    if has_strike and underlying.spot_source == "adj_close" and contracts.forward_source != "chain":
        yield (
            "--strike is set against an adjusted close, which later splits and dividends rescale: "
            "pass the quoted price as --spot"
        )
    last = contracts.rows.iloc[-1]
    payout = last.rate - np.log(last.forward / underlying.spot) / last.years
    for name, source, number in (
        ("rate", contracts.rate_source, last.rate),
        ("dividend yield", contracts.forward_source, payout),
    ):
        if source in ("flags", "settings") and number > UNUSUAL_RATE:
            yield f"the {name} is {number:.0%} a year: for {number:.3g}%, write {number / 100:.3g}"
