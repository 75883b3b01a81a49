"""The processes that Zumbach (2004) compares, each fitted by likelihood and by its error in forecasting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy

from tasks.analysis.studies.business_time import Spans
from tasks.analysis.studies.models import Models, build
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows, trailing_means
from volmodels.family.distributions import DISTRIBUTIONS
from volmodels.family.forecast_error import ForecastError
from volmodels.family.model import ArchModel
from volmodels.family.parameters import Values

PAST = {"past_day": "day", "past_week": "week", "past_month": "month"}
MODELS: Models = {
    "igarch1": {"kind": "ewma", "decay": "estimate"},
    "igarch2": {"kind": "igarch2"},
    "garch": {"kind": "garch"},
    "garch_2_2": {"kind": "garch", "p": 2, "q": 2},
    **{
        kind: {"kind": kind, "components": 12}
        for kind in ("lm_mic_lin", "lm_agg_lin", "lm_mic_aff", "lm_agg_aff")
    },
    **{
        f"{kind}_{lags}": {"kind": kind, "q": 0, "truncation": lags}
        for kind in ("lin_figarch", "figarch")
        for lags in (512, 2048)
    },
}
NAMES = ("constant", *PAST, *MODELS)
FIRST_GUESSES, VALLEYS_FOLLOWED = 8, 3
#: Of the variance so far. A day of unchanged prices would make the next return infinitely unlikely.
LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Process(ABC):
    """Forecasts are of the volatility per hour over the next day, from each origin that has an outcome."""

    returns: Array
    spans: Spans

    @abstractmethod
    def likeliest(self) -> tuple[Array, float]:
        """Under t errors: the variance of each return after the build-up, and the degrees of freedom."""

    @abstractmethod
    def in_sample(self) -> Array:
        """From the first return after the build-up on."""

    @abstractmethod
    def out_of_sample(self, windows: Windows) -> Array:
        """From the windows' origins; NaN where a fit failed."""

    @property
    def outcomes(self) -> Array:
        """By origin, from the first return on."""
        return np.sqrt(trailing_means(self.returns**2, self.spans.day)[self.spans.day :])

    def loglik(self, variance: Array, nu: float) -> float:
        counted = self.returns[self.spans.build_up :]
        return float(DISTRIBUTIONS["t"].log_density(Values(nu=nu), counted, variance).mean())


class Constant(Process):
    """The constant with the least squared error is the mean of the outcomes."""

    def likeliest(self) -> tuple[Array, float]:
        squares = self.returns[self.spans.build_up :] ** 2
        found = scipy.optimize.minimize(
            lambda x: -self.loglik(squares.mean() * np.exp(x[0]), 1 / x[1]),
            [0.0, 0.2],
            bounds=[(-10, 10), _inverse_nu_bounds()],
            tol=1e-14,
        )
        return np.full(len(squares), squares.mean() * np.exp(found.x[0])), 1 / found.x[1]

    def in_sample(self) -> Array:
        outcomes = self.outcomes[self.spans.build_up :]
        return np.full(len(outcomes), outcomes.mean())

    def out_of_sample(self, windows: Windows) -> Array:
        day = self.spans.day
        means = trailing_means(self.outcomes, self.spans.window - day)[windows.end - day]
        return means[windows.window_of_origin]


@dataclass(frozen=True)
class Past(Process):
    """The volatility of the last `hours`, which has nothing to estimate."""

    hours: int

    def likeliest(self) -> tuple[Array, float]:
        variance = self._variance[self.spans.build_up - 1 : -1]
        found = scipy.optimize.minimize_scalar(
            lambda x: -self.loglik(variance, 1 / x), bounds=_inverse_nu_bounds(), options={"xatol": 1e-8}
        )
        return variance, 1 / found.x

    def in_sample(self) -> Array:
        return np.sqrt(self._variance[self.spans.build_up : -self.spans.day])

    def out_of_sample(self, windows: Windows) -> Array:
        return np.sqrt(self._variance[windows.origins])

    @property
    def _variance(self) -> Array:
        recent, so_far = (trailing_means(self.returns**2, hours) for hours in (self.hours, len(self.returns)))
        return np.maximum(recent, LEAST_SHARE * so_far)


@dataclass(frozen=True)
class Estimated(Process):
    described: Mapping[str, Any]

    def likeliest(self) -> tuple[Array, float]:
        fit = self._model(dist="t").fit(self._sample)
        return fit.conditional_variance[self.spans.build_up :], fit.params.nu

    def in_sample(self) -> Array:
        guesses = self._by_error.likelihood.space.guesses
        criterion = ForecastError(self._by_error, self._sample, guesses[0])
        errors = criterion.errors(criterion.local_minima(guesses[:FIRST_GUESSES]).point[:1])[0]
        return (errors + criterion.realized) * criterion.scale

    def out_of_sample(self, windows: Windows) -> Array:
        """The error has several local minima. A window follows those of the last, and one new guess."""
        model, forecasts = self._by_error, []
        guesses = model.likelihood.space.guesses
        starts = guesses[:FIRST_GUESSES]
        for i, (start, end, last) in enumerate(
            zip(windows.start, windows.end, windows.last_origin, strict=True)
        ):
            found = ForecastError(model, self._sample.cut(start, end + 1), guesses[0]).local_minima(starts)
            starts = np.vstack([found.point[:VALLEYS_FOLLOWED], guesses[(FIRST_GUESSES + i) % len(guesses)]])
            seen = self._sample.cut(start, last + 1)
            steps = model.forecast(found.params.take(0), seen, end - start + 1, self.spans.day)
            forecasts.append(np.sqrt(steps.mean(axis=1)))
        return np.concatenate(forecasts)

    @property
    def _sample(self) -> Sample:
        return Sample({"returns": self.returns})

    @property
    def _by_error(self) -> ArchModel:
        return self._model(criterion="forecast_error", fit_horizon=self.spans.day)

    def _model(self, **more: Any) -> ArchModel:
        return cast(ArchModel, build(self.described, mean="zero", burn_in=self.spans.build_up, **more))


def create_process(name: str, returns: Array, spans: Spans) -> Process:
    if name in MODELS:
        return Estimated(returns, spans, MODELS[name])
    return Past(returns, spans, getattr(spans, PAST[name])) if name in PAST else Constant(returns, spans)


def _inverse_nu_bounds() -> tuple[float, float]:
    (nu,) = DISTRIBUTIONS["t"].parameters
    return 1 / nu.upper, 1 / nu.lower
