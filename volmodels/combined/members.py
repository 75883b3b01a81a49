"""The members of a combination. Each forecasts every stretch from every origin, out of sample.

A member is a function of the data alone: the regressions learn day by day, and the models of the registry
are estimated on a grid of their own. So a member's record and its newest forecast are one computation.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volmodels.combined import features, priors
from volmodels.combined.features import Design, average
from volmodels.combined.learning import mix, regress
from volmodels.combined.stretches import ENDS, from_ends, outcomes
from volmodels.model import Model, Target
from volmodels.plausibility import plausible_range
from volmodels.sample import MONTH, Array, Sample
from volmodels.windows import Windows

#: How far a symbol's own coefficients are believed to lie from the pooled ones, as variances.
CLOSE = {"other": 5e-4, "constant": 1e-3, "year_end": 3e-3, "weekday": 1e-3, "quarter": 0.0}
LOOSE = {"other": 3e-3, "constant": 3e-2, "year_end": 2e-2, "weekday": 3e-2, "quarter": 1e-3}
#: The share of those variances by stretch: outcomes further ahead overlap, and so tell less.
FREEDOM = ((slice(0, 4), 1.0), (slice(4, None), 0.25))
#: Of a constant, the unusual premium, and the change in implied variance over a day and over a week.
IMPLIED_PRIOR, IMPLIED_VARIANCES = np.array([0, 0.3, 0, 0.3]), np.array([1e-4, 1e-2, 1e-2, 1e-2])


class Regression(NamedTuple):
    measure: str
    variances: dict[str, float]
    #: Its weight before any outcome is known, relative to the others'. Better data count for more.
    preference: float


REGRESSIONS = {
    "pooled_closes": Regression("closes", CLOSE, 2),
    "own_closes": Regression("closes", LOOSE, 1),
    "pooled_ranges": Regression("parkinson", CLOSE, 8),
    "own_ranges": Regression("parkinson", LOOSE, 4),
    "pooled_rv": Regression("rv", CLOSE, 24),
    "own_rv": Regression("rv", LOOSE, 12),
}
WITH_IMPLIED = "with_implied"
#: Days of its data before a regression forecasts, and before a model of the registry does.
FIRST_REGRESSION, FIRST_ESTIMATE = 20, 100
WINDOW, REFIT_EVERY = 1500, 126


def preference(name: str, model: Model | None) -> float:
    if model is not None:
        return 0.5 if model.needs == ("returns",) else 4.0
    return 100.0 if name == WITH_IMPLIED else REGRESSIONS[name].preference


class Tracks:
    """Forecasts of `observed` in the first `count` stretches, from the origin `first` on; NaN where none."""

    def __init__(self, sample: Sample, observed: Array, target: Target, first: int, count: int) -> None:
        self.sample, self.observed, self.target = sample, observed, target
        self.first, self.count = first, count
        self._designs: dict[str, Design] = {}
        self._regressions: dict[str, Array] = {}

    @cached_property
    def outcomes(self) -> Array:
        return outcomes(self.observed, self.target, self.count)

    def of(self, name: str, model: Model | None) -> Array:
        with np.errstate(all="ignore"):
            if model is not None:
                return self._rolled(model)
            return (self._with_implied() if name == WITH_IMPLIED else self._regression(name))[self.first :]

    def design(self, measure: str) -> Design:
        if measure not in self._designs:
            self._designs[measure] = features.design(
                self.observed, self._measure(measure), self._column("returns"), self._column("day")
            )
        return self._designs[measure]

    def _regression(self, name: str) -> Array:
        if name not in self._regressions:
            measure, variances, _ = REGRESSIONS[name]
            self._regressions[name] = track = self._nothing(0)
            if (is_ready := self._is_ready(measure)).any():
                base, terms = self.design(measure)
                base, terms = (
                    np.where(is_ready, base, np.nan)[:, None],
                    terms * (is_ready & (base > 0))[:, None],
                )
                ratios, prior = self.outcomes / base, priors.coefficients(measure)
                by_term = np.array(
                    [variances.get(group, variances["other"]) for group in features.TERM_GROUPS]
                )
                for part, share in FREEDOM:
                    if part.start < self.count:
                        own = np.ascontiguousarray(ratios[:, part])
                        track[:, part] = base * regress(terms, own, ENDS[part], prior[part], share * by_term)
        return self._regressions[name]

    def _with_implied(self) -> Array:
        """The regressions' mixture, corrected by how implied variance departs from its usual premium."""
        track, implied = self._nothing(0), self._measure("implied")
        if (is_ready := self._is_ready("implied")).any():
            tracks = np.stack([self._regression(name) for name in REGRESSIONS], axis=-1)
            bases = mix(tracks, np.array([each.preference for each in REGRESSIONS.values()]))
            changes = [np.log(implied / average(implied, centre)) for centre in (1, 5)]
            for stretch, end in enumerate(ENDS[: self.count]):
                base, premium = (
                    np.where(is_ready, bases[:, stretch], np.nan),
                    np.log(implied / bases[:, stretch]),
                )
                terms = np.column_stack([np.ones(len(base)), premium - average(premium, 2500), *changes])
                terms = np.clip(np.nan_to_num(terms), -2, 2) * (base > 0)[:, None]
                ratios, prior = (self.outcomes[:, stretch] / base)[:, None], IMPLIED_PRIOR / (1 + end / 66)
                learnt = regress(terms, ratios, np.array([end]), prior[None], IMPLIED_VARIANCES / end**0.75)
                track[:, stretch] = base * learnt[:, 0]
        return track

    def _is_ready(self, measure: str) -> Array:
        is_known = ~np.isnan(self._measure(measure))
        return is_known & (np.cumsum(is_known) >= FIRST_REGRESSION)

    def _rolled(self, model: Model) -> Array:
        """On the days that have what the model needs, and scaled to `observed` by each window's sums."""
        track = self._nothing(self.first)
        needed = {name: self._column(name) for name in model.needs}
        needed[model.observed_column] = self._measure(model.observed_column)
        days = np.flatnonzero(~np.isnan(list(needed.values())).any(axis=0))
        least = max(FIRST_ESTIMATE, model.min_observations)
        if len(days) < least or days[-1] < self.first:
            return track
        ends = np.arange(least - 1, len(days), REFIT_EVERY)
        ends = ends[max(days[ends].searchsorted(self.first, "right") - 1, 0) :]
        windows = Windows.ending_at(ends, max(WINDOW, least), len(days) - 1)
        sample = Sample({name: values[days] for name, values in needed.items()})
        variance = model.roll(sample, windows, ENDS[: self.count].tolist(), warm_start=False).variance

        own, origins = model.observed(sample), windows.origins
        stretches = from_ends(variance, model.target)
        lowest, highest = plausible_range(own, WINDOW, origins)
        is_sane = (stretches > lowest[:, None]) & (stretches <= highest[:, None])
        scales = np.array([self.observed[days[span]].sum() / own[span].sum() for span in windows.spans])
        stretches = np.where(is_sane, stretches * scales[windows.window_of_origin, None], np.nan)
        is_wanted = days[origins] >= self.first
        track[days[origins][is_wanted] - self.first] = stretches[is_wanted]
        return track

    def _measure(self, name: str) -> Array:
        """A range or a variance of zero is a day that was not measured."""
        if name == "closes":
            return self._column("returns") ** 2
        values = self._column(name)
        return values if name == "returns" else np.where(values > 0, values, np.nan)

    def _column(self, name: str) -> Array:
        values = self.sample.columns.get(name, np.full(len(self.sample), np.nan))
        return np.where(np.isfinite(values), values, np.nan)

    def _nothing(self, first: int) -> Array:
        return np.full((len(self.sample) - first, self.count), np.nan)


def recently_awake(tracks: Array, origins: Sequence[int]) -> Array:
    """By origin, stretch and member: whether it made a forecast in the last month."""
    return np.array([~np.isnan(tracks[max(t - MONTH + 1, 0) : t + 1]).all(axis=0) for t in origins])
