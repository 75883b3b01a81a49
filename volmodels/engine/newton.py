"""Damped Newton maximisation of a batch of eight problems. Each kernel call tries one point for each."""

from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.batch import SimdBatch
from volmodels.engine.caching import inlined, inner
from volmodels.engine.codegen import run_kernel
from volmodels.engine.quadratic import LEAST_RIDGE, Quadratic, solve_step
from volmodels.engine.vector import BATCH_SIZE

RUNNING, CONVERGED, MERGED, FAILED = 0.0, 1.0, 2.0, 3.0
MAX_PASSES, SLOW_PASSES = 200, 30
#: The first damping. A starting value may be far from the maximum, where an undamped step overshoots.
FIRST_RIDGE = 0.03
#: A parameter whose kink curvature exceeds this is at a cusp, and is held there.
CUSP = 1e10


class Objective(NamedTuple):
    """A kernel whose sums are the value, the gradient and the Hessian's lower triangle, row by row.

    A point is feasible where `normals x >= limits`. The function may have kinks in its first `kinked`
    parameters, as |return - mu| has in mu.
    """

    kernel: int
    normals: Array
    limits: Array
    kinked: int


class NewtonState(NamedTuple):
    """The state of the iteration, with a row for each slot of the batch."""

    point: Array
    step: Array
    evaluated: Array  # the kernel's sums at `point`
    kinks: Array  # curvature that the Hessian does not show
    value: Array
    slope: Array  # the directional derivative along `step`
    share: Array  # the fraction of `step` being tried
    ridge: Array  # Levenberg and Marquardt's damping
    status: Array

    @classmethod
    def allocate(cls, parameters: int, sums: int, kinked: int) -> "NewtonState":
        point, step = np.zeros((2, BATCH_SIZE, parameters))
        return cls(
            point,
            step,
            np.zeros((BATCH_SIZE, sums)),
            np.zeros((BATCH_SIZE, kinked, kinked)),
            *np.zeros((5, BATCH_SIZE)),
        )


@inner
def maximize(
    objective: Objective,
    batch: SimdBatch,
    state: NewtonState,
    q: Quadratic,
    rows: int,
    tolerance: float,
    same_window: bool,
) -> None:
    """Iterate each slot from its `point` until the slope along the Newton step is below `tolerance`.

    The last step is taken without another evaluation, which squares the error at no cost. With `same_window`,
    a slot that is converging to another slot's maximum stops early.
    """
    k = state.point.shape[1]
    for slot in range(BATCH_SIZE):
        state.value[slot], state.slope[slot], state.share[slot], state.status[slot] = (
            -np.inf,
            0.0,
            0.0,
            RUNNING,
        )
        state.ridge[slot] = FIRST_RIDGE if same_window else 0.0
        for i in range(k):
            state.step[slot, i] = 0.0
        _scale_kinks(state, slot, 0.0)
    for passes in range(MAX_PASSES):
        for slot in range(BATCH_SIZE):
            for i in range(k):
                batch.inputs[i, slot] = state.point[slot, i] + state.share[slot] * state.step[slot, i]
        run_kernel(objective.kernel, batch.inputs, batch.data, batch.sums, batch.records, (rows, rows, rows))
        for slot in range(BATCH_SIZE):
            if state.status[slot] == RUNNING and _try_step(batch, state, slot):
                _plan_step(objective, state, q, slot, tolerance)
        is_running = False
        for slot in range(BATCH_SIZE):
            if same_window and state.status[slot] == RUNNING and _is_redundant(state, slot, passes):
                state.status[slot] = MERGED
            is_running |= state.status[slot] == RUNNING
        if not is_running:
            return


@inlined
def _try_step(batch: SimdBatch, state: NewtonState, slot: int) -> bool:
    """Accept the trial point or backtrack. True if a new step is needed."""
    total = 0.0
    for i in range(len(batch.sums)):
        total += batch.sums[i, slot]
    value = batch.sums[0, slot] if np.isfinite(total) else -np.inf
    gain, predicted = value - state.value[slot], state.share[slot] * state.slope[slot]
    poor = gain < 0.2 * predicted  # an exact quadratic would gain half
    at_kink = poor and gain > -3 * predicted and _add_kink_curvature(batch, state, slot, predicted)
    if not poor:
        _scale_kinks(state, slot, 0.7)
        if state.share[slot] == 1:
            state.ridge[slot] = state.ridge[slot] / 5 if state.ridge[slot] > LEAST_RIDGE else 0.0
    elif not at_kink:
        state.ridge[slot] = max(4 * state.ridge[slot], 1e-3)
    if value > -np.inf and gain >= 1e-4 * predicted - 1e-14 * abs(value):
        state.value[slot] = value
        for i in range(state.point.shape[1]):
            state.point[slot, i] = batch.inputs[i, slot]
        for i in range(len(batch.sums)):
            state.evaluated[slot, i] = batch.sums[i, slot]
        return True
    if state.share[slot] < 1e-10:
        state.status[slot] = FAILED
    # Backtrack to the maximum of the interpolating parabola, by a factor from 0.25 to 0.5.
    state.share[slot] *= max(0.25, min(0.5, 0.5 * predicted / (predicted - gain)))
    return at_kink


@inlined
def _add_kink_curvature(batch: SimdBatch, state: NewtonState, slot: int, predicted: float) -> bool:
    """If a jump of the gradient in the kinked parameters spoilt the step, add it as curvature.

    Steps across a kink then shrink until the search rests on it, while the other parameters move freely.
    """
    kinked = state.kinks.shape[1]
    curvature = 0.0
    for i in range(kinked):
        curvature += (
            (state.evaluated[slot, 1 + i] - batch.sums[1 + i, slot]) * state.share[slot] * state.step[slot, i]
        )
    if not curvature > 0.5 * predicted:
        return False
    for i in range(kinked):
        for j in range(kinked):
            jump_i = state.evaluated[slot, 1 + i] - batch.sums[1 + i, slot]
            jump_j = state.evaluated[slot, 1 + j] - batch.sums[1 + j, slot]
            state.kinks[slot, i, j] = 2 * state.kinks[slot, i, j] + jump_i * jump_j / curvature
    return True


@inlined
def _scale_kinks(state: NewtonState, slot: int, factor: float) -> None:
    for i in range(state.kinks.shape[1]):
        for j in range(state.kinks.shape[1]):
            state.kinks[slot, i, j] = state.kinks[slot, i, j] * factor if factor else 0.0


@inlined
def _plan_step(objective: Objective, state: NewtonState, q: Quadratic, slot: int, tolerance: float) -> None:
    k = state.point.shape[1]
    position = 1 + k
    for i in range(k):
        q.gradient[i] = state.evaluated[slot, 1 + i]
        q.weight[i] = abs(state.evaluated[slot, position + i]) + 0.1
        for j in range(i + 1):
            of_kinks = state.kinks[slot, i, j] if i < objective.kinked else 0.0
            q.curvature[i, j] = q.curvature[j, i] = of_kinks - state.evaluated[slot, position]
            position += 1
    for i in range(objective.kinked):
        # Near a cusp the function is convex in this parameter alone, so the others need no damping.
        q.curvature[i, i] = state.kinks[slot, i, i] + abs(q.curvature[i, i] - state.kinks[slot, i, i])
        if state.kinks[slot, i, i] > CUSP:
            state.kinks[slot, i, i], q.gradient[i], q.weight[i] = np.inf, 0.0, 1.0
            for j in range(k):
                q.curvature[i, j] = q.curvature[j, i] = i == j
    for n in range(len(q.slack)):
        q.slack[n] = -objective.limits[n]
        for i in range(k):
            q.slack[n] += objective.normals[n, i] * state.point[slot, i]
    damping = state.ridge[slot]
    slope, state.ridge[slot] = solve_step(q, damping)
    state.slope[slot], state.share[slot] = slope, 1.0
    longest = 0.0
    for i in range(k):
        state.step[slot, i] = q.step[i]
        longest = max(longest, abs(q.step[i]))
    if not slope > -tolerance:
        state.status[slot] = FAILED
    elif slope < tolerance and (damping < 1e-5 or slope < 1e-4 * tolerance):
        state.status[slot], state.share[slot] = CONVERGED, 0.0
        if longest < 1e-2:  # a long step on a flat surface is not safe without an evaluation
            state.value[slot] += slope / 2
            for i in range(k):
                state.point[slot, i] += q.step[i]
    elif slope < tolerance:  # the damping may be the cause: try again without it
        state.ridge[slot] = 0.0


@inlined
def _is_redundant(state: NewtonState, slot: int, passes: int) -> bool:
    """Whether another slot has converged to a maximum that makes this search redundant.

    Either this one is in that maximum's quadratic region and moving toward it, or it is far below and slow.
    """
    k, is_redundant = state.point.shape[1], False
    for other in range(BATCH_SIZE):
        drop = state.value[other] - state.value[slot]
        if state.status[other] == CONVERGED and drop > 0:
            now = then = 0.0
            position = 1 + k
            for i in range(k):
                for j in range(i + 1):
                    weight = state.evaluated[other, position] * (-0.5 if i == j else -1.0)
                    a, b = (
                        state.point[slot, i] - state.point[other, i],
                        state.point[slot, j] - state.point[other, j],
                    )
                    now += weight * a * b
                    then += weight * (a + state.step[slot, i]) * (b + state.step[slot, j])
                    position += 1
            on_parabola = drop < 20 and abs(now - drop) < 0.5 * drop + 1e-3
            is_redundant |= on_parabola and abs(then) < 0.3 * now + 1e-4
            is_redundant |= passes > SLOW_PASSES and drop > 1000 * state.slope[slot]
    return is_redundant
