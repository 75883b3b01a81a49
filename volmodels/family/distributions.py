"""Distributions of the standardized error z, which has mean zero and variance one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import special

from volmodels.core.sample import Array
from volmodels.engine.expression import TINY, Value, exp, is_negative, log, log_gamma, sqrt
from volmodels.family.parameters import Parameter, Values

#: Quadrature has a panel that ends here, so it stays accurate for a shock that is capped at this size.
FAR_TAIL = 10.0


class Distribution(ABC):
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    symmetric: ClassVar[bool] = True

    @abstractmethod
    def log_density(self, p: Values, e: Value, variance: Value) -> Value:
        """The log density of the residual e = z sqrt(variance)."""

    @abstractmethod
    def quantile(self, p: Values, probability: Array) -> Array: ...

    @abstractmethod
    def mean_size(self, p: Values) -> Value:
        """E|z|. Half of it comes from each side, as the mean is zero."""

    def downside_variance(self, p: Values) -> Value:
        """E[z^2; z < 0]."""
        return 0.5

    def expect(self, p: Values, f: Callable[[Array], Array]) -> float:
        """E f(z), for one set of parameters."""
        z, weights = self.quadrature(p)
        return float(weights @ f(z))

    def quadrature(self, p: Values) -> tuple[Array, Array]:
        """Nodes and weights for E f(z), where f may have a kink at zero. The nodes are the last axis."""
        z, widths = _nodes()
        wide = Values({each.name: np.asarray(p[each.name])[..., None] for each in self.parameters})
        weights = np.exp(self.log_density(wide, z, 1.0)) * widths
        weights /= weights.sum(axis=-1, keepdims=True)
        # A t with few degrees of freedom has variance beyond the last nodes. Add it to the outermost two.
        weights[..., [0, -1]] += np.maximum(1 - weights @ z**2, 0)[..., None] / (2 * z[0] ** 2)
        return z, weights


class Normal(Distribution):
    def log_density(self, p: Values, e: Value, variance: Value) -> Value:
        return -0.5 * (math.log(2 * math.pi) + log(variance) + e**2 / variance)

    def quantile(self, p: Values, probability: Array) -> Array:
        return special.ndtri(probability)

    def mean_size(self, p: Values) -> Value:
        return math.sqrt(2 / math.pi)


class StudentT(Distribution):
    """Student's t with `nu` degrees of freedom, scaled to unit variance (Bollerslev 1987).

    The variance is the squared width times nu / (nu - 2). Zero returns drive nu down to its bound, and a
    bound near 2 would turn an ordinary width into a variance dozens of times too large.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = (Parameter("nu", 2.5, 500, search="reciprocal", guess=8),)

    def log_density(self, p: Values, e: Value, variance: Value) -> Value:
        return _log_t(p.nu, e**2 / variance) - 0.5 * log(variance)

    def quantile(self, p: Values, probability: Array) -> Array:
        return special.stdtrit(p.nu, probability) * np.sqrt(1 - 2 / p.nu)

    def mean_size(self, p: Values) -> Value:
        return _mean_size_of_t(p.nu)


class SkewedT(StudentT):
    """Hansen's (1994) skewed t: a t whose halves are stretched by 1 - `skew` and 1 + `skew`."""

    parameters = (*StudentT.parameters, Parameter("skew", -0.99, 0.99))
    symmetric = False

    def log_density(self, p: Values, e: Value, variance: Value) -> Value:
        shift, spread = self._standardization(p.nu, p.skew)
        y = shift + spread * e * sqrt(1 / variance)
        left = is_negative(y)
        shrink = left / (1 - p.skew) + (1 - left) / (1 + p.skew)
        return _log_t(p.nu, (y * shrink) ** 2) + log(spread) - 0.5 * log(variance)

    def quantile(self, p: Values, probability: Array) -> Array:
        shift, spread = self._standardization(p.nu, p.skew)
        from_mode = probability - (1 - p.skew) / 2
        stretch = np.where(from_mode < 0, 1 - p.skew, 1 + p.skew)
        inside = np.where(from_mode < 0, probability / stretch, 1 - (1 - probability) / stretch)
        return (stretch * super().quantile(p, inside) - shift) / spread

    def mean_size(self, p: Values) -> Value:
        return -2 * self._long_tail_moments(p)[0]

    def downside_variance(self, p: Values) -> Value:
        second = self._long_tail_moments(p)[1]
        return np.where(p.skew < 0, second, 1 - second)

    @staticmethod
    def _standardization(nu: Value, skew: Value) -> tuple[Value, Value]:
        shift = 2 * skew * _mean_size_of_t(nu)
        return shift, sqrt(1 + 3 * skew**2 - shift**2)

    def _long_tail_moments(self, p: Values) -> tuple[Value, Value]:
        """E[z; z < 0] and E[z^2; z < 0] at skew -|skew|, where z < 0 lies wholly left of the mode."""
        nu, stretch = p.nu, 1 + np.abs(p.skew)
        shift, spread = self._standardization(nu, 1 - stretch)
        cut = shift / stretch
        mass = special.stdtr(nu, cut * np.sqrt(nu / (nu - 2)))
        first = -(nu - 2 + cut**2) / (nu - 1) * np.exp(_log_t(nu, cut**2))
        second = cut * first + special.stdtr(nu - 2, cut)
        return (
            stretch**2 / spread * (first - cut * mass),
            stretch**3 / spread**2 * (second - 2 * cut * first + cut**2 * mass),
        )


class Ged(Distribution):
    """The generalized error distribution (Nelson 1991): `nu` = 2 is the normal, and 1 the Laplace."""

    parameters = (Parameter("nu", 1.01, 50, search="reciprocal", guess=1.5),)

    def log_density(self, p: Values, e: Value, variance: Value) -> Value:
        log_width = self._log_width(p.nu)
        log_size = 0.5 * (log(e**2 + TINY) - log(variance)) - log_width
        peak = log(p.nu / 2) - log_width - log_gamma(1 / p.nu)
        return peak - 0.5 * log(variance) - exp(p.nu * log_size)

    def quantile(self, p: Values, probability: Array) -> Array:
        size = special.gammainccinv(1 / p.nu, 2 * np.minimum(probability, 1 - probability)) ** (1 / p.nu)
        return np.sign(probability - 0.5) * size * np.exp(self._log_width(p.nu))

    def mean_size(self, p: Values) -> Value:
        return np.exp(self._log_width(p.nu) + log_gamma(2 / p.nu) - log_gamma(1 / p.nu))

    @staticmethod
    def _log_width(nu: Value) -> Value:
        return 0.5 * (log_gamma(1 / nu) - log_gamma(3 / nu))


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "t": StudentT(),
    "skewt": SkewedT(),
    "ged": Ged(),
}


def _log_t(nu: Value, square: Value) -> Value:
    return _log_peak_of_t(nu) - (nu + 1) / 2 * log(1 + square / (nu - 2))


def _log_peak_of_t(nu: Value) -> Value:
    return log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - 0.5 * log(math.pi * (nu - 2))


def _mean_size_of_t(nu: Value) -> Value:
    return 2 * exp(_log_peak_of_t(nu)) * (nu - 2) / (nu - 1)


@cache
def _nodes() -> tuple[Array, Array]:
    """Gauss-Legendre panels on each half-line: dense near zero, and mapped to infinity in the tail."""
    u, du = np.polynomial.legendre.leggauss(12)
    u, du = (u + 1) / 2, du / 2
    panels = [
        (u**2, 2 * u * du),
        (1 + 2 * u, 2 * du),
        (3 + (FAR_TAIL - 3) * u, (FAR_TAIL - 3) * du),
        (FAR_TAIL / u[::-1], FAR_TAIL * (du / u**2)[::-1]),
    ]
    z, widths = np.concatenate(panels, axis=1)
    return np.append(-z[::-1], z), np.append(widths[::-1], widths)
