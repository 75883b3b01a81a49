"""A fitted model of the ARCH family."""

import math
from functools import cached_property
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from volmodels.core.inputs import name_events
from volmodels.core.model import Estimate, Fit, boundary_notes
from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_choice, require_whole
from volmodels.family.compiled import CompiledEquation
from volmodels.family.equation import State, map_state
from volmodels.family.exogenous import with_event_frequencies
from volmodels.family.forecast_error import ForecastError
from volmodels.family.forecasting import run_paths
from volmodels.family.likelihood import Filtered
from volmodels.family.parameters import Values
from volmodels.family.table import Constants
from volmodels.stats.inference import ChiSquared, arch_lm, invert, ljung_box, sandwich

Kind = Literal["robust", "hessian", "opg"]
#: A persistence above this is a unit root, up to rounding.
UNIT_ROOT = 1 - 1e-10


class Simulation(NamedTuple):
    """A row per path and a column per period."""

    returns: Array
    variance: Array


class ArchFit(Fit):
    _model: CompiledEquation

    def __init__(self, model: CompiledEquation, sample: Sample, estimate: Estimate, point: Array) -> None:
        super().__init__(model, sample, estimate)
        self._p, self._point, self._space = Values(estimate.params), point, model.likelihood.space

    @property
    def nobs(self) -> int:
        return len(self._sample) - self._model.held_back - self._model.burn_in

    @property
    def on_boundary(self) -> tuple[str, ...]:
        """The parameters in a binding constraint. If there are any, standard errors are unreliable."""
        return self._space.on_boundary(self._point)

    @property
    def std_errors(self) -> pd.Series:
        """Robust standard errors (Bollerslev and Wooldridge 1992); NaN for a fixed parameter."""
        return self.std_errors_by("robust")

    def std_errors_by(self, kind: Kind) -> pd.Series:
        variances = np.diag(self.covariance(kind))
        return pd.Series(
            np.sqrt(np.where(variances > 0, variances, np.nan)), self._space.names, name="std_errors"
        )

    def covariance(self, kind: Kind = "robust") -> pd.DataFrame:
        """From the `hessian`, from the outer product of the scores (`opg`), or from both (`robust`)."""
        require_choice("kind", kind, ("robust", "hessian", "opg"))
        free = self._covariance_of_free(kind)
        # Tied parameters are linear in the free ones, and fixed ones constant.
        k, held = len(free), [0.0] * len(self._model.fixed)
        values = np.array(
            [x + np.zeros(k + 1) for x in self._space.complete(list(np.eye(k + 1)[1:]), held).values()]
        )
        slopes = values[:, 1:] - values[:, :1]
        return pd.DataFrame(slopes @ free @ slopes.T, self._space.names, self._space.names)

    @property
    def persistence(self) -> float:
        return float(self._model.persistence(self._p)) if self.converged else math.nan

    @property
    def half_life(self) -> float:
        """Periods until half of a shock to the variance is gone."""
        if self.persistence >= UNIT_ROOT:
            return math.inf
        return 0.0 if self.persistence <= 0 else math.log(0.5) / math.log(self.persistence)

    @cached_property
    def long_run_variance(self) -> float:
        """The limit of the forecast; infinite at a persistence of one or more, which has no mean level."""
        if not self.persistence < UNIT_ROOT:
            return math.inf if self.converged else math.nan
        with np.errstate(over="ignore"):
            return float(
                self._model.long_run_variance(
                    self._with_event_frequencies(None), self._state, self._exogenous_terms(2000, None)[-1, 0]
                )
            )

    @property
    def conditional_variance(self) -> Any:
        return self._label(self._filtered.variance, "conditional_variance")

    @property
    def residuals(self) -> Any:
        return self._label(self._filtered.residual, "residuals")

    @property
    def standardized_residuals(self) -> Any:
        return self._label(self._standardized, "standardized_residuals")

    def ljung_box(self, lags: int = 10, squared: bool = False) -> ChiSquared:
        """Is there autocorrelation left in the standardized residuals, or in their squares?"""
        return ljung_box(self._standardized ** (2 if squared else 1), lags)

    def arch_lm(self, lags: int = 5) -> ChiSquared:
        """Is there ARCH left in the standardized residuals?"""
        return arch_lm(self._standardized, lags)

    def forecast(self, horizon: int, events: Any = None) -> Array:
        """Expected variance of each of the next `horizon` periods. `events` gives their dummies, by name."""
        exog = self._exogenous_terms(require_whole("horizon", horizon, 1), events)
        if not self.converged:
            return np.full(horizon, np.nan)
        state = map_state(np.atleast_1d, self._state)
        with np.errstate(over="ignore"):
            forecast = self._model.expected_variances(
                self._with_event_frequencies(events).as_arrays(), state, exog
            )[:, 0]
        return self._checked(forecast)

    def simulate(
        self, horizon: int, paths: int = 1, *, seed: int | None = None, events: Any = None
    ) -> Simulation:
        """Simulate paths that continue the sample. Exogenous regressors follow their forecasts."""
        model, p = self._model, self._with_event_frequencies(events)
        shape = require_whole("horizon", horizon, 1), require_whole("paths", paths, 1)
        random = np.random.default_rng(seed)
        z = model.errors.quantile(p, np.maximum(random.random(shape), 2.0**-54))
        exog = self._exogenous_terms(horizon, events)
        window = Constants.of(model, list(model.table(self._sample, len(self._sample)).constants[0]))
        lags = list(np.clip(self._sample["returns"][::-1][: model.ar], window.lowest, window.highest))
        returns, variances = np.empty((2, *shape))
        steps = run_paths(model, p, self._state, exog, zip(z, random.random(shape), strict=True))
        for step, (variance, e) in enumerate(steps):
            variances[step], returns[step] = variance, model.expected_return(p, lags, variance) + e
            lags = [returns[step], *lags][: model.ar]
        return Simulation(returns.T, variances.T)

    def _covariance_of_free(self, kind: Kind) -> Array:
        if self._model.criterion == "forecast_error":
            if kind != "robust":
                raise ValueError(f"a fit by forecast error has robust standard errors only, not {kind!r}")
            with np.errstate(all="ignore"):
                return ForecastError(self._model, self._sample, self._point).covariance(self._point)
        scores, hessian = self._scores_and_hessian
        if kind == "robust":
            return sandwich(-hessian, scores)
        return invert(scores.T @ scores if kind == "opg" else -hessian)

    def _count_estimated(self) -> int:
        return len(self._space.free)

    def _title(self) -> str:
        model = self._model
        terms = [f"{model.mean} mean", *([f"AR({model.ar})"] if model.ar else [])]
        terms += [f"{model.in_mean} in the mean"] if model.in_mean != "none" else []
        terms += [f"{model.dist} errors", *([f"{model.trim:.1%} of each tail trimmed"] if model.trim else [])]
        return f"{model.name} ({', '.join(terms)})"

    def _notes(self) -> list[str]:
        lags = min(10, self.nobs // 4)
        tests = {
            f"Ljung-Box({lags}) of z": self.ljung_box(lags),
            f"Ljung-Box({lags}) of z^2": self.ljung_box(lags, squared=True),
            "ARCH-LM(5)": self.arch_lm(5),
        }
        notes = [
            f"persistence {self.persistence:.4f}, half-life {self.half_life:.1f} periods, "
            f"long-run variance {self.long_run_variance:.4g}",
            *(f"{name}: {test.statistic:.2f}, p = {test.p_value:.3f}" for name, test in tests.items()),
            "Standard errors are robust (Bollerslev-Wooldridge)."
            if self._model.criterion == "likelihood"
            else f"Estimated by the forecast error over {self._model.fit_horizon} periods, "
            "with Newey-West standard errors.",
        ]
        if self._model.fixed:
            notes.append(f"Held fixed: {', '.join(self._model.fixed)}.")
        notes += boundary_notes(self.on_boundary)
        if self.persistence > 2 - UNIT_ROOT:
            notes.append("Explosive: the forecast grows without limit.")
        return notes

    @cached_property
    def _filtered(self) -> Filtered:
        table = self._model.table(self._sample, len(self._sample))
        return self._model.likelihood.filter(table, self._p.as_arrays(), np.zeros(1, np.int64), table.length)

    @cached_property
    def _scores_and_hessian(self) -> tuple[Array, Array]:
        return self._model.likelihood.scores_and_hessian(
            self._model.table(self._sample, len(self._sample)), self._p
        )

    @property
    def _standardized(self) -> Array:
        return self._filtered.residual / np.sqrt(self._filtered.variance)

    @cached_property
    def _state(self) -> State:
        table = self._model.table(self._sample, len(self._sample))
        state = self._model.likelihood.states(
            table, self._p.as_arrays(), table.length - 1, np.ones(1, np.int64)
        )
        return map_state(itemgetter(0), state)

    def _with_event_frequencies(self, events: Any) -> Values:
        return with_event_frequencies(self._model, self._p, [self._sample], name_events(events))

    def _exogenous_terms(self, steps: int, events: Any) -> Array:
        calendar = {name: np.asarray(values, dtype=float) for name, values in name_events(events).items()}
        for name, values in calendar.items():
            if name not in self._model.events:
                raise ValueError(f"the model was fitted without the event {name!r}")
            if values.shape != (steps,) or not (values >= 0).all():
                raise ValueError(
                    f"the event {name} needs a value of zero or more for each of {steps} periods"
                )
        return self._model.exogenous_terms(self._p, self._sample, len(self._sample), steps, calendar)

    def _label(self, values: Array, name: str) -> Any:
        return self._sample.label(np.append(np.full(self._model.held_back, np.nan), values), name)
