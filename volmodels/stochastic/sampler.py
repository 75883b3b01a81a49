"""The posterior of the stochastic volatility model, by the mixture sampler of Omori and others (2007).

A sweep draws each day's mixture component; then phi, sigma and rho with the level and the path of the
log variance integrated out; then those two in one block. Drawing the parameters given the path, as the
single-move sampler in Poon (2005, section 6.2) does, would tie sigma to the path and mix far more slowly.

Priors: (1 + phi) / 2 ~ Beta(20, 1.5), sigma ~ |N(0, 0.5^2)|, (1 + rho) / 2 ~ Beta(2, 2), level ~ N(0, 2^2).
"""

from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled
from volmodels.stats.persistence import autocorrelations
from volmodels.stochastic.kalman import LinearObservations, draw_path, run_filter
from volmodels.stochastic.mixture import MEANS, SIZES, VARIANCES, draw_components

#: Metropolis steps for the parameters in each sweep.
STEPS = 3
#: The burn-in has this many stages, after each of which the proposal takes the shape of the draws.
STAGES = 4
PATHS_KEPT = 500


class Posterior(NamedTuple):
    #: A row per draw: level, phi, sigma, rho.
    draws: Array
    #: The log variance of each day, a row for each of at most `PATHS_KEPT` evenly spaced draws.
    paths: Array


def sample_posterior(
    log_squares: Array, signs: Array, leverage: bool, draws: int, burn_in: int, seed: int
) -> Posterior:
    """`log_squares` is NaN on a day without a move. Without `leverage`, rho stays at zero."""
    random = np.random.default_rng(seed)
    has_moved = ~np.isnan(log_squares)
    data = np.where(has_moved, log_squares, 0.0), np.where(has_moved, np.copysign(1.0, signs), 0.0)
    point, h = np.array([np.arctanh(0.95), np.log(0.25), 0.0, 0.0]), np.zeros(len(signs))
    is_free = np.array([1.0, 1.0, leverage])
    guess = np.eye(3) * 25 / len(signs)
    proposal = np.sqrt(guess) * is_free
    for _ in range(STAGES):
        points, _ = _run_chain(random, *data, point, h, proposal, burn_in // STAGES, burn_in)
        # Adding the guess keeps the covariance positive definite after a stage that hardly moved.
        proposal = np.linalg.cholesky(np.cov(points[:, :3].T) + 0.1 * guess) * is_free[:, None]
    points, paths = _run_chain(random, *data, point, h, proposal, draws, -(-draws // PATHS_KEPT))
    phi, sigma, rho, level = points.T
    return Posterior(np.column_stack([level, np.tanh(phi), np.exp(sigma), np.tanh(rho)]), paths)


def effective_size(chain: Array) -> float:
    """The number of independent draws that give as exact a mean: Geyer's (1992) initial monotone sequence."""
    if not np.ptp(chain) > 0:
        return 1.0
    pairs = autocorrelations(chain)[: len(chain) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return len(chain) / max(2 * float(np.minimum.accumulate(pairs).clip(0).sum()) - 1, 1.0)


@compiled
def _natural(point: Array) -> tuple[float, float, float]:
    return np.tanh(point[0]), np.exp(point[1]), np.tanh(point[2])


@compiled
def _log_prior(phi: float, sigma: float, rho: float) -> float:
    """The log prior density of artanh(phi), ln(sigma) and artanh(rho), the chain's coordinates."""
    of_phi = 20 * np.log1p(phi) + 1.5 * np.log1p(-phi)
    return of_phi + np.log(sigma) - 2 * sigma * sigma + 2 * np.log1p(-rho * rho)


@compiled
def _run_chain(
    random: np.random.Generator,
    log_squares: Array,
    signs: Array,
    point: Array,
    h: Array,
    proposal: Array,
    sweeps: int,
    keep_every: int,
) -> tuple[Array, Array]:
    """Advance `point` (artanh phi, ln sigma, artanh rho, level) and the log variance `h` in place."""
    n = len(signs)
    points, paths = np.empty((sweeps, 4)), np.empty((sweeps // keep_every, n))
    days = LinearObservations(np.empty(n), np.empty(n), np.empty(n))
    work, shocks, candidate = np.zeros((len(MEANS) + 1, n)), np.empty(n - 1), np.empty(3)
    for sweep in range(sweeps):
        phi, sigma, rho = _natural(point)
        for t in range(n - 1):
            shocks[t] = (h[t + 1] - point[3] - phi * (h[t] - point[3])) / sigma
        components = draw_components(random, log_squares - h, signs, shocks, rho, work)
        for t, j in enumerate(components):
            days.reading[t] = log_squares[t] - MEANS[j]
            days.precision[t] = abs(signs[t]) / VARIANCES[j]
            days.size[t] = signs[t] * SIZES[j]

        filtered = run_filter(days, phi, sigma, rho)
        for _ in range(STEPS):
            step = random.standard_normal(3)
            for i in range(3):
                candidate[i] = point[i] + (proposal[i] * step).sum()
            tried = _natural(candidate)
            other = run_filter(days, *tried)
            gain = other.loglik + _log_prior(*tried) - filtered.loglik - _log_prior(phi, sigma, rho)
            if np.log(random.random()) < gain:
                filtered, (phi, sigma, rho) = other, tried
                point[0], point[1], point[2] = candidate[0], candidate[1], candidate[2]

        point[3], path = draw_path(random, days, filtered, phi, sigma, rho)
        for t in range(n):
            h[t] = point[3] + path[t]
        for i in range(4):
            points[sweep, i] = point[i]
        if (sweep + 1) % keep_every == 0:
            for t in range(n):
                paths[sweep // keep_every, t] = h[t]
    return points, paths
