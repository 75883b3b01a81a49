"""Eight Newton searches in step: every pass of the kernel evaluates one trial point for each."""

from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import inlined, inner
from volmodels.engine.codegen import run_kernel
from volmodels.engine.lanes import Lanes
from volmodels.engine.newton import LEAST_RIDGE, Quadratic, solve_step
from volmodels.engine.vector import LANES

CLIMBING, CONVERGED, MERGED, FAILED = 0.0, 1.0, 2.0, 3.0
MAX_PASSES, PATIENCE = 200, 30
#: A guess may be far from the top, where an undamped step overshoots.
FIRST_RIDGE = 0.03
#: A parameter that has met this much unseen curvature sits on a cusp, and stays there.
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


class Climbers(NamedTuple):
    """The state of the search in each lane."""

    point: Array
    step: Array
    evaluated: Array  # the kernel's sums at `point`
    kinks: Array  # curvature that the Hessian does not show
    value: Array
    slope: Array  # along `step`
    share: Array  # of `step` that is on trial
    ridge: Array  # Levenberg and Marquardt's damping
    status: Array

    @classmethod
    def allocate(cls, parameters: int, sums: int, kinked: int) -> "Climbers":
        point, step = np.zeros((2, LANES, parameters))
        return cls(
            point, step, np.zeros((LANES, sums)), np.zeros((LANES, kinked, kinked)), *np.zeros((5, LANES))
        )


@inner
def climb(
    objective: Objective, lanes: Lanes, c: Climbers, q: Quadratic, rows: int, tolerance: float, rivals: bool
) -> None:
    """Take each lane from its `point` to a maximum, until the slope of a Newton step is below `tolerance`.

    That last step is taken unseen, which squares the error for free. `rivals` share one window, so a lane
    that is headed for another's maximum can stop.
    """
    k = c.point.shape[1]
    for lane in range(LANES):
        c.value[lane], c.slope[lane], c.share[lane], c.status[lane] = -np.inf, 0.0, 0.0, CLIMBING
        c.ridge[lane] = FIRST_RIDGE if rivals else 0.0
        for i in range(k):
            c.step[lane, i] = 0.0
        _scale_kinks(c, lane, 0.0)
    for passes in range(MAX_PASSES):
        for lane in range(LANES):
            for i in range(k):
                lanes.inputs[i, lane] = c.point[lane, i] + c.share[lane] * c.step[lane, i]
        run_kernel(objective.kernel, lanes.inputs, lanes.data, lanes.sums, lanes.records, (rows, rows, rows))
        for lane in range(LANES):
            if c.status[lane] == CLIMBING and _judge_trial(lanes, c, lane):
                _plan_step(objective, c, q, lane, tolerance)
        climbing = False
        for lane in range(LANES):
            if rivals and c.status[lane] == CLIMBING and _follows_another(c, lane, passes):
                c.status[lane] = MERGED
            climbing |= c.status[lane] == CLIMBING
        if not climbing:
            return


@inlined
def _judge_trial(lanes: Lanes, c: Climbers, lane: int) -> bool:
    """Move to the trial point or shorten the step. True if a new step is needed."""
    total = 0.0
    for i in range(len(lanes.sums)):
        total += lanes.sums[i, lane]
    value = lanes.sums[0, lane] if np.isfinite(total) else -np.inf
    gain, promised = value - c.value[lane], c.share[lane] * c.slope[lane]
    poor = gain < 0.2 * promised  # a parabola would give half
    at_kink = poor and gain > -3 * promised and _learn_kink(lanes, c, lane, promised)
    if not poor:
        _scale_kinks(c, lane, 0.7)
        if c.share[lane] == 1:
            c.ridge[lane] = c.ridge[lane] / 5 if c.ridge[lane] > LEAST_RIDGE else 0.0
    elif not at_kink:
        c.ridge[lane] = max(4 * c.ridge[lane], 1e-3)
    if value > -np.inf and gain >= 1e-4 * promised - 1e-14 * abs(value):
        c.value[lane] = value
        for i in range(c.point.shape[1]):
            c.point[lane, i] = lanes.inputs[i, lane]
        for i in range(len(lanes.sums)):
            c.evaluated[lane, i] = lanes.sums[i, lane]
        return True
    if c.share[lane] < 1e-10:
        c.status[lane] = FAILED
    # The top of the parabola through what is known, within reason
    c.share[lane] *= max(0.25, min(0.5, 0.5 * promised / (promised - gain)))
    return at_kink


@inlined
def _learn_kink(lanes: Lanes, c: Climbers, lane: int, promised: float) -> bool:
    """If a jump of the gradient in the kinked parameters spoilt the step, add it as curvature.

    Steps across a kink then shrink until the search rests on it, while the other parameters move freely.
    """
    kinked = c.kinks.shape[1]
    bend = 0.0
    for i in range(kinked):
        bend += (c.evaluated[lane, 1 + i] - lanes.sums[1 + i, lane]) * c.share[lane] * c.step[lane, i]
    if not bend > 0.5 * promised:
        return False
    for i in range(kinked):
        for j in range(kinked):
            jump_i = c.evaluated[lane, 1 + i] - lanes.sums[1 + i, lane]
            jump_j = c.evaluated[lane, 1 + j] - lanes.sums[1 + j, lane]
            c.kinks[lane, i, j] = 2 * c.kinks[lane, i, j] + jump_i * jump_j / bend
    return True


@inlined
def _scale_kinks(c: Climbers, lane: int, factor: float) -> None:
    for i in range(c.kinks.shape[1]):
        for j in range(c.kinks.shape[1]):
            c.kinks[lane, i, j] = c.kinks[lane, i, j] * factor if factor else 0.0


@inlined
def _plan_step(objective: Objective, c: Climbers, q: Quadratic, lane: int, tolerance: float) -> None:
    k = c.point.shape[1]
    position = 1 + k
    for i in range(k):
        q.gradient[i] = c.evaluated[lane, 1 + i]
        q.weight[i] = abs(c.evaluated[lane, position + i]) + 0.1
        for j in range(i + 1):
            unseen = c.kinks[lane, i, j] if i < objective.kinked else 0.0
            q.curvature[i, j] = q.curvature[j, i] = unseen - c.evaluated[lane, position]
            position += 1
    for i in range(objective.kinked):
        # Beside a cusp the function bends upwards in this parameter alone: no reason to damp the others.
        q.curvature[i, i] = c.kinks[lane, i, i] + abs(q.curvature[i, i] - c.kinks[lane, i, i])
        if c.kinks[lane, i, i] > CUSP:
            c.kinks[lane, i, i], q.gradient[i], q.weight[i] = np.inf, 0.0, 1.0
            for j in range(k):
                q.curvature[i, j] = q.curvature[j, i] = i == j
    for n in range(len(q.slack)):
        q.slack[n] = -objective.limits[n]
        for i in range(k):
            q.slack[n] += objective.normals[n, i] * c.point[lane, i]
    caution = c.ridge[lane]
    slope, c.ridge[lane] = solve_step(q, caution)
    c.slope[lane], c.share[lane] = slope, 1.0
    longest = 0.0
    for i in range(k):
        c.step[lane, i] = q.step[i]
        longest = max(longest, abs(q.step[i]))
    if not slope > -tolerance:
        c.status[lane] = FAILED
    elif slope < tolerance and (caution < 1e-5 or slope < 1e-4 * tolerance):
        c.status[lane], c.share[lane] = CONVERGED, 0.0
        if longest < 1e-2:  # a long step on a flat ridge is not to be trusted unseen
            c.value[lane] += slope / 2
            for i in range(k):
                c.point[lane, i] += q.step[i]
    elif slope < tolerance:  # perhaps only because of the damping: look again without
        c.ridge[lane] = 0.0


@inlined
def _follows_another(c: Climbers, lane: int, passes: int) -> bool:
    """Whether another lane has reached a maximum that makes this one's search pointless.

    Either this one is on the parabola around it and headed for its top, or it crawls far below.
    """
    k, follows = c.point.shape[1], False
    for other in range(LANES):
        drop = c.value[other] - c.value[lane]
        if c.status[other] == CONVERGED and drop > 0:
            now = then = 0.0
            position = 1 + k
            for i in range(k):
                for j in range(i + 1):
                    weight = c.evaluated[other, position] * (-0.5 if i == j else -1.0)
                    a, b = c.point[lane, i] - c.point[other, i], c.point[lane, j] - c.point[other, j]
                    now += weight * a * b
                    then += weight * (a + c.step[lane, i]) * (b + c.step[lane, j])
                    position += 1
            on_parabola = drop < 20 and abs(now - drop) < 0.5 * drop + 1e-3
            follows |= on_parabola and abs(then) < 0.3 * now + 1e-4
            follows |= passes > PATIENCE and drop > 1000 * c.slope[lane]
    return follows
