"""An ARMA filter with any number of autoregressive lags, and the models that are one:

ar(L) y[t] = intercept + ma(L) u[t],    with y at `presample` and u zero before the start.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy

from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_whole
from volmodels.engine.caching import compiled
from volmodels.family.parameters import Values, lag_names
from volmodels.observed.model import Params
from volmodels.observed.quasi import QuasiModel, normal_terms
from volmodels.stats.autoregression import weights_of
from volmodels.stats.fractional import convolve, divide, invert

MOST_LAGS = 5
#: Bounds of a partial autocorrelation. Within them a polynomial has no root on or inside the unit circle.
STABLE = (-0.999, 0.999)
#: With several lags the first can pass 0.999 while every root is well inside.
STABLE_OF_SEVERAL = (-0.99999, 0.99999)


@dataclass(frozen=True)
class ArmaFilter:
    ar: Array
    ma: Array
    intercept: float
    presample: float

    @property
    def constant(self) -> float:
        return self.intercept - self.ar.sum() * self.presample

    def residuals(self, y: Array) -> Array:
        return divide(convolve(self.ar, y - self.presample) - self.constant, self.ma)

    def response(self, steps: int) -> Array:
        """The impulse response of y to u, from lag 0 on."""
        return np.convolve(invert(self.ar, steps), self.ma)[:steps]

    def expected(self, y: Array, first: int, steps: int) -> Array:
        """Forecasts of y: a row per origin from the position `first` on, and a column per step."""
        length, u = len(y) + steps, self.residuals(y)
        inverse = invert(self.ar, length)
        response = np.convolve(inverse, self.ma)[:length]
        known = np.append(u[: first + 1], np.zeros(length - first - 1))
        from_first = convolve(response, known) + self.constant * np.cumsum(inverse)
        # Compute the first row and the last column. Each other cell is a neighbour plus one shock's response.
        last = convolve(response[steps:], u) + self.constant * np.cumsum(inverse)[steps:]
        return self.presample + _revise(from_first[first + 1 :][:steps], last[first:], u[first:], response)


@compiled
def _revise(first_row: Array, last_column: Array, shocks: Array, response: Array) -> Array:
    """A forecast is yesterday's for the same day, plus the response to today's shock."""
    paths = np.empty((len(last_column), len(first_row)))
    paths[0] = first_row
    for origin in range(1, len(paths)):
        for step in range(len(first_row) - 1):
            paths[origin, step] = paths[origin - 1, step + 1] + response[step + 1] * shocks[origin]
        paths[origin, -1] = last_column[origin]
    return paths


@dataclass(kw_only=True)
class ArmaModel(QuasiModel):
    """ARMA with `p` AR coefficients phi, `q` MA coefficients theta, and error standard deviation sigma."""

    p: int = 0
    q: int = 1

    def __post_init__(self) -> None:
        self.p, self.q = require_whole("p", self.p, 0, MOST_LAGS), require_whole("q", self.q, 0, MOST_LAGS)
        super().__post_init__()

    @abstractmethod
    def series(self, sample: Sample) -> Array: ...

    @abstractmethod
    def coefficients(self, point: Array, mean: float) -> dict[str, float]:
        """Every parameter but sigma, at a point of the search and for a series with that `mean`."""

    @abstractmethod
    def filter(self, p: Params, mean: float) -> ArmaFilter: ...

    @property
    def held_back(self) -> int:
        return 1

    def decode(self, point: Array, window: Sample) -> Params:
        y = self.series(window)
        p = self.coefficients(point, y.mean())
        return p | {"sigma": np.sqrt(np.mean(self.filter(p, y.mean()).residuals(y)[1:] ** 2))}

    def log_densities(self, p: Params, window: Sample) -> Array:
        y = self.series(window)
        return normal_terms(self.filter(p, y.mean()).residuals(y)[1:] ** 2, p["sigma"] ** 2)

    def maximize(self, starts: Array, bounds: Array, window: Sample) -> Array | None:
        """Maximise by nonlinear least squares, which takes a third of the time."""
        y = self.series(window)
        mean, size = y.mean(), y.std()

        def errors(point: Array) -> Array:
            return self.filter(self.coefficients(point, mean), mean).residuals(y)[1:] / size

        start = min(starts, key=lambda point: np.sum(errors(point) ** 2))
        found = scipy.optimize.least_squares(
            errors, start, bounds=bounds.T, x_scale="jac", ftol=1e-12, xtol=1e-10
        )
        return found.x if np.isfinite(found.cost) else None

    def parameters_bounded_by(self, coordinate: int) -> list[str]:
        """All coefficients of the polynomial, as each root depends on them all."""
        name = self.parameter_names()[coordinate]
        polynomials = lag_names("phi", self.p), lag_names("theta", self.q)
        return next((names for names in polynomials if name in names), [name])

    @property
    def short_names(self) -> list[str]:
        return [*lag_names("phi", self.p), *lag_names("theta", self.q)]

    @property
    def short_bounds(self) -> list[tuple[float, float]]:
        return [STABLE if lags == 1 else STABLE_OF_SEVERAL for lags in (self.p, self.q) for _ in range(lags)]

    def first_lags(self, phi: float, theta: float) -> list[float]:
        """Partial autocorrelations to start from, zero beyond the first of each."""
        return [*[phi, *[0.0] * self.p][: self.p], *[theta, *[0.0] * self.q][: self.q]]

    def from_correlations(self, partial: Array) -> dict[str, float]:
        """Stable coefficients from partial autocorrelations, those of phi first."""
        values = [*weights_of(partial[: self.p]), *(-x for x in weights_of(-partial[self.p :]))]
        return dict(zip(self.short_names, values, strict=True))

    @staticmethod
    def polynomials(p: Params) -> tuple[Array, Array]:
        values = Values(p)
        return np.array([1.0, *(-phi for phi in values.lags("phi"))]), np.array([1.0, *values.lags("theta")])
