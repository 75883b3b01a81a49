"""Simulated returns of several assets, each process written out plainly. None of this is market data."""

import numpy as np
import pandas as pd

R = np.array([[1.0, 0.5, 0.3], [0.5, 1.0, -0.2], [0.3, -0.2, 1.0]])


def to_correlation(q):
    size = np.sqrt(np.diag(q))
    return q / np.outer(size, size)


def draw(h, step, days, seed):
    """Normal shocks and their matrices, from the first matrix and the step (h, shock) -> next h."""
    shocks, path = np.random.default_rng(seed).standard_normal((days, len(h))), []
    for t in range(days):
        path.append(h)
        shocks[t] = np.linalg.cholesky(h) @ shocks[t]
        h = step(h, shocks[t])
    return shocks, np.array(path)


def dcc(days, a=0.04, b=0.93, g=0.0, usual=R, seed=0):
    """With GARCH(0.05, 0.08, 0.87) margins, in percent."""
    falls = (usual * np.arccos(-usual) + np.sqrt(1 - usual**2)) / (2 * np.pi)
    q = usual.copy()

    def step(h, e):
        z = e / np.sqrt(np.diag(h))
        n = np.minimum(z, 0)
        q[:] = (1 - a - b) * usual - g * falls + a * np.outer(z, z) + g * np.outer(n, n) + b * q
        sigma = np.sqrt(0.05 + 0.08 * e**2 + 0.87 * np.diag(h))
        return to_correlation(q) * np.outer(sigma, sigma)

    return draw(usual, step, days, seed)[0]


def adc_step(omega, a, b, g, rho, phi):
    """Poon (2005), section 7.1, element by element."""

    def step(h, e):
        n, size = np.minimum(e, 0), range(len(e))
        theta = omega + b.T @ h @ b + np.outer(a.T @ e, a.T @ e) + np.outer(g.T @ n, g.T @ n)
        covariance = lambda i, j: rho * np.sqrt(theta[i, i] * theta[j, j]) + phi * theta[i, j]  # noqa: E731
        return np.array([[theta[i, i] if i == j else covariance(i, j) for j in size] for i in size])

    return step


def staggered(days, closes=(6, 16, 21), rho=0.7, seed=0):
    """Random walks of unit daily variance and correlation `rho`, each seen at its own hour."""
    rng = np.random.default_rng(seed)
    hours = rng.standard_normal((24 * (days + 1), len(closes) + 1)) / np.sqrt(24)
    prices = (np.sqrt(rho) * hours[:, :1] + np.sqrt(1 - rho) * hours[:, 1:]).cumsum(axis=0)
    return pd.DataFrame({f"AT{hour}_{i}": np.diff(prices[hour::24, i]) for i, hour in enumerate(closes)})


def var_rv(days, phi, d, seed=0):
    """Returns, and realized variances that are two thirds of the whole day's."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((days, len(phi))) @ (0.2 * np.linalg.cholesky(R[: len(phi), : len(phi)]).T)
    for t in range(1, days):
        x[t] += phi @ x[t - 1]
    weights = np.cumprod(np.append(1, (np.arange(1, days) - 1 + d) / np.arange(1, days)))
    volatility = np.exp(np.column_stack([np.convolve(weights, column)[:days] for column in x.T]))
    z = rng.standard_normal(x.shape) @ np.linalg.cholesky(R[: len(phi), : len(phi)]).T
    return volatility * z, volatility**2 / 1.5


def heavy(days, a=0.3, b=0.65, seed=0):
    """Returns, and realized covariances from 26 intervals that cover half of the day's variance."""
    rng, h, returns, realized = np.random.default_rng(seed), R, [], []
    for _ in range(days):
        moves = rng.standard_normal((52, 3)) @ np.linalg.cholesky(h / 52).T
        returns.append(moves.sum(axis=0))
        realized.append(moves[:26].T @ moves[:26])
        h = (1 - a - b) * R + a * 2 * realized[-1] + b * h
    return np.array(returns), np.array(realized)
