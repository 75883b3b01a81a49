"""The maximum of the likelihood on every window of a table, in one compiled call.

A cold search fills the lanes with eight starting points for one window. A warm search fills them with
eight neighbouring windows, all begun at the last optimum. Alone, that would follow one hill for ever while
another outgrew it. So a window is searched cold at intervals, and at once when the optimum jumps, and
every hill found is followed from there. The search only looks back: no result depends on a later window.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inlined, inner
from volmodels.engine.climb import CONVERGED, MERGED, Climbers, Objective, climb
from volmodels.engine.lanes import Lanes, Table, choose_windows, load
from volmodels.engine.newton import Quadratic
from volmodels.engine.vector import LANES

COLD_TOLERANCE, WARM_TOLERANCE = 1e-8, 1e-5
#: Maxima closer than this in log-likelihood are taken for one.
SAME_HILL = 1e-3
#: A hill further than this below the best is not worth following.
WITHIN_REACH = 10.0
#: A move this long from one window's optimum to the next shows a flat or shifting landscape.
JUMP = 0.04
#: Cold searches per window length: normally, and after a jump or the sight of a second hill.
SEARCHES, SEARCHES_IN_DOUBT = 16, 64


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
    hills: Maxima  # the distinct maxima of the latest window
    best: Maxima  # of each window


def maximise(objective: Objective, table: Table, guesses: Array, warm_start: bool) -> Maxima:
    """The best maximum found on each window. Guesses past the first eight are for doubtful windows."""
    k, (_, columns) = guesses.shape[1], table.rows.shape
    sums = 1 + k + k * (k + 1) // 2
    lanes = Lanes.allocate(k + table.constants.shape[1], int(table.length.max()), columns, sums, 0, 0)
    climbers, quadratic = Climbers.allocate(k, sums, objective.kinked), Quadratic.within(objective.normals)
    hills, best = Maxima.allocate(len(guesses) + 1, k), Maxima.allocate(len(table.first), k)
    _maximise(Search(objective, table, guesses, lanes, climbers, quadratic, hills, best), warm_start)
    return best


@partial(compiled, _nrt=False)
def _maximise(s: Search, warm_start: bool) -> None:
    first, length = s.table.first, s.table.length
    window, jumped, doubt_until = np.int64(0), False, 0
    while window < len(first):
        today = first[window] + length[window]
        if _search_cold(s, window) != 1 or jumped:
            doubt_until = today + length[window] // 8
        interval = length[window] // (SEARCHES_IN_DOUBT if today < doubt_until else SEARCHES)
        window += 1
        if warm_start:
            window, jumped = _search_warm(s, window, today + (interval // LANES + 1) * LANES)


@inlined
def _search_cold(s: Search, window: int) -> int:
    """Climb from the guesses, keep the distinct maxima as the `hills`, and return their number."""
    c, hills, rows = s.climbers, s.hills, s.table.length[window]
    choose_windows(s.table, s.lanes, window, window + 1)
    load(s.table, s.lanes, rows)
    for hill in range(len(hills.value)):
        hills.value[hill] = -np.inf
    _keep_if_better(hills, np.int64(0), s.best.point[window], s.best.value[window])  # from the warm search
    found = int(hills.value[0] > -np.inf)
    for batch in range(0, len(s.guesses), LANES):
        for lane in range(LANES):
            _copy(s.guesses[min(batch + lane, len(s.guesses) - 1)], c.point[lane])
        climb(s.objective, s.lanes, c, s.quadratic, rows, COLD_TOLERANCE, np.bool_(True))
        all_arrived = True
        for lane in range(LANES):
            if c.status[lane] == CONVERGED:
                hill = _find_hill(hills, found, c.value[lane])
                found = max(found, hill + 1)
                _keep_if_better(hills, hill, c.point[lane], c.value[lane])
                _keep_if_better(s.best, window, c.point[lane], c.value[lane])
            elif c.status[lane] != MERGED:
                all_arrived = False
        if all_arrived and found == 1:
            break
    return found


@inlined
def _search_warm(s: Search, window: int, due: int) -> tuple[int, bool]:
    """Follow the hills from `window` on. Return the next one to search cold, and whether it is for a jump.

    That is the first whose optimum jumped or was lost, or else the first that reaches the row `due`.
    """
    best, windows = s.best, len(s.table.first)
    stop, jumped = windows, False
    while window < stop:
        count = _follow_hills(s, window)
        for w in range(window, window + count):
            if w > stop:  # it will be followed again, from what the cold search finds
                best.value[w] = -np.inf
                continue
            jumped = best.value[w] == -np.inf
            for i in range(best.point.shape[1]):
                jumped |= abs(best.point[w, i] - best.point[w - 1, i]) > JUMP
            if jumped or s.table.first[w] + s.table.length[w] >= due:
                stop = w
        window += count
    return stop, jumped


@inlined
def _follow_hills(s: Search, window: int) -> int:
    """Climb every hill on the next few windows, leave it where it is on the last, and return their number."""
    c, hills, rows = s.climbers, s.hills, s.table.length[window]
    count = choose_windows(s.table, s.lanes, window, len(s.table.first))
    load(s.table, s.lanes, rows)
    for hill in range(len(hills.value)):
        if hills.value[hill] > s.best.value[window - 1] - WITHIN_REACH:
            for lane in range(LANES):
                _copy(hills.point[hill], c.point[lane])
            climb(s.objective, s.lanes, c, s.quadratic, rows, WARM_TOLERANCE, np.bool_(False))
            height = -np.inf
            for lane in range(count):
                height = c.value[lane] if c.status[lane] == CONVERGED else -np.inf
                _keep_if_better(s.best, window + lane, c.point[lane], height)
            _copy(c.point[count - 1], hills.point[hill])
            hills.value[hill] = height if _find_hill(hills, hill, height) == hill else -np.inf
        else:
            hills.value[hill] = -np.inf
    return count


@inner
def _find_hill(hills: Maxima, count: int, value: float) -> int:
    """Which of the first `count` hills has this height; `count` if none has."""
    for hill in range(count):
        if abs(hills.value[hill] - value) < SAME_HILL:
            return hill
    return count


@inner
def _keep_if_better(maxima: Maxima, row: int, point: Array, value: float) -> None:
    if value > maxima.value[row] + COLD_TOLERANCE:  # a tie goes to the first, not to rounding
        maxima.value[row] = value
        _copy(point, maxima.point[row])


@inner
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
