"""The ADC recursion: forwards for its matrices, and backwards for the gradient of its likelihood."""

import math
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled
from volmodels.multivariate.matrices import correlation, diagonal, outer, second_moment
from volmodels.multivariate.model import Params, named, read_matrix
from volmodels.multivariate.synchronization import unlagged

SYMMETRIC = ("omega", "rho", "phi")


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

    def by_name(self, assets: tuple[str, ...]) -> Params:
        """The non-zero elements as named parameters."""
        parts = (named(name, matrix, assets, name in SYMMETRIC) for name, matrix in self._asdict().items())
        return {key: value for part in parts for key, value in part.items() if value}

    def path(self, centred: Array, fitted: int) -> tuple[Array, Array]:
        """The shocks, and the matrix of each day and of the day after the last."""
        shocks = unlagged(centred, self.m)
        return shocks, _path(second_moment(centred[:fitted]), shocks, *self[:-1])

    def expected(self, h: Array) -> Array:
        """The next day's matrix, for normal shocks. Exact if rho is zero; else the root is of the means."""
        r = np.clip(correlation(h), -1, 1)
        falls = outer(np.sqrt(diagonal(h))) * (r * np.arccos(-r) + np.sqrt(1 - r**2)) / (2 * np.pi)
        theta = self.omega + self.a.T @ h @ self.a + self.b.T @ h @ self.b + self.g.T @ falls @ self.g
        return self.rho * outer(np.sqrt(diagonal(theta))) + self.phi * theta

    def slopes(self, shocks: Array, path: Array) -> "Matrices":
        """The negative log-likelihood's gradient in each element, by backpropagation through time."""
        h, falls = path[:-1], np.minimum(shocks, 0)
        by_h, by_theta, by_shock = _backwards(np.linalg.inv(h), h, shocks, self.b, self.rho, self.phi)
        by_h, by_theta, news, bad_news = by_h[1:], by_theta[1:], shocks[:-1] @ self.a, falls[:-1] @ self.g
        by_news, by_bad_news = (2 * np.einsum("tij,tj->ti", by_theta, each) for each in (news, bad_news))
        by_shock[:-1] += by_news @ self.a.T + (shocks[:-1] < 0) * (by_bad_news @ self.g.T)
        by_return = unlagged(by_shock[::-1].copy(), self.m.T.copy())[::-1]
        carried = h[:-1] @ self.b
        theta = self.omega + self.b.T @ carried + outer(news) + outer(bad_news)
        return Matrices(
            omega=by_theta.sum(axis=0),
            a=shocks[:-1].T @ by_news,
            b=2 * np.tensordot(carried, by_theta, ([0, 2], [0, 1])),
            g=falls[:-1].T @ by_bad_news,
            rho=(by_h * outer(np.sqrt(diagonal(theta)))).sum(axis=0),
            phi=(by_h * theta).sum(axis=0),
            m=-by_return[1:].T @ shocks[:-1],
        )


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


@compiled
def _backwards(
    inverse: Array, h: Array, shocks: Array, b: Array, rho: Array, phi: Array
) -> tuple[Array, Array, Array]:
    """By day: the total gradients in H and in theta, and the direct gradient in the shock."""
    days, assets = shocks.shape
    by_h, by_theta, by_shock = np.zeros(h.shape), np.zeros((days + 1, assets, assets)), np.zeros(shocks.shape)
    for t in range(days - 1, -1, -1):
        for i in range(assets):
            for j in range(assets):
                by_shock[t, i] += inverse[t, i, j] * shocks[t, j]
        for i in range(assets):
            for j in range(assets):
                slope = (inverse[t, i, j] - by_shock[t, i] * by_shock[t, j]) / 2
                for k in range(assets):
                    for n in range(assets):
                        slope += b[i, k] * by_theta[t + 1, k, n] * b[j, n]
                by_h[t, i, j] = slope
                by_theta[t, i, j] += phi[i, j] * slope
                by_theta[t, i, i] += rho[i, j] * slope * math.sqrt(h[t, j, j] / h[t, i, i])
    return by_h, by_theta[:-1], by_shock
