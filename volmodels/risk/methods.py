"""The VaR methods. Results end in three axes: level, position (long, short) and measure (VaR, ES)."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.core.memo import remembered
from volmodels.core.sample import MONTH, Array, Positions
from volmodels.core.windows import means_at
from volmodels.risk.pareto import TooFewExceedances, fit_tail
from volmodels.risk.return_forecast import ReturnForecast
from volmodels.risk.spec import RiskSpec
from volmodels.risk.tails import SIGNS, of_ranked, parametric

#: The largest share of a window's losses that may form the tail.
LARGEST_SHARE = 0.2
#: Bounds on the Pareto shape. Below them the tail would end just past a calm window's worst loss. Above them
#: it would have infinite variance, but z has a finite one.
SHAPE_BOUNDS = (-0.1, 0.5)
ORIGINS_AT_ONCE = 500


def from_model(return_forecast: ReturnForecast, horizons: Sequence[int], spec: RiskSpec) -> dict[str, Array]:
    """VaR and ES by origin and horizon: the expected loss + volatility * the standardized VaR or ES."""
    means, volatilities = return_forecast.moments(horizons)
    drifts = np.multiply.outer(means, list(SIGNS.values()))[:, :, None, :, None]
    key, tails = (
        partial(return_forecast.digest, horizons, spec),
        partial(_tails, return_forecast, horizons, spec),
    )
    standardized = dict(remembered(return_forecast.memo, key, tails))
    if "parametric" in spec.methods:
        dist, shape, scale = return_forecast.distribution()
        own = [np.transpose(parametric(spec.levels, dist, position=side, **shape)) for side in SIGNS]
        standardized["parametric"] = scale * np.stack(own, axis=1)
    return {method: drifts + volatilities[..., None, None, None] * z for method, z in standardized.items()}


def _tails(return_forecast: ReturnForecast, horizons: Sequence[int], spec: RiskSpec) -> dict[str, Array]:
    """VaR and ES of the standardized losses, by method. They change only when the model is refitted."""
    # For each horizon, the number of days in its standardized loss.
    spans = list(horizons) if spec.multi_day == "simulated" else [1] * len(horizons)
    samples = {
        days: return_forecast.residuals if days == 1 else return_forecast.simulated(days)
        for days in set(spans)
    }

    def by_horizon(tail: Callable[[Array], Array]) -> Array:
        found = {
            days: np.stack([tail(sign * z) for sign in SIGNS.values()], 1) for days, z in samples.items()
        }
        return np.array([found[days] for days in spans])

    share = min(spec.tail_size / len(return_forecast.residuals), LARGEST_SHARE)
    tails = {}
    if "evt" in spec.methods:
        tails["evt"] = by_horizon(lambda losses: _evt_var_es(losses, share, spec.levels))
    if "filtered" in spec.methods:
        tails["filtered"] = by_horizon(lambda losses: _empirical_var_es(losses, spec.levels))
    return tails


def _evt_var_es(losses: Array, share: float, levels: Sequence[float]) -> Array:
    # A level must lie well inside its tail.
    shares = [max(share, round(2 * (1 - level), 9)) for level in levels]
    try:
        tails = {each: fit_tail(losses, each, shape_bounds=SHAPE_BOUNDS) for each in set(shares)}
    except TooFewExceedances:
        return np.full((len(levels), 2), np.nan)
    return np.array([tails[each].risk(level) for each, level in zip(shares, levels, strict=True)])


def _empirical_var_es(losses: Array, levels: Sequence[float]) -> Array:
    worst_first, count = -np.sort(-losses)[None], np.array([len(losses)])
    return np.array([of_ranked(worst_first, count, level) for level in levels])[..., 0]


def from_history(returns: Array, origins: Positions, horizons: Sequence[int], spec: RiskSpec) -> Array:
    """Plain historical simulation, by origin and horizon. Returns of several days overlap."""
    figures = np.empty((len(origins), len(horizons), len(spec.levels), 2, 2))
    for column, days in enumerate(horizons):
        width = spec.historical_days - days + 1
        sums = np.append(np.full(spec.historical_days - 1, np.nan), period_returns(returns, days))
        for first in range(0, len(origins), ORIGINS_AT_ONCE):
            rows = slice(first, first + ORIGINS_AT_ONCE)
            past, counts = sliding_window_view(sums, width)[origins[rows]], origins[rows] - days + 2
            for side, sign in enumerate(SIGNS.values()):
                worst_first = -np.sort(-sign * past, axis=1)
                for number, level in enumerate(spec.levels):
                    found = of_ranked(worst_first, np.minimum(counts, width), level)
                    figures[rows, column, number, side] = np.transpose(found)
    return figures


def fallback(returns: Array, origins: Positions, horizons: Sequence[int], spec: RiskSpec) -> Array:
    """The fallback: Student's t(4), on the larger of last month's variance and the long-run variance."""
    month, long = (means_at(returns**2, days, origins) for days in (MONTH, spec.historical_days))
    days, mean = np.array(horizons), means_at(returns, spec.historical_days, origins)
    # The mean square of a return over several days, in which a trend grows faster than the noise.
    squares = np.outer(np.maximum(month, long), days) + np.outer(mean**2, days * (days - 1))
    return np.multiply.outer(np.sqrt(squares), _fat_tail(spec.levels))


def period_returns(returns: Array, days: int) -> Array:
    """Overlapping sums of `days` consecutive returns."""
    count = max(len(returns) - days + 1, 0)
    return sum((returns[day : day + count] for day in range(days)), np.zeros(count))


@cache
def _fat_tail(levels: tuple[float, ...]) -> Array:
    return np.stack([np.transpose(parametric(levels, "t", nu=4.0))] * 2, axis=1)
