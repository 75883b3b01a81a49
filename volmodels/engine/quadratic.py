"""One Newton step under linear constraints: a small quadratic programme, solved by active sets."""

from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import inlined, inner

#: A constraint with less slack than this is active.
ACTIVE_SLACK = 1e-12
LEAST_RIDGE = 1e-6
FREE, ACTIVE, RELEASED, REACTIVATED = 0.0, 1.0, 2.0, 3.0


class Quadratic(NamedTuple):
    """Maximise `gradient d - d curvature d / 2` subject to `slack + normals d >= 0`; with work arrays."""

    gradient: Array
    curvature: Array
    weight: Array  # the ridge's weight on each diagonal entry
    normals: Array
    slack: Array
    step: Array
    status: Array  # of each constraint
    basis: Array  # orthonormal rows that span the active normals
    factor: Array
    move: Array
    residual: Array

    @classmethod
    def within(cls, normals: Array) -> "Quadratic":
        m, k = normals.shape
        return cls(
            gradient=np.zeros(k),
            curvature=np.zeros((k, k)),
            weight=np.zeros(k),
            normals=normals,
            slack=np.zeros(m),
            step=np.zeros(k),
            status=np.zeros(m),
            basis=np.zeros((k, k)),
            factor=np.zeros((k, k)),
            move=np.zeros(k),
            residual=np.zeros(k),
        )


@inner
def solve_step(q: Quadratic, ridge: float) -> tuple[float, float]:
    """Fill `q.step`, damped by at least `ridge`. Return the slope along it and the ridge that it took.

    The slope is about twice the gain to expect, and NaN if there is no step.
    """
    m, k = q.normals.shape
    for i in range(k):
        q.step[i] = 0.0
    for c in range(m):
        q.status[c] = ACTIVE if q.slack[c] < ACTIVE_SLACK else FREE
    for _ in range(3 * m + 1):  # a constraint is added, released and added again at most
        rank = _span_active(q, np.int64(-1))
        ridge = _factorise_on_face(q, rank, ridge)
        if np.isnan(ridge):
            return ridge, ridge
        _residual_at_step(q, ridge)
        _solve_on_face(q, rank)
        share, blocking = 1.0, -1
        for c in range(m):
            if q.status[c] == FREE or q.status[c] == RELEASED:
                approach = -_dot(q.normals, c, q.move)
                if approach > 1e-15 and q.slack[c] < share * approach:
                    share, blocking = max(q.slack[c], 0.0) / approach, c
        for i in range(k):
            q.step[i] += share * q.move[i]
        if blocking < 0 and rank == 0:
            break
        for c in range(m):
            q.slack[c] += share * _dot(q.normals, c, q.move)
        if blocking >= 0:
            q.status[blocking] += 1
        elif not _release_one(q, ridge):
            break
    slope = 0.0
    for i in range(k):
        slope += q.gradient[i] * q.step[i]
    return slope, ridge


@inner
def _dot(rows: Array, row: int, vector: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += rows[row, i] * vector[i]
    return total


@inner
def _project(basis: Array, rank: int, vector: Array) -> float:
    """Remove from `vector` its part along the first `rank` rows of `basis`, and return its length."""
    for r in range(rank):
        along = _dot(basis, r, vector)
        for i in range(len(vector)):
            vector[i] -= along * basis[r, i]
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i]
    return np.sqrt(total)


@inner
def _span_active(q: Quadratic, but: int) -> int:
    m, k = q.normals.shape
    rank = 0
    for c in range(m):
        if c != but and (q.status[c] == ACTIVE or q.status[c] == REACTIVATED):
            for i in range(k):
                q.move[i] = q.normals[c, i]
            length = _project(q.basis, rank, q.move)
            if length > 1e-9:
                for i in range(k):
                    q.basis[rank, i] = q.move[i] / length
                rank += 1
    return rank


@inner
def _residual_at_step(q: Quadratic, ridge: float) -> None:
    for i in range(len(q.residual)):
        q.residual[i] = q.gradient[i] - _dot(q.curvature, i, q.step) - ridge * q.weight[i] * q.step[i]


@inlined
def _release_one(q: Quadratic, ridge: float) -> bool:
    """Release the active constraint with the largest multiplier of the wrong sign, if there is one."""
    m, k = q.normals.shape
    _residual_at_step(q, ridge)
    strongest, chosen = 1e-10, -1
    for c in range(m):
        if q.status[c] == ACTIVE:
            rank = _span_active(q, c)
            for i in range(k):
                q.move[i] = q.normals[c, i]
            multiplier = 0.0
            if _project(q.basis, rank, q.move) > 1e-9:
                for i in range(k):
                    multiplier += q.move[i] * q.residual[i]
            else:  # redundant, and would block the release of the others
                multiplier = np.inf
            if multiplier > strongest:
                strongest, chosen = multiplier, c
    if chosen >= 0:
        q.status[chosen] = RELEASED
    return chosen >= 0


@inlined
def _factorise_on_face(q: Quadratic, rank: int, ridge: float) -> float:
    """Factorise the curvature along the face of the active constraints, and return the ridge that it took.

    A ridge that only just makes it positive definite gives a huge step, so one that had to grow is doubled.
    """
    k, factor = len(q.move), q.factor
    barely = False
    while ridge < 1e12:
        for i in range(k):
            for j in range(k):
                factor[i, j] = q.curvature[i, j]
            factor[i, i] += ridge * q.weight[i]
        for r in range(rank):  # (I - bb') C (I - bb') + bb', the last at the size of C
            along = 0.0
            for i in range(k):
                q.move[i] = 0.0
                for j in range(k):
                    q.move[i] += factor[i, j] * q.basis[r, j]
                along += q.move[i] * q.basis[r, i]
            along += abs(along) + 1.0
            for i in range(k):
                for j in range(k):
                    bi, bj = q.basis[r, i], q.basis[r, j]
                    factor[i, j] += along * bi * bj - bi * q.move[j] - q.move[i] * bj
        positive = _factorise(factor)
        if positive and not barely:
            break
        ridge, barely = 2 * ridge if positive else max(4 * ridge, LEAST_RIDGE), not positive
    return ridge if ridge < 1e12 else np.nan


@inlined
def _solve_on_face(q: Quadratic, rank: int) -> None:
    """The Newton `move` that keeps the active constraints active."""
    k, factor = len(q.move), q.factor
    _project(q.basis, rank, q.residual)
    for i in range(k):
        total = q.residual[i]
        for j in range(i):
            total -= factor[i, j] * q.move[j]
        q.move[i] = total
    for i in range(k - 1, -1, -1):
        total = q.move[i] * factor[i, i]
        for j in range(i + 1, k):
            total -= factor[j, i] * q.move[j]
        q.move[i] = total
    _project(q.basis, rank, q.move)


@inlined
def _factorise(a: Array) -> bool:
    """L D L' in place, with 1 / D on the diagonal. False unless the matrix is positive definite."""
    for i in range(len(a)):
        pivot = a[i, i]
        for j in range(i):
            total = a[i, j]
            for n in range(j):
                total -= a[n, i] * a[j, n]
            a[j, i] = total
            a[i, j] = total * a[j, j]
            pivot -= total * a[i, j]
        if not pivot > 1e-12 * abs(a[i, i]) + 1e-12:
            return False
        a[i, i] = 1 / pivot
    return True
