"""A job is one model on one series of one symbol. Live forecasts and backtests both go through it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tasks.history import History
from tasks.plans import ModelPlan
from volmodels.model import BOUNDS, Model, Target
from volmodels.plausibility import plausible_range
from volmodels.sample import Array, Positions, Sample
from volmodels.windows import Windows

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
        self._days = history.days.dropna(subset=list(model.needs))
        if model.measure:  # a range or a kernel of zero is a day that it failed to measure
            self._days = self._days[self._days[model.measure] > 0]
        #: The column that the model's forecasts are on the scale of.
        self._own = model.measure or model.target
        self.dates = self._days.index
        columns = [name for name in (*model.needs, *model.uses, "returns", "rv") if name in self._days]
        self.sample = Sample({name: self._days[name].to_numpy(copy=True) for name in columns})
        if "day" in model.uses:
            self.sample = Sample(self.sample.columns, self.dates).with_days()
        self.window = model.reach(plan.window)
        self.key = {"symbol": history.symbol, "model": plan.name, "target": model.target}
        #: Position of the first day that ends a window long enough.
        self.first_origin = max(plan.min_window, model.min_observations) - 1

    def __str__(self) -> str:
        return f"{self.plan.name} on {self.history.symbol}"

    def rows(
        self,
        windows: Windows,
        variance: Array,
        fitted: np.ndarray,
        horizons: Sequence[int],
        spread: Array | None = None,
    ) -> pd.DataFrame:
        """The model's forecasts of its own target, a row per origin, as rows for every target that it serves.

        Where a window is not `fitted`, the historical forecast stands in. The `BOUNDS` are multiples of the
        variance, as in each window's `spread`, until `check_forecasts` has settled what the variance is.
        """
        origins, window = windows.origins, windows.window_of_origin
        own = pd.DataFrame(
            {
                "origin_date": self.dates[origins].repeat(len(horizons)),
                "horizon": np.tile(horizons, len(origins)),
                "fit_date": self.dates[windows.end[window]].repeat(len(horizons)),
                "has_no_fit": ~fitted[window].repeat(len(horizons)),
            }
        )
        if spread is not None:
            own[list(BOUNDS)] = spread[window].reshape(-1, len(BOUNDS))
        variances = self._yardsticks(origins, horizons)
        variances["variance"] = np.where(own.has_no_fit, variances["historical"], variance.ravel())
        parts: list[pd.DataFrame] = []
        for target in self.serves:
            scale = self._scale(target, windows)[window].repeat(len(horizons))
            served = ~np.isnan(scale)
            if served.any() or not parts:
                scaled = {name: (values * scale)[served] for name, values in variances.items()}
                parts.append(own[served].assign(**scaled, **{**self.key, "target": target}))
        return pd.concat(parts, ignore_index=True)

    def _yardsticks(self, origins: Positions, horizons: Sequence[int]) -> dict[str, Array]:
        """By origin and horizon: the plausible range of the model's target, and the historical forecast."""
        observed = self._days[self._own]

        def trailing(days: int) -> Any:
            return observed.rolling(days, min_periods=1)

        least, most = plausible_range(observed.to_numpy(), self.plan.window, origins)
        level = trailing(self.plan.window).mean().to_numpy()[origins, None]
        spans = [min(max(days, LEAST_HISTORICAL_DAYS), self.plan.window) for days in horizons]
        recent = np.column_stack([trailing(days).mean().to_numpy()[origins] for days in spans])
        return {
            "least": least.repeat(len(horizons)),
            "most": most.repeat(len(horizons)),
            "historical": np.where(recent > least[:, None], recent, level).ravel(),  # a halt is no calm
        }

    def _scale(self, target: Target, windows: Windows) -> Array:
        """By window: the ratio of the two targets' sums over the days that have both; NaN if too few do."""
        if target == self._own:
            return np.ones(len(windows))
        both = self._days[[target, self._own]].to_numpy()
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
            if history.days[list(model.needs)].count().all():
                serves = [target for target in SERVES[own] if target == own or target not in models]
                job = Job(history, plan, model, serves)
                if job.first_origin < len(job.dates):
                    yield job
