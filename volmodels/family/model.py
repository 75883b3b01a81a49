"""From an equation to a `Model`: estimation, forecasts and rolling."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from volmodels.core.model import FAILED, Estimate, Model, Rolled
from volmodels.core.sample import Array, Positions, Sample
from volmodels.core.windows import Windows
from volmodels.engine.lanes import Table
from volmodels.family.equation import Equation
from volmodels.family.fit import ArchFit
from volmodels.family.forecast_error import ForecastError
from volmodels.family.forecasting import average_paths, integrate
from volmodels.family.likelihood import Likelihood
from volmodels.family.outside import expected_drives, with_event_odds
from volmodels.family.parameters import Values
from volmodels.family.state import State, map_state
from volmodels.family.table import build_table

OBSERVATIONS_PER_PARAMETER = 10


@dataclass(kw_only=True)
class ArchModel(Equation, Model):
    """The base of the family. A subclass states its equation and inherits all of this."""

    fit_class: ClassVar[type[ArchFit]] = ArchFit
    #: Whether its forecast comes from `iterate`, and so is cheap from every origin of a window.
    is_iterated: ClassVar[bool] = False
    #: If so, whether it is also linear in the state.
    is_linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.criterion == "forecast_error" and (self.is_driven or not self.is_iterated):
            raise ValueError(
                "estimation by forecast error needs a model whose forecast is linear in past squares "
                "(garch, gjr, figarch, lm_mic_aff, ...), without regressors or events"
            )
        self.likelihood = _likelihood_of(_Settings(self))
        self.needs = ("returns", *self.regressors, *self.events)
        estimated = len(self.likelihood.space.free)
        unused = self.held_back + self.burn_in + self.fit_horizon * (self.criterion == "forecast_error")
        self.min_observations = unused + OBSERVATIONS_PER_PARAMETER * max(estimated, 2)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for name in (*self.regressors, *self.events):
            smallest = sample[name].min()
            if name in self.regressors and (smallest < 0 or (smallest == 0 and self.in_logarithms)):
                raise ValueError(
                    f"the regressor {name} is a variance and must be positive, but has {smallest:g}"
                )
            if smallest < 0:
                raise ValueError(f"the event dummy {name} must not be negative, but has {smallest:g}")

    def estimate(self, window: Sample) -> Estimate:
        estimate, _ = self._estimate(window)
        return estimate if estimate.converged else FAILED

    def fit(self, sample: Sample) -> ArchFit:
        return self.fit_class(self, sample, *self._estimate(sample))

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        p, table = self._stored(params, sample, fitted)
        windows = Windows(*np.array([[0], [fitted - 1], [len(sample) - 1]]))
        return self._forecast(p, sample, table, windows, steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        p, table = self._stored(params, sample, fitted)
        filtered = self.likelihood.filter(table, p, np.zeros(1, np.int64), np.array([len(table.rows)]))
        return np.append(np.full(self.held_back, np.nan), filtered.variance)

    def roll(self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool) -> Rolled:
        if not (
            (windows.start >= 0) & (windows.end <= windows.last_origin) & (windows.last_origin < len(sample))
        ).all():
            raise ValueError(f"windows must lie within the sample, of {len(sample)} observations")
        if self.criterion == "forecast_error":
            return super().roll(sample, windows, horizons, warm_start)
        converged = windows.end - windows.start + 1 >= self.min_observations
        variance = np.full(((windows.last_origin - windows.end + 1).sum(), len(horizons)), np.nan)
        if converged.any():
            table = build_table(self, sample, windows.start[converged], windows.end[converged])
            with np.errstate(all="ignore"):
                optima = self.likelihood.maximise(table, warm_start)
            found = np.isfinite(optima.loglik)
            converged[converged] = found
        if converged.any():
            fitted = Windows(windows.start[converged], windows.end[converged], windows.last_origin[converged])
            steps = self._forecast(
                optima.params.take(found), sample, table.take(found), fitted, max(horizons)
            )
            variance[converged[windows.window_of_origin]] = self.at_horizons(steps, horizons)
        return Rolled(variance, converged)

    def expected_variances(self, p: Values, state: State, drives: Array) -> Array:
        """For any model. One with a formula for it overrides this, and is many times faster."""
        return (integrate if len(state) == 1 else average_paths)(self, p, state, drives)

    def long_run_variance(self, p: Values, state: State, drive: float) -> float:
        """Where the forecast of a stationary model ends. A model with a formula for it overrides this."""
        steps = int(np.clip(8 / (1 - self.persistence(p)), 1000, 20_000))
        state, drives = map_state(np.atleast_1d, state), np.full((3 * steps, 1), drive)
        early, middle, late = self.expected_variances(p.as_arrays(), state, drives)[steps - 1 :: steps, 0]
        # What is left of the approach is geometric, so it can be summed (Aitken).
        settled = self.persistence(p) ** steps < 1e-3 and abs(late - middle) < 0.1 * middle
        ratio = 0.0 if settled or middle == early else (late - middle) / (middle - early)
        return float(late + (late - middle) * ratio / (1 - ratio)) if ratio < 1 else math.inf

    def table(self, sample: Sample, fitted: int) -> Table:
        """Of one window, the first `fitted` observations."""
        return build_table(self, sample, np.zeros(1, np.int64), np.array([fitted - 1]))

    def drives(
        self, p: Values, sample: Sample, fitted: int, steps: int, calendar: Mapping[str, Array]
    ) -> Array:
        return expected_drives(self, p, sample, fitted, steps, calendar)

    def _stored(self, params: Mapping[str, float], sample: Sample, fitted: int) -> tuple[Values, Table]:
        p = Values({name: params[name] for name in self.likelihood.space.names}).as_arrays()
        if not self.held_back < fitted <= len(sample):
            raise ValueError(f"fitted must lie between {self.held_back + 1} and {len(sample)}, got {fitted}")
        return p, self.table(sample, fitted)

    def _estimate(self, window: Sample) -> tuple[Estimate, Array]:
        """The estimate, and the point of the search that it stands for."""
        space = self.likelihood.space
        if len(window) >= self.min_observations:
            with np.errstate(all="ignore"):
                params, loglik, point = self.likelihood.maximise(self.table(window, len(window)), False)
                if self.criterion == "forecast_error" and math.isfinite(loglik[0]):
                    params, loglik, point = ForecastError(self, window, point[0]).minimise()
            if math.isfinite(loglik[0]):
                found = {name: float(params[name][0]) for name in space.names}
                return Estimate(found, float(loglik[0]), converged=True), point[0]
        failed = Estimate(dict.fromkeys(space.names, math.nan), math.nan, converged=False)
        return failed, np.full(len(space.free), np.nan)

    def _forecast(self, p: Values, sample: Sample, table: Table, windows: Windows, steps: int) -> Array:
        served: Positions = windows.last_origin - windows.end + 1
        state = self.likelihood.states(table, p, table.length - 1, served, steps)
        drives = np.broadcast_to(0.0, (steps, served.sum()))
        with np.errstate(all="ignore"):  # an explosive fit gives infinity, which callers reject
            if self.is_driven:
                spans = list(zip(windows.start, windows.end, windows.last_origin, strict=True))
                drives = np.hstack(
                    [
                        self.drives(p.take(i), sample.cut(start, last + 1), end - start + 1, steps, {})
                        for i, (start, end, last) in enumerate(spans)
                    ]
                )
                p = with_event_odds(self, p, [sample.cut(start, end + 1) for start, end, _ in spans])
            return self.expected_variances(p.take(windows.window_of_origin), state, drives).T


class _Settings:
    """A model as a key: two with the same class and settings share one `Likelihood`."""

    def __init__(self, model: ArchModel) -> None:
        self.model, self.key = model, (type(model), repr(model))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Settings) and self.key == other.key


@lru_cache(maxsize=256)
def _likelihood_of(settings: _Settings) -> Likelihood:
    return Likelihood(copy.copy(settings.model))
