"""`auto` and `mean`: mixtures of members, whose only parameters are weights and the ends of intervals."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from volmodels.combined import intervals, stretches
from volmodels.combined.fit import CombinedFit
from volmodels.combined.learning import learn_weights, mix
from volmodels.combined.members import choose, first_estimate, inputs, preferences
from volmodels.combined.stretches import ENDS
from volmodels.combined.tracks import CEILING_DAYS, Tracks
from volmodels.core.memo import remembered
from volmodels.core.model import BOUNDS, FAILED, Estimate, Model, Rolled, Target
from volmodels.core.sample import MONTH, Array, Positions, Sample
from volmodels.core.settings import require_choice
from volmodels.core.windows import Windows
from volmodels.observed.quasi import normal_terms

#: What one outcome moves the weights by, for tomorrow. Those of longer stretches overlap, and so tell less.
RATE, MEMORY = 0.05, 2500.0


class Record(NamedTuple):
    """By origin and stretch, and the first two by member: what was forecast, and what was known then."""

    tracks: Array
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
        """Implied volatility is a help with the other targets, and the target only when it comes alone."""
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
        """A short `window` only sets the first origin, and must not reject what the ceiling allows."""
        return super().plausible_range(observed, max(window, CEILING_DAYS), origins)

    def estimate(self, window: Sample) -> Estimate:
        if len(window) < self.min_observations:
            return FAILED
        record = self.record(window)
        (weights,), (spread,) = self._frozen(record, window, np.array([len(window) - 1]))
        if np.isnan(weights).any():
            return FAILED
        params = {
            f"weight.{name}.{horizon}": float(weight)
            for horizon, row in zip(ENDS, weights, strict=True)
            for name, weight in zip(self.models, row, strict=True)
            if weight > 0
        }
        for horizon, row in zip(ENDS, spread, strict=True):
            params |= {f"{name}.{horizon}": float(end) for name, end in zip(BOUNDS, row, strict=True)}
        densities = normal_terms(self.observed(window)[1:], self._one_step(window, lambda: record)[1:])
        return Estimate(params, float(np.nansum(densities)), converged=True)

    def fit(self, sample: Sample) -> CombinedFit:
        return CombinedFit(self, sample, self.estimate(sample))

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        tracks, _ = self._tracks(sample, fitted - 1)
        return stretches.by_step(mix(tracks, self.weights(params)), self.target, steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        """Out of sample: each with the weights of its own day."""
        return self._one_step(sample, partial(self.record, sample))

    def roll(self, sample: Sample, windows: Windows, horizons: Sequence[int], warm_start: bool) -> Rolled:
        if windows.start.any():
            return super().roll(sample, windows, horizons, warm_start)
        record = self.record(sample)
        weights, spread = self._frozen(record, sample, windows.end)
        combined = mix(record.tracks[windows.origins], weights[windows.window_of_origin])
        return Rolled(
            stretches.at_horizons(combined, self.target, horizons),
            np.isfinite(weights.sum(axis=(1, 2))),
            stretches.between_ends(spread.swapaxes(1, 2), horizons).swapaxes(1, 2),
        )

    def interval_ratios(self, params: Mapping[str, float], horizons: Sequence[int]) -> Array:
        known = np.array([[params.get(f"{name}.{end}", np.nan) for end in ENDS] for name in BOUNDS])
        return stretches.between_ends(known, horizons).T

    def weights(self, params: Mapping[str, float]) -> Array:
        """A row per stretch and a column per member."""
        return np.array([[params.get(f"weight.{name}.{end}", 0.0) for name in self.models] for end in ENDS])

    def record(self, sample: Sample) -> Record:
        tracks, outcomes = self._tracks(sample, 0)
        weights = self._learn(tracks, outcomes)
        return Record(tracks, weights, mix(tracks, weights), outcomes)

    def error_ratios(self, record: Record) -> Array:
        """Outcomes over forecasts, by origin and horizon of `ENDS`."""
        with np.errstate(all="ignore"):
            came, said = (stretches.at_ends(x, self.target) for x in (record.outcomes, record.combined))
            return came / said

    def _tracks(self, sample: Sample, first: int) -> tuple[Array, Array]:
        """The members' forecasts and the outcomes. `auto`, `mean` and their risk all rest on the same."""

        def compute() -> tuple[Array, Array]:
            tracks = Tracks(sample, self.observed(sample), self.target, self.models, first)
            return tracks.forecasts(), stretches.outcomes(tracks.observed[first:], self.target)

        memo = sample.memo
        return memo.shared(sample.digest(self.target, *self.models, first), compute) if memo else compute()

    def _one_step(self, sample: Sample, record: Callable[[], Record]) -> Array:
        def compute() -> dict[str, Array]:
            return {"one_step": np.append(np.nan, record().combined[:-1, 0])}

        key = partial(sample.digest, self.name, self.target, *self.models)
        return remembered(sample.memo, key, compute)["one_step"]

    def _learn(self, tracks: Array, outcomes: Array) -> Array:
        return learn_weights(tracks, outcomes, ENDS, preferences(self.models), RATE / ENDS**0.25, MEMORY)

    def _frozen(self, record: Record, sample: Sample, ends: Positions) -> tuple[Array, Array]:
        """Weights and intervals at each of `ends`. A member with no recent forecast weighs nothing."""
        is_awake = [~np.isnan(record.tracks[max(end - MONTH + 1, 0) : end + 1]).all(axis=0) for end in ends]
        weights = record.weights[ends] * np.array(is_awake)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=-1, keepdims=True)
        is_square = self.observed(sample) == sample.columns.get("returns", np.nan) ** 2
        return weights, intervals.spreads(self.error_ratios(record), is_square, self.target, ends)


class Mean(Auto):
    """The equal-weighted mean of the members of `auto`."""

    name = "mean"

    def _learn(self, tracks: Array, outcomes: Array) -> Array:
        return np.ones(tracks.shape)
