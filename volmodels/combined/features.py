"""What the regressions see of a day. Every term is free of the unit, and uses nothing later."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volmodels.combined.learning import LARGEST_SURPRISE
from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

#: Centres of mass, in days. The last is the mean of all history.
VOLATILITY = (1, 5, 125, 1_000_000)
BASE, YEAR = 25, 250
TRENDS = (0, 1, 5, 25)
SIZES = (1, 5, 25)
#: Day of the year and width of the bumps that trace the lull around Christmas.
YEAR_END = ((338, 5), (348, 4), (356, 2.5), (361, 2), (366, 2))
#: Harmonics of the quarter, which find a company's reporting days.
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
#: No term goes further from zero, whatever the data.
FARTHEST = 5.0
#: Days from the first move on, before there is a base.
LEAST_DAYS = 10


class Design(NamedTuple):
    """ln(forecast / base) is linear in the terms. `base` is NaN on a day without the measure."""

    base: Array
    terms: Array


def design(observed: Array, measure: Array, returns: Array, calendar: list[Array], first: int) -> Design:
    """To forecast `observed` from `measure`, from the day `first` on. It and the `returns` may have gaps."""
    with np.errstate(all="ignore"):
        # Zeros before the first move are prices filled in backwards.
        measure = np.where(np.fmax.accumulate(measure) > 0, measure, np.nan)
        root = np.sqrt(measure)
        year = average(root, YEAR)

        def floored(volatility: Array) -> Array:
            return volatility[first:] + 0.1 * year[first:]  # a few unchanged prices are no calm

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
        base *= average(np.minimum(ratios, LARGEST_SURPRISE * average(ratios, 4 * YEAR)), 4 * YEAR)
        has_varied = np.fmax.accumulate(measure) > np.fmin.accumulate(measure)
        has_enough = np.cumsum(~np.isnan(measure)) >= LEAST_DAYS
        base[~(has_varied & has_enough & (base > 0))] = np.nan
    bounded = np.clip(terms, -FARTHEST, FARTHEST)
    bounded[np.isnan(bounded) | np.isnan(base[first:])] = 0
    return Design(base[first:], np.ascontiguousarray(bounded.T))


def _trend(moves: Array, centre: float, first: int) -> Array:
    """An exponential sum that varies as much as one move, however few there have been."""
    days = np.minimum(np.arange(first, len(moves)) + 1, 40 * (1 + centre))  # by then the start is forgotten
    faded = (centre / (1 + centre)) ** days
    return average(moves, centre)[first:] * np.sqrt((1 + 2 * centre) * (1 - faded) / (1 + faded))


def calendar(days: Array, first: int) -> list[Array]:
    """Its terms from the day `first` on, not to be changed. `days` count from 1970-01-01, and may be NaN."""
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
    """The exponential average of the values so far, with this centre of mass. A gap only ages them."""
    means, decay = np.empty(len(values)), centre / (1 + centre)
    total = weight = 0.0
    for t, value in enumerate(values):
        total, weight = decay * total, decay * weight
        if not np.isnan(value):
            total, weight = total + value, weight + 1
        means[t] = total / weight
    return means
