"""GARCH that learns from realized variance, with an equation for that measure too."""

from dataclasses import dataclass, field

import numpy as np

from volmodels.core.model import Target
from volmodels.core.sample import Array, Sample
from volmodels.observed.model import Params
from volmodels.observed.quasi import QuasiModel, SearchSpace, normal_terms
from volmodels.observed.regression import least_squares, smearing
from volmodels.stats.fractional import divide

MEASUREMENT = ("xi", "phi", "tau_1", "tau_2")


@dataclass(kw_only=True)
class RealizedGarch(QuasiModel):
    """Realized GARCH, log-linear (Hansen, Huang and Shek 2012), by the joint normal likelihood:

    r[t] = mu + sqrt(h[t]) z[t],    ln h[t] = omega + beta ln h[t-1] + gamma ln rv[t-1],
    ln rv[t] = xi + phi ln h[t] + tau_1 z[t] + tau_2 (z[t]^2 - 1) + u[t],    u with the deviation sigma.

    Together they make ln h an AR(1). E h uses Duan's smearing over the window's shocks to ln h.
    """

    name = "realized_garch"
    targets = ("close_to_close",)
    target: Target = field(default="close_to_close", init=False)
    measure: None = field(default=None, init=False)

    @property
    def held_back(self) -> int:
        return 1

    def other_needs(self) -> list[str]:
        return ["rv"]

    def parameter_names(self) -> list[str]:
        return ["mu", "omega", "beta", "gamma", *MEASUREMENT, "sigma"]

    def search(self) -> SearchSpace:
        starts = [[0, 0, beta, 0.95 - beta] for beta in (0.3, 0.55, 0.8)]
        return SearchSpace([(-1, 1), (-5, 5), (0, 0.999), (1e-3, 2)], [starts])

    def decode(self, point: Array, window: Sample) -> Params:
        """The search measures mu and omega from the window's levels. The second equation is a regression."""
        returns, measured, (shift, level, beta, gamma) = window["returns"], np.log(window["rv"]), point
        omega = (1 - beta) * (level + np.log(returns.var())) - gamma * measured.mean()
        p = {"mu": returns.mean() + shift * returns.std(), "omega": omega, "beta": beta, "gamma": gamma}
        x = self._regressors(p, window)
        if not np.isfinite(x).all():
            return p | dict.fromkeys((*MEASUREMENT, "sigma"), np.nan)
        coefficients, _ = least_squares(x, measured[1:])
        sigma = np.sqrt(np.mean((measured[1:] - x @ coefficients) ** 2))
        return p | dict(zip(MEASUREMENT, coefficients, strict=True)) | {"sigma": sigma}

    def sizes(self, p: Params, window: Sample) -> Params:
        return {"mu": window["returns"].std()}

    def log_densities(self, p: Params, window: Sample) -> Array:
        x = self._regressors(p, window)
        u = np.log(window["rv"][1:]) - x @ [p[name] for name in MEASUREMENT]
        return normal_terms(x[:, 2] ** 2, 1.0) - x[:, 1] / 2 + normal_terms(u**2, p["sigma"] ** 2)

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        levels = self._levels(p, sample, fitted)
        persistence = p["beta"] + p["gamma"] * p["phi"]
        # What a day adds to the next ln h, the intercept included
        shocks = levels[1:fitted] - persistence * levels[: fitted - 1]
        powers = persistence ** np.arange(steps, dtype=np.float64)
        drift = np.append(0.0, np.cumsum(powers[:-1])) * shocks.mean()
        corrections = smearing(powers[:-1, None], (shocks - shocks.mean())[:, None])
        return np.exp(np.outer(levels[first:], powers) + drift) * np.append(1.0, corrections)

    def _levels(self, p: Params, sample: Sample, fitted: int) -> Array:
        """ln h of the day after each observation. That of the first day is from the window's variance."""
        start, news = np.log(sample["returns"][:fitted].var()), p["omega"] + p["gamma"] * np.log(sample["rv"])
        return divide(np.append(start, news), [1, -p["beta"]])[1:]

    def _regressors(self, p: Params, window: Sample) -> Array:
        levels = self._levels(p, window, len(window))[:-1]
        z = (window["returns"][1:] - p["mu"]) * np.exp(-levels / 2)
        return np.column_stack([np.ones(len(z)), levels, z, z**2 - 1])
