"""The binomial tree of Cox, Ross and Rubinstein (1979)."""

import math
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.engine.caching import compiled
from volmodels.options.dividends import escrow, schedule
from volmodels.options.european import contracts


def binomial(
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    volatility: Any = None,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    steps: int = 1000,
    american: bool = False,
    dividends: Any = (),
    moves: tuple[float, float] | None = None,
) -> Any:
    """The price on a tree whose steps multiply the spot by exp(+-volatility sqrt(years / steps)).

    `moves` gives the factors up and down in the place of a volatility. `dividends` are pairs of the years to
    an ex-date and a cash amount, and are escrowed.
    """
    steps = require_whole("steps", steps, 1)
    if (volatility is None) == (moves is None):
        raise ValueError("give either a volatility or the moves up and down")
    given = contracts(spot, strike, years, rate, volatility if moves is None else 0.0, dividend_yield, kind)
    step = given["years"] / steps
    growth = (given["rate"] - given["dividend_yield"]) * step
    if moves is None:
        spread = given["volatility"] * np.sqrt(step)
        centre = tree_centre(growth, spread)
    else:
        centre, spread = _logs_of(moves, growth)
    due = schedule(dividends, given)
    return given.result(_prices(given.rows, centre, spread, steps, bool(american), due), "price")


def _logs_of(moves: tuple[float, float], growth: Array) -> tuple[Array, Array]:
    if np.shape(moves) != (2,) or not 0 < moves[1] < moves[0] < math.inf:
        raise ValueError(f"moves must be two factors with up > down > 0, got {moves!r}")
    up, down = np.log(moves)
    if ((growth >= up) | (growth <= down)).any():
        raise ValueError(
            f"the moves {moves!r} allow arbitrage: a step's riskless growth must lie between them"
        )
    return np.full_like(growth, (up + down) / 2), np.full_like(growth, (up - down) / 2)


@compiled
def tree_centre(growth: Any, spread: Any) -> Any:
    """Zero, unless the drift outruns the moves and leaves no probability: then follow the forward."""
    return growth * (np.abs(growth) >= spread)


@compiled
def _prices(rows: Array, centres: Array, spreads: Array, steps: int, american: bool, due: Array) -> Array:
    prices = np.full(rows.shape[1], np.nan)
    for i in range(len(prices)):
        spot, strike, years, rate, volatility, dividend_yield, sign = rows[:, i]
        if not math.isnan(spot + strike + years + rate + volatility + dividend_yield):
            contract = (spot, strike, years, rate, dividend_yield, sign)
            prices[i] = tree_price(contract, centres[i], spreads[i], steps, american, due)
    return prices


@compiled
def tree_price(
    contract: tuple[float, ...], centre: float, spread: float, steps: int, american: bool, due: Array
) -> float:
    """A step adds `centre` +- `spread` to the log of the escrowed spot."""
    spot, strike, years, rate, dividend_yield, sign = contract
    step = years / steps
    chance = 0.5
    if spread > 0:
        chance = math.expm1((rate - dividend_yield) * step - centre + spread) / math.expm1(2 * spread)
    up, down = chance * math.exp(-rate * step), (1 - chance) * math.exp(-rate * step)
    share = spot - escrow(due, 0.0, years, rate)
    levels, values = np.empty(2 * steps + 1), np.empty(steps + 1)
    for k in range(len(levels)):
        # The cap prevents overflow, and the nodes beyond it have no weight.
        levels[k] = math.exp(min((k - steps) * spread, 600.0))
    for n in range(steps, -1, -1):
        middle, first = share * math.exp(n * centre), steps - n
        if n == steps:
            for j in range(n + 1):
                values[j] = max(sign * (middle * levels[2 * j] - strike), 0.0)
        else:
            for j in range(n + 1):
                values[j] = down * values[j] + up * values[j + 1]
        if american:
            net_strike = strike - escrow(due, years * (n / steps), years, rate)
            nodes = levels[first:]
            for j in range(n + 1):
                values[j] = max(values[j], sign * (middle * nodes[2 * j] - net_strike))
    return values[0]
