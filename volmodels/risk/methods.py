"""The VaR methods. Results end in three axes: level, position (long, short) and measure (VaR, ES)."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.core.memo import remembered
from volmodels.core.sample import MONTH, Array, Positions
from volmodels.core.windows import means_at
from volmodels.risk.outlook import Outlook
from volmodels.risk.pareto import ThinTail, fit_tail
from volmodels.risk.rules import Rules
from volmodels.risk.tails import SIGNS, of_ranked, parametric

#: The largest share of a window's losses that may form the tail.
LARGEST_SHARE = 0.2
#: Bounds on the Pareto shape. Below them the tail would end just past a calm window's worst loss. Above them
#: it would have infinite variance, but z has a finite one.
SHAPE_BOUNDS = (-0.1, 0.5)
ORIGINS_AT_ONCE = 500


def from_model(outlook: Outlook, horizons: Sequence[int], rules: Rules) -> dict[str, Array]:
    """Figures by origin and horizon, for the methods that scale a standardized loss by the model."""
    means, widths = outlook.moments(horizons)
    drifts = np.multiply.outer(means, list(SIGNS.values()))[:, :, None, :, None]
    key, tails = partial(outlook.digest, horizons, rules), partial(_tails, outlook, horizons, rules)
    standardized = dict(remembered(outlook.memo, key, tails))
    if "parametric" in rules.methods:
        dist, shape, width = outlook.distribution()
        own = [np.transpose(parametric(rules.levels, dist, position=side, **shape)) for side in SIGNS]
        standardized["parametric"] = width * np.stack(own, axis=1)
    return {method: drifts + widths[..., None, None, None] * z for method, z in standardized.items()}


def _tails(outlook: Outlook, horizons: Sequence[int], rules: Rules) -> dict[str, Array]:
    """VaR and ES of the standardized losses, by method. They change only when the model is refitted."""
    # For each horizon, the number of days in its standardized loss.
    spans = list(horizons) if rules.multi_day == "simulated" else [1] * len(horizons)
    samples = {days: outlook.residuals if days == 1 else outlook.simulated(days) for days in set(spans)}

    def by_horizon(tail: Callable[[Array], Array]) -> Array:
        found = {
            days: np.stack([tail(sign * z) for sign in SIGNS.values()], 1) for days, z in samples.items()
        }
        return np.array([found[days] for days in spans])

    share = min(rules.tail_size / len(outlook.residuals), LARGEST_SHARE)
    tails = {}
    if "evt" in rules.methods:
        tails["evt"] = by_horizon(lambda losses: _extreme(losses, share, rules.levels))
    if "filtered" in rules.methods:
        tails["filtered"] = by_horizon(lambda losses: _filtered(losses, rules.levels))
    return tails


def _extreme(losses: Array, share: float, levels: Sequence[float]) -> Array:
    # A level must lie well inside its tail.
    shares = [max(share, round(2 * (1 - level), 9)) for level in levels]
    try:
        tails = {each: fit_tail(losses, each, shape_bounds=SHAPE_BOUNDS) for each in set(shares)}
    except ThinTail:
        return np.full((len(levels), 2), np.nan)
    return np.array([tails[each].risk(level) for each, level in zip(shares, levels, strict=True)])


def _filtered(losses: Array, levels: Sequence[float]) -> Array:
    worst_first, count = -np.sort(-losses)[None], np.array([len(losses)])
    return np.array([of_ranked(worst_first, count, level) for level in levels])[..., 0]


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
    """The fallback: Student's t(4), on the larger of last month's variance and the long-run variance."""
    month, long = (means_at(returns**2, days, origins) for days in (MONTH, rules.historical_days))
    days, mean = np.array(horizons), means_at(returns, rules.historical_days, origins)
    # The mean square of a return over several days, in which a trend grows faster than the noise.
    squares = np.outer(np.maximum(month, long), days) + np.outer(mean**2, days * (days - 1))
    return np.multiply.outer(np.sqrt(squares), _fat_tail(rules.levels))


def period_returns(returns: Array, days: int) -> Array:
    """Overlapping sums of `days` consecutive returns."""
    count = max(len(returns) - days + 1, 0)
    return sum((returns[day : day + count] for day in range(days)), np.zeros(count))


@cache
def _fat_tail(levels: tuple[float, ...]) -> Array:
    return np.stack([np.transpose(parametric(levels, "t", nu=4.0))] * 2, axis=1)
