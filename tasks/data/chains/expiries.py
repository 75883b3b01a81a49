"""Each expiry of one day's chain: its rate, its forward and its smile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tasks.data.chains import roots
from tasks.data.chains.clock import Clock
from tasks.data.chains.listings import Listing, list_expiries
from tasks.data.chains.settings import OptionSettings
from volmodels.options import parity
from volmodels.options.composites import at_the_money
from volmodels.options.maturities import Unsupported
from volmodels.options.model_free import strip_variance
from volmodels.options.smile import Expiry, Smile, as_european, smile_of, without_holes

#: Over less time, the gap between forward and spot is mostly that they were not quoted at one instant.
LEAST_YEARS_OF_CARRY = 0.2
#: A forward and a spot that lie further apart, as a log, beyond a year's carry, are not of one instrument.
FARTHEST_SPOT = 0.1
#: As a share of the forward: a bound rests on that and on the rate, which are estimates.
BOUND_PRECISION = 2e-4


@dataclass(frozen=True)
class Priced:
    #: Of `option_expiries`.
    row: dict[str, Any]
    smile: Smile


def price_expiries(
    quotes: pd.DataFrame, clock: Clock, settings: OptionSettings
) -> tuple[list[Priced], np.ndarray]:
    """Those with a forward, nearest first; and for each quote why it was dropped, or None."""
    listings, reasons = list_expiries(quotes, clock)
    spot, priced = float(quotes.underlying_price.median()), []
    exercises = _exercises(listings, quotes.symbol.iloc[0] in settings.american)
    rates = _rates(listings, exercises, spot, settings)
    for listing, exercise, (rate, rate_source) in zip(listings, exercises, rates, strict=True):
        expiry, is_kept = listing.expiry, pd.isna(reasons[listing.rows])
        forward, forward_source = _forward(expiry, spot, rate, settings)
        if math.isnan(forward):
            reasons[listing.rows[is_kept]] = "no_forward"
            continue
        if exercise == "american" and abs(math.log(forward / spot)) < FARTHEST_SPOT * (1 + expiry.years):
            expiry, forward = as_european(expiry, spot, forward, rate)
        volatilities = expiry.volatilities(forward, rate)
        failed = listing.rows[is_kept & np.isnan(volatilities[listing.cells])]
        is_near = _is_at_intrinsic(
            quotes.iloc[failed], forward, math.exp(-rate * expiry.years), exercise, spot
        )
        reasons[failed] = np.where(is_near, "no_time_value", "out_of_bounds")
        smile = smile_of(expiry, volatilities, forward, rate)
        row = {
            "root": listing.root,
            "expiration_date": listing.expiration_date,
            **vars(listing.term),
            "exercise": exercise,
            "forward": forward,
            "forward_source": forward_source,
            "rate": rate,
            "rate_source": rate_source,
            "strikes": len(smile.strike),
            "at_the_money": at_the_money(smile),
        }
        priced.append(Priced(row | _model_free(expiry, volatilities, smile), smile))
    return priced, reasons


def _is_at_intrinsic(
    quotes: pd.DataFrame, forward: float, discount: float, exercise: str, spot: float
) -> np.ndarray:
    """Whether the lower bound lies within the spread: such a quote is sound, but has no volatility."""
    sign, strike = np.where(quotes.kind.eq("call"), 1, -1), quotes.strike.to_numpy()
    held = discount * sign * (forward - strike)
    best = np.fmax(held, sign * (spot - strike)) if exercise == "american" else held
    slack = BOUND_PRECISION * forward
    return (held > 0) & (quotes.ask.to_numpy() >= held - slack) & (quotes.bid.to_numpy() <= best + slack)


def _exercises(listings: list[Listing], is_american: bool) -> list[str]:
    if is_american:
        return ["american"] * len(listings)
    known = [
        each.stated_exercise or ("european" if roots.bare(each.root) in roots.EUROPEAN else None)
        for each in listings
    ]
    unknown = [each.expiry.pairs() for each, exercise in zip(listings, known, strict=True) if not exercise]
    shown = "american" if parity.shows_early_exercise(unknown) else "european"
    return [exercise or shown for exercise in known]


def _rates(
    listings: list[Listing], exercises: list[str], spot: float, settings: OptionSettings
) -> list[tuple[float, str]]:
    if settings.rate is not None:
        return [(settings.rate, "settings")] * len(listings)
    chain = [listing.expiry.pairs() for listing in listings]
    european = [
        pairs if exercise == "european" else pairs.part(slice(0))
        for pairs, exercise in zip(chain, exercises, strict=True)
    ]
    if rates := parity.parity_rates(european):
        return rates
    carries = [
        math.log(parity.parity_forward(pairs, 0.0) / spot) / pairs.years
        for pairs in chain
        if pairs.years >= LEAST_YEARS_OF_CARRY and len(pairs.strike)
    ]
    # Dividends only lower the forward, so the rate is at least the carry.
    rate = float(np.median(carries)) + (settings.dividend_yield or 0.0) if carries else math.nan
    return [(rate, "carry") if 0 < rate < parity.HIGHEST_RATE else (0.0, "none")] * len(listings)


def _forward(expiry: Expiry, spot: float, rate: float, settings: OptionSettings) -> tuple[float, str]:
    forward = parity.parity_forward(expiry.pairs(), rate)
    if math.isnan(forward) and settings.rate is not None and settings.dividend_yield is not None:
        return spot * math.exp((rate - settings.dividend_yield) * expiry.years), "spot"
    return forward, "parity"


def _model_free(expiry: Expiry, volatilities: np.ndarray, smile: Smile) -> dict[str, Any]:
    call, put = without_holes(expiry, volatilities, smile)
    try:
        _, doubt, variance = strip_variance(expiry.strike, call, put, smile.forward, smile.years, smile.rate)
    except Unsupported as error:
        variance, doubt = math.nan, str(error)
    note = f"corrected: {doubt}" if doubt and variance > 0 else doubt
    return {"model_free": math.sqrt(variance), "note": note or None}
