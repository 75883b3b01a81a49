"""What the members of a combination forecast: every stretch, from every origin, out of sample.

A member is a function of the data alone: the regressions learn day by day, and the models of the registry
are estimated on a grid of their own. So a member's record and its newest forecast are one computation.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volmodels.combined import features, members, priors
from volmodels.combined.features import Design, average
from volmodels.combined.learning import mix, regress, resume
from volmodels.combined.members import REGRESSIONS, WITH_IMPLIED, Members
from volmodels.combined.stretches import ENDS, from_ends, outcomes
from volmodels.core.model import Model, Target, plausible_range
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows, trailing_means

#: No member strays further from the members' median. In a mean, one that runs wild would drown the rest.
FARTHEST = 3.0
#: In a lesson, a day counts as at most this many usual ones.
LARGEST_DAY = 50.0
#: So many days without a move are a halt, and the rest of it is left out. A penny stock's runs are shorter.
HALT_DAYS = 22
#: No member forecasts more than is plausible after this many days.
CEILING_DAYS = 1000
#: A member whose input is missing goes on from its last forecast for so many days, fading by this a day.
CARRY_DAYS, CARRY_DECAY = 5, 0.9


class Tracks:
    """The `chosen` members' forecasts of `observed`, from the origin `first` on; NaN where they have none.

    The sample's memo takes what the regressions have learnt `CARRY_DAYS` before `first`, or before the last
    day if `first` is 0. Where it has that already, only the days from there on are learnt.
    """

    def __init__(
        self, sample: Sample, observed: Array, target: Target, chosen: Members, first: int = 0
    ) -> None:
        self.sample, self.target, self.chosen = sample, target, chosen
        #: The origins before the first that a missing input may have to be carried from.
        self._lead = min(first, CARRY_DAYS)
        self._mark = max((first or len(sample) - 1) - CARRY_DAYS, 0)
        self.first = first = first - self._lead
        self._is_still = observed == 0
        self._is_halted = trailing_means(self._is_still * 1.0, HALT_DAYS) == 1
        self._is_halted[: HALT_DAYS - 1] = False
        self.observed = np.where(self._is_halted, np.nan, observed)
        self._is_ready = {name: self._has_enough(name) for name in ("closes", "parkinson", "rv", "implied")}
        self._designs: dict[str, Design] = {}
        self._regressions: dict[str, Array] = {}

        at_hand = [name for name, is_ready in self._is_ready.items() if is_ready.any()]
        self._key = sample.memo and sample.cut(0, self._mark + 1).digest("learnt", target, *chosen, at_hand)
        self._recalled = (sample.memo and self._key and first and sample.memo.recall(self._key)) or {}
        self._learnt: dict[str, Array] = {}
        #: The first origin that is computed, and the first whose outcomes are still to be learnt from then.
        self._since = first if self._recalled else 0
        self._pending = max(self._since - ENDS[-1], 0)

    def forecasts(self) -> Array:
        """By origin, stretch and member."""
        with np.errstate(all="ignore"):
            tracks = [self._track(name, model) for name, model in self.chosen.items()]
        if self.sample.memo and self._key and self._learnt:
            self.sample.memo.keep(self._key, self._learnt)
        every = self._carried(np.stack([track[self.first - self._since :] for track in tracks], -1))
        ranked, awake = np.sort(every), np.count_nonzero(~np.isnan(every), axis=-1, keepdims=True)
        low, high = (np.take_along_axis(ranked, place // 2, -1) for place in (awake - 1, awake))
        bounded = np.minimum(np.clip(every, low / FARTHEST, high * FARTHEST), self._ceiling()[:, None, None])
        return bounded[self._lead :]

    @cached_property
    def lessons(self) -> Array:
        """The outcomes that regressions learn from. Uncut, one crash would be a lesson for a year on end."""
        usual = np.append(np.inf, np.fmax(*(average(self.observed, days) for days in (25, 250)))[:-1])
        usual[~(usual > 0)] = np.inf  # nothing is usual before the first move
        first = 0 if self._takes_implied else self._pending
        return outcomes(np.minimum(self.observed, LARGEST_DAY * usual)[first:], self.target)

    def design(self, measure: str) -> Design:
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

        The input's own last value would not do: it would hold the forecast down on the day of a crash.
        """
        carried, origins, preferences = every.copy(), np.arange(len(every)), members.preferences(self.chosen)
        for member, (name, model) in enumerate(self.chosen.items()):
            columns = [self._column(each)[self.first :] for each in members.inputs(name, model)]
            last = np.maximum.accumulate(np.where(np.isnan(columns).any(axis=0), -1, origins))
            late = np.flatnonzero((last >= 0) & (last < origins) & (origins - last <= CARRY_DAYS))
            now, then = every[late], every[last[late]]
            ratio = then[..., member] / mix(then + 0 * now, preferences)
            kept = CARRY_DECAY ** (late - last[late])[:, None]
            stand_in = mix(now + 0 * then, preferences) * ratio**kept
            carried[late, :, member] = np.where(np.isnan(now[..., member]), stand_in, now[..., member])
        return carried

    def _ceiling(self) -> Array:
        """Just inside the plausible range. Beyond it, a crash would get a calm month's mean as a fallback."""
        _, most = plausible_range(self.observed, CEILING_DAYS, np.arange(self.first, len(self.sample)))
        return np.where(most > 0, 0.95 * most, np.inf)

    def _track(self, name: str, model: Model | None) -> Array:
        if model is not None:
            return self._rolled(model)
        return self._with_implied() if name == WITH_IMPLIED else self._regression(name)

    def _regression(self, name: str) -> Array:
        if name not in self._regressions:
            is_ready = self._is_ready[REGRESSIONS[name].measure].any()
            self._regressions[name] = self._learn(name) if is_ready else self._nothing()
        return self._regressions[name]

    def _learn(self, name: str) -> Array:
        (measure, by_group, _), track = REGRESSIONS[name], self._nothing()
        (base, terms), is_ready = self.design(measure), self._is_ready[measure][self._pending :]
        base, terms = np.where(is_ready, base, np.nan)[:, None], terms * is_ready[:, None]
        variances = np.array([by_group.get(group, by_group["other"]) for group in features.TERM_GROUPS])
        ratios, first, mark = (
            self.lessons[-len(base) :] / base,
            self._since - self._pending,
            self._mark - self._pending,
        )
        for part, share in members.FREEDOM:
            ends, label = ENDS[part], f"{name}.{part.start}"
            state = self._recalled.get(label)
            if state is None:
                state = np.vstack([priors.coefficients(measure)[part], np.diag(share * variances)])
            skipped = max(first - ends[-1], 0)
            learnt, self._learnt[label] = resume(
                terms[skipped:], ratios[skipped:, part].copy(), ends, state, first - skipped, mark - skipped
            )
            track[:, part] = base[first:] * learnt
        track[0] = self._recalled.get(name, track[0])
        # A zero that leaves it nothing to go on is no news: the last forecast stands.
        stands = self._is_still[self._since :] & np.isnan(track[:, 0])
        track = track[np.maximum.accumulate(np.where(stands, 0, np.arange(len(track))))]
        self._learnt[name] = track[mark - first].copy()
        return track

    def _with_implied(self) -> Array:
        """The regressions' mixture, corrected by how implied variance departs from its usual premium."""
        if not self._takes_implied:
            return self._nothing()
        tracks = np.stack([self._regression(name) for name in REGRESSIONS], axis=-1)
        bases = mix(tracks, np.array([each.preference for each in REGRESSIONS.values()]))
        bases = np.vstack([self._recalled.get("bases", bases[:0]), bases])
        self._learnt["bases"] = bases[: self._mark]
        track, implied = np.empty(bases.shape), self._measure("implied")
        changes = [np.log(implied / average(implied, centre)) for centre in (1, 5)]
        for stretch, end in enumerate(ENDS):
            premium = np.log(implied / bases[:, stretch])
            base = np.where(self._is_ready["implied"], bases[:, stretch], np.nan)[:, None]
            terms = np.column_stack([np.ones(len(base)), premium - average(premium, 2500), *changes])
            terms, ratios = (
                np.clip(np.nan_to_num(terms), -2, 2) * (base > 0),
                self.lessons[:, [stretch]] / base,
            )
            track[:, [stretch]] = base * regress(terms, ratios, np.array([end]), *members.implied_prior(end))
        return track[self._since :]

    def _rolled(self, model: Model) -> Array:
        """On the days that have what the model needs, and scaled to `observed` by each window's sums."""
        track = self._nothing()
        needed = {name: self._column(name) for name in model.needs}
        needed[model.observed_column] = self._measure(model.observed_column)
        days = np.flatnonzero(~np.isnan(list(needed.values())).any(axis=0))
        least = members.first_estimate(model)
        if len(days) < least or days[-1] < self.first:
            return track
        ends = np.arange(least - 1, len(days), members.REFIT_EVERY)
        ends = ends[max(days[ends].searchsorted(self.first, "right") - 1, 0) :]
        windows = Windows.ending_at(ends, max(members.WINDOW, least), len(days) - 1)
        sample = Sample({name: values[days] for name, values in needed.items()})
        variance = model.roll(sample, windows, ENDS.tolist(), warm_start=False).variance

        own, stretches = model.observed(sample), from_ends(variance, model.target)
        lowest, highest = plausible_range(own, members.WINDOW, windows.origins)
        is_sane = (stretches > lowest[:, None]) & (stretches <= highest[:, None])
        scales = np.array([self.observed[days[span]].sum() / own[span].sum() for span in windows.spans])
        scaled = np.where(is_sane, stretches * scales[windows.window_of_origin, None], np.nan)
        rows = days[windows.origins] - self._since
        track[rows[rows >= 0]] = scaled[rows >= 0]
        return track

    def _has_enough(self, measure: str) -> NDArray[np.bool_]:
        is_known = ~np.isnan(self._measure(measure))
        return is_known & (np.cumsum(is_known) >= members.FIRST_REGRESSION)

    def _measure(self, name: str) -> Array:
        """A range or a variance of zero is a day that was not measured."""
        if name == "closes":
            return self._column("returns") ** 2
        values = self._column(name)
        return values if name == "returns" else np.where(values > 0, values, np.nan)

    def _column(self, name: str) -> Array:
        values = self.sample.columns.get(name, np.full(len(self.sample), np.nan))
        return np.where(np.isfinite(values) & ~self._is_halted, values, np.nan)

    def _nothing(self) -> Array:
        return np.full((len(self.sample) - self._since, len(ENDS)), np.nan)
