"""Stochastic volatility with leverage, estimated by Markov chain Monte Carlo."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from volmodels.core.model import FAILED, Estimate, Fit
from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_flag, require_number, require_whole
from volmodels.stochastic.base import CleanReturns, StochasticFit, StochasticModel
from volmodels.stochastic.grid import Dynamics
from volmodels.stochastic.sampler import Posterior, effective_size, sample_posterior

NAMES = ("level", "phi", "sigma", "rho")
#: ln of a normal variable's variance over its squared median absolute value, which centres the level's prior.
TYPICAL_TO_VARIANCE = 0.7876


class Sv(StochasticModel):
    """Stochastic volatility (Taylor 1986; with leverage, Omori, Chib, Shephard and Nakajima 2007):

    r[t] = mu + exp(h[t] / 2) z[t],  h[t+1] = level + phi (h[t] - level) + sigma eta[t],  corr(z, eta) = rho.

    The estimates are posterior means. At those, a grid filter gives the likelihood and exact forecasts.
    """

    name = "sv"

    def __init__(
        self,
        mean: Literal["constant", "zero"] = "constant",
        leverage: bool = True,
        draws: int = 2000,
        burn_in: int = 400,
        seed: int = 0,
    ) -> None:
        super().__init__(mean)
        self.leverage = require_flag("leverage", leverage)
        self.draws = require_whole("draws", draws, 100, 10_000_000)
        self.burn_in = require_whole("burn_in", burn_in, 100, 10_000_000)
        self.seed = require_whole("seed", seed, 0)

    def estimate(self, window: Sample) -> Estimate:
        return self._sample_posterior(window)[0] if self._is_usable(window) else FAILED

    def fit(self, sample: Sample) -> Fit:
        self.check(sample)
        return SvFit(self, sample, *self._sample_posterior(sample))

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        return _run_filter(params, CleanReturns.of(sample["returns"], fitted), fitted, steps)[1]

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        return _run_filter(params, CleanReturns.of(sample["returns"], fitted), 0, 1)[1][:-1, 0]

    def _sample_posterior(self, window: Sample) -> tuple[Estimate, Posterior]:
        moves = CleanReturns.of(window["returns"], len(window))
        params = self._mean_params(moves)
        mu = params.get("mu", 0.0)
        draws, paths = sample_posterior(
            moves.log_squares(mu) - TYPICAL_TO_VARIANCE,
            moves.returns - mu,
            self.leverage,
            self.draws,
            self.burn_in,
            self.seed,
        )
        unit = 2 * np.log(moves.typical) + TYPICAL_TO_VARIANCE
        draws[:, 0] += unit
        draws = draws if self.leverage else draws[:, :-1]
        params |= zip(NAMES, draws.mean(axis=0).tolist(), strict=False)
        loglik = _run_filter(params, moves, len(window), 1)[0]
        return Estimate(params, loglik, converged=True), Posterior(draws, paths + unit)


def _run_filter(
    params: Mapping[str, float], moves: CleanReturns, seen: int, steps: int
) -> tuple[float, Array]:
    """The log-likelihood, and a row of forecasts after `seen` days and after each further one."""
    dynamics = Dynamics(params["phi"], params["sigma"], params.get("rho", 0.0))
    residuals = (moves.returns - params.get("mu", 0.0)) * np.exp(-params["level"] / 2)
    loglik, probabilities = dynamics.filter(residuals)
    return (
        loglik - params["level"] / 2 * len(moves.values),
        moves.share * np.exp(params["level"]) * dynamics.expect(probabilities[seen:], steps),
    )


class SvFit(StochasticFit):
    def __init__(self, model: Sv, sample: Sample, estimate: Estimate, posterior: Posterior) -> None:
        super().__init__(model, sample, estimate)
        self._posterior = posterior

    @property
    def draws(self) -> pd.DataFrame:
        """The chain after its burn-in, a column per parameter but `mu`."""
        return pd.DataFrame(self._posterior.draws, columns=self.params.index.drop("mu", errors="ignore"))

    @property
    def std_errors(self) -> pd.Series:
        """Posterior standard deviations, and for `mu` the standard error of a mean."""
        errors = {"mu": self._moves.mean()[1], **self.draws.std()}
        return pd.Series(errors, self.params.index, name="std_errors")

    @property
    def effective_sample_sizes(self) -> pd.Series:
        return self.draws.apply(effective_size, raw=True).rename("effective_sample_sizes")

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Posterior intervals with equal tails, a row per sampled parameter."""
        return self.draws.quantile(_tails(level)).set_axis(["lower", "upper"]).T

    def smoothed_variance(self, level: float = 0.95) -> Any:
        """Each day's variance given all days, later ones too: its posterior `mean`, `lower` and `upper`."""
        variances = self._moves.share * np.exp(self._posterior.paths)
        lower, upper = np.quantile(variances, _tails(level), axis=0)
        return self._sample.label_columns({"mean": variances.mean(axis=0), "lower": lower, "upper": upper})

    def _notes(self) -> list[str]:
        table = self.intervals().set_axis(["2.5%", "97.5%"], axis=1)
        table["effective draws"] = self.effective_sample_sizes.round().astype(int)
        return [
            table.to_string(float_format="{:.4g}".format, col_space=12),
            "",
            f"Posterior means and standard deviations of {len(self.draws)} draws.",
            *super()._notes(),
        ]


def _tails(level: float) -> list[float]:
    level = require_number("level", level, 0, 1)
    return [(1 - level) / 2, (1 + level) / 2]
