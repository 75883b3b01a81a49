"""The asymmetric dynamic covariance model, in which shocks spill over from one asset to another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.engine.caching import compiled
from volmodels.multivariate.closing import unlagged
from volmodels.multivariate.matrices import correlation, diagonal, normal_loglik, outer, second_moment
from volmodels.multivariate.model import CovarianceModel, Params, Process, minimise, per_day
from volmodels.multivariate.naming import named, read_matrix
from volmodels.multivariate.panel import Panel
from volmodels.registry import create_model
from volmodels.sample import Array, Sample

SYMMETRIC = ("omega", "rho", "phi")
MOST_PERSISTENCE = 0.999


class Matrices(NamedTuple):
    """Column i of a, b and g is Poon's vector a_i, b_i and g_i. On the diagonal, rho is 0 and phi is 1."""

    omega: Array
    a: Array
    b: Array
    g: Array
    rho: Array
    phi: Array
    m: Array

    @classmethod
    def read(cls, params: Params, assets: tuple[str, ...]) -> "Matrices":
        return cls(*(read_matrix(name, params, assets, name in SYMMETRIC) for name in cls._fields))

    def path(self, centred: Array, fitted: int) -> tuple[Array, Array]:
        """The shocks, and the matrix of each day and of the day after the last."""
        shocks = unlagged(centred, self.m)
        return shocks, _path(second_moment(shocks[:fitted]), shocks, *self[:-1])

    def expected(self, h: Array) -> Array:
        """The next day's matrix, for normal shocks. Exact if rho is zero; else the root is of the means."""
        r = np.clip(correlation(h), -1, 1)
        falls = outer(np.sqrt(diagonal(h))) * (r * np.arccos(-r) + np.sqrt(1 - r**2)) / (2 * np.pi)
        theta = self.omega + self.a.T @ h @ self.a + self.b.T @ h @ self.b + self.g.T @ falls @ self.g
        return self.rho * outer(np.sqrt(diagonal(theta))) + self.phi * theta


@dataclass(kw_only=True)
class Adc(CovarianceModel):
    """Asymmetric dynamic covariance (Kroner and Ng 1998), with closing times as in Martens and Poon (2001):

    r[t] = mu + e[t] + M e[t-1],    n = min(e, 0),
    theta[t] = omega + B' H[t-1] B + A' e[t-1] e[t-1]' A + G' n[t-1] n[t-1]' G,
    h_ii = theta_ii,    h_ij = rho_ij sqrt(h_ii h_jj) + phi_ij theta_ij.

    B is estimated as a diagonal matrix (Poon 2005, 7.2), and M together with the rest.
    """

    name = "adc"
    most_assets = 3

    def least_days(self, assets: int) -> int:
        return 250

    def lags(self, params: Params, window: Panel) -> Array:
        return read_matrix("m", params, window.names)

    def _estimate(self, window: Panel) -> Params | None:
        centred = window.returns - window.returns.mean(axis=0)
        size = centred.std(axis=0)
        if not size.all():
            return None
        to_data = size / size[:, None]
        search = _Search(centred / size, super().lags({}, window) * to_data)
        found = minimise(search.loss, search.start, search.bounds)
        if found is None:
            return None
        p = search.unpack(found)
        p = p._replace(omega=p.omega * outer(size), a=p.a * to_data, g=p.g * to_data, m=p.m * to_data.T)
        parts = (named(name, matrix, window.names, name in SYMMETRIC) for name, matrix in p._asdict().items())
        return {key: value for part in parts for key, value in part.items() if value}

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> Process:
        p = Matrices.read(params, panel.names)
        _, path = p.path(panel.returns - panel.returns[:fitted].mean(axis=0), fitted)
        spread = np.eye(len(p.m)) + p.m

        def ahead(_: Array, origin: int) -> Iterator[Array]:
            h = path[origin + 1]
            while True:
                yield spread @ h @ spread.T
                h = p.expected(h)

        return Process(iter([spread @ path @ spread.T]), ahead)


class _Search:
    """Coordinates in which every H is positive definite, for returns of unit variance.

    Each asset has an angle: phi_ij = sin_i sin_j, and rho_ij is cos_i cos_j times a correlation. H is then a
    sum of two elementwise products of positive semidefinite matrices. Two assets share one angle.
    """

    def __init__(self, centred: Array, lags: Array) -> None:
        self.centred, self.assets, self.is_lagged = centred, len(lags), lags != 0
        self.lower, self.below = np.tril_indices(self.assets), np.tril_indices(self.assets, -1)
        alpha, gamma, beta = np.transpose([_gjr(column) for column in unlagged(centred, lags).T])
        root = np.linalg.cholesky(correlation(second_moment(centred)))
        gap = np.sqrt(np.maximum(1 - alpha - gamma / 2 - beta, 0.005))
        parts = [
            ((gap[:, None] * root)[self.lower], -3.0, 3.0),
            (np.diag(np.sqrt(alpha)).ravel(), -2.0, 2.0),
            (np.sqrt(beta), 0.0, 1.0),
            (np.diag(np.sqrt(gamma)).ravel(), -2.0, 2.0),
            ((root / np.diag(root)[:, None])[self.below], -1e4, 1e4),
            (np.full(1 if self.assets == 2 else 3, 1.0), 0.0, np.pi / 2),
            (lags[self.is_lagged], -2.0, 2.0),
        ]
        self.start = np.concatenate([values for values, *_ in parts])
        self.bounds = [(low, high) for values, low, high in parts for _ in values]
        self.cuts = np.cumsum([len(values) for values, *_ in parts])[:-1]

    def unpack(self, point: Array) -> Matrices:
        omega, a, b, g, leanings, angles, lagged = np.split(point, self.cuts)
        root, m, leaning = np.zeros(self.is_lagged.shape), np.zeros(self.is_lagged.shape), np.eye(self.assets)
        root[self.lower], m[self.is_lagged], leaning[self.below] = omega, lagged, leanings
        angles = np.resize(angles, self.assets)
        rho, phi = outer(np.cos(angles)) * correlation(leaning @ leaning.T), outer(np.sin(angles))
        diagonal(rho)[:], diagonal(phi)[:] = 0.0, 1.0
        return Matrices(root @ root.T, a.reshape(m.shape), np.diag(b), g.reshape(m.shape), rho, phi, m)

    def loss(self, point: Array) -> float:
        p = self.unpack(point)
        shocks, path = p.path(self.centred, len(self.centred))
        # How variances feed variances. Unchecked, a crisis in the window makes long forecasts explode.
        persistence = np.abs(np.linalg.eigvals(p.a**2 + p.b**2 + p.g**2 / 2)).max()
        excess = max(persistence - MOST_PERSISTENCE, 0.0)
        return per_day(normal_loglik([path], shocks), len(shocks)) + 1000 * excess**2


def _gjr(returns: Array) -> Array:
    """Starting values: alpha, gamma and beta, away from zero, where a square has no slope."""
    estimate = create_model("gjr").estimate(Sample({"returns": np.ascontiguousarray(returns)}))
    found = [estimate.params[name] for name in ("alpha", "gamma", "beta")] if estimate.converged else 0.0
    start = np.maximum(found, [0.02, 0.02, 0.7])
    return start * min(1.0, 0.99 / (start @ [1, 0.5, 1]))


@compiled
def _path(
    start: Array, shocks: Array, omega: Array, a: Array, b: Array, g: Array, rho: Array, phi: Array
) -> Array:
    days, assets = shocks.shape
    h = np.empty((days + 1, assets, assets))
    news, bad_news, carried = np.empty(assets), np.empty(assets), np.empty((assets, assets))
    for i in range(assets):
        for j in range(assets):
            h[0, i, j] = start[i, j]
    for t in range(days):
        for i in range(assets):
            news[i] = bad_news[i] = 0.0
            for k in range(assets):
                news[i] += a[k, i] * shocks[t, k]
                bad_news[i] += g[k, i] * min(shocks[t, k], 0.0)
                carried[k, i] = 0.0
                for j in range(assets):
                    carried[k, i] += h[t, k, j] * b[j, i]
        for i in range(assets):
            for j in range(i, -1, -1):  # the variance first, as the covariances need it
                theta = omega[i, j] + news[i] * news[j] + bad_news[i] * bad_news[j]
                for k in range(assets):
                    theta += b[k, i] * carried[k, j]
                if j < i:
                    theta = rho[i, j] * math.sqrt(h[t + 1, i, i] * h[t + 1, j, j]) + phi[i, j] * theta
                h[t + 1, i, j] = h[t + 1, j, i] = theta
    return h
