"""HAR variants with jumps, semivariances, measurement error, leverage and exponential averages."""

from dataclasses import dataclass, field

import numpy as np

from volmodels.core.sample import Array, Sample
from volmodels.core.windows import trailing_means
from volmodels.models.har import SPANS, Har, LogHar, cascade
from volmodels.observed.regression import HarTerm
from volmodels.stats.fractional import divide

#: In days.
CENTRES_OF_MASS = (1, 5, 25, 125)


@dataclass(kw_only=True)
class RealizedHar(Har):
    """A HAR whose other regressors are components or errors of rv, so that rv is its only target."""

    targets = ("realized",)
    measure: None = field(default=None, init=False)


class HarCj(RealizedHar):
    """HAR-CJ (Andersen, Bollerslev and Diebold 2007): HAR terms for the continuous part min(v, bv), and
    for the jumps, which are the rest.
    """

    name = "har_cj"

    def other_needs(self) -> list[str]:
        return ["bv", *super().other_needs()]

    def terms(self) -> list[HarTerm]:
        return [*cascade("beta", "continuous"), *cascade("jump", "jump")]

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        continuous = np.minimum(self.observed(sample), sample["bv"])
        return {"continuous": continuous, "jump": self.observed(sample) - continuous}


class Shar(RealizedHar):
    """Semivariance HAR (Patton and Sheppard 2015): the day's term is split by the sign of the returns."""

    name = "shar"

    def other_needs(self) -> list[str]:
        return ["rv_down", *super().other_needs()]

    def terms(self) -> list[HarTerm]:
        return [
            HarTerm("beta_up", "up", 1),
            HarTerm("beta_down", "down", 1),
            *cascade("beta", "own", ["week", "month"]),
        ]

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        return {"up": self.observed(sample) - sample["rv_down"], "down": sample["rv_down"]}


class Harq(RealizedHar):
    """HARQ (Bollerslev, Patton and Quaedvlieg 2016): the day counts for less when it is badly measured.

    Its coefficient is beta_day + beta_quarticity (sqrt(rq) - the window's mean of sqrt(rq)).
    """

    name = "harq"

    def other_needs(self) -> list[str]:
        return ["rq", *super().other_needs()]

    def terms(self) -> list[HarTerm]:
        return [*super().terms(), HarTerm("beta_quarticity", "noisy", 1)]

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        noise = np.sqrt(sample["rq"])
        return {"noisy": (noise - noise[:fitted].mean()) * self.observed(sample)}


class Lhar(LogHar):
    """Leverage HAR (Corsi and Reno 2012): log-HAR plus the negative parts of the day's, the week's and the
    month's mean return.
    """

    name = "lhar"

    def other_needs(self) -> list[str]:
        return ["returns", *super().other_needs()]

    def terms(self) -> list[HarTerm]:
        return [*super().terms(), *(HarTerm(f"gamma_{span}", span, 1) for span in SPANS)]

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        return {span: np.minimum(trailing_means(sample["returns"], days), 0) for span, days in SPANS.items()}


class Hexp(Har):
    """HExp (Bollerslev, Hood, Huss and Pedersen 2018): exponential averages in the place of HAR's means.

    Their centres of mass are 1, 5, 25 and 125 days, and they start from the window's mean.
    """

    name = "hexp"

    def terms(self) -> list[HarTerm]:
        return [HarTerm(f"beta_{days}", f"average {days}", 1) for days in CENTRES_OF_MASS]

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        v = self.observed(sample)
        level = v[:fitted].mean()
        return {f"average {days}": level + divide(v - level, [1 + days, -days]) for days in CENTRES_OF_MASS}
