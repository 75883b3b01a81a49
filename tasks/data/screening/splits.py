"""Tell a split that was not applied from a crash.

A split lands on a round ratio, on a day like any other. A crash comes with a wide range and heavy volume,
and leaves aftershocks. To take a crash for a split hides a risk, so a doubtful move is only flagged.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tasks.data.screening.suspects import DAILY, DAY, FEWEST_MOVES, Anomaly, PriceSeries, estimate_noise

RATIOS = np.array([5 / 4, 4 / 3, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
#: In daily standard deviations: how far a split may miss its ratio, and how large it must be on a day
#: that is shown to be ordinary, or with closes alone. Apple's fall of 2000-09-29 is 18.
MOST_MISS, LEAST_ON_ORDINARY_DAY, LEAST_FROM_CLOSES = 4.0, 8.0, 25.0
#: Range and volume are ordinary up to this many times their median.
ORDINARY = 3.0
#: Round ratios lie so close that most crashes are near one. With nothing else to go by, the move must be
#: within this of a whole ratio, in logs, and the price no noisier than that: volatile stocks do halve.
MOST_MISS_FROM_CLOSES, MOST_NOISE_FROM_CLOSES = 0.04, 0.025
#: The median move of the week after, in standard deviations, is above this after a crash, and below that
#: once a takeover bid pins the price.
AFTERSHOCK, PINNED = 2.0, 0.15
WEEK, FEWEST_DAYS_AFTER = 7, 3
#: One move of so many standard deviations, within so many calendar days, is an aftershock too.
LARGE_AFTERSHOCK, DAYS_AFTER = 8.0, 13
#: A larger log move is flagged whatever its ratio.
EXTREME_MOVE = 0.4
EXTREME = "extreme return: a crash, a split or an error"


@dataclass(frozen=True)
class DayProfile:
    """The 24 hours that begin with a row, against the days before. What cannot be known is NaN."""

    noise: float
    range: float
    range_to_usual: float
    volume_to_usual: float
    #: The median size of the daily moves in the week after.
    aftermath: float
    #: The size of the largest daily move in the `DAYS_AFTER`; zero until there is one.
    largest_after: float

    @classmethod
    def at(cls, series: PriceSeries, moves: np.ndarray, row: int) -> "DayProfile":
        steps = np.arange(-series.thresholds.days_back, 2)
        edges = np.unique(series.seconds.searchsorted(series.seconds[row] + DAY * steps))
        rows, starts = slice(edges[0], edges[-1]), edges[:-1] - edges[0]
        highs, lows = series.high[rows], series.low[rows]
        ranges = np.log(np.fmax.reduceat(highs, starts) / np.fmin.reduceat(lows, starts))
        return cls(
            estimate_noise(np.add.reduceat(moves[rows], starts)[:-1], DAILY.presumed_noise),
            ranges[-1],
            _last_to_usual(ranges),
            _last_to_usual(np.add.reduceat(series.volume[rows], starts)),
            *_aftermath(series, moves, row),
        )

    @property
    def has_usual_range(self) -> bool:
        return bool(1 / 2 <= self.range_to_usual <= 2)

    @property
    def has_usual_volume(self) -> bool:
        return bool(self.volume_to_usual <= ORDINARY)

    @property
    def is_ratio_alone(self) -> bool:
        """Whether only the size of the move suggests a split, and neither range nor volume does."""
        return not (self.has_usual_range or self.has_usual_volume)

    def has_aftershock(self, move: float) -> bool:
        """Whether volatility has risen since. One large move is enough, so that a crash shows early."""
        if move > 0:  # the penny stocks that have reverse splits often move by a fifth
            return self.largest_after > LARGE_AFTERSHOCK * self.noise
        is_large = self.largest_after > min(LARGE_AFTERSHOCK * self.noise, DAILY.least_move)
        return is_large or self.aftermath > AFTERSHOCK * self.noise


def _aftermath(series: PriceSeries, moves: np.ndarray, row: int) -> tuple[float, float]:
    edges = series.seconds.searchsorted(series.seconds[row] + DAY * np.arange(1, DAYS_AFTER + 2))
    sizes = np.abs([moves[start:stop].sum() for start, stop in pairwise(edges)])
    week = sizes[:WEEK][sizes[:WEEK] > 0]
    return float(np.median(week)) if len(week) >= FEWEST_DAYS_AFTER else np.nan, float(sizes.max())


def _last_to_usual(values: np.ndarray) -> float:
    usual = values[:-1][values[:-1] > 0]
    return values[-1] / np.median(usual) if len(usual) >= FEWEST_MOVES / 2 and values[-1] > 0 else np.nan


def round_factor(move: float, noise: float) -> float | None:
    """The round ratio, new price over old, that explains a move but for a day's noise."""
    misses = np.abs(np.log(RATIOS) - abs(move))
    is_near = misses.min() <= min(MOST_MISS * noise, 0.15)
    return float(RATIOS[misses.argmin()] ** np.sign(move)) if is_near else None


def judge_step(series: PriceSeries, moves: np.ndarray, row: int) -> Anomaly | None:
    """What to make of a large move that does not come back."""
    move = moves[row]
    if abs(move) < DAILY.least_move:
        return None
    day = DayProfile.at(series, moves, row)
    factor = round_factor(move, day.noise)
    if factor and series.is_overnight(row) and _is_split(move, factor, day):
        reason = f"a split that was not applied: the price is {describe_factor(factor)}"
        return Anomaly("split", reason, factor, day.is_ratio_alone)
    if abs(move) > EXTREME_MOVE or (factor and abs(move) > LEAST_ON_ORDINARY_DAY * day.noise):
        return extreme(factor or np.exp(move))
    return None


def extreme(factor: float) -> Anomaly:
    return Anomaly("flagged", EXTREME, factor)


def _is_split(move: float, factor: float, day: DayProfile) -> bool:
    is_wide = day.range_to_usual > ORDINARY and day.range > abs(move) / 20
    has_heavy_volume = day.volume_to_usual > ORDINARY * max(
        1, 1 / factor
    )  # a split makes more shares to trade
    if is_wide or has_heavy_volume:
        return False
    size, ratio = abs(move) / day.noise, max(factor, 1 / factor)
    if ratio >= 2:
        # Heavy volume fits the new shares of a split, but it fits a crash too.
        fits_new_shares = day.volume_to_usual > 0 and not day.range_to_usual > 2
        is_plausible = (day.has_usual_range or fits_new_shares) and not _has_consequences(move, day)
        if day.has_usual_volume or (fits_new_shares and day.has_usual_range) or is_plausible:
            return size >= LEAST_ON_ORDINARY_DAY
        return size >= LEAST_FROM_CLOSES and _closes_show_split(move, factor, day)
    # Falls of a third are common after bad news, and smaller ones too common ever to count as splits.
    is_calm = day.range_to_usual <= 2 and day.volume_to_usual <= 2 / factor
    return ratio >= 1.5 and is_calm and size >= LEAST_ON_ORDINARY_DAY


def _has_consequences(move: float, day: DayProfile) -> bool:
    is_pinned = move > 0 and day.aftermath < PINNED * day.noise
    return day.has_aftershock(move) or day.aftermath > AFTERSHOCK * day.noise or is_pinned


def _closes_show_split(move: float, factor: float, day: DayProfile) -> bool:
    ratio, is_quiet = max(factor, 1 / factor), day.noise <= MOST_NOISE_FROM_CLOSES
    # News that moved a price this far would also raise its volatility.
    if ratio >= (5 if factor > 1 else 10 if is_quiet else 15):
        return not (day.has_aftershock(move) or day.aftermath > DAILY.least_move)
    return bool(
        np.isclose(ratio, round(ratio))
        and abs(move - np.log(factor)) <= MOST_MISS_FROM_CLOSES
        and (is_quiet or ratio >= 10)
        and not _has_consequences(move, day)
    )


def describe_factor(factor: float) -> str:
    return f"multiplied by {factor:.4g}" if factor > 1 else f"divided by {1 / factor:.4g}"
