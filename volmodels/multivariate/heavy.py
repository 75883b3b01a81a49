"""Tomorrow's covariance from today's realized covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import Array
from volmodels.multivariate.matrices import (
    correlation,
    normal_loglik,
    recursion,
    reverting,
    second_moment,
    with_ridge,
)
from volmodels.multivariate.model import CovarianceModel, CovariancePath, Params, minimize, per_day
from volmodels.multivariate.panel import Panel


@dataclass(kw_only=True)
class Heavy(CovarianceModel):
    """Scalar HEAVY with covariance targeting (Noureldin, Shephard and Sheppard 2012):

    H[t] = (1 - a - b) S + a K V[t-1] K' + b H[t-1].

    V is the realized covariance and S that of the daily returns. K turns the mean of V into S, which adds the
    night and undoes the Epps effect on average. Further ahead, K V K' is expected to equal H.
    """

    name = "heavy"
    needs = "rcov"

    def _estimate(self, window: Panel) -> Params | None:
        shocks = self.shocks({}, window, len(window))
        usual, news = _rescaled(shocks, window.measured["rcov"], len(window))
        offset = np.log(np.diag(usual)).sum() / 2  # so that the search does not depend on the unit

        def named(point: Array) -> dict[str, float]:
            return {"a": float(point[0]), "b": float(point[1] * (1 - point[0]))}

        def loss(point: Array) -> float:
            return per_day(normal_loglik(_blocks(named(point), usual, news), shocks), len(shocks)) - offset

        found = minimize(loss, np.array([0.2, 0.9]), [(0.0, 0.99), (0.0, 0.9999)])
        return None if found is None else named(found)

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        usual, news = _rescaled(self.shocks(params, panel, fitted), panel.measured["rcov"], fitted)
        persistence = params["a"] + params["b"]
        return CovariancePath(
            _blocks(params, usual, news),
            lambda tomorrow, _: reverting(tomorrow, (1 - persistence) * usual, persistence),
        )


def _blocks(p: Params, usual: Array, news: Array) -> Iterator[Array]:
    return recursion(
        usual, lambda days: (1 - p["a"] - p["b"]) * usual + p["a"] * news[days], p["b"], len(news)
    )


def _rescaled(shocks: Array, realized: Array, fitted: int) -> tuple[Array, Array]:
    usual = second_moment(shocks[:fitted])
    rotation = _root(usual) @ np.linalg.inv(_root(with_ridge(realized[:fitted].mean(axis=0))))
    return usual, rotation @ realized @ rotation.T


def _root(covariance: Array) -> Array:
    """A matrix square root that depends on neither the order of the assets nor their units."""
    values, vectors = np.linalg.eigh(correlation(covariance))
    return np.sqrt(np.diag(covariance))[:, None] * (vectors * np.sqrt(values)) @ vectors.T
