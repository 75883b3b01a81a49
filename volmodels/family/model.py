"""From an equation to a `Model`: estimation, forecasts and rolling."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volmodels.core.model import FAILED, Estimate, RollingForecasts
from volmodels.core.sample import Array, Positions, Sample
from volmodels.core.windows import Windows
from volmodels.engine.batch import WindowTable
from volmodels.family.compiled import CompiledEquation
from volmodels.family.exogenous import with_event_frequencies
from volmodels.family.fit import ArchFit
from volmodels.family.forecast_error import ForecastError
from volmodels.family.parameters import Values
from volmodels.family.table import build_table

OBSERVATIONS_PER_PARAMETER = 10


@dataclass(kw_only=True)
class ArchModel(CompiledEquation):
    """The base class of ARCH models. A subclass defines its equation and inherits the rest."""

    fit_class: ClassVar[type[ArchFit]] = ArchFit

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def roll(
        self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool
    ) -> RollingForecasts:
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
                optima = self.likelihood.maximize(table, warm_start)
            found = np.isfinite(optima.loglik)
            converged[converged] = found
        if converged.any():
            fitted = Windows(windows.start[converged], windows.end[converged], windows.last_origin[converged])
            steps = self._forecast(
                optima.params.take(found), sample, table.take(found), fitted, max(horizons)
            )
            variance[converged[windows.window_of_origin]] = self.at_horizons(steps, horizons)
        return RollingForecasts(variance, converged)

    def _stored(self, params: Mapping[str, float], sample: Sample, fitted: int) -> tuple[Values, WindowTable]:
        p = Values({name: params[name] for name in self.likelihood.space.names}).as_arrays()
        if not self.held_back < fitted <= len(sample):
            raise ValueError(f"fitted must lie between {self.held_back + 1} and {len(sample)}, got {fitted}")
        return p, self.table(sample, fitted)

    def _estimate(self, window: Sample) -> tuple[Estimate, Array]:
        """The estimate, and the point of the search that it stands for."""
        space = self.likelihood.space
        if len(window) >= self.min_observations:
            with np.errstate(all="ignore"):
                params, loglik, point = self.likelihood.maximize(self.table(window, len(window)), False)
                if self.criterion == "forecast_error" and math.isfinite(loglik[0]):
                    params, loglik, point = ForecastError(self, window, point[0]).minimize()
            if math.isfinite(loglik[0]):
                found = {name: float(params[name][0]) for name in space.names}
                return Estimate(found, float(loglik[0]), converged=True), point[0]
        failed = Estimate(dict.fromkeys(space.names, math.nan), math.nan, converged=False)
        return failed, np.full(len(space.free), np.nan)

    def _forecast(self, p: Values, sample: Sample, table: WindowTable, windows: Windows, steps: int) -> Array:
        served: Positions = windows.last_origin - windows.end + 1
        state = self.likelihood.states(table, p, table.length - 1, served, steps)
        exog = np.broadcast_to(0.0, (steps, served.sum()))
        with np.errstate(all="ignore"):  # an explosive fit gives infinity, which callers reject
            if self.has_exogenous:
                spans = list(zip(windows.start, windows.end, windows.last_origin, strict=True))
                exog = np.hstack(
                    [
                        self.exogenous_terms(
                            p.take(i), sample.cut(start, last + 1), end - start + 1, steps, {}
                        )
                        for i, (start, end, last) in enumerate(spans)
                    ]
                )
                p = with_event_frequencies(self, p, [sample.cut(start, end + 1) for start, end, _ in spans])
            return self.expected_variances(p.take(windows.window_of_origin), state, exog).T
