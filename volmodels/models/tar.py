"""An autoregression of volatility with a low and a high regime."""

from dataclasses import dataclass

import numpy as np
import scipy

from volmodels.core.model import Target
from volmodels.core.sample import MONTH, WEEK, Array, Sample
from volmodels.core.settings import require_whole
from volmodels.engine.caching import compiled
from volmodels.family.parameters import lag_names
from volmodels.observed.model import EVERY_TARGET, Params, SeriesModel
from volmodels.observed.quasi import normal_terms
from volmodels.observed.regression import least_squares
from volmodels.stats.inference import sandwich

REGIMES = ("low", "high")
#: The shares of the window that the low regime may have.
SHARES = np.linspace(0.15, 0.85, 29)
PATHS, SEED = 512, 0


@dataclass(kw_only=True)
class Tar(SeriesModel):
    """Threshold autoregression of s = sqrt(v) (Cao and Tsay 1992): s = omega + sum of phi_j s[t-j] + u,
    with one set of coefficients while the last s is below the threshold and one above.

    Least squares, with the threshold from a grid. Forecasts average seeded paths, whose errors are the
    regime's own in the window, in proportion to the level.
    """

    name = "tar"
    targets = EVERY_TARGET
    errors_note = f"Standard errors are Newey-West, with {WEEK} lags, and take the threshold as known."
    unreported_parameters = 2  # the variances of the residuals
    target: Target = "close_to_close"
    p: int = 5

    def __post_init__(self) -> None:
        self.p = require_whole("p", self.p, 1, MONTH)
        super().__post_init__()

    @property
    def held_back(self) -> int:
        return self.p

    def parameter_names(self) -> list[str]:
        return ["threshold", *self._names("low"), *self._names("high")]

    def solve(self, window: Sample) -> Params | None:
        x, y = self._regression(window)
        order = np.argsort(x[:, 1], kind="stable")
        rows = np.column_stack([x, y])[order] / np.append(1.0, np.full(self.p + 1, y.mean()))
        moments = np.cumsum(rows[:, :, None] * rows[:, None, :], axis=0)
        sizes = (SHARES * len(y)).astype(int)
        sizes = sizes[rows[sizes, 1] - rows[sizes - 1, 1] > 1e-9]  # a threshold cannot separate equal values
        if not len(sizes):
            return None
        fits = sizes * _log_error(moments[sizes - 1]) + (len(y) - sizes) * _log_error(
            moments[-1] - moments[sizes - 1]
        )
        size = sizes[np.argmin(np.nan_to_num(fits, nan=np.inf, neginf=np.inf))]
        p = {"threshold": x[order[size - 1 : size + 1], 1].mean()}
        for regime, chosen in zip(REGIMES, self._regimes(p, x), strict=True):
            beta, is_unique = least_squares(x[chosen], y[chosen])
            if not is_unique:
                return None
            p |= dict(zip(self._names(regime), beta, strict=True))
        return p

    def log_densities(self, p: Params, window: Sample) -> Array:
        x, y = self._regression(window)
        squares, (low, high) = (y - self._expected(p, x)) ** 2, self._regimes(p, x)
        return normal_terms(squares, np.where(low, squares[low].mean(), squares[high].mean()))

    def covariance(self, p: Params, window: Sample) -> Array:
        x, y = self._regression(window)
        split = np.hstack([x * chosen[:, None] for chosen in self._regimes(p, x)])
        scores = split * (y - self._expected(p, x))[:, None]
        return scipy.linalg.block_diag(np.nan, sandwich(split.T @ split, scores, lags=WEEK))

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        x, y = self._regression(sample.cut(0, fitted))
        floor = 0.1 * y.mean()
        expected = np.maximum(self._expected(p, x), floor)
        errors = np.array([_ratio_quantiles(y[chosen], expected[chosen]) for chosen in self._regimes(p, x)])
        draws = np.random.default_rng(SEED).random((steps, PATHS)).argsort(axis=1)
        s = np.sqrt(self.observed(sample))[first + 1 - self.p :]
        return _simulate(s, self._coefficients(p), p["threshold"], errors, draws, floor, y.max())

    def _names(self, regime: str) -> list[str]:
        return [f"{name}_{regime}" for name in ("omega", *lag_names("phi", self.p))]

    def _coefficients(self, p: Params) -> Array:
        return np.array([[p[name] for name in self._names(regime)] for regime in REGIMES])

    def _regression(self, window: Sample) -> tuple[Array, Array]:
        s = np.sqrt(self.observed(window))
        lags = np.lib.stride_tricks.sliding_window_view(s[:-1], self.p)[:, ::-1]
        return np.column_stack([np.ones(len(lags)), lags]), s[self.p :]

    def _regimes(self, p: Params, x: Array) -> tuple[np.ndarray, np.ndarray]:
        return x[:, 1] <= p["threshold"], x[:, 1] > p["threshold"]

    def _expected(self, p: Params, x: Array) -> Array:
        low, high = self._coefficients(p) @ x.T
        return np.where(self._regimes(p, x)[0], low, high)


def _log_error(moments: Array) -> Array:
    """The logarithm of the mean squared residual, from sums of products that have the regressand last."""
    squares = np.linalg.slogdet(moments)[1] - np.linalg.slogdet(moments[:, :-1, :-1])[1]
    return squares - np.log(moments[:, 0, 0])


def _ratio_quantiles(actual: Array, expected: Array) -> Array:
    """Evenly spaced quantiles of actual over expected."""
    return np.quantile(actual / expected, (np.arange(PATHS) + 0.5) / PATHS)


@compiled
def _simulate(
    s: Array,
    coefficients: Array,
    threshold: float,
    errors: Array,
    draws: np.ndarray,
    floor: float,
    top: float,
) -> Array:
    """Mean simulated variances. The last error is averaged exactly; paths are capped at the past maximum."""
    lags, (steps, count) = coefficients.shape[1] - 1, draws.shape
    mean_squares = (errors**2).sum(axis=1) / count
    variances, recent = np.zeros((len(s) - lags + 1, steps)), np.empty((lags + steps, count))
    for origin in range(len(variances)):
        ceiling = max(top, s[origin : origin + lags].max())
        for lag in range(lags):
            recent[lag] = s[origin + lag]
        for step in range(steps):
            t = lags + step
            for path in range(count):
                regime = int(recent[t - 1, path] > threshold)
                expected = coefficients[regime, 0]
                for lag in range(1, lags + 1):
                    expected += coefficients[regime, lag] * recent[t - lag, path]
                expected = max(expected, floor)
                variances[origin, step] += expected**2 * mean_squares[regime] / count
                recent[t, path] = min(expected * errors[regime, draws[step, path]], ceiling)
    return variances
