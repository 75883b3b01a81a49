"""Two GARCH regimes, between which a hidden Markov chain switches."""

from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.expression import Value, exp, is_negative, log
from volmodels.family.equation import Presample, State
from volmodels.family.fit import ArchFit
from volmodels.family.model import ArchModel
from volmodels.family.parameters import Parameter, Values

#: Without this floor, a regime with zero variance would fit the zero returns at infinite likelihood.
LEAST_OMEGA = 1e-4


class RsGarchFit(ArchFit):
    @property
    def regime_probabilities(self) -> Any:
        """Filtered probabilities, given the returns up to and including each period: a column per regime."""
        second = np.append(np.full(self._model.held_back, np.nan), self._filtered.state[2])
        return self._sample.label_columns({"regime_1": 1 - second, "regime_2": second})


class RsGarch(ArchModel):
    """Markov-switching GARCH (Haas, Mittnik and Paolella 2004). In regime j the variance is

    h_j[t] = omega_j + alpha_j e[t-1]^2 + beta_j h_j[t-1],

    and the regime lasts another period with probability stay_j. Both recursions run all the time, so
    the likelihood and the forecast are exact. Regime 1 is the one with the smaller omega.
    The state is h_1, h_2 and the filtered probability of regime 2 in the period before.
    """

    name = "rs_garch"
    fit_class = RsGarchFit

    def parameters(self) -> list[Parameter]:
        found = []
        for j in (1, 2):
            found += [Parameter(f"omega_{j}", LEAST_OMEGA, unit="level")]
            found += [Parameter(f"alpha_{j}", lower=0), Parameter(f"beta_{j}", lower=0)]
        return [*found, Parameter("stay_1", 0.001, 0.9999), Parameter("stay_2", 0.001, 0.9999)]

    def constraints(self, p: Values) -> list[Value]:
        return [p.omega_2 - p.omega_1, 1 - p.alpha_1 - p.beta_1, 1 - p.alpha_2 - p.beta_2]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        lasting = persistence in (0.95, 0.9, 0.6, 0.7)  # half try long spells, half try brief bursts
        calm = {"omega_1": (1 - persistence) / 2, "alpha_1": shock / 2, "beta_1": persistence - shock}
        volatile = {"omega_2": 2 * (1 - persistence), "alpha_2": shock, "beta_2": persistence - shock}
        if not lasting:
            volatile = {"omega_2": 0.5, "alpha_2": 0.1, "beta_2": 0.8} if shock < 0.1 else volatile
        return calm | volatile | {"stay_1": 0.99 if lasting else 0.9, "stay_2": 0.98 if lasting else 0.3}

    def variance(self, p: Values, state: State) -> Value:
        second = self._predicted(p, state[2])
        return (1 - second) * state[0] + second * state[1]

    def add_exogenous(self, state: State, exog_term: Value) -> State:
        return [state[0] + exog_term, state[1] + exog_term, state[2]]

    def start(self, p: Values, past: Presample) -> State:
        in_the_long_run = (1 - p.stay_1) / (2 - p.stay_1 - p.stay_2)
        return [*self._variances(p, [past.variance] * 2, past.variance), in_the_long_run]

    def step(self, p: Values, state: State, e: Value) -> State:
        first, second, _ = self._joint_densities(p, state, e)
        return [*self._variances(p, state, e**2), second / (first + second)]

    def log_density(self, p: Values, state: State, e: Value) -> Value:
        first, second, log_unit = self._joint_densities(p, state, e)
        return log(first + second) + log_unit

    def draw(self, p: Values, state: State, z: Array, uniform: Array) -> Array:
        return np.sqrt(np.where(uniform < self._predicted(p, state[2]), state[1], state[0])) * z

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        """`joint[i, j]` is E[h_i; regime j], which moves linearly."""
        omega, alpha, beta = (np.array(p.lags(name))[:, None] for name in ("omega", "alpha", "beta"))
        second = self._predicted(p, state[2])
        chances = np.array([1 - second, second])
        joint, variances = np.array(state[:2])[:, None] * chances, np.empty(exog.shape)
        for step, exog_term in enumerate(exog):
            joint = joint + exog_term * chances
            squares = np.array([joint[0, 0], joint[1, 1]])
            variances[step] = squares[0] + squares[1]
            joint = self._switch(p, omega * chances + alpha * squares + beta * joint)
            chances = self._switch(p, chances)
        return variances

    def persistence(self, p: Values) -> float:
        """The largest eigenvalue of that linear map."""
        alpha, beta = (np.array(p.lags(name))[:, None] for name in ("alpha", "beta"))
        basis = np.eye(4).reshape(4, 2, 2, 1)
        images = [self._switch(p, alpha[..., None] * x.diagonal().T + beta[..., None] * x) for x in basis]
        return np.abs(np.linalg.eigvals(np.reshape(images, (4, 4)))).max()

    def _predicted(self, p: Values, filtered: Value) -> Value:
        return 1 - p.stay_1 + (p.stay_1 + p.stay_2 - 1) * filtered

    def _switch(self, p: Values, by_regime: Array) -> Array:
        """Move one period along the chain. The regime is the last axis but one."""
        flow = (1 - p.stay_1) * by_regime[..., 0, :] - (1 - p.stay_2) * by_regime[..., 1, :]
        return by_regime + np.stack([-flow, flow], axis=-2)

    def _variances(self, p: Values, state: State, square: Value) -> State:
        regimes = zip(p.lags("omega"), p.lags("alpha"), p.lags("beta"), state[:2], strict=True)
        return [omega + alpha * square + beta * variance for omega, alpha, beta, variance in regimes]

    def _joint_densities(self, p: Values, state: State, e: Value) -> tuple[Value, Value, Value]:
        """Joint densities of the residual and each regime, scaled against underflow; and the log scale."""
        first, second = (self.errors.log_density(p, e, variance) for variance in state[:2])
        chance, second_wins = self._predicted(p, state[2]), is_negative(first - second)
        odds = exp(-abs(first - second))
        return (
            (1 - chance) * (1 - second_wins + second_wins * odds),
            chance * (second_wins + (1 - second_wins) * odds),
            first + second_wins * (second - first),
        )
