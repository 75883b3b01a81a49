"""The methods. Their figures end in three axes: level, position (long, short) and measure (VaR, ES)."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.plausibility import trailing_means
from volmodels.risk.outlook import Outlook
from volmodels.risk.pareto import ThinTail, fit_tail
from volmodels.risk.rules import Rules
from volmodels.risk.tails import SIGNS, historical, of_ranked, parametric
from volmodels.sample import MONTH, Array, Positions

#: Of a short window's losses, no more than this share make its tail.
LARGEST_SHARE = 0.2
#: From this shape on a tail has no variance, and the residuals have one.
LARGEST_SHAPE = 0.5
ORIGINS_AT_ONCE = 500


def _extreme(outlook: Outlook, position: str, rules: Rules) -> Array:
    losses = SIGNS[position] * outlook.residuals
    wanted = min(rules.tail_size / len(losses), LARGEST_SHARE)
    # A level must lie well inside its tail.
    shares = [max(wanted, round(2 * (1 - level), 9)) for level in rules.levels]
    try:
        tails = {share: fit_tail(losses, share, largest_shape=LARGEST_SHAPE) for share in set(shares)}
    except ThinTail:
        return np.full((len(rules.levels), 2), np.nan)
    return np.array([tails[share].risk(level) for share, level in zip(shares, rules.levels, strict=True)])


def _filtered(outlook: Outlook, position: str, rules: Rules) -> Array:
    return np.array([historical(SIGNS[position] * outlook.residuals, level) for level in rules.levels])


def _own(outlook: Outlook, position: str, rules: Rules) -> Array:
    dist, shape, width = outlook.distribution()
    return width * np.transpose(parametric(rules.levels, dist, position=position, **shape))


#: The methods that scale a standardized loss by the model's forecast, and that loss by level and measure.
STANDARDIZED: dict[str, Callable[[Outlook, str, Rules], Array]] = {
    "evt": _extreme,
    "filtered": _filtered,
    "parametric": _own,
}


def from_model(method: str, outlook: Outlook, means: Array, widths: Array, rules: Rules) -> Array:
    """By origin and horizon, as `means` and `widths` are."""
    standardized = np.stack([STANDARDIZED[method](outlook, position, rules) for position in SIGNS], axis=1)
    drifts = np.multiply.outer(means, list(SIGNS.values()))[:, :, None, :, None]
    return drifts + np.multiply.outer(widths, standardized)


def from_history(returns: Array, origins: Positions, horizons: Sequence[int], rules: Rules) -> Array:
    """Plain historical simulation, by origin and horizon. Returns of several days overlap."""
    figures = np.empty((len(origins), len(horizons), len(rules.levels), 2, 2))
    for column, days in enumerate(horizons):
        width = rules.historical_days - days + 1
        sums = np.append(np.full(rules.historical_days - 1, np.nan), period_returns(returns, days))
        for first in range(0, len(origins), ORIGINS_AT_ONCE):
            rows = slice(first, first + ORIGINS_AT_ONCE)
            past, counts = sliding_window_view(sums, width)[origins[rows]], origins[rows] - days + 2
            for side, sign in enumerate(SIGNS.values()):
                worst_first = -np.sort(-sign * past, axis=1)
                for number, level in enumerate(rules.levels):
                    found = of_ranked(worst_first, np.minimum(counts, width), level)
                    figures[rows, column, number, side] = np.transpose(found)
    return figures


def stand_in(returns: Array, origins: Positions, horizons: Sequence[int], rules: Rules) -> Array:
    """Student's t with 4 degrees of freedom, on the larger of the last month's and the long variance."""
    month, long = (trailing_means(returns**2, days)[origins] for days in (MONTH, rules.historical_days))
    return np.multiply.outer(np.sqrt(np.outer(np.maximum(month, long), horizons)), _fat_tail(rules.levels))


def period_returns(returns: Array, days: int) -> Array:
    """The sum of each `days` in a row."""
    count = max(len(returns) - days + 1, 0)
    return sum((returns[day : day + count] for day in range(days)), np.zeros(count))


@cache
def _fat_tail(levels: tuple[float, ...]) -> Array:
    return np.stack([np.transpose(parametric(levels, "t", nu=4.0))] * 2, axis=1)
