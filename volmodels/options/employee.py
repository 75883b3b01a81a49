"""Employee stock options in the lattice of Hull and White (2004).

The option cannot be exercised before it vests. From then on it is exercised as soon as the price reaches
`multiple` times the strike, and an employee who leaves exercises it if it is in the money and else loses it.

In a binomial tree the value jumps about as the steps move past the barrier. This lattice is trinomial, with a
row of nodes on the barrier and a step that ends on the vesting date, so its error falls as 1 / steps.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.engine.caching import compiled
from volmodels.options.arguments import Arguments

STEPS = 10_000
#: The lattice ends this many standard deviations beyond where the drift takes the price.
DEVIATIONS = 7.0


class EmployeeOption(NamedTuple):
    """For an option that vests: its value, and its risk-neutral expected term in years."""

    value: Any
    expected_term: Any


def employee_option(
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    volatility: Any,
    dividend_yield: Any = 0.0,
    *,
    vesting: Any = 0.0,
    exit_rate: Any = 0.0,
    multiple: Any = math.inf,
    steps: int = STEPS,
) -> EmployeeOption:
    """An employee's call. Arguments broadcast; `vesting` is in years.

    `exit_rate` is the share of holders who leave in a year. They leave only after vesting, as IFRS 2 and
    ASC 718 have it for the fair value at the grant date. Hull and White also deduct the options forfeited
    before: multiply by (1 - exit_rate) ** vesting.
    """
    given = Arguments.of(
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        volatility=volatility,
        dividend_yield=dividend_yield,
        vesting=vesting,
        exit_rate=exit_rate,
        multiple=multiple,
    )
    given["multiple"][given["multiple"] == math.inf] = sys.float_info.max
    given.checked()
    for name, is_wrong, needed in (
        ("spot", given["spot"] == 0, "positive"),
        ("strike", given["strike"] == 0, "positive"),
        ("vesting", given["vesting"] > given["years"], "at most years"),
        ("exit_rate", given["exit_rate"] >= 1, "below 1 (0.05 for 5%)"),
        ("multiple", given["multiple"] < 1, "at least 1"),
        ("volatility", given["volatility"] ** 2 * given["years"] > 500, "a decimal (0.3 for 30%)"),
    ):
        if is_wrong.any():
            raise ValueError(f"{name} must be {needed}, got {given[name][is_wrong][0]}")
    found = _lattices(given.rows, require_whole("steps", steps, 100, 1_000_000))
    return EmployeeOption(*map(given.result, found, EmployeeOption._fields))


@compiled
def _lattices(rows: Array, steps: int) -> Array:
    found = np.full((2, rows.shape[1]), np.nan)
    for i in range(rows.shape[1]):
        if not np.isnan(rows[:, i]).any():
            found[0, i], found[1, i] = _lattice(rows[:, i], steps)
    return found


@compiled
def _lattice(terms: Array, steps: int) -> tuple[float, float]:
    """Prices are in strikes, and nodes are their logarithms."""
    spot, strike, years, rate, volatility, dividend_yield, vesting, exit_rate, multiple = terms
    start, barrier, growth = math.log(spot / strike), math.log(multiple), rate - dividend_yield
    if years == 0 or (vesting == 0 and start >= barrier):
        return max(spot - strike, 0.0), 0.0
    # Where the drift outruns the volatility, it sets the spacing.
    spacing = max(volatility * math.sqrt(3 * years / steps), 3 * abs(growth) * years / steps, 1e-8)
    reach = (abs(growth) + volatility**2 / 2) * years + DEVIATIONS * spacing * math.sqrt(steps / 3)
    anchor = barrier if barrier < start + reach else 0.0
    numbers = np.arange(math.floor((start - reach - anchor) / spacing), (start + reach - anchor) / spacing)
    nodes = anchor + spacing * numbers
    held = np.searchsorted(nodes, barrier)  # once it has vested, the option is held below this node

    payoff = np.maximum(np.expm1(nodes), 0.0)
    # Averaged over its cell, the kink at the strike weighs the same wherever it lies between two nodes.
    for j in range(held):
        payoff[j] += max(spacing / 2 - abs(nodes[j]), 0.0) ** 2 / (2 * spacing)

    value, life = payoff.copy(), np.zeros(len(nodes))
    for span, leaving, top in ((years - vesting, exit_rate, held), (vesting, 0.0, len(nodes))):
        if span > 0:
            count = max(math.ceil(steps * span / years - 1e-9), 1)
            step = span / count
            up, down = _probabilities(growth, volatility, step, spacing)
            stay = (1 - leaving) ** (step / 2)
            _roll_back(value, payoff, top, count, up, down, stay, math.exp(-rate * step), 0.0)
            _roll_back(life, np.zeros(len(nodes)), top, count, up, down, stay, 1.0, step)

    # The value has a kink at a barrier that is in force, so the nodes beyond it are of no use.
    position, smooth = (start - nodes[0]) / spacing, held + 1 if vesting == 0 else len(nodes)
    return strike * max(_cubic(value[:smooth], position), 0.0), _cubic(life[:smooth], position)


@compiled
def _probabilities(growth: float, volatility: float, step: float, spacing: float) -> tuple[float, float]:
    """The probabilities of a rise and a fall, which match the price's mean and its log's second moment."""
    gain, rise, fall = math.expm1(growth * step), math.expm1(spacing), -math.expm1(-spacing)
    square = volatility**2 * step + ((growth - volatility**2 / 2) * step) ** 2
    moving = max(square / spacing**2, gain / rise, -gain / fall)  # so that neither is negative
    up = (gain + moving * fall) / (rise + fall)
    return up, moving - up


@compiled
def _roll_back(
    values: Array,
    on_exit: Array,
    top: int,
    count: int,
    up: float,
    down: float,
    stay: float,
    discount: float,
    accrual: float,
) -> None:
    """Roll the nodes below `top` back by `count` steps. Half of a step's exits occur at each of its ends."""
    later = np.empty(min(top + 1, len(values)))
    for _ in range(count):
        for j in range(len(later)):
            later[j] = stay * values[j] + (1 - stay) * on_exit[j]
        for j in range(len(later) - 2):
            mean = down * later[j] + (1 - up - down) * later[j + 1] + up * later[j + 2]
            values[j + 1] = stay * (discount * mean + accrual) + (1 - stay) * on_exit[j + 1]


@compiled
def _cubic(values: Array, position: float) -> float:
    """Cubic interpolation through the four values nearest to `position`."""
    first = min(int(position) - 1, len(values) - 4)
    a, b, c, d = values[first : first + 4]
    x = position - first
    return a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * c + 3 * b - a)))
