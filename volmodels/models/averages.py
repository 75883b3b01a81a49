"""Forecasts that are an average of past variances, the same for every horizon (Poon 2005, 3.2.1)."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from volmodels.core.model import Target
from volmodels.core.sample import MONTH, Array, Sample
from volmodels.core.settings import require_flag, require_whole
from volmodels.core.windows import trailing_means
from volmodels.observed.model import EVERY_TARGET, Params, SeriesModel
from volmodels.observed.quasi import QuasiModel, SearchSpace, normal_terms
from volmodels.stats.fractional import divide
from volmodels.stats.inference import sandwich

#: Implied volatility is within this factor of the returns' volatility, unless their units differ.
SAME_UNIT = 5.0


@dataclass(kw_only=True)
class Average(SeriesModel):
    targets = EVERY_TARGET
    target: Target = "close_to_close"

    @abstractmethod
    def averages(self, p: Params, sample: Sample, fitted: int) -> Array:
        """The forecast made after each observation."""

    @property
    def held_back(self) -> int:
        return 1

    def least_observations(self) -> int:
        return max(self.held_back + 1, 20)

    def parameter_names(self) -> list[str]:
        return []

    def solve(self, window: Sample) -> Params | None:
        return {}

    def covariance(self, p: Params, window: Sample) -> Array:
        return np.empty((0, 0))

    def log_densities(self, p: Params, window: Sample) -> Array:
        v = self.observed(window)
        averages = self.averages(p, window, len(window))[self.held_back - 1 : -1]
        return normal_terms(v[self.held_back :], np.where(averages > 0, averages, v.mean()))

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        return np.repeat(self.averages(p, sample, fitted)[first:, None], steps, axis=1)


class Historical(Average):
    """The historical average (Poon 2005): the mean of v since the start of the window."""

    name = "historical"

    def averages(self, p: Params, sample: Sample, fitted: int) -> Array:
        return trailing_means(self.observed(sample), len(sample))


class RandomWalk(Average):
    """The random walk (Poon 2005): the last v; or, as one squared return says too little, a month's."""

    name = "random_walk"

    def averages(self, p: Params, sample: Sample, fitted: int) -> Array:
        return trailing_means(self.observed(sample), MONTH if self.observed_column == "returns" else 1)


@dataclass(kw_only=True)
class MovingAverage(Average):
    """The moving average (Poon 2005; Hwang and Satchell 1998): the mean of the last `days` values of v.

    With `premium`, squared returns forecast implied volatility: their root mean plus the trader's premium,
    which is what implied volatility exceeded that by on average over the window.
    """

    name = "moving_average"
    errors_note = "The premium's standard error is Newey-West."
    days: int = 60
    premium: bool = False

    def __post_init__(self) -> None:
        self.days = require_whole("days", self.days, 1)
        if require_flag("premium", self.premium):
            if self.target == "realized" or self.measure:
                raise ValueError(
                    "with premium, returns forecast implied volatility: leave out target and measure"
                )
            self.target = "implied"
        super().__post_init__()

    @property
    def held_back(self) -> int:
        return self.days

    def other_needs(self) -> list[str]:
        return ["returns"] * self.premium

    def parameter_names(self) -> list[str]:
        return ["premium"] * self.premium

    def check(self, sample: Sample) -> None:
        super().check(sample)
        ratio = np.sqrt(np.mean(sample["implied"]) / np.mean(sample["returns"] ** 2)) if self.premium else 1
        if not 1 / SAME_UNIT < ratio < SAME_UNIT:
            raise ValueError(
                f"implied volatility is {ratio:.3g} times that of the returns. The premium is added to the "
                "latter, so pass it per period and in their unit, not annualised"
            )

    def solve(self, window: Sample) -> Params | None:
        return {"premium": self._premiums(window).mean()} if self.premium else {}

    def covariance(self, p: Params, window: Sample) -> Array:
        if not self.premium:
            return super().covariance(p, window)
        errors = self._premiums(window) - p["premium"]
        return sandwich(np.array([[len(errors)]]), errors[:, None], lags=2 * self.days)

    def averages(self, p: Params, sample: Sample, fitted: int) -> Array:
        if self.premium:
            return np.maximum(self._volatility(sample) + p["premium"], 0) ** 2
        return trailing_means(self.observed(sample), self.days)

    def _volatility(self, sample: Sample) -> Array:
        return np.sqrt(trailing_means(sample["returns"] ** 2, self.days))

    def _premiums(self, window: Sample) -> Array:
        return (np.sqrt(window["implied"]) - self._volatility(window))[self.days - 1 :]


class ExpSmoothing(QuasiModel, Average):
    """Exponential smoothing (Poon 2005): h = beta h + (1 - beta) v, by least QLIKE."""

    name = "exp_smoothing"

    def parameter_names(self) -> list[str]:
        return ["beta"]

    def search(self) -> SearchSpace:
        return SearchSpace([(1e-3, 0.9999)], [[[0.1], [0.5], [0.8], [0.94], [0.99]]])

    def decode(self, point: Array, window: Sample) -> Params:
        return {"beta": point[0]}

    def averages(self, p: Params, sample: Sample, fitted: int) -> Array:
        v, beta = self.observed(sample), p["beta"]
        return divide(np.append(v[:fitted].mean(), (1 - beta) * v), [1, -beta])[1:]
