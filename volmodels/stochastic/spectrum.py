"""The spectrum of log squared returns under long-memory stochastic volatility, and its Whittle likelihood.

ln e^2 is an ARFIMA log variance plus white noise, so with x = exp(i w), 2 pi times its spectrum is
sigma^2 / (|1 - phi x|^2 |1 - x|^(2d)) + noise^2 (Breidt, Crato and de Lima 1998).
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from scipy import optimize, stats

from volmodels.memory import periodogram
from volmodels.sample import Array

#: From d = 0.5 the log variance is not stationary, but below 1 its shocks still die out.
BOUNDS = {"d": (0.0, 0.95), "phi": (-0.99, 0.99), "sigma": (1e-3, 10), "noise": (0.1, 20)}
STARTS = {"d": (0.25, 0.65), "phi": (0.0, 0.9), "sigma": (0.3,), "noise": (2.2,)}


def squared_gain(root: float, frequencies: Array) -> Array:
    """|1 - root exp(i w)|^2."""
    return (1 - root) ** 2 + 4 * root * np.sin(frequencies / 2) ** 2


def signal_power(params: Mapping[str, float], frequencies: Array) -> Array:
    """The log variance's part of the spectrum."""
    short = squared_gain(params.get("phi", 0.0), frequencies)
    return params["sigma"] ** 2 / (short * squared_gain(1.0, frequencies) ** params["d"])


class Whittle:
    """The likelihood of the parameters `names`, as if the periodogram's values were independent."""

    def __init__(self, log_squares: Array, names: Sequence[str]) -> None:
        self._series, self._names = log_squares, names
        self._frequencies, self._power = periodogram(log_squares)

    def maximize(self) -> dict[str, float] | None:
        """The best of several searches, since d and phi can each stand in for the other."""
        searches = [
            optimize.minimize(
                self._loss,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=[BOUNDS[name] for name in self._names],
                options={"ftol": 1e-14, "gtol": 1e-7},
            )
            for start in product(*(STARTS[name] for name in self._names))
        ]
        # Rounding often ends a line search at the optimum, so the slope decides and not the search's verdict.
        found = [
            search for search in searches if np.abs(search.jac[self._is_free(search.x)]).max(initial=0) < 0.01
        ]
        if not found:
            return None
        return dict(zip(self._names, min(found, key=lambda search: search.fun).x.tolist(), strict=True))

    def std_errors(self, params: Mapping[str, float]) -> dict[str, float]:
        """From the information matrix; NaN at a bound, and for all but `noise` if there is no signal."""
        point = np.array([params[name] for name in self._names])
        is_free = self._is_free(point)
        if not is_free[self._names.index("sigma")]:
            is_free &= np.array(self._names) == "noise"
        slopes = self._spectrum(point)[1][is_free]
        variances = np.full(len(point), np.nan)
        variances[is_free] = np.diag(np.linalg.inv(slopes @ slopes.T))
        # The noise is far from normal, but being white, its kurtosis blurs only its own variance.
        cumulant = max(stats.kstat(self._series, 4), 0.0)
        variances[self._names.index("noise")] += cumulant / len(self._series) / (2 * params["noise"]) ** 2
        return dict(zip(self._names, np.sqrt(np.where(variances > 0, variances, np.nan)), strict=True))

    def _is_free(self, point: Array) -> np.ndarray:
        least, most = np.array([BOUNDS[name] for name in self._names]).T
        return (least < point) & (point < most)

    def _loss(self, point: Array) -> tuple[float, Array]:
        spectrum, slopes = self._spectrum(point)
        ratios = self._power / spectrum
        return float(np.sum(np.log(spectrum) + ratios)), slopes @ (1 - ratios)

    def _spectrum(self, point: Array) -> tuple[Array, Array]:
        """By frequency: the spectrum, and a row per parameter with the derivative of its logarithm."""
        p, w = dict(zip(self._names, point, strict=True)), self._frequencies
        signal, phi = signal_power(p, w), p.get("phi", 0.0)
        slopes = {
            "d": -signal * np.log(squared_gain(1.0, w)),
            "phi": 2 * signal * (np.cos(w) - phi) / squared_gain(phi, w),
            "sigma": 2 * signal / p["sigma"],
            "noise": np.full(len(w), 2 * p["noise"]),
        }
        spectrum = signal + p["noise"] ** 2
        return spectrum, np.array([slopes[name] for name in self._names]) / spectrum
