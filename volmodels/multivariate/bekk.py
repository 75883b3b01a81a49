"""GARCH for the whole covariance matrix, without spillovers."""

from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import Array
from volmodels.multivariate.matrices import (
    normal_loglik,
    outer,
    recursion,
    reverting,
    second_moment,
    smooth,
)
from volmodels.multivariate.model import (
    IMPOSSIBLE,
    CovarianceModel,
    CovariancePath,
    Params,
    minimize,
    named,
    per_day,
    read_matrix,
    read_vector,
)
from volmodels.multivariate.panel import Panel


@dataclass(kw_only=True)
class Bekk(CovarianceModel):
    """Diagonal BEKK (Engle and Kroner 1995):

    h_ij[t] = omega_ij + a_i a_j e_i[t-1] e_j[t-1] + b_i b_j h_ij[t-1].
    """

    name = "bekk"
    most_assets = 10

    def least_days(self, assets: int) -> int:
        return max(100, 10 * assets)

    def _estimate(self, window: Panel) -> Params | None:
        shocks = self.shocks({}, window, len(window))
        size = shocks.std(axis=0)
        if not size.all():
            return None
        objective = _BekkLoss(shocks / size)
        found = minimize(objective.loss_and_gradient, objective.start, objective.bounds, jac=True)
        if found is None:
            return None
        root, a, b = objective.unpack(found)
        omega = named("omega", root @ root.T * outer(size), window.names, symmetric=True)
        return omega | named("a", a, window.names) | named("b", b, window.names)

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        shocks = self.shocks(params, panel, fitted)
        omega = read_matrix("omega", params, panel.names, symmetric=True)
        a, b = (read_vector(name, params, panel.names) for name in "ab")
        start = second_moment(shocks[:fitted])
        blocks = recursion(start, lambda days: omega + outer(a * shocks[days]), outer(b), len(shocks))
        return CovariancePath(blocks, lambda tomorrow, _: reverting(tomorrow, omega, outer(a) + outer(b)))


class _BekkLoss:
    """The loss, in well-scaled coordinates in which every point is stationary and positive definite.

    (a_i, b_i) has the angle `angle` and the squared length 1 - gap_i^2. The root of omega is
    diag(gap) P K, where P P' is the shocks' covariance and the triangle K starts as the identity.
    """

    def __init__(self, shocks: Array) -> None:
        assets = shocks.shape[1]
        self.shocks, self.products, self.usual = shocks, outer(shocks), second_moment(shocks)
        self.usual_root, self.lower = np.linalg.cholesky(self.usual), np.tril_indices(assets)
        self.start = np.concatenate([np.full(assets, 0.14), np.full(assets, 0.2), np.eye(assets)[self.lower]])
        self.bounds = [(0.01, 0.99)] * assets + [(0.0, 1.5)] * assets + [(-50.0, 50.0)] * len(self.lower[0])

    def unpack(self, point: Array) -> tuple[Array, Array, Array]:
        gap, angle, cells = np.split(point, [len(self.usual), 2 * len(self.usual)])
        triangle, length = np.zeros(self.usual.shape), np.sqrt(1 - gap**2)
        triangle[self.lower] = cells
        return gap[:, None] * (self.usual_root @ triangle), length * np.sin(angle), length * np.cos(angle)

    def loss_and_gradient(self, point: Array) -> tuple[float, Array]:
        root, a, b = self.unpack(point)
        news = root @ root.T + outer(a) * self.products[:-1]
        path = np.concatenate([self.usual[None], smooth(self.usual, news, outer(b))])
        loss = per_day(normal_loglik([path], self.shocks), len(path))
        if loss == IMPOSSIBLE:
            return loss, np.zeros(len(point))

        # The gradient in each day's matrix, then in each day's news: the same recursion, run backwards.
        inverse = np.linalg.inv(path[1:])
        direct = (inverse - outer(np.einsum("tij,tj->ti", inverse, self.shocks[1:]))) / len(path)
        by_news = smooth(0 * self.usual, np.ascontiguousarray(direct[::-1]), outer(b))[::-1]
        by_root = by_news.sum(axis=0) @ root
        by_a = np.einsum("tij,tij->ij", by_news, self.products[:-1]) @ a
        by_b = np.einsum("tij,tij->ij", by_news, path[:-1]) @ b

        gap = point[: len(a)]
        by_gap = (by_root * root).sum(axis=1) / gap - (by_a * a + by_b * b) * gap / (1 - gap**2)
        by_triangle = self.usual_root.T @ (gap[:, None] * by_root)
        return loss, np.concatenate([by_gap, by_a * b - by_b * a, by_triangle[self.lower]])
