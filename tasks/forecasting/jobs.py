"""One variance model on one series of one symbol, as the walk-forward runs it, and what it must give."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.rows import Rows
from tasks.core.stage import isolated
from tasks.core.validation import LARGEST_VARIANCE, Findings, RowFailures, Suite, never, positive, present
from tasks.data.history import History
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.walk_forward import Job, Segment, fall_back
from volmodels.core.memo import Entry, Memo
from volmodels.core.model import BOUNDS, FAILED, Model, RollingForecasts, Target
from volmodels.core.sample import Array, Positions, Sample
from volmodels.core.windows import Windows, means_at, window_starts
from volmodels.risk.filtering import return_forecasts
from volmodels.risk.return_forecast import ReturnForecast
from warehouse.forecasts import JOB

#: By the target that a model is fitted to: the targets that its forecast is rescaled to and stored for.
SERVES: dict[Target, tuple[Target, ...]] = {
    "close_to_close": ("close_to_close", "realized"),
    "realized": ("close_to_close", "realized"),
    "implied": ("implied",),
}
#: Days on which both targets must have been observed before one is scaled to the other.
LEAST_DAYS_FOR_SCALE = 20
#: The historical forecast is the mean over as many past days as the horizon has, and at least these.
LEAST_HISTORICAL_DAYS = 22


def _use_historical(rows: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    """Replace a failed or impossible forecast by the historical variance. Drop rows still out of range."""
    rows = fall_back(
        rows, rows.has_no_fit | rows.index.isin(failures.errors.index), {"variance": "historical"}
    )
    rows = rows.assign(**{name: rows[name] * rows.variance for name in BOUNDS if name in rows})
    return rows[rows.variance.between(0, LARGEST_VARIANCE, inclusive="right")]


FORECASTS = Suite(
    "forecasts",
    "{model} from {origin_date:%Y-%m-%d}, horizon {horizon}",
    [
        present("variance", "the forecast is void: it explodes or collapses, or is no number"),
        positive("variance", "the forecast is not between 0 and 1", LARGEST_VARIANCE),
        never("explodes", "the forecast explodes: over twice the window's largest daily variance"),
        never("collapses", "the forecast collapses: under a tenth of the usual and the recent variance"),
    ],
    # `min_variance` and `max_variance` are the plausible range at the origin.
    derive=lambda rows: rows.assign(
        explodes=rows.variance > rows.max_variance, collapses=rows.variance < rows.min_variance
    ),
    repair=_use_historical,
    shown=["symbol", "model", "target", "origin_date", "horizon", "variance", "fit_date"],
)


class VarianceJob(Job):
    def __init__(self, history: History, plan: ModelPlan, model: Model, serves: Sequence[Target]) -> None:
        self.history, self.plan, self.model, self.serves = history, plan, model, serves
        is_served = ~np.isnan([history[name] for name in model.needs]).any(axis=0)
        if model.measure:  # a range or a kernel of zero is a day that it failed to measure
            is_served &= history[model.measure] > 0
        #: Its days, as positions in the history.
        self.days = np.flatnonzero(is_served)
        is_unbroken = len(self.days) and self.days[-1] - self.days[0] + 1 == len(self.days)
        self._rows = slice(self.days[0], self.days[-1] + 1) if is_unbroken else self.days
        #: The column that the model's forecasts are on the scale of.
        self._own = model.measure or model.target
        self.dates, self.made_on = history.dates[self._rows], history.made_on[self._rows]
        columns = [name for name in (*model.needs, *model.uses, "returns", "rv") if name in history.days]
        self.sample = Sample({name: history[name][self._rows] for name in columns}, memo=history.memo)
        if "day" in model.uses:
            self.sample = replace(self.sample, index=self.dates).with_days()
        self.window, self.expands = model.window_length(plan.window), model.expands
        self.key = (history.symbol, plan.name, model.target)
        self.first_origin = max(plan.min_window, model.min_observations) - 1

    def __str__(self) -> str:
        return f"{self.plan.name} on {self.history.symbol}"

    @property
    def returns(self) -> Array:
        """On all days of the history: one without the model's measure still had its loss."""
        return self.history["returns"]

    def inputs(self, last: int) -> list[Array]:
        return [*self.sample.cut(0, last + 1).columns.values(), self.returns[: self.days[last] + 1]]

    def estimate(self, end: int, findings: Findings) -> dict[str, Any]:
        start, estimate = int(window_starts(np.array(end), self.window)), FAILED
        window = self.sample.cut(start, end + 1)
        with isolated(findings, f"estimating {self}", self.history.symbol):
            estimate = self.model.estimate(window)
        years = (self.dates[end] - self.dates[start]).days / 365.25
        has_both = ~np.isnan(window["rv"] + window["returns"])
        squares = np.sum(window["returns"][has_both] ** 2)
        return {
            **dict(zip(JOB, self.key, strict=True)),
            "end": end,
            "fit_date": self.dates[end],
            "converged": bool(estimate.converged),
            "params": {name: float(value) for name, value in estimate.params.items()},
            "loglik": float(estimate.loglik),
            "window_start_date": self.dates[start],
            "observations": len(window),
            "settings": self.plan.settings,
            # Ratios near one if the calendar and the units are right; NaN if the window is too short.
            "to_days_per_year": len(window) / years / self.history.days_per_year if years > 0.25 else np.nan,
            "rv_to_squared_returns": window["rv"][has_both].sum() / squares
            if has_both.sum() >= 100 and squares
            else np.nan,
        }

    def return_forecasts(self, segment: Segment, steps: int) -> list[ReturnForecast | None]:
        """What VaR needs of each of the segment's estimations."""
        return return_forecasts(self.model, self.sample, segment.windows, self.window, steps, segment.params)

    def forecast(
        self, segment: Segment, horizons: Sequence[int], checkpoints: Memo | None = None
    ) -> list[Rows]:
        """From the segment's origins, for each target that the job serves."""
        windows, params = segment.windows, segment.params
        if params is not None:
            return self._as_rows(
                segment, self.model.roll_with(params, self.sample, windows, horizons), horizons
            )

        def roll() -> Entry:
            # On a live schedule each search starts cold, as it does live, so the two give the same numbers.
            rolled = self.model.roll(self.sample, windows, horizons, isinstance(self.plan.refit, int))
            return {name: values for name, values in vars(rolled).items() if values is not None}

        rolled = RollingForecasts(**segment.resumed(checkpoints, (horizons, self.plan.refit), roll))
        return self._as_rows(segment, rolled, horizons)

    def _as_rows(self, segment: Segment, rolled: RollingForecasts, horizons: Sequence[int]) -> list[Rows]:
        """The `BOUNDS` are multiples of the variance, until the suite has settled what the variance is."""
        windows = segment.windows
        is_wanted = np.isin(windows.origins, segment.origins)
        dates = self.dates.to_numpy()
        origins, window = windows.origins[is_wanted], windows.window_of_origin[is_wanted]
        own = {
            "origin_date": dates[origins].repeat(len(horizons)),
            "horizon": np.tile(horizons, len(origins)),
            "fit_date": dates[windows.end[window]].repeat(len(horizons)),
            "has_no_fit": ~rolled.converged[window].repeat(len(horizons)),
        }
        if rolled.interval_ratios is not None:
            own |= zip(BOUNDS, rolled.interval_ratios[window].reshape(-1, len(BOUNDS)).T, strict=True)
        variances = self._bounds_and_fallback(origins, horizons)
        variances["variance"] = np.where(
            own["has_no_fit"], variances["historical"], rolled.variance[is_wanted].ravel()
        )
        parts = []
        for target in self.serves:
            scale = self._scale(target, windows)[window].repeat(len(horizons))
            if (served := ~np.isnan(scale)).any():
                columns = own | {name: values * scale for name, values in variances.items()}
                parts.append(Rows(dict(zip(JOB, (*self.key[:2], target), strict=True)), columns).only(served))
        return parts

    def _bounds_and_fallback(self, origins: Positions, horizons: Sequence[int]) -> dict[str, Array]:
        """By origin and horizon: the plausible range of the model's target, and the historical forecast."""
        observed, window = self.history[self._own][self._rows], self.plan.window
        min_variance, max_variance = self.model.plausible_range(observed, window, origins)
        spans = [min(max(days, LEAST_HISTORICAL_DAYS), window) for days in horizons]
        means = {days: means_at(observed, days, origins) for days in {*spans, window}}
        level, recent = means[window][:, None], np.column_stack([means[days] for days in spans])
        return {
            "min_variance": min_variance.repeat(len(horizons)),
            "max_variance": max_variance.repeat(len(horizons)),
            "historical": np.where(
                recent > min_variance[:, None], recent, level
            ).ravel(),  # a halt is no calm
        }

    def _scale(self, target: Target, windows: Windows) -> Array:
        """By window: the ratio of the two targets' sums over the days that have both; NaN if too few do."""
        if target == self._own:
            return np.ones(len(windows))
        if np.isnan(self.history[target]).all():
            return np.full(len(windows), np.nan)
        both = np.column_stack([self.history[name][self._rows] for name in (target, self._own)])
        known = ~np.isnan(both).any(axis=1, keepdims=True)
        running = np.vstack([np.zeros(3), np.hstack([np.where(known, both, 0.0), known]).cumsum(axis=0)])
        wanted, own, days = (running[windows.end + 1] - running[windows.start]).T
        return np.divide(
            wanted, own, out=np.full(len(windows), np.nan), where=(days >= LEAST_DAYS_FOR_SCALE) & (own > 0)
        )


def jobs_for(history: History, plans: Sequence[ModelPlan]) -> Iterator[VarianceJob]:
    """The jobs that this symbol's data allow."""
    for plan in plans:
        models = plan.models()
        for own, model in models.items():
            if not any(np.isnan(history[name]).all() for name in model.needs):
                serves = [target for target in SERVES[own] if target == own or target not in models]
                job = VarianceJob(history, plan, model, serves)
                if job.first_origin < len(job.dates):
                    yield job
