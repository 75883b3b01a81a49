"""The regressors of `auto`'s regression members. All are free of units and use no later data."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volmodels.combined.learning import LARGEST_RATIO
from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

#: Centres of mass of the volatility averages, in days. The last amounts to the mean of all history.
VOLATILITY = (1, 5, 125, 1_000_000)
BASE, YEAR = 25, 250
TRENDS = (0, 1, 5, 25)
SIZES = (1, 5, 25)
#: Day of the year and width of the Gaussian bumps that model the low volatility around Christmas.
YEAR_END = ((338, 5), (348, 4), (356, 2.5), (361, 2), (366, 2))
#: Harmonics of the quarter, which pick up a company's earnings dates.
QUARTERLY = 4

#: The number of terms of each kind, in their order.
GROUPS = {
    "constant": 1,
    "volatility": 1 + len(VOLATILITY),
    "trend": len(TRENDS),
    "fall": len(TRENDS),
    "size": len(SIZES),
    "year_end": len(YEAR_END),
    "weekday": 7,
    "quarter": 2 * QUARTERLY,
}
TERM_GROUPS = [group for group, terms in GROUPS.items() for _ in range(terms)]
#: Every term is clipped to plus or minus this.
LARGEST_TERM = 5.0
#: Days needed, from the first price change on, before there is a base forecast.
LEAST_DAYS = 10


class Regressors(NamedTuple):
    """ln(forecast / base) is linear in the terms. `base` is NaN on a day without the measure."""

    base: Array
    terms: Array


def design(observed: Array, measure: Array, returns: Array, calendar: list[Array], first: int) -> Regressors:
    """The regressors for `observed`, from the day `first` on. `measure` and `returns` may have gaps."""
    with np.errstate(all="ignore"):
        # Zeros before the first price change come from back-filled prices.
        measure = np.where(np.fmax.accumulate(measure) > 0, measure, np.nan)
        root = np.sqrt(measure)
        year = average(root, YEAR)

        def floored(volatility: Array) -> Array:
            return volatility[first:] + 0.1 * year[first:]  # a few stale prices are not low volatility

        usual = average(root, BASE) + 0.1 * year
        level = {centre: floored(average(root, centre)) for centre in VOLATILITY} | {BASE: usual[first:]}
        levels = [
            root[first:] + 0.2 * level[5] + 0.1 * year[first:],
            *(level[centre] for centre in VOLATILITY),
        ]

        sizes = np.abs(returns + 0 * root)
        unit = average(sizes, YEAR) / year  # puts returns on the scale of the measure
        moves = returns / unit
        moves[~np.isfinite(moves)] = 0
        trends = [_trend(moves, centre, first) / level[125] for centre in TRENDS]
        terms = [
            np.ones(len(root) - first),
            *(2 * np.log(each / level[BASE]) for each in levels),
            *(np.arcsinh(0.8 * trend) for trend in trends),
            *(np.log1p(np.minimum(0.8 * trend, 0) ** 2) for trend in trends),
            *(np.log(0.3 + 0.7 * floored(average(sizes, centre) / unit) / level[centre]) for centre in SIZES),
            *calendar,
        ]
        base = usual**2 + 0 * measure
        ratios = observed / base
        base *= average(np.minimum(ratios, LARGEST_RATIO * average(ratios, 4 * YEAR)), 4 * YEAR)
        has_varied = np.fmax.accumulate(measure) > np.fmin.accumulate(measure)
        has_enough = np.cumsum(~np.isnan(measure)) >= LEAST_DAYS
        base[~(has_varied & has_enough & (base > 0))] = np.nan
    bounded = np.clip(terms, -LARGEST_TERM, LARGEST_TERM)
    bounded[np.isnan(bounded) | np.isnan(base[first:])] = 0
    return Regressors(base[first:], np.ascontiguousarray(bounded.T))


def _trend(moves: Array, centre: float, first: int) -> Array:
    """An exponentially weighted sum of returns, scaled to the variance of one return at any length."""
    days = np.minimum(np.arange(first, len(moves)) + 1, 40 * (1 + centre))  # by then the start is forgotten
    faded = (centre / (1 + centre)) ** days
    return average(moves, centre)[first:] * np.sqrt((1 + 2 * centre) * (1 - faded) / (1 + faded))


def calendar(days: Array, first: int) -> list[Array]:
    """The calendar terms from the day `first` on; read-only. `days` count from 1970-01-01, or are NaN."""
    return _calendar(np.asarray(days, float).tobytes(), first)


@lru_cache(maxsize=4)  # the symbols of one market tend to have the same days
def _calendar(packed_days: bytes, first: int) -> list[Array]:
    days = np.frombuffer(packed_days).copy()
    of_year, of_week = days[first:] % 365.2425 + 1, days - 7 * np.floor(days / 7)
    from_bumps = [((of_year - day + 182) % 365.2425 - 182) / width for day, width in YEAR_END]
    angles = [8 * np.pi * harmonic * of_year / 365.2425 for harmonic in range(1, QUARTERLY + 1)]
    weekdays = [(of_week == weekday) + 0 * days for weekday in range(7)]
    return [
        *(np.exp(-0.5 * np.minimum(distance**2, 100)) for distance in from_bumps),
        *((is_it - average(is_it, 4 * YEAR))[first:] for is_it in weekdays),
        *(wave(angle) for angle in angles for wave in (np.sin, np.cos)),
    ]


@compiled
def average(values: Array, centre: float) -> Array:
    """The exponentially weighted mean so far, with this centre of mass. In a gap the weights still decay."""
    means, decay = np.empty(len(values)), centre / (1 + centre)
    total = weight = 0.0
    for t, value in enumerate(values):
        total, weight = decay * total, decay * weight
        if not np.isnan(value):
            total, weight = total + value, weight + 1
        means[t] = total / weight
    return means
