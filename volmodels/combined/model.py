"""`auto` and `mean`: mixtures of members, whose only parameters are weights and the ends of intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from volmodels.combined import intervals, priors, stretches
from volmodels.combined.fit import CombinedFit
from volmodels.combined.learning import learn_weights, mix
from volmodels.combined.members import (
    FIRST_ESTIMATE,
    FIRST_REGRESSION,
    REGRESSIONS,
    WITH_IMPLIED,
    Tracks,
    preference,
    recently_awake,
)
from volmodels.combined.stretches import ENDS
from volmodels.model import BOUNDS, FAILED, Estimate, Model, Rolled, Target
from volmodels.observed.quasi import normal_terms
from volmodels.sample import MONTH, Array, Positions, Sample
from volmodels.settings import require_choice, require_names
from volmodels.windows import Windows

DEFAULT_MEMBERS: dict[Target, tuple[str, ...]] = {
    "close_to_close": (*REGRESSIONS, WITH_IMPLIED, "gjr", "log_har"),
    "realized": ("pooled_ranges", "pooled_rv", "own_rv", WITH_IMPLIED, "gjr", "log_har"),
    "implied": ("log_har", "har", "random_walk"),
}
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
        names = DEFAULT_MEMBERS[self.target] if self.members is None else self.members
        self.models = {name: self._member(name) for name in require_names("members", names)}
        if not self.models:
            raise ValueError("members must name at least one model")
        models = [model for model in self.models.values() if model]
        wanted = ["returns", "rv", "parkinson", "implied", "close_to_close", "day"]
        wanted += [name for model in models for name in model.needs]
        self.needs = (self.observed_column,)
        self.uses = tuple(name for name in dict.fromkeys(wanted) if name not in self.needs)
        self.min_observations = (
            FIRST_REGRESSION
            if len(models) < len(self.models)
            else max(FIRST_ESTIMATE, min(model.min_observations for model in models))
        )

    @classmethod
    def target_for(cls, given: Mapping[str, Any]) -> Target:
        """Implied volatility is a help with the other targets, and the target only when it comes alone."""
        measures = given["realized"]
        if measures is not None and "rv" in [
            str(name).lower() for name in getattr(measures, "columns", ["rv"])
        ]:
            return "realized"
        return "implied" if given["returns"] is None and given["implied"] is not None else "close_to_close"

    def observed(self, sample: Sample) -> Array:
        if self.target == "close_to_close" and "close_to_close" in sample.columns:
            return sample["close_to_close"]
        return super().observed(sample)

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
        return Estimate(params, float(np.nansum(self.log_densities(record.combined[:, 0], window))), True)

    def fit(self, sample: Sample) -> CombinedFit:
        return CombinedFit(self, sample, self.estimate(sample))

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        tracks = self._tracks(Tracks(sample, self.observed(sample), self.target, fitted - 1, len(ENDS)))
        return stretches.by_step(mix(tracks, self.weights(params)), self.target, steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        """Out of sample: each with the weights of its own day."""
        return np.append(np.nan, self.record(sample, count=1).combined[:-1, 0])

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

    def log_densities(self, tomorrow: Array, sample: Sample) -> Array:
        return normal_terms(self.observed(sample)[1:], tomorrow[:-1])

    def record(self, sample: Sample, count: int = len(ENDS)) -> Record:
        source = Tracks(sample, self.observed(sample), self.target, 0, count)
        tracks = self._tracks(source)
        weights = self._learn(tracks, source.outcomes)
        return Record(tracks, weights, mix(tracks, weights), source.outcomes)

    def error_ratios(self, record: Record) -> Array:
        """Outcomes over forecasts, by origin and horizon of `ENDS`."""
        with np.errstate(all="ignore"):
            came, said = (stretches.at_ends(x, self.target) for x in (record.outcomes, record.combined))
            return came / said

    def _learn(self, tracks: Array, outcomes: Array) -> Array:
        start = np.array([preference(name, model) for name, model in self.models.items()], dtype=float)
        return learn_weights(tracks, outcomes, ENDS, start, RATE / ENDS**0.25, MEMORY)

    def _tracks(self, source: Tracks) -> Array:
        return np.stack([source.of(name, model) for name, model in self.models.items()], axis=-1)

    def _frozen(self, record: Record, sample: Sample, ends: Positions) -> tuple[Array, Array]:
        """The weights and the intervals at each of `ends`. The weights are NaN if no member is awake."""
        weights = record.weights[ends] * recently_awake(record.tracks, ends.tolist())
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=-1, keepdims=True)
        # A squared return strays much further from its expectation than a measured variance does.
        is_square = self.observed(sample) == sample.columns.get("returns", np.nan) ** 2
        ratios = self.error_ratios(record)
        by_kind = {
            "squares": np.where(is_square[:, None], ratios, np.nan),
            "implied" if self.target == "implied" else "measured": np.where(
                is_square[:, None], np.nan, ratios
            ),
        }
        spread = []
        for end in ends:
            kind = list(by_kind)[int(is_square[max(end - MONTH + 1, 0) : end + 1].mean() < 0.5)]
            spread.append(intervals.spread(by_kind[kind], end, priors.quantiles(kind)))
        return weights, np.array(spread)

    def _member(self, name: str) -> Model | None:
        """The model of the registry, or None for one of the combination's own regressions."""
        from volmodels.registry import create_model, find_model  # the registry lists this class too

        if name in (*REGRESSIONS, WITH_IMPLIED):
            if self.target == "implied":
                raise ValueError(f"the member {name} cannot forecast implied volatility")
            return None
        if issubclass(kind := find_model(name), Auto):
            raise ValueError(f"{name} is a combination itself, and so no member")
        suited = [target for target in kind.targets if (target == "implied") == (self.target == "implied")]
        if not suited:
            raise ValueError(f"the member {name} cannot forecast the target {self.target}")
        target = self.target if self.target in suited else suited[0]
        return create_model(name, **({"target": target} if len(kind.targets) > 1 else {}))


class Mean(Auto):
    """The equal-weighted mean of the members of `auto`."""

    name = "mean"

    def _learn(self, tracks: Array, outcomes: Array) -> Array:
        return np.ones(tracks.shape)
