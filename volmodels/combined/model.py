"""`auto` and `mean`: forecast combinations. Their only parameters are weights and interval bounds."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from volmodels.combined import buckets, intervals
from volmodels.combined.buckets import BUCKET_ENDS
from volmodels.combined.learning import learn_weights, mix
from volmodels.combined.member_forecasts import CEILING_DAYS, MemberForecasts
from volmodels.combined.members import choose, first_estimate, inputs, prior_weights
from volmodels.core.memo import remembered
from volmodels.core.model import BOUNDS, FAILED, Estimate, Fit, Model, RollingForecasts, Target
from volmodels.core.sample import MONTH, Array, Positions, Sample
from volmodels.core.settings import require_choice, require_horizons
from volmodels.core.windows import Windows
from volmodels.observed.quasi import normal_terms

#: The weights' learning rate at one day, and their memory in days. Longer horizons overlap and learn slower.
LEARNING_RATE, MEMORY = 0.05, 2500.0


class TrackRecord(NamedTuple):
    """The out-of-sample history, by origin and horizon bucket; the first two also by member."""

    by_member: Array
    weights: Array
    combined: Array
    outcomes: Array


@dataclass(kw_only=True)
class Auto(Model):
    """The combined forecast: a mixture for each horizon, weighted by the members' out-of-sample QLIKE."""

    name = "auto"
    targets: ClassVar[tuple[Target, ...]] = ("close_to_close", "realized", "implied")
    expands = True

    target: Target = "close_to_close"
    members: Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_choice("target", self.target, self.targets)
        self.models = choose(self.members, self.target)
        wanted = ["returns", "rv", "parkinson", "implied", "close_to_close", "day"]
        wanted += [name for model in self.models.values() if model for name in model.needs]
        self.needs = (self.observed_column,)
        self.uses = tuple(name for name in dict.fromkeys(wanted) if name not in self.needs)
        read = {name for member in self.models.items() for name in inputs(*member)}
        self.optional_inputs = tuple(name for name in self.uses if name in read)
        self.min_observations = min(map(first_estimate, self.models.values()))

    @classmethod
    def target_for(cls, given: Mapping[str, Any]) -> Target:
        """Implied volatility is the target only if it is given alone; otherwise it is a regressor."""
        measures = given["realized"]
        if measures is not None and "rv" in [
            str(name).lower() for name in getattr(measures, "columns", ["rv"])
        ]:
            return "realized"
        return "implied" if given["returns"] is None and given["implied"] is not None else "close_to_close"

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for name in sample.columns.keys() & {"rv", "parkinson"}:
            if (sample[name] < 0).any():
                raise ValueError(
                    f"{name} is a variance and cannot be negative, but has {np.nanmin(sample[name]):g}"
                )
        for name in ("returns", "rv", "parkinson", "implied"):
            if name in sample.columns and np.isnan(sample[name]).all():
                warnings.warn(
                    f"{name} is left out, as it has no value on the dates of {self.observed_column}",
                    RuntimeWarning,
                    stacklevel=4,
                )

    def observed(self, sample: Sample) -> Array:
        if self.target == "close_to_close" and "close_to_close" in sample.columns:
            return sample["close_to_close"]
        return super().observed(sample)

    def plausible_range(self, observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
        """Use at least the members' own window. A short `window` only sets the first origin."""
        return super().plausible_range(observed, max(window, CEILING_DAYS), origins)

    def estimate(self, window: Sample) -> Estimate:
        if len(window) < self.min_observations:
            return FAILED
        record = self.track_record(window)
        (weights,), (spread,) = self._weights_and_intervals(record, window, np.array([len(window) - 1]))
        if np.isnan(weights).any():
            return FAILED
        params = {
            f"weight.{name}.{horizon}": float(weight)
            for horizon, row in zip(BUCKET_ENDS, weights, strict=True)
            for name, weight in zip(self.models, row, strict=True)
            if weight > 0
        }
        for horizon, row in zip(BUCKET_ENDS, spread, strict=True):
            params |= {f"{name}.{horizon}": float(end) for name, end in zip(BOUNDS, row, strict=True)}
        densities = normal_terms(self.observed(window)[1:], self._one_step(window, lambda: record)[1:])
        return Estimate(params, float(np.nansum(densities)), converged=True)

    def fit(self, sample: Sample) -> "CombinedFit":
        return CombinedFit(self, sample, self.estimate(sample))

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        by_member, _ = self._member_forecasts(sample, fitted - 1)
        return buckets.by_step(mix(by_member, self.weights(params)), self.target, steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        """One-step forecasts out of sample, each with the weights of its own day."""
        return self._one_step(sample, partial(self.track_record, sample))

    def roll(
        self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool
    ) -> RollingForecasts:
        if windows.start.any():
            return super().roll(sample, windows, horizons, warm_start)
        record = self.track_record(sample)
        weights, spread = self._weights_and_intervals(record, sample, windows.end)
        combined = mix(record.by_member[windows.origins], weights[windows.window_of_origin])
        return RollingForecasts(
            buckets.at_horizons(combined, self.target, horizons),
            np.isfinite(weights.sum(axis=(1, 2))),
            buckets.between_ends(spread.swapaxes(1, 2), horizons).swapaxes(1, 2),
        )

    def interval_ratios(self, params: Mapping[str, float], horizons: Sequence[int]) -> Array:
        known = np.array([[params.get(f"{name}.{end}", np.nan) for end in BUCKET_ENDS] for name in BOUNDS])
        return buckets.between_ends(known, horizons).T

    def weights(self, params: Mapping[str, float]) -> Array:
        """The weights, with a row per horizon bucket and a column per member."""
        return np.array(
            [[params.get(f"weight.{name}.{end}", 0.0) for name in self.models] for end in BUCKET_ENDS]
        )

    def track_record(self, sample: Sample) -> TrackRecord:
        by_member, outcomes = self._member_forecasts(sample, 0)
        weights = self._learn(by_member, outcomes)
        return TrackRecord(by_member, weights, mix(by_member, weights), outcomes)

    def error_ratios(self, record: TrackRecord) -> Array:
        """Outcomes over forecasts, by origin and by horizon in `BUCKET_ENDS`."""
        with np.errstate(all="ignore"):
            actual, forecast = (buckets.at_ends(x, self.target) for x in (record.outcomes, record.combined))
            return actual / forecast

    def _member_forecasts(self, sample: Sample, first: int) -> tuple[Array, Array]:
        """The members' forecasts and the outcomes, computed once for `auto`, `mean` and their VaR."""

        def compute() -> tuple[Array, Array]:
            members = MemberForecasts(sample, self.observed(sample), self.target, self.models, first)
            return members.forecasts(), buckets.outcomes(members.observed[first:], self.target)

        memo = sample.memo
        return memo.shared(sample.digest(self.target, *self.models, first), compute) if memo else compute()

    def _one_step(self, sample: Sample, record: Callable[[], TrackRecord]) -> Array:
        def compute() -> dict[str, Array]:
            return {"one_step": np.append(np.nan, record().combined[:-1, 0])}

        key = partial(sample.digest, self.name, self.target, *self.models)
        return remembered(sample.memo, key, compute)["one_step"]

    def _learn(self, by_member: Array, outcomes: Array) -> Array:
        return learn_weights(
            by_member,
            outcomes,
            BUCKET_ENDS,
            prior_weights(self.models),
            LEARNING_RATE / BUCKET_ENDS**0.25,
            MEMORY,
        )

    def _weights_and_intervals(
        self, record: TrackRecord, sample: Sample, ends: Positions
    ) -> tuple[Array, Array]:
        """Weights and intervals at each of `ends`. A member with no recent forecast gets no weight."""
        has_forecast = [
            ~np.isnan(record.by_member[max(end - MONTH + 1, 0) : end + 1]).all(axis=0) for end in ends
        ]
        weights = record.weights[ends] * np.array(has_forecast)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=-1, keepdims=True)
        is_square = self.observed(sample) == sample.columns.get("returns", np.nan) ** 2
        return weights, intervals.spreads(self.error_ratios(record), is_square, self.target, ends)


class Mean(Auto):
    """The equal-weighted mean of the members of `auto`."""

    name = "mean"

    def _learn(self, by_member: Array, outcomes: Array) -> Array:
        return np.ones(by_member.shape)


class CombinedFit(Fit):
    """A fitted combination. Its likelihood is out of sample, so AIC and BIC count no parameters."""

    _model: Auto

    @property
    def nobs(self) -> int:
        return int(np.count_nonzero(~np.isnan(self._one_step)))

    @property
    def bic(self) -> float:
        return self.aic  # also on the first day, when there is no observation to take the logarithm of

    @property
    def std_errors(self) -> pd.Series:
        return pd.Series(np.nan, self.params.index, name="std_errors")

    @property
    def conditional_variance(self) -> Any:
        return self._sample.label(self._one_step.copy(), "conditional_variance")

    @property
    def weights(self) -> pd.DataFrame:
        """A row per horizon bucket, labelled by its last day, and a column per member that has data."""
        weights = pd.DataFrame(
            self._model.weights(self._estimate.params),
            pd.Index(BUCKET_ENDS, name="horizon"),
            pd.Index(list(self._model.models), name="member"),
        )
        return weights.loc[:, weights.any()]

    def intervals(self, horizons: Sequence[int] = (1, 5, 22)) -> pd.DataFrame:
        """By horizon: the mean variance over it, and the 80% and 95% intervals for what will be observed."""
        days = require_horizons(horizons)
        variance = self._model.at_horizons(self.forecast(max(days))[None], days).T
        return pd.DataFrame(
            np.hstack([variance, variance * self._model.interval_ratios(self._estimate.params, days)]),
            pd.Index(days, name="horizon"),
            ["variance", *BOUNDS],
        )

    @cached_property
    def _one_step(self) -> Array:
        return self._model.one_step(self._estimate.params, self._sample, len(self._sample))

    def _checked(self, forecast: Array) -> Array:
        if self.converged and np.isnan(forecast).any():
            warnings.warn(
                f"{self._model.name}: the forecast is NaN, as no member has one from the last day",
                RuntimeWarning,
                stacklevel=3,
            )
        return super()._checked(forecast)

    def _table(self) -> str:
        return self.weights.T.to_string(float_format="{:.2f}".format)

    def _count_estimated(self) -> int:
        return 0

    def _title(self) -> str:
        return f"{self._model.name} (target {self._model.target})"
