"""One Newton step uphill, within linear constraints: a small quadratic programme, by active sets."""

from typing import NamedTuple

import numpy as np

from volmodels.engine.caching import inner
from volmodels.sample import Array

#: A constraint with less slack than this is active.
TOUCHING = 1e-12
FREE, ACTIVE, RELEASED, ACTIVE_FOR_GOOD = 0.0, 1.0, 2.0, 3.0


class Quadratic(NamedTuple):
    """Maximise `gradient d - d curvature d / 2` subject to `slack + normals d >= 0`, with room to work in."""

    gradient: Array
    curvature: Array
    normals: Array
    slack: Array
    step: Array
    status: Array  # of each constraint
    basis: Array  # orthonormal rows that span the active normals
    factor: Array
    move: Array
    pull: Array

    @classmethod
    def within(cls, normals: Array) -> "Quadratic":
        m, k = normals.shape
        (gradient, step, move, pull), (slack, status) = np.zeros((4, k)), np.zeros((2, m))
        curvature, basis, factor = np.zeros((3, k, k))
        return cls(gradient, curvature, normals, slack, step, status, basis, factor, move, pull)


@inner
def solve_step(q: Quadratic) -> float:
    """Fill `q.step` and return the slope along it, about twice the gain to expect. NaN if there is none."""
    m, k = q.normals.shape
    for i in range(k):
        q.step[i] = 0.0
    for c in range(m):
        q.status[c] = ACTIVE if q.slack[c] < TOUCHING else FREE
    for _ in range(3 * m + 1):  # a constraint is added, released and added again at most
        rank = _span_active(q, -1)
        _pull_at_step(q)
        if not _solve_on_face(q, rank):
            return np.nan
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
        elif not _release_one(q):
            break
    slope = 0.0
    for i in range(k):
        slope += q.gradient[i] * q.step[i]
    return slope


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
        if c != but and (q.status[c] == ACTIVE or q.status[c] == ACTIVE_FOR_GOOD):
            for i in range(k):
                q.move[i] = q.normals[c, i]
            length = _project(q.basis, rank, q.move)
            if length > 1e-9:
                for i in range(k):
                    q.basis[rank, i] = q.move[i] / length
                rank += 1
    return rank


@inner
def _pull_at_step(q: Quadratic) -> None:
    for i in range(len(q.pull)):
        q.pull[i] = q.gradient[i] - _dot(q.curvature, i, q.step)


@inner
def _release_one(q: Quadratic) -> bool:
    """Free the constraint that the quadratic pulls away from hardest, if there is one."""
    m, k = q.normals.shape
    _pull_at_step(q)
    strongest, chosen = 1e-10, -1
    for c in range(m):
        if q.status[c] == ACTIVE:
            rank = _span_active(q, c)
            for i in range(k):
                q.move[i] = q.normals[c, i]
            force = 0.0
            if _project(q.basis, rank, q.move) > 1e-9:
                for i in range(k):
                    force += q.move[i] * q.pull[i]
            else:  # implied by the others, and in the way of their release
                force = np.inf
            if force > strongest:
                strongest, chosen = force, c
    if chosen >= 0:
        q.status[chosen] = RELEASED
    return chosen >= 0


@inner
def _solve_on_face(q: Quadratic, rank: int) -> bool:
    """The Newton `move` that keeps the active constraints active.

    Only the curvature along that face has to be positive. Where it is not, the diagonal is raised until it
    is, and stays raised for the rest of this step.
    """
    k, factor = len(q.move), q.factor
    ridge = 1e-7
    while True:
        for i in range(k):
            for j in range(k):
                factor[i, j] = q.curvature[i, j]
        for r in range(rank):  # (I - bb') C (I - bb') + bb', at the size of C
            along = 0.0
            for i in range(k):
                q.move[i] = _dot(factor, i, q.basis[r])
                along += q.move[i] * q.basis[r, i]
            along += abs(along) + 1.0
            for i in range(k):
                for j in range(k):
                    bi, bj = q.basis[r, i], q.basis[r, j]
                    factor[i, j] += along * bi * bj - bi * q.move[j] - q.move[i] * bj
        if _factorise(factor):
            break
        if ridge > 1e6:
            return False
        for i in range(k):
            q.curvature[i, i] += ridge * (abs(q.curvature[i, i]) + 1.0)
        ridge *= 5
    _project(q.basis, rank, q.pull)
    for i in range(k):
        total = q.pull[i]
        for j in range(i):
            total -= factor[i, j] * q.move[j]
        q.move[i] = total
    for i in range(k - 1, -1, -1):
        total = q.move[i] * factor[i, i]
        for j in range(i + 1, k):
            total -= factor[j, i] * q.move[j]
        q.move[i] = total
    _project(q.basis, rank, q.move)
    return True


@inner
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
