"""Opens, highs and lows that a vendor filled in or made up, judged by each day and the days before it."""

import numpy as np

from volmodels.core.sample import Array

Mask = np.typing.NDArray[np.bool_]

#: A trait is a habit if most of this many days have it, or this many in a row.
HABIT_DAYS, STREAK_DAYS = 60, 5
#: An open this close to the last close, as a share of the day's range, only repeats it.
STALE_SHARE_OF_RANGE = 0.01
#: For a random walk, a day's return is on average this share of its range. The mean of n days lies no more
#: than the tolerance over sqrt(n) below it, which is over five standard errors.
RETURN_TO_RANGE, TOLERANCE, RANGE_DAYS = 0.47, 1.5, 250


def false_opens_and_ranges(
    open_: Array, high: Array, low: Array, close: Array, never_closes: bool
) -> tuple[Mask, Mask]:
    """For consecutive daily rows. A market that `never_closes` does open at its last close."""
    last_close, span = np.append(np.nan, close)[:-1], np.log(high / low)
    is_flat, has_range = span == 0, span > 0
    has_open = ~np.isnan(open_) & ~is_flat

    repeats_close = _is_habit(open_ == close, has_open)
    is_stale = np.abs(np.log(open_ / last_close)) <= STALE_SHARE_OF_RANGE * np.fmax(span, 0.0)
    repeats_last_close = _is_habit(is_stale, has_open & ~np.isnan(last_close)) & (not never_closes)

    is_only_body = (high == np.fmax(open_, close)) & (low == np.fmin(open_, close))
    explained = np.minimum(np.abs(np.log(close / last_close)) / np.where(has_range, span, np.nan), 1.0)
    days = np.maximum(_trailing_sum(~np.isnan(explained), RANGE_DAYS), 1)
    mean_explained = _trailing_sum(np.nan_to_num(explained), RANGE_DAYS) / days
    # As when an index's high was computed from the highs of its members, which came at different times.
    is_too_wide = has_range & (mean_explained < RETURN_TO_RANGE - TOLERANCE / np.sqrt(days))

    is_outside = (np.fmax(open_, close) > high * 1.0001) | (np.fmin(open_, close) < low / 1.0001)
    return (
        (is_flat & ~np.isnan(open_)) | repeats_close | repeats_last_close,
        is_flat | (span < 0) | is_outside | is_too_wide | _is_habit(is_only_body, has_range),
    )


def _is_habit(has_trait: Mask, can_tell: Mask) -> Mask:
    """Among the days that `can_tell`; false on the others. Two days make no habit."""
    traits = has_trait[can_tell]
    days, seen = _trailing_sum(np.ones(len(traits)), HABIT_DAYS), _trailing_sum(traits, HABIT_DAYS)
    habit = np.zeros(len(can_tell), bool)
    habit[can_tell] = ((seen > days / 2) & (seen > 2)) | (_trailing_sum(traits, STREAK_DAYS) == STREAK_DAYS)
    return habit


def _trailing_sum(values: np.ndarray, days: int) -> Array:
    running = np.append(np.zeros(days), values.cumsum())
    return running[days:] - running[:-days]
