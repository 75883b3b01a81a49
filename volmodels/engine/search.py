"""The maximum of the likelihood on every window of a table, in one compiled call.

A cold search fills the batch with eight starting points for one window. A warm search fills it with eight
consecutive windows, all started at the last optimum. Warm searches alone would stay on one local maximum
while another became higher. So a cold search is run at intervals, and whenever the optimum jumps, and every
local maximum that it finds is followed. No result depends on a later window.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.batch import SimdBatch, WindowTable, choose_windows, load
from volmodels.engine.caching import compiled, inlined, inner
from volmodels.engine.newton import CONVERGED, MERGED, NewtonState, Objective, maximize
from volmodels.engine.numba_internals import NO_REFERENCE_COUNTS
from volmodels.engine.quadratic import Quadratic
from volmodels.engine.vector import BATCH_SIZE

COLD_TOLERANCE, WARM_TOLERANCE = 1e-8, 1e-5
#: Maxima closer than this in log-likelihood count as the same.
SAME_MAXIMUM = 1e-3
#: A local maximum further than this below the best is dropped.
LARGEST_GAP = 10.0
#: A move this large between consecutive optima signals a flat or changing likelihood.
JUMP = 0.04
#: Cold searches per window length: normally, and after a jump or a second local maximum.
SEARCHES, SEARCHES_IF_UNSTABLE = 16, 64


class Maxima(NamedTuple):
    """Points and their values, a row each. The value is -inf where nothing was found."""

    point: Array
    value: Array

    @classmethod
    def allocate(cls, count: int, parameters: int) -> "Maxima":
        return cls(np.full((count, parameters), np.nan), np.full(count, -np.inf))


class WindowSearch(NamedTuple):
    objective: Objective
    table: WindowTable
    guesses: Array
    batch: SimdBatch
    newton: NewtonState
    quadratic: Quadratic
    local_maxima: Maxima  # the distinct maxima of the latest window
    best: Maxima  # of each window


def maximize_windows(objective: Objective, table: WindowTable, guesses: Array, warm_start: bool) -> Maxima:
    """The best maximum on each window. Guesses past the first eight are tried only if those disagree."""
    k, (_, columns) = guesses.shape[1], table.rows.shape
    sums = 1 + k + k * (k + 1) // 2
    batch = SimdBatch.allocate(k + table.constants.shape[1], int(table.length.max()), columns, sums, 0, 0)
    newton, quadratic = NewtonState.allocate(k, sums, objective.kinked), Quadratic.within(objective.normals)
    local_maxima, best = Maxima.allocate(len(guesses) + 1, k), Maxima.allocate(len(table.first), k)
    search = WindowSearch(objective, table, guesses, batch, newton, quadratic, local_maxima, best)
    _maximize_windows(search, warm_start)
    return best


@partial(compiled, **NO_REFERENCE_COUNTS)
def _maximize_windows(s: WindowSearch, warm_start: bool) -> None:
    first, length = s.table.first, s.table.length
    window, jumped, unstable_until = np.int64(0), False, 0
    while window < len(first):
        today = first[window] + length[window]
        if _search_cold(s, window) != 1 or jumped:
            unstable_until = today + length[window] // 8
        interval = length[window] // (SEARCHES_IF_UNSTABLE if today < unstable_until else SEARCHES)
        window += 1
        if warm_start:
            window, jumped = _search_warm(s, window, today + (interval // BATCH_SIZE + 1) * BATCH_SIZE)


@inlined
def _search_cold(s: WindowSearch, window: int) -> int:
    """Maximise from each guess, store the distinct results in `local_maxima`, and return their number."""
    state, local_maxima, rows = s.newton, s.local_maxima, s.table.length[window]
    choose_windows(s.table, s.batch, window, window + 1)
    load(s.table, s.batch, rows)
    for index in range(len(local_maxima.value)):
        local_maxima.value[index] = -np.inf
    # Keep what the warm search found.
    _keep_if_better(local_maxima, np.int64(0), s.best.point[window], s.best.value[window])
    found = int(local_maxima.value[0] > -np.inf)
    for first_guess in range(0, len(s.guesses), BATCH_SIZE):
        for slot in range(BATCH_SIZE):
            _copy(s.guesses[min(first_guess + slot, len(s.guesses) - 1)], state.point[slot])
        maximize(s.objective, s.batch, state, s.quadratic, rows, COLD_TOLERANCE, np.bool_(True))
        all_converged = True
        for slot in range(BATCH_SIZE):
            if state.status[slot] == CONVERGED:
                index = _find_maximum(local_maxima, found, state.value[slot])
                found = max(found, index + 1)
                _keep_if_better(local_maxima, index, state.point[slot], state.value[slot])
                _keep_if_better(s.best, window, state.point[slot], state.value[slot])
            elif state.status[slot] != MERGED:
                all_converged = False
        if all_converged and found == 1:
            break
    return found


@inlined
def _search_warm(s: WindowSearch, window: int, due: int) -> tuple[int, bool]:
    """Warm-start from `window` on. Return the next window to search cold, and whether a jump is why.

    That is the first whose optimum jumped or was lost, or else the first that reaches the row `due`.
    """
    best, windows = s.best, len(s.table.first)
    stop, jumped = windows, False
    while window < stop:
        count = _reoptimize(s, window)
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
def _reoptimize(s: WindowSearch, window: int) -> int:
    """Re-optimise each known local maximum over the next windows, and return the number of windows."""
    state, local_maxima, rows = s.newton, s.local_maxima, s.table.length[window]
    count = choose_windows(s.table, s.batch, window, len(s.table.first))
    load(s.table, s.batch, rows)
    for index in range(len(local_maxima.value)):
        if local_maxima.value[index] > s.best.value[window - 1] - LARGEST_GAP:
            for slot in range(BATCH_SIZE):
                _copy(local_maxima.point[index], state.point[slot])
            maximize(s.objective, s.batch, state, s.quadratic, rows, WARM_TOLERANCE, np.bool_(False))
            value = -np.inf
            for slot in range(count):
                value = state.value[slot] if state.status[slot] == CONVERGED else -np.inf
                _keep_if_better(s.best, window + slot, state.point[slot], value)
            _copy(state.point[count - 1], local_maxima.point[index])
            local_maxima.value[index] = (
                value if _find_maximum(local_maxima, index, value) == index else -np.inf
            )
        else:
            local_maxima.value[index] = -np.inf
    return count


@inner
def _find_maximum(local_maxima: Maxima, count: int, value: float) -> int:
    """Which of the first `count` local maxima has this value; `count` if none has."""
    for index in range(count):
        if abs(local_maxima.value[index] - value) < SAME_MAXIMUM:
            return index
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
