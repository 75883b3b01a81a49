"""Simulated stochastic volatility and long memory, made without any code of the package."""

import numpy as np
from scipy import signal, special


def sv_path(random, days, level=-9.0, phi=0.97, sigma=0.2, rho=-0.6):
    """Returns and their log variances."""
    z, other = random.standard_normal((2, days))
    shocks = sigma * (rho * z + np.sqrt(1 - rho**2) * other)
    first = random.normal(0, sigma / np.sqrt(1 - phi**2))
    h = level + signal.lfilter([1], [1, -phi], np.append(first, shocks[:-1]))
    return np.exp(h / 2) * z, h


def long_memory(random, days, d, past=20_000):
    """(1 - L)^-d of standard normal shocks, begun `past` days earlier."""
    j = np.arange(days + past)
    weights = np.exp(special.gammaln(j + d) - special.gammaln(j + 1) - special.gammaln(d))
    return signal.fftconvolve(random.standard_normal(len(j)), weights)[past : len(j)]


def lmsv_path(random, days, d=0.4, sigma=0.5, phi=0.0):
    h = -9 + sigma * signal.lfilter([1], [1, -phi], long_memory(random, days, d))
    return np.exp(h / 2) * random.standard_normal(days), h
