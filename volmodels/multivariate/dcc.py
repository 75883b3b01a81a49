"""Correlations that move with the assets' joint shocks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice
from volmodels.engine.caching import compiled
from volmodels.multivariate.ccc import Ccc
from volmodels.multivariate.matrices import (
    correlation,
    normal_loglik,
    outer,
    recursion,
    reverting,
    second_moment,
)
from volmodels.multivariate.model import CovariancePath, Params, minimize, per_day

#: Above this, the full likelihood is slow and biases `a` towards zero.
MOST_ASSETS_IN_FULL = 10
#: The composite likelihood pairs each asset with at most so many that follow it: all pairs of 31 assets.
PARTNERS = 15
STARTS = [(0.003, 0.003), (0.01, 0.01), (0.03, 0.02), (0.06, 0.15)]


@dataclass(kw_only=True)
class Dcc(Ccc):
    """Dynamic conditional correlation (Engle 2002). R[t] is Q[t] scaled to a unit diagonal, where

    Q[t] = (1 - a - b) S + a z[t-1] z[t-1]' + b Q[t-1],

    z holds the standardized shocks and S their mean outer product. Forecasts of R revert to that of S at the
    rate a + b (Engle and Sheppard 2001). The composite likelihood adds up those of pairs of assets (Pakel,
    Shephard, Sheppard and Engle 2021).
    """

    name = "dcc"
    is_asymmetric: ClassVar[bool] = False
    likelihood: Literal["auto", "full", "composite"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("likelihood", self.likelihood, ("auto", "full", "composite"))

    def _estimate_correlations(self, standardized: Array) -> Params | None:
        days, assets = standardized.shape
        usual, falls = _targets(standardized)
        # Q stays positive definite while a + b + g * reach < 1.
        reach = scipy.linalg.eigh(falls, usual, eigvals_only=True)[-1] if self.is_asymmetric else 0.0
        is_full = assets <= {"full": assets, "auto": MOST_ASSETS_IN_FULL, "composite": 1}[self.likelihood]
        by_asset = np.ascontiguousarray(standardized.T)

        def named(point: Array) -> dict[str, float]:
            """The point holds the square roots of a, of 1 - b / (1 - a - g * reach), and of g * reach."""
            a, rest, *falling = map(float, point**2)
            params = {"a": a, "b": (1 - rest) * (1 - a - sum(falling))}
            return params | {"g": falling[0] / reach} if falling else params

        def loss(point: Array) -> float:
            p = named(point)
            if is_full:
                return per_day(normal_loglik(_blocks(p, standardized, days), standardized), days)
            weights = (p["a"], p["b"], p.get("g", 0.0))
            return per_day(_pairs_loglik(by_asset, usual, _intercept(p, usual, falls), *weights), days)

        starts = [np.sqrt([a, rest, a / 2][: 2 + self.is_asymmetric]) for a, rest in STARTS]
        bounds = [(1e-4, 0.7), (0.01, 1.0), (1e-4, 0.7)][: len(starts[0])]
        found = minimize(loss, min(starts, key=loss), bounds)
        return None if found is None else named(found)

    def _correlations(self, params: Params, standardized: Array, fitted: int) -> CovariancePath:
        usual, persistence = correlation(second_moment(standardized[:fitted])), params["a"] + params["b"]
        return CovariancePath(
            _blocks(params, standardized, fitted),
            lambda tomorrow, _: reverting(tomorrow, (1 - persistence) * usual, persistence),
        )


@dataclass(kw_only=True)
class Adcc(Dcc):
    """Asymmetric DCC (Cappiello, Engle and Sheppard 2006): joint falls raise correlation more than rises.

    Q[t] gains g (n[t-1] n[t-1]' - N), where n = min(z, 0) and N is its mean outer product.
    """

    name = "adcc"
    is_asymmetric = True


def _targets(standardized: Array) -> tuple[Array, Array]:
    falls = np.minimum(standardized, 0)
    return second_moment(standardized), falls.T @ falls / len(falls)


def _intercept(p: Params, usual: Array, falls: Array) -> Array:
    return (1 - p["a"] - p["b"]) * usual - p.get("g", 0.0) * falls


def _blocks(p: Params, standardized: Array, fitted: int) -> Iterator[Array]:
    usual, falls = _targets(standardized[:fitted])
    intercept = _intercept(p, usual, falls)

    def news(days: slice) -> Array:
        z = standardized[days]
        symmetric = intercept + outer(math.sqrt(p["a"]) * z)
        return symmetric + outer(math.sqrt(p["g"]) * np.minimum(z, 0)) if "g" in p else symmetric

    return map(correlation, recursion(usual, news, p["b"], len(standardized)))


@compiled
def _pairs_loglik(z: Array, start: Array, intercept: Array, a: float, b: float, g: float) -> float:
    """The mean log-likelihood over pairs, up to a constant. `z` has a row per asset."""
    assets, days = z.shape
    falls, scale = np.minimum(z, 0.0), np.empty(z.shape)
    for i in range(assets):
        q = start[i, i]
        for t in range(days):
            scale[i, t] = 1 / math.sqrt(q)
            q = intercept[i, i] + a * z[i, t] ** 2 + g * falls[i, t] ** 2 + b * q
    total, pairs = 0.0, 0
    for gap in range(1, min(assets // 2, PARTNERS) + 1):
        for i in range(gap if 2 * gap == assets else assets):
            j = (i + gap) % assets
            q, determinants, pairs = start[i, j], 1.0, pairs + 1
            for t in range(days):
                x, y, rho = z[i, t], z[j, t], q * scale[i, t] * scale[j, t]
                total += (x * x - 2 * rho * x * y + y * y) / (1 - rho * rho)
                determinants *= 1 - rho * rho
                if t % 16 == 15 or t == days - 1:  # a logarithm costs more than all the rest
                    total, determinants = total + math.log(determinants), 1.0
                q = intercept[i, j] + a * x * y + g * falls[i, t] * falls[j, t] + b * q
    return -total / (2 * pairs)
