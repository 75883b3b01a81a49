"""`Model` and `Fit`: what every model offers.

A forecast is a pure function of the parameters, the window they were estimated on, and the data since.
So only parameters are stored: start-up values, long filters, break dates and trimming limits all follow
from the window again, and nothing after the window can leak into them.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volmodels.core.sample import Array, Positions, Sample
from volmodels.core.settings import Catalogue, require_whole
from volmodels.core.windows import EXPANDING, Windows, maxima_at, means_at

RECENT = 22
RULE = "over twice the largest variance in its window, or under a tenth of the usual and the recent level"

Target = Literal["close_to_close", "realized", "implied"]
#: The bounds of the prediction intervals, and the probability that the outcome is below each.
BOUNDS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}


@dataclass(frozen=True)
class Estimate:
    """Parameters by name, in the unit of the data. A window that cannot be fitted is not `converged`."""

    params: Mapping[str, float]
    loglik: float
    converged: bool


FAILED = Estimate({}, math.nan, converged=False)


@dataclass(frozen=True)
class RollingForecasts:
    """Forecasts with a row per origin and a column per horizon, and whether each window's fit converged."""

    variance: Array
    converged: NDArray[np.bool_]
    #: Each window's `Model.interval_ratios`, if the model has one.
    interval_ratios: Array | None = None


class Model(ABC):
    """A model with its settings, which are the keyword arguments of its constructor. It holds no data."""

    name: ClassVar[str]
    #: What the model can be fitted to. With more than one, its constructor takes `target`.
    targets: ClassVar[tuple[Target, ...]] = ("close_to_close",)

    target: Target = "close_to_close"
    #: The column that it forecasts, if that is not the target's own: a range, say.
    measure: str | None = None
    #: Required columns of the sample. They may have no gaps.
    needs: tuple[str, ...] = ("returns",)
    #: Columns that it uses if present. They may have gaps.
    uses: tuple[str, ...] = ()
    #: The columns in `uses` whose absence makes the forecast worse.
    optional_inputs: tuple[str, ...] = ()
    #: Whether it is always estimated on an expanding window.
    expands: ClassVar[bool] = False
    #: The shortest window that can be estimated at all.
    min_observations: int

    @abstractmethod
    def estimate(self, window: Sample) -> Estimate:
        """Estimate on the whole of `window`. Difficult data give an unconverged estimate, not an error."""

    @abstractmethod
    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        """Expected variance of each of the next `steps` periods, a row per origin.

        The first `fitted` observations are the estimation window. The origins are its last observation
        and every later one, and each row uses no observation after its origin.
        """

    @abstractmethod
    def fit(self, sample: Sample) -> "Fit":
        """Estimate, and return the full result for a user: standard errors, summary and forecasts."""

    @abstractmethod
    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        """The variance of each observation, as expected one period earlier; NaN where it is only a lag."""

    def interval_ratios(self, params: Mapping[str, float], horizons: Sequence[int]) -> Array | None:
        """The `BOUNDS` as multiples of the forecast, a row per horizon; None without intervals."""
        return None

    @classmethod
    def target_for(cls, given: Mapping[str, Any]) -> Target | None:
        """The target that follows from which inputs are given; None for the default."""
        measured = (target for target in cls.targets if target != "close_to_close")
        return next((target for target in measured if given[target] is not None), None)

    def window_length(self, window: int) -> int:
        """The length of the estimation window when `window` is requested."""
        return EXPANDING if self.expands else window

    def check(self, sample: Sample) -> None:
        """Refuse a user's data that this model cannot be fitted to, and say why."""
        for name in self.needs:
            if name not in sample.columns:
                how = {"returns": "returns", "implied": "implied="}.get(name, f"realized= with {name!r}")
                raise ValueError(f"{self.name} needs {how}, but got only {', '.join(sample.columns)}")
        if len(sample) < self.min_observations:
            raise ValueError(
                f"too few observations: {self.name} needs at least {self.min_observations}, got {len(sample)}"
            )
        for name in self.needs:
            values = sample[name]
            if not np.isfinite(values).all():
                bad = np.flatnonzero(~np.isfinite(values))
                where = f"position {bad[0]}" if sample.index is None else sample.index[bad[0]]
                raise ValueError(f"{name} has {len(bad)} NaN or infinite values, the first at {where}")
            if values.min() == values.max():
                raise ValueError(f"{name} is constant ({values[0]:g}): there is no variance to model")
        if "returns" in self.needs:
            refuse_prices(sample["returns"])

    @property
    def observed_column(self) -> str:
        return (
            self.measure or {"close_to_close": "returns", "realized": "rv", "implied": "implied"}[self.target]
        )

    def observed(self, sample: Sample) -> Array:
        """Each period's observation of what the model forecasts."""
        name = self.observed_column
        return sample[name] ** 2 if name == "returns" else sample[name]

    def plausible_range(self, observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
        """The lowest and the highest credible forecast at each origin, when rolling with `window`."""
        return plausible_range(observed, window, origins)

    def stand_in(self, sample: Sample, window: int, origins: Positions, steps: int) -> Array | None:
        """The fallback for an implausible forecast, by origin and step; None if the model has none."""
        return None

    def at_horizons(self, steps: Array, horizons: Sequence[int]) -> Array:
        """Convert steps to horizons: the mean over each, or for `implied` the value on its last day."""
        days = np.asarray(horizons)
        if self.target == "implied":
            return steps[:, days - 1]
        return np.cumsum(steps, axis=1)[:, days - 1] / days

    def roll(
        self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool
    ) -> RollingForecasts:
        """Estimate on each window and forecast from each origin it serves; NaN where a fit failed.

        A model may override this for speed. With `warm_start` it may then begin each search at the last
        window's optimum; without, the result must be that of `estimate` and `forecast`.
        """
        return self.roll_with(self.estimate_each(sample, windows), sample, windows, horizons)

    def estimate_each(self, sample: Sample, windows: Windows) -> list[Mapping[str, float] | None]:
        """Each window's parameters, or None where its fit fails."""
        estimates = (self.estimate(sample.cut(span.start, span.stop)) for span in windows.spans)
        return [estimate.params if estimate.converged else None for estimate in estimates]

    def roll_with(
        self,
        params: Sequence[Mapping[str, float] | None],
        sample: Sample,
        windows: Windows,
        horizons: Sequence[int],
    ) -> RollingForecasts:
        """`roll` with each window's parameters given, or None where its fit failed."""
        blocks = []
        for found, span, last in zip(params, windows.spans, windows.last_origin, strict=True):
            if found is None:
                blocks.append(np.full((last - span.stop + 2, len(horizons)), np.nan))
            else:
                seen = sample.cut(span.start, last + 1)
                steps = self.forecast(found, seen, span.stop - span.start, max(horizons))
                blocks.append(self.at_horizons(steps, horizons))
        spreads = [self.interval_ratios(found or {}, horizons) for found in params]
        spread = None if spreads[0] is None else np.array(spreads)
        return RollingForecasts(
            np.concatenate(blocks), np.array([found is not None for found in params]), spread
        )


def plausible_range(observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
    """The lowest and the highest credible forecast at each origin, given the daily variances up to it.

    A fit can converge and still be absurd: a filter diverges between estimations, one outlier makes the
    variance explosive, or a trading halt draws it to zero. `observed` is squared returns or a measure.
    """
    # The level is the squared mean of the square roots, which one outlier hardly moves.
    roots = np.sqrt(observed)
    usual, recent = (means_at(roots, days, origins) ** 2 for days in (window, RECENT))
    return 0.1 * np.clip(recent, 0.1 * usual, usual), 2 * maxima_at(observed, window, origins)


def refuse_prices(returns: Array) -> None:
    deviations, changes = returns - returns.mean(), returns[1:] - returns[:-1]
    if returns.min() > 0 or np.mean(returns > 0) > 0.98:
        symptom = "every value is positive, or nearly so"
    elif changes @ changes < 0.1 * (deviations @ deviations):
        symptom = "each value is close to the one before"
    else:
        return
    raise ValueError(f"returns look like prices, as {symptom}: pass np.diff(np.log(prices))")


#: Filled by `volmodels.registry`, which imports every model. Models that contain others find them here.
REGISTERED: Catalogue[Model] = Catalogue("model")


class Fit(ABC):
    """The result of `volmodels.fit`, in the unit of the data."""

    def __init__(self, model: Model, sample: Sample, estimate: Estimate) -> None:
        self._model = model
        self._sample = sample
        self._estimate = estimate

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimate.params, name="params", dtype=float)

    @property
    def loglik(self) -> float:
        return self._estimate.loglik

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def aic(self) -> float:
        return 2 * self._count_estimated() - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self._count_estimated() - 2 * self.loglik

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The observations in the likelihood: all but those that serve only as lags."""

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series:
        """Standard errors by parameter name."""

    @property
    @abstractmethod
    def conditional_variance(self) -> Any:
        """The variance of each observation, as expected one period earlier."""

    def forecast(self, horizon: int) -> Array:
        """Expected variance of each of the next `horizon` periods."""
        horizon = require_whole("horizon", horizon, 1)
        return self._checked(
            self._model.forecast(self._estimate.params, self._sample, len(self._sample), horizon)[0]
        )

    def summary(self) -> str:
        heading = f"{self._title()} on {self.nobs} observations"
        if not self.converged:
            return f"{heading}\nThe estimation did not converge."
        criteria = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}"
        return "\n".join([heading, criteria, "", self._table(), "", *self._notes()]).rstrip()

    def __repr__(self) -> str:
        outcome = f"log-likelihood {self.loglik:.3f}" if self.converged else "not converged"
        return f"<Fit of {self._title()} on {self.nobs} observations: {outcome}>"

    def _checked(self, forecast: Array) -> Array:
        days = len(self._sample)
        (least,), (most,) = plausible_range(self._model.observed(self._sample), days, np.array([days - 1]))
        absurd = np.flatnonzero((forecast < least) | (forecast > most))
        if len(absurd):
            warnings.warn(
                f"{self._model.name}: do not rely on this forecast; from step {absurd[0] + 1} it is {RULE}",
                RuntimeWarning,
                stacklevel=3,
            )
        return forecast

    def _table(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "std error": self.std_errors})
        table["t"] = table["estimate"] / table["std error"]
        formats = {"estimate": "{:.6g}".format, "std error": "{:.4g}".format, "t": "{:.2f}".format}
        return str(table.to_string(formatters=formats, na_rep="-", col_space=12))

    def _count_estimated(self) -> int:
        return len(self._estimate.params)

    def _title(self) -> str:
        return self._model.name

    def _notes(self) -> list[str]:
        return []


def boundary_notes(names: tuple[str, ...]) -> list[str]:
    return [f"On a boundary, so standard errors are unreliable: {', '.join(names)}."] if names else []
