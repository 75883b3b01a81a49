"""Variance as a weighted sum of moving averages over several time scales (Zumbach 2004)."""

from abc import abstractmethod
from dataclasses import dataclass

from volmodels.core.sample import Array
from volmodels.engine.expression import Value, exp
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.long_memory import LongMemoryFit, refuse_drift
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values

SHORTEST, LONGEST, MOST_COMPONENTS = 0.05, 100_000.0, 16


def time_scale(name: str) -> Parameter:
    return Parameter(name, SHORTEST, LONGEST, search="log")


@dataclass(frozen=True)
class Mixture:
    """h = sum of weight[k] s[k], where s[k] is the moving average of omega + pull e^2 with decay[k]."""

    omega: Value
    pull: Value
    weights: list[Value]
    decays: list[Value]

    def update(self, averages: list[Value], squares: list[Value]) -> State:
        """The variance, followed by the averages."""
        averages = [
            decay * average + (1 - decay) * (self.omega + self.pull * square)
            for decay, average, square in zip(self.decays, averages, squares, strict=True)
        ]
        return [sum(w * average for w, average in zip(self.weights, averages, strict=True)), *averages]


class Multiscale(ArchModel):
    """A model that defines its `scales`. An affine one also has the parameters omega and w_inf."""

    fit_class = LongMemoryFit
    is_iterated = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if OMEGA not in self.parameters():
            refuse_drift(self)

    @abstractmethod
    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        """The time scale of each average, in periods, and its weight before they are made to sum to one."""

    def mixture(self, p: Values) -> Mixture:
        taus, weights = zip(*self.scales(p), strict=True)
        shares, decays = [w / sum(weights) for w in weights], [exp(-1 / tau) for tau in taus]
        return Mixture(p.get("omega", 0.0), self.persistence(p), shares, decays)

    def start(self, p: Values, past: Presample) -> State:
        mixture = self.mixture(p)
        return mixture.update(*[[past.variance] * len(mixture.weights)] * 2)

    def step(self, p: Values, state: State, e: Value) -> State:
        return self.update(self.mixture(p), state, e, 0.0)

    def update(self, mixture: Mixture, state: State, e: Value, unknown: Value) -> State:
        """The next state, after a residual with the mean `e` and the variance `unknown`."""
        return mixture.update(state[1:], [e**2 + unknown] * len(mixture.weights))

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        mixture = self.mixture(p)
        return iterate(self, lambda now: self.update(mixture, now, 0.0, now[0]), state, exog)

    def persistence(self, p: Values) -> float:
        return 1 - p.get("w_inf", 0.0)

    def long_run_variance(self, p: Values, state: State, exog_term: float) -> float:
        return (p.omega + exog_term) / p.w_inf
