"""GARCH whose intercept shifts at break dates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from volmodels.core.model import Estimate, Model, RollingForecasts
from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_choice, require_whole
from volmodels.core.windows import Windows
from volmodels.engine.expression import Value
from volmodels.family.equation import Equation
from volmodels.family.fit import ArchFit
from volmodels.family.parameters import FLOOR, Parameter, Values
from volmodels.models.garch import Garch
from volmodels.stats.breaks import find_breaks


class BreakGarchFit(ArchFit):
    _model: "_KnownBreaks"

    @property
    def break_dates(self) -> Any:
        """The first observation of each new regime: labels where the returns had them, else positions."""
        positions = np.array(
            [self._sample[name].argmax() for name in self._model.regimes[1:]], dtype=np.int64
        )
        return positions if self._sample.index is None else self._sample.index[positions]

    def _count_estimated(self) -> int:
        return super()._count_estimated() + len(self.break_dates)

    def _notes(self) -> list[str]:
        return [f"breaks: {', '.join(self.break_dates.astype(str)) or 'none'}", *super()._notes()]


@dataclass(kw_only=True)
class BreakGarch(Garch):
    """GARCH(1, 1) with breaks (Aggarwal, Inclan and Leal 1999):

    h[t] = omega_k + alpha e[t-1]^2 + beta h[t-1].

    Regime k runs from one break to the next, and forecasts stay in the last. Each window finds its own
    breaks, so the number of intercepts varies.
    """

    name = "break_garch"
    is_iterated = False
    p: int = field(default=1, init=False)
    q: int = field(default=1, init=False)
    positivity: Literal["bollerslev"] = field(default="bollerslev", init=False)
    min_spacing: int = 63
    max_breaks: int = 10
    correction: Literal["clustering", "kurtosis", "none"] = "clustering"

    def __post_init__(self) -> None:
        self.min_spacing = require_whole("min_spacing", self.min_spacing, 20)
        self.max_breaks = require_whole("max_breaks", self.max_breaks, 0, 20)
        require_choice("correction", self.correction, ("clustering", "kurtosis", "none"))
        super().__post_init__()
        if "omega" in self.fixed:
            raise ValueError("break_garch cannot fix omega: each regime has its own")

    def estimate(self, window: Sample) -> Estimate:
        model, window = self._with_breaks(window, len(window))
        return model.estimate(window)

    def fit(self, sample: Sample) -> ArchFit:
        model, sample = self._with_breaks(sample, len(sample))
        return model.fit(sample)

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        model, sample = self._as_estimated(params, sample, fitted)
        return model.forecast(params, sample, fitted, steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        model, sample = self._as_estimated(params, sample, fitted)
        return model.one_step(params, sample, fitted)

    def roll(
        self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool
    ) -> RollingForecasts:
        return Model.roll(self, sample, windows, horizons, warm_start)

    def _as_estimated(
        self, params: Mapping[str, float], sample: Sample, fitted: int
    ) -> tuple["_KnownBreaks", Sample]:
        model, sample = self._with_breaks(sample, fitted)
        if set(params) != set(model.likelihood.space.names):
            raise ValueError("these parameters were estimated on a window with another number of breaks")
        return model, sample

    def _with_breaks(self, sample: Sample, fitted: int) -> tuple["_KnownBreaks", Sample]:
        window, breaks = sample["returns"][:fitted], []
        if fitted >= self.min_observations and np.isfinite(window).all():
            window = np.clip(window, *np.quantile(window, [self.trim, 1 - self.trim]))[self.held_back :]
            breaks = find_breaks(window, self.min_spacing, self.max_breaks, self.correction)
        regime = np.searchsorted(breaks, np.arange(len(sample)) - self.held_back, side="right")
        dummies = {f"regime {k + 1}": (regime == k) * 1.0 for k in range(len(breaks) + 1)}
        settings = {each.name: getattr(self, each.name) for each in fields(Equation)}
        settings["events"] = (*self.events, *dummies)
        model = _KnownBreaks(**settings, regimes=tuple(dummies))
        model.min_observations = self.min_observations  # the spacing already gives each intercept its data
        return model, Sample({**sample.columns, **dummies}, sample.index)


@dataclass(kw_only=True)
class _KnownBreaks(Garch):
    """GARCH whose only intercepts are the coefficients of the event dummies `regimes`."""

    name = "break_garch"
    fit_class = BreakGarchFit
    regimes: tuple[str, ...] = ()

    def parameters(self) -> list[Parameter]:
        intercepts = [Parameter(self.coefficient(name), FLOOR, unit="level") for name in self.regimes]
        return intercepts + super().parameters()[1:]

    def exogenous_parameters(self) -> list[Parameter]:
        return super().exogenous_parameters()[: -len(self.regimes)]

    def coefficient(self, column: str) -> str:
        return (
            f"omega_{self.regimes.index(column) + 1}"
            if column in self.regimes
            else super().coefficient(column)
        )

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        guess = super().guess(shock, persistence)
        return guess | {self.coefficient(name): guess["omega"] for name in self.regimes}

    def intercept(self, p: Values) -> Value:
        return 0.0

    def exogenous_terms(
        self, p: Values, sample: Sample, fitted: int, steps: int, calendar: Mapping[str, Array]
    ) -> Array:
        last_goes_on = {name: np.full(steps, float(name == self.regimes[-1])) for name in self.regimes}
        return super().exogenous_terms(p, sample, fitted, steps, {**calendar, **last_goes_on})
