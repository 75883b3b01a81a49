"""The spectrum of log squared returns under long-memory stochastic volatility, and its Whittle likelihood.

ln e^2 is an ARFIMA log variance plus white noise, so with x = exp(i w), 2 pi times its spectrum is
sigma^2 / (|1 - phi x|^2 |1 - x|^(2d)) + noise^2 (Breidt, Crato and de Lima 1998).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.stats.persistence import periodogram

#: From d = 0.5 the log variance is not stationary, but below 1 its shocks still die out.
#: A negative phi would only mimic the noise.
BOUNDS = {"d": (0.0, 0.95), "phi": (0.0, 0.995), "sigma": (1e-3, 10), "noise": (0.1, 20)}
STARTS = (
    {"d": 0.3, "phi": 0.0, "sigma": 0.7, "noise": 2.1},
    {"d": 0.8, "phi": 0.1, "sigma": 0.1, "noise": 2.2},
    {"d": 0.4, "phi": 0.8, "sigma": 0.1, "noise": 2.2},
    {"d": 0.1, "phi": 0.97, "sigma": 0.1, "noise": 2.2},
)


def difference_gain(frequencies: Array) -> Array:
    """|1 - x|^2, the gain of a first difference. The spectrum depends on the frequency only through it."""
    return 4 * np.sin(frequencies / 2) ** 2


def signal_power(params: Mapping[str, float], gain: Array) -> Array:
    """The log variance's part of the spectrum."""
    phi = params.get("phi", 0.0)
    return params["sigma"] ** 2 / (((1 - phi) ** 2 + phi * gain) * gain ** params["d"])


class Whittle:
    """The likelihood of the parameters `names`, as if the periodogram's values were independent."""

    def __init__(self, log_squares: Array, names: Sequence[str]) -> None:
        self._series, self._names = log_squares, names
        frequencies, self._power = periodogram(log_squares)
        self._gain = difference_gain(frequencies)

    def maximize(self) -> dict[str, float] | None:
        """The best of several searches, as d and phi are close substitutes."""
        searches = [
            scipy.optimize.minimize(
                self._loss,
                [start[name] for name in self._names],
                jac=True,
                method="SLSQP",  # L-BFGS-B wakes BLAS threads, which is slow on a busy machine
                bounds=[BOUNDS[name] for name in self._names],
                options={"ftol": 1e-13, "maxiter": 500},
            )
            for start in STARTS
        ]
        # Rounding often fails the line search at the optimum, so test the gradient and not the status.
        found = [
            search for search in searches if np.abs(search.jac[self._is_free(search.x)]).max(initial=0) < 0.01
        ]
        if not found:
            return None
        return dict(zip(self._names, min(found, key=lambda search: search.fun).x.tolist(), strict=True))

    def std_errors(self, params: Mapping[str, float]) -> dict[str, float]:
        """From the information matrix. NaN at a bound, and for all but `noise` if there is no signal."""
        point = np.array([params[name] for name in self._names])
        is_free = self._is_free(point)
        if not is_free[self._names.index("sigma")]:
            is_free &= np.array(self._names) == "noise"
        slopes = self._spectrum(point)[1][is_free]
        variances = np.full(len(point), np.nan)
        variances[is_free] = np.diag(np.linalg.inv(slopes @ slopes.T))
        # The noise is far from normal, but being white, its kurtosis blurs only its own variance.
        squares = (self._series - self._series.mean()) ** 2
        cumulant = max(np.mean(squares**2) - 3 * squares.mean() ** 2, 0.0)
        variances[self._names.index("noise")] += cumulant / len(self._series) / (2 * params["noise"]) ** 2
        return dict(zip(self._names, np.sqrt(np.where(variances > 0, variances, np.nan)), strict=True))

    def on_boundary(self, params: Mapping[str, float]) -> tuple[str, ...]:
        is_free = self._is_free(np.array([params[name] for name in self._names]))
        return tuple(name for name, free in zip(self._names, is_free, strict=True) if not free)

    def _is_free(self, point: Array) -> np.ndarray:
        least, most = np.array([BOUNDS[name] for name in self._names]).T
        return (least + 1e-8 < point) & (point < most - 1e-8)

    def _loss(self, point: Array) -> tuple[float, Array]:
        spectrum, slopes = self._spectrum(point)
        ratios = self._power / spectrum
        return float(np.sum(np.log(spectrum) + ratios)), slopes @ (1 - ratios)

    def _spectrum(self, point: Array) -> tuple[Array, Array]:
        """By frequency: the spectrum, and a row per parameter with the derivative of its logarithm."""
        p, gain = dict(zip(self._names, point, strict=True)), self._gain
        signal, phi = signal_power(p, gain), p.get("phi", 0.0)
        slopes = {
            "d": -signal * np.log(gain),
            "phi": signal * (2 * (1 - phi) - gain) / ((1 - phi) ** 2 + phi * gain),
            "sigma": 2 * signal / p["sigma"],
            "noise": np.full(len(gain), 2 * p["noise"]),
        }
        spectrum = signal + p["noise"] ** 2
        return spectrum, np.array([slopes[name] for name in self._names]) / spectrum
