"""An ARMA filter with any number of autoregressive lags:

ar(L) x[t] = c + (1 + theta_1 L + ...) u[t],    with x and u zero before the first observation.
"""

from dataclasses import dataclass

import numpy as np

from volmodels.engine.caching import compiled
from volmodels.family.parameters import Values, lag_names
from volmodels.fractional import convolve, divide, invert
from volmodels.observed.model import Params
from volmodels.sample import Array
from volmodels.settings import require_whole

MOST_LAGS = 5
#: Of a partial autocorrelation. Within it a polynomial has no root on or inside the unit circle.
STABLE = (-0.999, 0.999)


@dataclass(frozen=True)
class Filter:
    ar: Array
    ma: Array
    constant: float

    def residuals(self, x: Array) -> Array:
        return divide(convolve(self.ar, x) - self.constant, self.ma)

    def response(self, steps: int) -> Array:
        """Of x to a unit of u, at once and in each later period."""
        return np.convolve(invert(self.ar, steps), self.ma)[:steps]

    def expected(self, x: Array, first: int, steps: int) -> Array:
        """A row per origin from the position `first` on, and a column per step."""
        length, u = len(x) + steps, self.residuals(x)
        inverse = invert(self.ar, length)
        response = np.convolve(inverse, self.ma)[:length]
        known = np.append(u[: first + 1], np.zeros(length - first - 1))
        from_first = convolve(response, known) + self.constant * np.cumsum(inverse)
        # The last column comes from what every origin knows; the other cells are one shock from a neighbour.
        last = convolve(response[steps:], u) + self.constant * np.cumsum(inverse)[steps:]
        return _revise(from_first[first + 1 : first + 1 + steps], last[first:], u[first:], response)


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
class Orders:
    """The short-memory part of a model: `p` lags of itself, named phi, and `q` of its errors, named theta."""

    p: int = 0
    q: int = 1

    def check_orders(self) -> None:
        self.p, self.q = require_whole("p", self.p, 0, MOST_LAGS), require_whole("q", self.q, 0, MOST_LAGS)

    @property
    def short_names(self) -> list[str]:
        return [*lag_names("phi", self.p), *lag_names("theta", self.q)]

    def first_lags(self, phi: float, theta: float) -> list[float]:
        """Partial autocorrelations to start from, zero beyond the first of each."""
        return [*[phi, *[0.0] * self.p][: self.p], *[theta, *[0.0] * self.q][: self.q]]

    def from_correlations(self, partial: Array) -> dict[str, float]:
        """Stable coefficients from partial autocorrelations, those of phi first."""
        values = [*_coefficients(partial[: self.p]), *-_coefficients(-partial[self.p :])]
        return dict(zip(self.short_names, values, strict=True))

    @staticmethod
    def polynomials(p: Params) -> tuple[Array, Array]:
        values = Values(p)
        return np.append(1.0, np.negative(values.lags("phi"))), np.append(1.0, values.lags("theta"))


def _coefficients(partial: Array) -> Array:
    """By the Durbin-Levinson recursion."""
    coefficients = np.empty(0)
    for correlation in partial:
        coefficients = np.append(coefficients - correlation * coefficients[::-1], correlation)
    return coefficients
