"""The out-of-sample forecasts of a combination's members, for every origin and horizon bucket.

A member depends on the data alone: the regressions update daily, and the models of the registry are refitted
on a fixed schedule. So one computation gives both its past forecasts and its newest.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volmodels.combined import features, members, priors
from volmodels.combined.buckets import BUCKET_ENDS, from_ends, outcomes
from volmodels.combined.features import Regressors, average
from volmodels.combined.learning import mix, regress, resume
from volmodels.combined.members import REGRESSIONS, WITH_IMPLIED, Members
from volmodels.core.model import Model, Target, plausible_range
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows, trailing_means

#: Forecasts are clipped to within this factor of the members' median, or one could dominate the mean.
LARGEST_SPREAD = 3.0
#: In a training target, a day's variance is capped at this multiple of the recent level.
LARGEST_DAY = 50.0
#: This many days without a price change are a halt, whose further days are left out. A penny stock's runs of
#: unchanged prices are shorter.
HALT_DAYS = 22
#: Forecasts are capped at the plausible range of a window of this many days.
CEILING_DAYS = 1000
#: A member whose input is missing is carried forward for this many days, with this daily decay.
CARRY_DAYS, CARRY_DECAY = 5, 0.9


class MemberForecasts:
    """The `chosen` members' forecasts of `observed`, from the origin `first` on; NaN where they have none.

    The regressions' state is saved in the sample's memo at a checkpoint `CARRY_DAYS` before `first`, or
    before the last day if `first` is 0. If the memo already has that state, learning resumes from it.
    """

    def __init__(
        self, sample: Sample, observed: Array, target: Target, chosen: Members, first: int = 0
    ) -> None:
        self.sample, self.target, self.chosen = sample, target, chosen
        #: Extra origins before `first`, from which a member may have to be carried forward.
        self._lead = min(first, CARRY_DAYS)
        self._checkpoint = max((first or len(sample) - 1) - CARRY_DAYS, 0)
        self.first = first = first - self._lead
        self._is_zero = observed == 0
        self._is_halted = trailing_means(self._is_zero * 1.0, HALT_DAYS) == 1
        self._is_halted[: HALT_DAYS - 1] = False
        self.observed = np.where(self._is_halted, np.nan, observed)
        self._is_ready = {name: self._has_enough(name) for name in ("closes", "parkinson", "rv", "implied")}
        self._designs: dict[str, Regressors] = {}
        self._regressions: dict[str, Array] = {}

        measures = [name for name, is_ready in self._is_ready.items() if is_ready.any()]
        self._key = sample.memo and sample.cut(0, self._checkpoint + 1).digest(
            "learnt", target, *chosen, measures
        )
        self._recalled = (sample.memo and self._key and first and sample.memo.recall(self._key)) or {}
        self._learnt: dict[str, Array] = {}
        #: The first origin to compute, and the first whose outcomes are not all known by then.
        self._since = first if self._recalled else 0
        self._pending = max(self._since - BUCKET_ENDS[-1], 0)

    def forecasts(self) -> Array:
        """The forecasts by origin, bucket and member."""
        with np.errstate(all="ignore"):
            by_member = [self._forecast_member(name, model) for name, model in self.chosen.items()]
        if self.sample.memo and self._key and self._learnt:
            self.sample.memo.keep(self._key, self._learnt)
        every = self._carried(
            np.stack([forecasts[self.first - self._since :] for forecasts in by_member], -1)
        )
        ranked, available = np.sort(every), np.count_nonzero(~np.isnan(every), axis=-1, keepdims=True)
        low, high = (np.take_along_axis(ranked, place // 2, -1) for place in (available - 1, available))
        bounded = np.minimum(
            np.clip(every, low / LARGEST_SPREAD, high * LARGEST_SPREAD), self._ceiling()[:, None, None]
        )
        return bounded[self._lead :]

    @cached_property
    def training_targets(self) -> Array:
        """The outcomes to regress on. They are capped, or one crash would dominate for a year."""
        usual = np.append(np.inf, np.fmax(*(average(self.observed, days) for days in (25, 250)))[:-1])
        usual[~(usual > 0)] = np.inf  # no cap before the first price change
        first = 0 if self._takes_implied else self._pending
        return outcomes(np.minimum(self.observed, LARGEST_DAY * usual)[first:], self.target)

    def design(self, measure: str) -> Regressors:
        if measure not in self._designs:
            self._designs[measure] = features.design(
                self.observed, self._measure(measure), self._column("returns"), self._calendar, self._pending
            )
        return self._designs[measure]

    @cached_property
    def _calendar(self) -> list[Array]:
        return features.calendar(self._column("day"), self._pending)

    @property
    def _takes_implied(self) -> bool:
        return WITH_IMPLIED in self.chosen and bool(self._is_ready["implied"].any())

    def _carried(self, every: Array) -> Array:
        """Where a member's input is missing, it keeps its last ratio to the other members' mean.

        Repeating the input's last value instead would keep the forecast low on the day of a crash.
        """
        carried, origins, prior_weights = (
            every.copy(),
            np.arange(len(every)),
            members.prior_weights(self.chosen),
        )
        for member, (name, model) in enumerate(self.chosen.items()):
            columns = [self._column(each)[self.first :] for each in members.inputs(name, model)]
            last = np.maximum.accumulate(np.where(np.isnan(columns).any(axis=0), -1, origins))
            late = np.flatnonzero((last >= 0) & (last < origins) & (origins - last <= CARRY_DAYS))
            now, then = every[late], every[last[late]]
            ratio = then[..., member] / mix(then + 0 * now, prior_weights)
            kept = CARRY_DECAY ** (late - last[late])[:, None]
            stand_in = mix(now + 0 * then, prior_weights) * ratio**kept
            carried[late, :, member] = np.where(np.isnan(now[..., member]), stand_in, now[..., member])
        return carried

    def _ceiling(self) -> Array:
        """A cap just inside the plausible range. Above it, a crash would get a calm fallback forecast."""
        _, most = plausible_range(self.observed, CEILING_DAYS, np.arange(self.first, len(self.sample)))
        return np.where(most > 0, 0.95 * most, np.inf)

    def _forecast_member(self, name: str, model: Model | None) -> Array:
        if model is not None:
            return self._rolled(model)
        return self._with_implied() if name == WITH_IMPLIED else self._regression(name)

    def _regression(self, name: str) -> Array:
        if name not in self._regressions:
            is_ready = self._is_ready[REGRESSIONS[name].measure].any()
            self._regressions[name] = self._learn(name) if is_ready else self._empty()
        return self._regressions[name]

    def _learn(self, name: str) -> Array:
        (measure, by_group, _), forecasts = REGRESSIONS[name], self._empty()
        (base, terms), is_ready = self.design(measure), self._is_ready[measure][self._pending :]
        base, terms = np.where(is_ready, base, np.nan)[:, None], terms * is_ready[:, None]
        variances = np.array([by_group.get(group, by_group["other"]) for group in features.TERM_GROUPS])
        ratios, first, checkpoint = (
            self.training_targets[-len(base) :] / base,
            self._since - self._pending,
            self._checkpoint - self._pending,
        )
        for part, share in members.PRIOR_SCALES:
            ends, label = BUCKET_ENDS[part], f"{name}.{part.start}"
            state = self._recalled.get(label)
            if state is None:
                state = np.vstack([priors.coefficients(measure)[part], np.diag(share * variances)])
            skipped = max(first - ends[-1], 0)
            learnt, self._learnt[label] = resume(
                terms[skipped:],
                ratios[skipped:, part].copy(),
                ends,
                state,
                first - skipped,
                checkpoint - skipped,
            )
            forecasts[:, part] = base[first:] * learnt
        forecasts[0] = self._recalled.get(name, forecasts[0])
        # If a zero return leaves the regression without a forecast, keep the previous one.
        keeps_last = self._is_zero[self._since :] & np.isnan(forecasts[:, 0])
        forecasts = forecasts[np.maximum.accumulate(np.where(keeps_last, 0, np.arange(len(forecasts))))]
        self._learnt[name] = forecasts[checkpoint - first].copy()
        return forecasts

    def _with_implied(self) -> Array:
        """The regressions' mixture, adjusted for how far the variance risk premium is from its mean."""
        if not self._takes_implied:
            return self._empty()
        by_member = np.stack([self._regression(name) for name in REGRESSIONS], axis=-1)
        bases = mix(by_member, np.array([each.prior_weight for each in REGRESSIONS.values()]))
        bases = np.vstack([self._recalled.get("bases", bases[:0]), bases])
        self._learnt["bases"] = bases[: self._checkpoint]
        forecasts, implied = np.empty(bases.shape), self._measure("implied")
        changes = [np.log(implied / average(implied, centre)) for centre in (1, 5)]
        for bucket, end in enumerate(BUCKET_ENDS):
            premium = np.log(implied / bases[:, bucket])
            base = np.where(self._is_ready["implied"], bases[:, bucket], np.nan)[:, None]
            terms = np.column_stack([np.ones(len(base)), premium - average(premium, 2500), *changes])
            terms, ratios = (
                np.clip(np.nan_to_num(terms), -2, 2) * (base > 0),
                self.training_targets[:, [bucket]] / base,
            )
            forecasts[:, [bucket]] = base * regress(
                terms, ratios, np.array([end]), *members.implied_prior(end)
            )
        return forecasts[self._since :]

    def _rolled(self, model: Model) -> Array:
        """Roll a model over the days that have its inputs, rescaled to `observed` in each window."""
        forecasts = self._empty()
        needed = {name: self._column(name) for name in model.needs}
        needed[model.observed_column] = self._measure(model.observed_column)
        days = np.flatnonzero(~np.isnan(list(needed.values())).any(axis=0))
        least = members.first_estimate(model)
        if len(days) < least or days[-1] < self.first:
            return forecasts
        ends = np.arange(least - 1, len(days), members.REFIT_EVERY)
        ends = ends[max(days[ends].searchsorted(self.first, "right") - 1, 0) :]
        windows = Windows.ending_at(ends, max(members.WINDOW, least), len(days) - 1)
        sample = Sample({name: values[days] for name, values in needed.items()})
        variance = model.roll(sample, windows, BUCKET_ENDS.tolist(), warm_start=False).variance

        own, buckets = model.observed(sample), from_ends(variance, model.target)
        lowest, highest = plausible_range(own, members.WINDOW, windows.origins)
        is_plausible = (buckets > lowest[:, None]) & (buckets <= highest[:, None])
        scales = np.array([self.observed[days[span]].sum() / own[span].sum() for span in windows.spans])
        scaled = np.where(is_plausible, buckets * scales[windows.window_of_origin, None], np.nan)
        rows = days[windows.origins] - self._since
        forecasts[rows[rows >= 0]] = scaled[rows >= 0]
        return forecasts

    def _has_enough(self, measure: str) -> NDArray[np.bool_]:
        is_known = ~np.isnan(self._measure(measure))
        return is_known & (np.cumsum(is_known) >= members.FIRST_REGRESSION)

    def _measure(self, name: str) -> Array:
        """A daily variance measure. A range or a realized variance of zero counts as missing."""
        if name == "closes":
            return self._column("returns") ** 2
        values = self._column(name)
        return values if name == "returns" else np.where(values > 0, values, np.nan)

    def _column(self, name: str) -> Array:
        values = self.sample.columns.get(name, np.full(len(self.sample), np.nan))
        return np.where(np.isfinite(values) & ~self._is_halted, values, np.nan)

    def _empty(self) -> Array:
        return np.full((len(self.sample) - self._since, len(BUCKET_ENDS)), np.nan)
