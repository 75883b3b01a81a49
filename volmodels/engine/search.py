"""The maximum of the likelihood on every window of a table, in one compiled call.

A cold search fills the lanes with eight starting points for one window. A warm search fills them with
eight neighbouring windows, all begun at the last optimum. Alone, that would follow one hill for ever while
another outgrew it. So every so often a window is searched cold, and every hill found there is followed,
forwards and backwards.
"""

from typing import NamedTuple

import numpy as np

from volmodels.engine.caching import compiled, inner
from volmodels.engine.climb import CONVERGED, MERGED, Climbers, Objective, climb
from volmodels.engine.lanes import Lanes, Table, choose_windows, load
from volmodels.engine.newton import Quadratic
from volmodels.engine.vector import LANES
from volmodels.sample import Array

COLD_TOLERANCE, WARM_TOLERANCE = 1e-8, 1e-5
#: Maxima closer than this in log-likelihood are taken for one.
SAME_HILL = 2e-3
#: A hill this far below the best may overtake it before the next cold search.
WITHIN_REACH = 6.0
#: Cold searches lie an eighth of a window apart.
COLD_SEARCHES_PER_WINDOW = 8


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
        Climbers.allocate(k, sums),
        Quadratic.within(objective.normals),
        best,
    )
    _maximise(search, Maxima.allocate(len(guesses), k), Maxima.allocate(len(guesses), k), warm_start)
    return best


@compiled
def _maximise(s: Search, behind: Maxima, ahead: Maxima, warm_start: bool) -> None:
    first, length = s.table.first, s.table.length
    here = np.int64(0)
    _search_cold(s, here, behind)
    while here < len(first) - 1:
        there = here + 1
        reach = first[here] + length[here] + max(length[here] // COLD_SEARCHES_PER_WINDOW // LANES, 1) * LANES
        while warm_start and there < len(first) - 1 and first[there + 1] + length[there + 1] <= reach:
            there += 1
        _search_cold(s, there, ahead)
        if there > here + 1:
            _search_between(s, here, there, behind, ahead)
        here, behind, ahead = there, ahead, behind


@inner
def _search_between(s: Search, here: int, there: int, behind: Maxima, ahead: Maxima) -> None:
    reached = 0  # a bit for each hill ahead
    for hill in range(len(behind.value)):
        if behind.value[hill] > s.best.value[here] - WITHIN_REACH:
            arrival = _follow(s, behind.point[hill], here + 1, there + 1)
            for other in range(len(ahead.value)):
                if abs(ahead.value[other] - arrival) < SAME_HILL:
                    reached |= 1 << other
    for hill in range(len(ahead.value)):
        if ahead.value[hill] > s.best.value[there] - WITHIN_REACH and not reached >> hill & 1:
            _follow(s, ahead.point[hill], there - 1, here)
    for window in range(here + 1, there):
        if s.best.value[window] == -np.inf:
            _search_cold(s, window, behind)


@inner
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


@inner
def _search_cold(s: Search, window: int, hills: Maxima) -> None:
    """Climb from the guesses, and leave every distinct maximum in `hills`."""
    c, rows = s.climbers, s.table.length[window]
    choose_windows(s.table, s.lanes, window, window + 1, np.int64(1))
    load(s.table, s.lanes, rows)
    for hill in range(len(hills.value)):
        hills.value[hill] = -np.inf
    found = 0
    for batch in range(0, len(s.guesses), LANES):
        for lane in range(LANES):
            _copy(s.guesses[min(batch + lane, len(s.guesses) - 1)], c.point[lane])
        climb(s.objective, s.lanes, c, s.quadratic, rows, COLD_TOLERANCE, np.bool_(True))
        unanimous = True
        for lane in range(LANES):
            if c.status[lane] == CONVERGED:
                hill = 0
                while hill < found and abs(hills.value[hill] - c.value[lane]) >= SAME_HILL:
                    hill += 1
                found = max(found, hill + 1)
                _keep_if_better(hills, hill, c.point[lane], c.value[lane])
                _keep_if_better(s.best, window, c.point[lane], c.value[lane])
            elif c.status[lane] != MERGED:
                unanimous = False
        if unanimous and found == 1:
            return


@inner
def _keep_if_better(maxima: Maxima, row: int, point: Array, value: float) -> None:
    if value > maxima.value[row] + COLD_TOLERANCE:  # a tie goes to the first, not to rounding
        maxima.value[row] = value
        _copy(point, maxima.point[row])


@inner
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
