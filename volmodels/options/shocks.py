"""Risk-neutral shocks, in Taylor's (2000) antithetic fours.

A uniform u gives z; 1 - u gives its opposite; and u + u' = 1/2 or 3/2 gives a shock of the same sign that is
large where z is small, with its opposite. Arrays have a row per day, and hold the four side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.models.egarch import CENTRE

#: Of the table of ln E exp(sigma z). They crowd towards zero, where the volatilities are.
NODES = 400


@dataclass(frozen=True)
class Draws:
    #: The first two of each four; the others are one less these.
    uniform: Array
    normal: Array

    @classmethod
    def of(cls, random: np.random.Generator, days: int, fours: int) -> "Draws":
        """Filled day by day, so that a longer run begins with the draws of a shorter one."""
        u = (random.integers(0, 2**51, (days, fours)) + 0.5) * 2.0**-51  # never 0, 1/2 or 1
        uniform = np.hstack([u, np.where(u < 0.5, 0.5, 1.5) - u])
        normal = scipy.special.ndtri(uniform)
        return cls(uniform, np.hstack([normal, -normal]))


class NormalShocks:
    mean_size = CENTRE

    def take(self, draws: Draws) -> Array:
        return draws.normal

    def convexity(self, sigma: Array) -> Array:
        """ln E exp(sigma z). Taken off each return, it makes the price a martingale."""
        return 0.5 * sigma * sigma


class ResampledShocks(NormalShocks):
    """The history's own residuals, scaled to mean 0 and variance 1 (Bollerslev and Mikkelsen 1999).

    Opposites are opposite ranks and not signs, which would lose the skew.
    """

    def __init__(self, residuals: Array, largest_sigma: float) -> None:
        self.ranked = np.sort((residuals - residuals.mean()) / residuals.std())
        self.mean_size = float(np.abs(self.ranked).mean())
        sigma = largest_sigma * np.linspace(0, 1, NODES) ** 3
        growth = np.exp(np.outer(sigma, self.ranked))
        self._convexity: Callable[[Array], Array] = scipy.interpolate.CubicHermiteSpline(
            sigma, np.log(growth.mean(axis=1)), growth @ self.ranked / growth.sum(axis=1)
        )

    def take(self, draws: Draws) -> Array:
        ranks = (draws.uniform * len(self.ranked)).astype(np.intp)
        return np.hstack([self.ranked.take(ranks, mode="clip"), self.ranked[::-1].take(ranks, mode="clip")])

    def convexity(self, sigma: Array) -> Array:
        return self._convexity(sigma)
