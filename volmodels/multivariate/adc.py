"""The asymmetric dynamic covariance model, in which shocks spill over from one asset to another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from volmodels.core.sample import Array, Sample
from volmodels.multivariate.adc_equation import Matrices
from volmodels.multivariate.matrices import correlation, diagonal, normal_loglik, outer, second_moment
from volmodels.multivariate.model import (
    IMPOSSIBLE,
    CovarianceModel,
    CovariancePath,
    Params,
    minimize,
    per_day,
    read_matrix,
)
from volmodels.multivariate.panel import Panel
from volmodels.multivariate.synchronization import unlagged
from volmodels.registry import create_model

MOST_PERSISTENCE, PENALTY = 0.999, 1000
#: The likelihood has several maxima. One search starts near CCC, and one near BEKK.
ANGLES = (0.6, 1.4)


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
        objective = _AdcLoss(centred / size, super().lags({}, window) * to_data)
        optima = [
            minimize(objective.loss_and_gradient, start, objective.bounds, jac=True)
            for start in objective.starts
        ]
        found = [point for point in optima if point is not None]
        if not found:
            return None
        p = objective.unpack(min(found, key=lambda point: objective.loss_and_gradient(point)[0]))
        p = p._replace(omega=p.omega * outer(size), a=p.a * to_data, g=p.g * to_data, m=p.m * to_data.T)
        return p.by_name(window.names)

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        p = Matrices.read(params, panel.names)
        _, path = p.path(panel.returns - panel.returns[:fitted].mean(axis=0), fitted)
        spread = np.eye(len(p.m)) + p.m

        def ahead(_: Array, origin: int) -> Iterator[Array]:
            h = path[origin + 1]
            while True:
                yield spread @ h @ spread.T
                h = p.expected(h)

        return CovariancePath(iter([spread @ path @ spread.T]), ahead)


class _AdcLoss:
    """The loss, in coordinates in which every H is positive definite, for returns of unit variance.

    Each asset has an angle: phi_ij = sin_i sin_j, and rho_ij is cos_i cos_j times a correlation. H is then a
    sum of two elementwise products of positive semidefinite matrices. Two assets share one angle.
    """

    def __init__(self, centred: Array, lags: Array) -> None:
        self.centred, self.assets, self.is_lagged = centred, len(lags), lags != 0
        self.lower, self.below = np.tril_indices(self.assets), np.tril_indices(self.assets, -1)
        self.angles = 3 if self.assets == 3 else 1
        alpha, gamma, beta = np.transpose([_gjr(column) for column in unlagged(centred, lags).T])
        root = np.linalg.cholesky(correlation(second_moment(centred)))
        gap = np.sqrt(1 - alpha - gamma / 2 - beta)
        parts = [
            ((gap[:, None] * root)[self.lower], -3.0, 3.0),
            (np.diag(np.sqrt(alpha)).ravel(), -2.0, 2.0),
            (np.sqrt(beta), 0.0, 1.0),
            (np.diag(np.sqrt(gamma)).ravel(), -2.0, 2.0),
            (lags[self.is_lagged], -2.0, 2.0),
            ((root / np.diag(root)[:, None])[self.below], -1e4, 1e4),
        ]
        shared = np.concatenate([values for values, *_ in parts])
        self.starts = [np.append(shared, [angle] * self.angles) for angle in ANGLES]
        self.bounds = [(low, high) for values, low, high in parts for _ in values] + [
            (0, np.pi / 2)
        ] * self.angles
        self.cuts = np.cumsum([len(values) for values, *_ in parts])[:-1]

    def unpack(self, point: Array) -> Matrices:
        omega, a, b, g, lagged, mix = np.split(point, self.cuts)
        root, m = np.zeros((2, self.assets, self.assets))
        root[self.lower], m[self.is_lagged] = omega, lagged
        rho, phi = self._mix(mix)
        return Matrices(root @ root.T, a.reshape(m.shape), np.diag(b), g.reshape(m.shape), rho, phi, m)

    def loss_and_gradient(self, point: Array) -> tuple[float, Array]:
        p, days = self.unpack(point), len(self.centred)
        shocks, path = p.path(self.centred, days)
        loss = per_day(normal_loglik([path], shocks), days)
        if loss == IMPOSSIBLE:
            return loss, np.zeros(len(point))
        by = Matrices(*(slope / days for slope in p.slopes(shocks, path)))
        penalty, push = _penalty(p.a**2 + p.b**2 + p.g**2 / 2)
        root, mix = np.zeros(p.m.shape), point[self.cuts[-1] :]
        root[self.lower] = point[: self.cuts[0]]
        slopes = [
            (2 * by.omega @ root)[self.lower],
            (by.a + 2 * push * p.a).ravel(),
            np.diag(by.b + 2 * push * p.b),
            (by.g + push * p.g).ravel(),
            by.m[self.is_lagged],
            scipy.optimize.approx_fprime(mix, lambda near: np.vdot([by.rho, by.phi], self._mix(near))),
        ]
        return loss + penalty, np.concatenate(slopes)

    def _mix(self, coordinates: Array) -> tuple[Array, Array]:
        """rho and phi."""
        leaning, angles = np.eye(self.assets), np.resize(coordinates[-self.angles :], self.assets)
        leaning[self.below] = coordinates[: -self.angles]
        rho, phi = outer(np.cos(angles)) * correlation(leaning @ leaning.T), outer(np.sin(angles))
        diagonal(rho)[:], diagonal(phi)[:] = 0.0, 1.0
        return rho, phi


def _penalty(feedback: Array) -> tuple[float, Array]:
    """A penalty on explosive variance spillovers, which a crisis in the window favours; and its gradient."""
    values, left, right = scipy.linalg.eig(feedback, left=True)
    top = values.real.argmax()
    excess, u, v = max(values[top].real - MOST_PERSISTENCE, 0.0), left[:, top].real, right[:, top].real
    return PENALTY * excess**2, 2 * PENALTY * excess * np.outer(u, v) / (u @ v)


def _gjr(returns: Array) -> Array:
    """Starting values of alpha, gamma and beta. They avoid zero, where a square's gradient vanishes."""
    estimate = create_model("gjr").estimate(Sample({"returns": np.ascontiguousarray(returns)}))
    found = [estimate.params[name] for name in ("alpha", "gamma", "beta")] if estimate.converged else 0.0
    start = np.maximum(found, [0.02, 0.02, 0.7])
    return start * min(1.0, 0.99 / (start @ [1, 0.5, 1]))
