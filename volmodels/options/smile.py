"""One expiry's quotes, and the implied volatilities of those that can be used."""

import math
from dataclasses import dataclass, replace

import numpy as np

from volmodels.core.sample import Array
from volmodels.options.american import barone_adesi_whaley
from volmodels.options.european import black_scholes
from volmodels.options.implied import implied_volatility
from volmodels.options.parity import Pairs, parity_forward

#: The rows of `Expiry.price`.
KINDS = np.array([["call"], ["put"]])
#: A price that needs more than this is taken as beyond its upper bound.
HIGHEST_VOLATILITY = 10.0
EXERCISE_ROUNDS = 6


@dataclass(frozen=True)
class Expiry:
    years: float
    #: Ascending.
    strike: Array
    #: Mids, calls above puts: zero where nobody bids, NaN where there is no usable quote.
    price: Array
    #: Whether the source has a row for the contract at all.
    is_listed: np.ndarray

    def pairs(self) -> Pairs:
        both = (self.price > 0).all(axis=0)
        return Pairs(self.years, self.strike[both], (self.price[0] - self.price[1])[both])

    def volatilities(self, forward: float, rate: float) -> Array:
        """In the shape of `price`; NaN where that is missing or outside its bounds."""
        found = implied_volatility(self.price, forward, self.strike, self.years, rate, rate, KINDS)
        return np.where((self.price > 0) & (found < HIGHEST_VOLATILITY), found, np.nan)


@dataclass(frozen=True)
class Smile:
    """The strikes that have a volatility, each with the option that gives it."""

    years: float
    forward: float
    rate: float
    strike: Array
    kind: np.ndarray
    price: Array
    volatility: Array
    call_volatility: Array
    put_volatility: Array


def out_of_order(bid: Array, ask: Array) -> np.ndarray:
    """Flag mids beyond the quotes of both next strikes on one side, in the shape of `Expiry.price`.

    Call prices fall with the strike and put prices rise. Two neighbours must contradict a quote.
    """
    found = np.zeros(bid.shape, bool)
    for side, step in enumerate((-1, 1)):
        rising = np.flatnonzero((ask[side] > 0) & (ask[side] >= bid[side]) & (bid[side] >= 0))[::step]
        bids, asks = bid[side, rising], ask[side, rising]
        mids = np.where(bids > 0, (bids + asks) / 2, np.nan)
        found[side, rising[:-2]] = mids[:-2] > np.maximum(asks[1:-1], asks[2:])
        found[side, rising[2:]] |= mids[2:] < np.minimum(bids[1:-1], bids[:-2])
    return found


def smile_of(expiry: Expiry, volatilities: Array, forward: float, rate: float) -> Smile:
    """The smile from out-of-the-money options; at a strike where that is not listed, from the other."""
    strikes, side = np.arange(len(expiry.strike)), (expiry.strike < forward).astype(int)
    side = np.where(expiry.is_listed[side, strikes], side, 1 - side)
    strikes = np.flatnonzero(~np.isnan(volatilities[side, strikes]))
    chosen = (side[strikes], strikes)
    return Smile(
        expiry.years,
        forward,
        rate,
        expiry.strike[strikes],
        KINDS[side[strikes], 0],
        expiry.price[chosen],
        volatilities[chosen],
        *volatilities[:, strikes],
    )


def without_holes(expiry: Expiry, volatilities: Array, smile: Smile) -> Array:
    """`expiry.price`, with dropped quotes between the smile's strikes filled in from the smile."""
    price = np.where((expiry.price > 0) & np.isnan(volatilities), np.nan, expiry.price)
    if not len(smile.strike):
        return price
    volatility = np.interp(expiry.strike, smile.strike, smile.volatility)
    filled = black_scholes(
        smile.forward, expiry.strike, smile.years, smile.rate, volatility, smile.rate, KINDS
    )
    is_inside = (expiry.strike >= smile.strike[0]) & (expiry.strike <= smile.strike[-1])
    return np.where(np.isnan(price) & expiry.is_listed & is_inside, filled, price)


def as_european(expiry: Expiry, spot: float, forward: float, rate: float) -> tuple[Expiry, float]:
    """American prices less their premium for early exercise (Barone-Adesi and Whaley), and their forward.

    The premium depends on the volatility and the forward, and they on it, so the three are found in turn.
    """
    european = expiry
    for _ in range(EXERCISE_ROUNDS):
        smile = smile_of(european, european.volatilities(forward, rate), forward, rate)
        if not len(smile.strike):
            break
        volatility = np.interp(expiry.strike, smile.strike, smile.volatility)
        dividend_yield = rate - math.log(forward / spot) / expiry.years
        contracts = (spot, expiry.strike, expiry.years, rate, volatility, dividend_yield, KINDS)
        premium = barone_adesi_whaley(*contracts) - black_scholes(*contracts)
        price = np.where(expiry.price > premium, expiry.price - premium, np.nan)
        european = replace(expiry, price=np.where(expiry.price == 0, 0.0, price))
        if not math.isnan(found := parity_forward(european.pairs(), rate)):
            forward = found
    return european, forward
