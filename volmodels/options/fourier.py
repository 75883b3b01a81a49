"""Heston's time value, by Lewis's (2001) integral along the line Im u = -1/2.

The characteristic function is interpolated panel by panel, once for all the strikes of an expiry, and each
polynomial is integrated exactly against the strike's oscillating factor (Filon quadrature). So neither a far
strike nor slow decay, as with a high volatility of variance or a correlation of 1, needs more points.
"""

import cmath
import math

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inner
from volmodels.options.numerics import NODES, WEIGHTS

Parameters = tuple[float, float, float, float, float]  # v0, kappa, theta, sigma, rho

TOLERANCE = 1e-14
ORDERS, POWERS, SLOW = np.arange(len(NODES)), np.arange(32), 4.0
# From values at the nodes to the integral against exp(i w x) over [-1, 1]: its coefficients on the spherical
# Bessel functions j_n(w), and for |w| < SLOW, where their recurrence is unstable, on the powers of w.
TO_BESSELS = np.polynomial.legendre.legvander(NODES, ORDERS[-1]).T * WEIGHTS
TO_BESSELS = np.ascontiguousarray(TO_BESSELS * ((2 * ORDERS + 1) * 1j**ORDERS)[:, None])
TO_POWERS = np.array([WEIGHTS * (1j * NODES) ** k / math.factorial(k) for k in range(len(POWERS))])


@compiled
def time_values(parameters: Parameters, years: Array, moneyness: Array) -> Array:
    """In the unit of `european.time_value`. `moneyness` is ln(forward / strike); `years` are sorted."""
    integrals, first = np.zeros(len(years)), 0
    for last in range(1, len(years) + 1):
        if last == len(years) or years[last] != years[first]:
            _integrate(parameters, years[first], moneyness[first:last], integrals[first:last])
            first = last
    for i in range(len(years)):
        integrals[i] = math.exp(-0.5 * abs(moneyness[i])) - integrals[i] / math.pi
    return integrals


@compiled
def _integrate(parameters: Parameters, years: float, moneyness: Array, integrals: Array) -> None:
    """Add the integral over u > 0 of Re[exp(i u moneyness) phi(u - i/2)] / (u^2 + 1/4)."""
    values = np.empty(len(NODES), np.complex128)
    bessels, powers = np.empty(len(ORDERS), np.complex128), np.empty(len(POWERS), np.complex128)
    start, half, at_start = 0.0, 0.25, log_characteristic(0.0, years, parameters)
    for _ in range(2000):
        middle, at_end = start + half, log_characteristic(start + 2 * half, years, parameters)
        turning = (at_end - at_start).imag / (2 * half)  # phi's oscillation is added to the strike's
        for k in range(len(NODES)):
            u = middle + half * NODES[k]
            exponent = log_characteristic(u, years, parameters) - 1j * turning * half * NODES[k]
            values[k] = half * cmath.exp(exponent) / (u * u + 0.25)
        _multiply(TO_BESSELS, values, bessels)
        if abs(bessels[-1]) + abs(bessels[-2]) > 10 * TOLERANCE:
            half *= 0.5
            continue
        _multiply(TO_POWERS, values, powers)
        for i in range(len(moneyness)):
            wave = _oscillatory_integral(half * (moneyness[i] + turning), bessels, powers)
            angle = middle * moneyness[i]
            integrals[i] += wave.real * math.cos(angle) - wave.imag * math.sin(angle)
        start, at_start = start + 2 * half, at_end
        if math.exp(at_end.real) < 0.1 * TOLERANCE * start:
            return
        half = min(3 * half, start)
    integrals[:] = np.nan


@inner
def log_characteristic(u: float, years: float, parameters: Parameters) -> complex:
    """ln phi(u - i/2) of ln(spot at expiry / forward).

    This is the form with exp(-d years), which crosses no branch cut (Albrecher and others 2007), arranged so
    that nothing is divided by sigma^2.
    """
    v0, kappa, theta, sigma, rho = parameters
    square, pull = u * u + 0.25, kappa - 0.5 * rho * sigma
    spread = sigma**2 * (0.25 + (1 - rho) * (1 + rho) * u * u)
    d = cmath.sqrt(complex(pull**2 + spread, -2 * pull * rho * sigma * u))
    settled = -square / (complex(pull, -rho * sigma * u) + d)
    span = -_expm1(-d * years) / d
    bend = 0.5 * sigma**2 * settled * span
    log_share = _log1p(bend) / bend if abs(bend) > 1e-17 else 1 + 0j
    return kappa * theta * settled * (years - span * log_share) - 0.5 * v0 * square * span / (1 + bend)


@inner
def _oscillatory_integral(frequency: float, bessels: Array, powers: Array) -> complex:
    real = imaginary = 0.0
    if abs(frequency) < SLOW:
        for k in range(len(POWERS) - 1, -1, -1):
            real, imaginary = real * frequency + powers[k].real, imaginary * frequency + powers[k].imag
    else:
        inverse = 1 / frequency
        before, bessel = math.cos(frequency) * inverse, math.sin(frequency) * inverse
        for n in range(len(ORDERS)):
            real, imaginary = real + bessel * bessels[n].real, imaginary + bessel * bessels[n].imag
            before, bessel = bessel, (2 * n + 1) * inverse * bessel - before
    return complex(real, imaginary)


@inner
def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    for row in range(len(product)):
        total = 0j
        for k in range(len(vector)):
            total += matrix[row, k] * vector[k]
        product[row] = total


@inner
def _expm1(z: complex) -> complex:
    real = math.expm1(z.real) * math.cos(z.imag) - 2 * math.sin(0.5 * z.imag) ** 2
    return complex(real, math.exp(z.real) * math.sin(z.imag))


@inner
def _log1p(z: complex) -> complex:
    return complex(0.5 * math.log1p(z.real * (2 + z.real) + z.imag**2), math.atan2(z.imag, 1 + z.real))
