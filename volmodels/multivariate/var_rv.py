"""The long-memory vector autoregression of log realized volatilities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.core.sample import Array
from volmodels.core.settings import require_number, require_whole
from volmodels.multivariate.dcc import Dcc
from volmodels.multivariate.model import Params, named, read_matrix, read_vector
from volmodels.multivariate.panel import Panel
from volmodels.stats.fractional import convolve, difference
from volmodels.stats.persistence import local_whittle

#: Above this, an asset is regressed on its own past and on that of the mean over all assets.
MOST_ASSETS_UNRESTRICTED = 5
MOST_D = 0.49


@dataclass(kw_only=True)
class VarRv(Dcc):
    """VAR-RV (Andersen, Bollerslev, Diebold and Labys 2003). With y the log realized volatilities,

    (I - sum of Phi_k L^k) (1 - L)^d (y[t] - mean) = u[t].

    One d serves all assets: the mean of their local Whittle estimates. A variance forecast is that of the
    lognormal, times `scale`, which adds the night. The correlations are those of DCC.
    """

    name = "var_rv"
    needs = "rv"
    #: The volatilities are the autoregression's own, so these two are no settings here.
    margin: str = field(default="gjr", init=False)
    margin_settings: Mapping[str, Any] = field(default_factory=dict, init=False)
    order: int = 5
    d: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("order", self.order, 1, 22)
        if self.d is not None:
            require_number("d", self.d, -0.5, 1)

    def least_days(self, assets: int) -> int:
        regressors = self.order * (assets if assets <= MOST_ASSETS_UNRESTRICTED else 2)
        return max(super().least_days(assets), 10 * regressors)

    def _estimate_variances(self, window: Panel) -> Params | None:
        y, _ = _centred(window, len(window))
        d = _common_memory(y) if self.d is None else self.d
        if not np.isfinite(d):
            return None
        x = _differenced(y, d)
        past, assets = self._past(x)[self.order : -1], y.shape[1]
        phi, every = np.empty((self.order, assets, assets)), np.eye(assets)
        for i, own in enumerate(every):
            mix = every if assets <= MOST_ASSETS_UNRESTRICTED else np.c_[own, every.mean(axis=1)]
            slopes = np.linalg.lstsq((past @ mix).reshape(len(past), -1), x[self.order :, i])[0]
            phi[:, i] = slopes.reshape(self.order, -1) @ mix.T
        scale = window.returns.var(axis=0) / window.measured["rv"].mean(axis=0)
        params = {"d": float(d)} | named("scale", scale, window.names)
        for lag, matrix in enumerate(phi, 1):
            params |= named(f"phi{lag}", matrix, window.names)
        return params

    def _variances(self, params: Params, panel: Panel, fitted: int, steps: int) -> tuple[Array, Array]:
        y, mean = _centred(panel, fitted)
        phi = np.array([read_matrix(f"phi{lag + 1}", params, panel.names) for lag in range(self.order)])
        x = _differenced(y, params["d"])
        past = self._past(x)
        errors = x - np.einsum("kij,tkj->ti", phi, past[:-1])

        # y is the sum of the differences x under these weights: the past ones known, the later ones forecast.
        weights = difference(-params["d"], len(y) + steps)
        expected = _along_steps(weights, _iterated(phi, past[fitted:], steps))
        for row, known in enumerate(range(fitted, len(y) + 1)):
            expected[row] += sliding_window_view(weights[1 : known + steps], known) @ x[:known][::-1]

        noise = np.atleast_2d(np.cov(errors[self.order : fitted].T))
        error_variances = _error_variances(phi, noise, weights, steps)
        level = read_vector("scale", params, panel.names) * np.exp(2 * mean)
        return level * np.exp(2 * (y - errors + error_variances[0])), level * np.exp(
            2 * (expected + error_variances)
        )

    def _past(self, x: Array) -> Array:
        """By day, lag and asset, with a row for the day after the last."""
        padded = np.vstack([np.zeros((self.order, x.shape[1])), x])
        return np.stack(
            [padded[self.order - lag :][: len(x) + 1] for lag in range(1, self.order + 1)], axis=1
        )


def _centred(panel: Panel, fitted: int) -> tuple[Array, Array]:
    y = np.log(panel.measured["rv"]) / 2
    return y - y[:fitted].mean(axis=0), y[:fitted].mean(axis=0)


def _common_memory(y: Array) -> float:
    return float(np.clip(np.mean([local_whittle(column).d for column in y.T]), 0, MOST_D))


def _differenced(y: Array, d: float) -> Array:
    return convolve(difference(d, len(y)), y.T).T


def _iterated(phi: Array, past: Array, steps: int) -> Array:
    """The autoregression without shocks, by row of `past`, step and asset."""
    future = np.empty((len(past), steps, past.shape[2]))
    for step in range(steps):
        future[:, step] = np.einsum("kij,tkj->ti", phi, past)
        past = np.concatenate([future[:, step, None], past[:, :-1]], axis=1)
    return future


def _along_steps(weights: Array, paths: Array) -> Array:
    return convolve(weights, paths.swapaxes(1, 2)).swapaxes(1, 2)


def _error_variances(phi: Array, noise: Array, weights: Array, steps: int) -> Array:
    """Forecast error variances of y, by step and asset, from its impulse responses."""
    pulses = np.zeros((len(noise), len(phi), len(noise)))
    pulses[:, 0] = np.eye(len(noise))
    responses = _along_steps(
        weights, np.concatenate([pulses[:, :1], _iterated(phi, pulses, steps - 1)], axis=1)
    )
    return (np.tensordot(noise, responses, 1) * responses).sum(axis=0).cumsum(axis=0)
