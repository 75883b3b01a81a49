"""Volatility whose logarithm is a rough fractional Brownian motion."""

import math
from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import MONTH, Array, Sample
from volmodels.core.settings import require_whole
from volmodels.observed.model import Params, SeriesModel, jensen_correction
from volmodels.observed.quasi import normal_terms
from volmodels.stats.fractional import convolve
from volmodels.stats.inference import sandwich

#: The lags of the variogram.
LAGS = np.arange(1, MONTH + 1)
ROUGHEST, SMOOTHEST = 0.01, 0.49


@dataclass(kw_only=True)
class Rough(SeriesModel):
    """The RFSV predictor (Gatheral, Jaisson and Rosenbaum 2018):

    E (ln s[t+k] - ln s[t])^2 = nu^2 k^(2 hurst).

    A regression of that variogram gives both. E ln v[t+k] weights ln v[t-j] in proportion to
    1 / ((j + 1/2 + k) (j + 1/2)^(hurst + 1/2)), over `truncation` days.
    """

    name = "rough"
    errors_note = f"Standard errors are Newey-West, with {2 * MONTH} lags."
    truncation: int = 500

    def __post_init__(self) -> None:
        self.truncation = require_whole("truncation", self.truncation, 10, 100_000)
        super().__post_init__()

    @property
    def held_back(self) -> int:
        return MONTH

    def least_observations(self) -> int:
        return 100

    def parameter_names(self) -> list[str]:
        return ["hurst", "nu"]

    def solve(self, window: Sample) -> Params | None:
        variogram = np.log(self._squared_changes(window).mean(axis=0))
        hurst = np.clip(_to_line()[0] @ variogram, ROUGHEST, SMOOTHEST)
        return {"hurst": hurst, "nu": np.exp(np.mean(variogram / 2 - hurst * np.log(LAGS)))}

    def covariance(self, p: Params, window: Sample) -> Array:
        squares = self._squared_changes(window)
        influence = (squares / squares.mean(axis=0) - 1) @ _to_line().T * [1, p["nu"]]
        return sandwich(len(squares) * np.eye(2), influence, lags=2 * MONTH)

    def on_boundary(self, window: Sample) -> tuple[str, ...]:
        p = self.solve(window)
        return ("hurst",) if p and p["hurst"] in (ROUGHEST, SMOOTHEST) else ()

    def log_densities(self, p: Params, window: Sample) -> Array:
        y = np.log(self.observed(window))
        errors = y[MONTH:] - self._expected_logarithms(p, y, MONTH - 1, 1)[:-1, 0]
        return normal_terms(errors**2, self._error_variances(p, 1)[0])

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        y = np.log(self.observed(sample))
        expected = self._expected_logarithms(p, y, first, steps)
        return np.exp(expected + jensen_correction(self._error_variances(p, steps), y[:fitted]))

    def _expected_logarithms(self, p: Params, y: Array, first: int, steps: int) -> Array:
        skipped = max(first + 1 - self.truncation, 0)
        y, age = y[skipped:], np.arange(min(self.truncation, len(y))) + 0.5
        weights = 1 / ((age + np.arange(1, steps + 1)[:, None]) * age ** (p["hurst"] + 0.5))
        origins = np.arange(first - skipped, len(y))
        totals = np.cumsum(weights, axis=1)[:, np.minimum(origins, weights.shape[1] - 1)]
        return y[0] + (convolve(weights, y - y[0])[:, origins] / totals).T

    def _error_variances(self, p: Params, steps: int) -> Array:
        """Forecast error variances of ln v, which is twice ln s."""
        h = p["hurst"]
        unexplained = math.gamma(1.5 - h) / (math.gamma(h + 0.5) * math.gamma(2 - 2 * h))
        return 4 * unexplained * p["nu"] ** 2 * np.arange(1, steps + 1) ** (2 * h)

    def _squared_changes(self, window: Sample) -> Array:
        """Squared changes of ln s, with a column per lag."""
        y = np.log(self.observed(window)) / 2
        return np.column_stack([y[MONTH:] - y[MONTH - lag : -lag] for lag in LAGS]) ** 2


def _to_line() -> Array:
    """The least-squares map from the log variogram to hurst and ln nu."""
    return np.linalg.pinv(2 * np.column_stack([np.log(LAGS), np.ones(len(LAGS))]))
