"""Eight Newton searches in step: every pass of the kernel evaluates one trial point for each."""

from typing import NamedTuple

import numpy as np

from volmodels.engine.caching import inner
from volmodels.engine.codegen import run_kernel
from volmodels.engine.lanes import Lanes
from volmodels.engine.newton import Quadratic, solve_step
from volmodels.engine.vector import LANES
from volmodels.sample import Array

CLIMBING, CONVERGED, FAILED, MERGED = 0.0, 1.0, 2.0, 3.0
MAX_PASSES = 150
#: On a step that promises less than this, a smooth log-likelihood keeps its promise.
SMALL_SLOPE = 0.05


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
    value: Array
    slope: Array  # along `step`
    share: Array  # of `step` that is on trial
    stiffness: Array  # multiplies the curvature in kinked parameters
    status: Array

    @classmethod
    def allocate(cls, parameters: int, sums: int) -> "Climbers":
        point, step = np.zeros((2, LANES, parameters))
        return cls(point, step, np.zeros((LANES, sums)), *np.zeros((5, LANES)))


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
        c.value[lane], c.slope[lane], c.share[lane] = -np.inf, 0.0, 0.0
        c.stiffness[lane], c.status[lane] = 1.0, CLIMBING
        for i in range(k):
            c.step[lane, i] = 0.0
    for _ in range(MAX_PASSES):
        for lane in range(LANES):
            for i in range(k):
                lanes.inputs[i, lane] = c.point[lane, i] + c.share[lane] * c.step[lane, i]
        run_kernel(objective.kernel, lanes.inputs, lanes.data, lanes.sums, lanes.records, (rows, rows, rows))
        for lane in range(LANES):
            if c.status[lane] == CLIMBING and _judge_trial(objective, lanes, c, lane):
                _plan_step(objective, c, q, lane, tolerance)
        climbing = False
        for lane in range(LANES):
            if rivals and c.status[lane] == CLIMBING and _follows_another(c, lane):
                c.status[lane] = MERGED
            climbing |= c.status[lane] == CLIMBING
        if not climbing:
            return


@inner
def _judge_trial(objective: Objective, lanes: Lanes, c: Climbers, lane: int) -> bool:
    """Move to the trial point or shorten the step. True if a new step is needed."""
    total = 0.0
    for i in range(len(lanes.sums)):
        total += lanes.sums[i, lane]
    value = lanes.sums[0, lane] if np.isfinite(total) else -np.inf
    gain, promised = value - c.value[lane], c.share[lane] * c.slope[lane]
    at_kink = objective.kinked > 0 and 0 < promised < SMALL_SLOPE and gain < 0.2 * promised
    if at_kink:
        c.stiffness[lane] *= 4
    if gain >= 1e-4 * promised - 1e-14 * abs(value) and value > -np.inf:
        c.value[lane] = value
        for i in range(c.point.shape[1]):
            c.point[lane, i] = lanes.inputs[i, lane]
        for i in range(len(lanes.sums)):
            c.evaluated[lane, i] = lanes.sums[i, lane]
        if gain > SMALL_SLOPE:
            c.stiffness[lane] = 1.0
        return True
    if c.share[lane] < 1e-10:
        c.status[lane] = FAILED
        return False
    # The top of the parabola through what is known, within reason
    share = c.share[lane] * max(0.1, min(0.5, 0.5 * promised / (promised - gain)))
    if at_kink and c.share[lane] == 1 and c.stiffness[lane] < 1e12 and _mostly_kinked(objective, c, lane):
        return True
    c.share[lane] = share
    return False


@inner
def _mostly_kinked(objective: Objective, c: Climbers, lane: int) -> bool:
    """Whether the kinked parameters account for a fair part of the step's slope."""
    slope = 0.0
    for i in range(objective.kinked):
        slope += c.evaluated[lane, 1 + i] * c.step[lane, i]
    return abs(slope) > 0.01 * c.slope[lane]


@inner
def _plan_step(objective: Objective, c: Climbers, q: Quadratic, lane: int, tolerance: float) -> None:
    k = c.point.shape[1]
    position = 1 + k
    for i in range(k):
        q.gradient[i] = c.evaluated[lane, 1 + i]
        for j in range(i + 1):
            q.curvature[i, j] = q.curvature[j, i] = -c.evaluated[lane, position]
            position += 1
        if i < objective.kinked:
            q.curvature[i, i] += (c.stiffness[lane] - 1) * abs(q.curvature[i, i])
    for n in range(len(q.slack)):
        q.slack[n] = -objective.limits[n]
        for i in range(k):
            q.slack[n] += objective.normals[n, i] * c.point[lane, i]
    slope = solve_step(q)
    c.slope[lane], c.share[lane] = slope, 1.0
    longest = 0.0
    for i in range(k):
        c.step[lane, i] = q.step[i]
        longest = max(longest, abs(q.step[i]))
    if not slope > -tolerance:
        c.status[lane] = FAILED
    elif slope < tolerance:
        c.status[lane], c.share[lane] = CONVERGED, 0.0
        if longest < 1e-2:  # a long step on a flat ridge is not to be trusted unseen
            c.value[lane] += slope / 2
            for i in range(k):
                c.point[lane, i] += q.step[i]


@inner
def _follows_another(c: Climbers, lane: int) -> bool:
    """Whether the step leads to where a better lane is going, or has arrived."""
    if c.share[lane] < 1:
        return False
    for other in range(LANES):
        if c.status[other] <= CONVERGED and c.value[other] > c.value[lane]:
            distance = 0.0
            for i in range(c.point.shape[1]):
                mine = c.point[lane, i] + c.step[lane, i]
                theirs = c.point[other, i] + c.share[other] * c.step[other, i]
                distance = max(distance, abs(mine - theirs) / (abs(theirs) + 0.01))
            if distance < 0.02 and c.status[other] == CONVERGED and c.value[other] - c.value[lane] < 1:
                return True
    return False
