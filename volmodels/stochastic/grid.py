"""The filter of the stochastic volatility model, by numerical integration (Kitagawa 1987).

The log variance less its level lives on an even grid. The trapezoid rule is all but exact for such smooth
densities, so unlike a particle filter this gives the likelihood and the forecasts without random error.
"""

from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

#: Standard deviations that the grid spans on each side, and that one day's shock can reach.
REACH = 8.0
#: The density of a return changes too fast with the log variance for any wider spacing.
WIDEST_SPACING = 0.4


@dataclass(frozen=True)
class Dynamics:
    """g[t+1] = phi g[t] + sigma eta[t], with residual exp(g[t] / 2) z[t] and corr(z, eta) = rho."""

    phi: float
    sigma: float
    rho: float

    @property
    def variance(self) -> float:
        return self.sigma**2 / (1 - self.phi**2)

    @property
    def nodes(self) -> Array:
        spacing = min(self.sigma * np.sqrt(1 - self.rho**2), WIDEST_SPACING)
        side = int(REACH * np.sqrt(self.variance) / spacing) + 1
        return spacing * np.arange(-side, side + 1, dtype=np.float64)

    def filter(self, residuals: Array) -> tuple[float, Array]:
        """The log-likelihood, and in row t the nodes' probabilities for day t, given the days before it.

        There is one more row than days. A NaN residual is a missing observation.
        """
        start = np.exp(-0.5 * self.nodes**2 / self.variance)
        return _filter(residuals, self.nodes, start / start.sum(), self.phi, self.sigma, self.rho)

    def expect(self, probabilities: Array, steps: int) -> Array:
        """The mean of exp(g) on the day of each row of `probabilities`, and on the `steps - 1` after it."""
        decay = self.phi ** np.arange(steps)
        return probabilities @ np.exp(np.outer(self.nodes, decay) + 0.5 * self.variance * (1 - decay**2))


@compiled
def _filter(
    residuals: Array, nodes: Array, start: Array, phi: float, sigma: float, rho: float
) -> tuple[float, Array]:
    probabilities = np.zeros((len(residuals) + 1, len(nodes)))
    inverse_volatility, weights, loglik = np.exp(-0.5 * nodes), np.empty(len(nodes)), 0.0
    for i in range(len(nodes)):
        probabilities[0, i] = start[i]
    for t, residual in enumerate(residuals):
        if np.isnan(residual):
            for i, node in enumerate(nodes):
                _spread(probabilities[t, i], phi * node, sigma, nodes, probabilities[t + 1])
            continue
        for i, node in enumerate(nodes):
            weights[i] = np.log(probabilities[t, i]) - 0.5 * (node + (residual * inverse_volatility[i]) ** 2)
        peak = weights.max()  # an outlier's density underflows at every node
        weights = np.exp(weights - peak)
        total = weights.sum()
        loglik += peak + np.log(total / np.sqrt(2 * np.pi))
        for i, node in enumerate(nodes):
            centre = phi * node + sigma * rho * residual * inverse_volatility[i]
            _spread(weights[i] / total, centre, sigma * np.sqrt(1 - rho * rho), nodes, probabilities[t + 1])
    return loglik, probabilities


@compiled
def _spread(mass: float, centre: float, deviation: float, nodes: Array, into: Array) -> None:
    """Add a normal distribution of this `mass`. One centred beyond the grid is moved to its edge."""
    spacing = nodes[1] - nodes[0]
    position = min(max((centre - nodes[0]) / spacing, 0.0), len(nodes) - 1.0)
    width = deviation / spacing
    first, last = (
        max(int(position - REACH * width), 0),
        min(int(position + REACH * width) + 1, len(nodes) - 1),
    )
    # Along an even grid, the ratio of neighbouring normal densities changes by a constant factor.
    density = mass * np.exp(-0.5 * ((first - position) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    ratio, factor = np.exp((position - first - 0.5) / width**2), np.exp(-1 / width**2)
    for i in range(first, last + 1):
        into[i] += density
        density, ratio = density * ratio, ratio * factor
