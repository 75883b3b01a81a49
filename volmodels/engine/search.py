"""The maximum of the likelihood on every window of a table, in one compiled call.

A cold search fills the lanes with eight starting points for one window. A warm search fills them with
eight neighbouring windows, all begun at the last optimum. Alone, that would follow one hill for ever while
another outgrew it. So every so often a window is searched cold, and every hill found there is followed,
forwards and backwards. Where that shows doubt, the cold searches move closer together.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from volmodels.engine.caching import compiled, inlined, inner
from volmodels.engine.climb import CONVERGED, MERGED, Climbers, Objective, climb
from volmodels.engine.lanes import Lanes, Table, choose_windows, load
from volmodels.engine.newton import Quadratic
from volmodels.engine.vector import LANES
from volmodels.sample import Array

COLD_TOLERANCE, WARM_TOLERANCE = 1e-8, 1e-5
#: Maxima closer than this in log-likelihood are taken for one.
SAME_HILL = 1e-2
#: A hill this far below the best may overtake it before the next cold search.
WITHIN_REACH = 6.0
#: Cold searches per window length, normally and on a doubtful stretch.
SPACING, SPACING_IN_DOUBT = 8, 64
#: A move this long from one window's optimum to the next shows a flat or shifting landscape.
JUMP = 0.04


class Maxima(NamedTuple):
    """Points and their values, a row each. The value is -inf where nothing was found."""

    point: Array
    value: Array

    @classmethod
    def allocate(cls, count: int, parameters: int) -> "Maxima":
        return cls(np.full((count, parameters), np.nan), np.full(count, -np.inf))


class Search(NamedTuple):
    objective: Objective
    table: Table
    guesses: Array
    lanes: Lanes
    climbers: Climbers
    quadratic: Quadratic
    best: Maxima


def maximise(objective: Objective, table: Table, guesses: Array, warm_start: bool) -> Maxima:
    """The best maximum found on each window. Guesses past the first eight are for doubtful windows."""
    k = guesses.shape[1]
    sums = 1 + k + k * (k + 1) // 2
    lanes = Lanes.allocate(
        k + table.constants.shape[1], int(table.length.max()), table.rows.shape[1], sums, 0, 0
    )
    best = Maxima.allocate(len(table.first), k)
    search = Search(
        objective,
        table,
        guesses,
        lanes,
        Climbers.allocate(k, sums, objective.kinked),
        Quadratic.within(objective.normals),
        best,
    )
    _maximise(search, Maxima.allocate(2 * len(guesses), k), warm_start)
    if warm_start and (lost := best.value == -np.inf).any():
        best.point[lost], best.value[lost] = maximise(objective, table.take(lost), guesses, warm_start=False)
    return best


@partial(compiled, _nrt=False)
def _maximise(s: Search, hills: Maxima, warm_start: bool) -> None:
    """`hills` has one half for the last cold search, at window `here`, and one for the next, at `there`."""
    first, length, half = s.table.first, s.table.length, len(s.guesses)
    here, there, ahead = np.int64(-1), np.int64(0), np.int64(0)
    doubtful_until = 0
    while there < len(first):
        _search_cold(s, there, hills, ahead)
        if there > here + 1:
            _search_between(s, here, there, hills, ahead)
        if there > here + 1 and here >= doubtful_until and _is_doubtful(s, here, there, hills):
            doubtful_until = there  # go over this stretch again
        else:
            here, ahead = there, half - ahead
        batches = length[here] // (SPACING_IN_DOUBT if here < doubtful_until else SPACING) // LANES + 1
        reach, there = first[here] + length[here] + batches * LANES, here + 1
        while warm_start and there < len(first) - 1 and first[there + 1] + length[there + 1] <= reach:
            there += 1


@inlined
def _is_doubtful(s: Search, here: int, there: int, hills: Maxima) -> bool:
    """Whether either end has a rival hill, or the optimum jumped or was lost on the way."""
    doubtful = False
    for hill in range(len(hills.value)):
        doubtful |= hill % len(s.guesses) > 0 and hills.value[hill] > -np.inf
    for window in range(here, there):
        for i in range(s.best.point.shape[1]):
            doubtful |= not abs(s.best.point[window + 1, i] - s.best.point[window, i]) < JUMP
    return doubtful


@inlined
def _search_between(s: Search, here: int, there: int, hills: Maxima, ahead: int) -> None:
    """Follow the hills behind forwards, then backwards those ahead at which none of them arrived."""
    half = len(s.guesses)
    reached = 0  # a bit for each hill
    for turn in range(2 * half):
        hill = (ahead + half + turn) % (2 * half)
        top, window, stop = (here, here + 1, there + 1) if turn < half else (there, there - 1, here)
        if hills.value[hill] > s.best.value[top] - WITHIN_REACH and not reached >> hill & 1:
            arrival = _follow(s, hills.point[hill], window, stop)
            for other in range(ahead, ahead + half):
                if turn < half and abs(hills.value[other] - arrival) < SAME_HILL:
                    reached |= 1 << other


@inlined
def _follow(s: Search, point: Array, window: int, stop: int) -> float:
    """Follow the hill at `point` from `window` up to `stop`, and return its height on the last window."""
    c, direction, height = s.climbers, 1 if stop > window else -1, -np.inf
    for lane in range(LANES):
        _copy(point, c.point[lane])
    while window != stop:
        count = choose_windows(s.table, s.lanes, window, stop, direction)
        load(s.table, s.lanes, s.table.length[window])
        climb(s.objective, s.lanes, c, s.quadratic, s.table.length[window], WARM_TOLERANCE, np.bool_(False))
        leader = 0
        for lane in range(count):
            height = c.value[lane] if c.status[lane] == CONVERGED else -np.inf
            _keep_if_better(s.best, window, c.point[lane], height)
            leader = lane if height > -np.inf else leader
            window += direction
        for lane in range(LANES):
            _copy(c.point[leader], c.point[lane])
    return height


@inlined
def _search_cold(s: Search, window: int, hills: Maxima, begin: int) -> None:
    """Climb from the guesses, and leave every distinct maximum in `hills`, from row `begin` on."""
    c, rows = s.climbers, s.table.length[window]
    choose_windows(s.table, s.lanes, window, window + 1, np.int64(1))
    load(s.table, s.lanes, rows)
    for hill in range(begin, begin + len(s.guesses)):
        hills.value[hill] = -np.inf
    found = begin
    for batch in range(0, len(s.guesses), LANES):
        for lane in range(LANES):
            _copy(s.guesses[min(batch + lane, len(s.guesses) - 1)], c.point[lane])
        climb(s.objective, s.lanes, c, s.quadratic, rows, COLD_TOLERANCE, np.bool_(True))
        unanimous = True
        for lane in range(LANES):
            if c.status[lane] == CONVERGED:
                hill = begin
                while hill < found and abs(hills.value[hill] - c.value[lane]) >= SAME_HILL:
                    hill += 1
                found = max(found, hill + 1)
                _keep_if_better(hills, hill, c.point[lane], c.value[lane])
                _keep_if_better(s.best, window, c.point[lane], c.value[lane])
            elif c.status[lane] != MERGED:
                unanimous = False
        if unanimous and found == begin + 1:
            break


@inner
def _keep_if_better(maxima: Maxima, row: int, point: Array, value: float) -> None:
    if value > maxima.value[row] + COLD_TOLERANCE:  # a tie goes to the first, not to rounding
        maxima.value[row] = value
        _copy(point, maxima.point[row])


@inner
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
