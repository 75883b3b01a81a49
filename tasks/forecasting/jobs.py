"""A job is one model on one series of one symbol. Live forecasts and backtests both go through it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tasks.core.rows import Rows
from tasks.forecasting.history import History
from tasks.forecasting.plans import ModelPlan
from volmodels.core.model import BOUNDS, Model, Rolled, Target
from volmodels.core.sample import Array, Positions, Sample
from volmodels.core.windows import Windows, means_at

SERVES: dict[Target, tuple[Target, ...]] = {
    "close_to_close": ("close_to_close", "realized"),
    "realized": ("close_to_close", "realized"),
    "implied": ("implied",),
}
#: Days on which both targets must have been observed before one is scaled to the other.
LEAST_DAYS_FOR_SCALE = 20
#: The historical forecast is the mean over as many past days as the horizon has, and at least these.
LEAST_HISTORICAL_DAYS = 22


class Job:
    """Positions count the days on which the model has all that it needs."""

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
        self.dates = history.days.index[self._rows]
        columns = [name for name in (*model.needs, *model.uses, "returns", "rv") if name in history.days]
        self.sample = Sample({name: history[name][self._rows] for name in columns}, memo=history.memo)
        if "day" in model.uses:
            self.sample = replace(self.sample, index=self.dates).with_days()
        self.window = model.reach(plan.window)
        self.key = {"symbol": history.symbol, "model": plan.name, "target": model.target}
        #: Position of the first day that ends a window long enough.
        self.first_origin = max(plan.min_window, model.min_observations) - 1
        #: Position of the first day whose data has changed since the last live run; past the last if none.
        self.first_revised = int(self.dates.to_numpy().searchsorted(history.due_from.to_datetime64()))

    def __str__(self) -> str:
        return f"{self.plan.name} on {self.history.symbol}"

    def rows(
        self, windows: Windows, rolled: Rolled, horizons: Sequence[int], wanted: Positions | None = None
    ) -> list[Rows]:
        """The model's forecasts from the windows' origins, or those `wanted`, for each target that it serves.

        Where a window has no fit, the historical forecast stands in. The `BOUNDS` are multiples of the
        variance, until `check_forecasts` has settled what the variance is.
        """
        is_wanted = slice(None) if wanted is None else np.isin(windows.origins, wanted)
        dates = self.dates.to_numpy()
        origins, window = windows.origins[is_wanted], windows.window_of_origin[is_wanted]
        own = {
            "origin_date": dates[origins].repeat(len(horizons)),
            "horizon": np.tile(horizons, len(origins)),
            "fit_date": dates[windows.end[window]].repeat(len(horizons)),
            "has_no_fit": ~rolled.converged[window].repeat(len(horizons)),
        }
        if rolled.spread is not None:
            own |= zip(BOUNDS, rolled.spread[window].reshape(-1, len(BOUNDS)).T, strict=True)
        variances = self._yardsticks(origins, horizons)
        variances["variance"] = np.where(
            own["has_no_fit"], variances["historical"], rolled.variance[is_wanted].ravel()
        )
        parts = []
        for target in self.serves:
            scale = self._scale(target, windows)[window].repeat(len(horizons))
            if (served := ~np.isnan(scale)).any():
                columns = own | {name: values * scale for name, values in variances.items()}
                parts.append(Rows({**self.key, "target": target}, columns).only(served))
        return parts

    def _yardsticks(self, origins: Positions, horizons: Sequence[int]) -> dict[str, Array]:
        """By origin and horizon: the plausible range of the model's target, and the historical forecast."""
        observed, window = self.history[self._own][self._rows], self.plan.window
        least, most = self.model.plausible_range(observed, window, origins)
        spans = [min(max(days, LEAST_HISTORICAL_DAYS), window) for days in horizons]
        means = {days: means_at(observed, days, origins) for days in {*spans, window}}
        level, recent = means[window][:, None], np.column_stack([means[days] for days in spans])
        return {
            "least": least.repeat(len(horizons)),
            "most": most.repeat(len(horizons)),
            "historical": np.where(recent > least[:, None], recent, level).ravel(),  # a halt is no calm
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


def jobs_for(history: History, plans: Sequence[ModelPlan]) -> Iterator[Job]:
    """The jobs that this symbol's data allow."""
    for plan in plans:
        models = plan.models()
        for own, model in models.items():
            if not any(np.isnan(history[name]).all() for name in model.needs):
                serves = [target for target in SERVES[own] if target == own or target not in models]
                job = Job(history, plan, model, serves)
                if job.first_origin < len(job.dates):
                    yield job
