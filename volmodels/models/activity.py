"""Intraday returns: any model, applied after the weekly seasonal pattern of variance is removed.

    r[t] = sqrt(pattern[time of week]) x[t]

The pattern is estimated on the window. The model is fitted to x, and its forecasts are multiplied by the
pattern of the periods ahead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.model import FAILED, Estimate, Fit, Model
from volmodels.core.sample import Array, Positions, Sample

COLUMN = "second of the week"
DAY = 86_400
LEAST_WEEKS = 3
#: A time of week is shrunk toward its time of day, which counts as this many observations.
PRIOR_OBSERVATIONS = 10
FREE_OF_PATTERN = ("persistence", "half_life", "long_run_variance", "on_boundary", "standardized_residuals")


@dataclass(frozen=True)
class Pattern:
    """Variance relative to the mean, by second of the week."""

    seconds: Array
    variance: Array
    #: Whether most weeks have a bar at this time. Future bars are assumed to fall at those times.
    is_regular: np.ndarray

    @classmethod
    def of(cls, window: Sample) -> "Pattern":
        seconds, slot, count = np.unique(window[COLUMN], return_inverse=True, return_counts=True)
        # Absolute returns relative to the surrounding week's, so that no jump or volatile spell dominates.
        size = pd.Series(np.abs(window["returns"]))
        size = (size / size.rolling(len(seconds), center=True, min_periods=1).mean()).fillna(1.0).to_numpy()
        _, time_of_day = np.unique(seconds % DAY, return_inverse=True)
        total = np.bincount(slot, size)
        daily = (np.bincount(time_of_day, total) + 1) / (np.bincount(time_of_day, count) + 1)
        variance = ((total + PRIOR_OBSERVATIONS * daily[time_of_day]) / (count + PRIOR_OBSERVATIONS)) ** 2
        return cls(seconds, variance / variance[slot].mean(), count > count.max() / 2)

    def at(self, seconds: Array) -> Array:
        """The pattern at these times; 1 at a time that is not in the window."""
        slot = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        return np.where(self.seconds[slot] == seconds, self.variance[slot], 1.0)

    def after(self, seconds: Array, steps: int) -> Array:
        """The pattern of the next `steps` bars, with a row for each of `seconds`."""
        following = np.searchsorted(self.seconds[self.is_regular], seconds, "right")
        return self.variance[self.is_regular].take(following[:, None] + np.arange(steps), mode="wrap")

    def remove(self, sample: Sample) -> Sample:
        returns = sample["returns"] / np.sqrt(self.at(sample[COLUMN]))
        return replace(sample, columns={**sample.columns, "returns": returns})


class WithActivity(Model):
    def __init__(self, model: Model) -> None:
        if model.needs[0] != "returns" or set(model.needs[1:]) - set(getattr(model, "events", ())):
            raise ValueError(
                f"activity is for models of returns alone; {model.name} needs {', '.join(model.needs)}"
            )
        self.model, self.needs, self.min_observations = model, model.needs, model.min_observations

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.model.name

    def with_times(self, sample: Sample) -> Sample:
        """Add each bar's second of the week, in the index's time zone, which should be the market's."""
        index = sample.index
        if not isinstance(index, pd.DatetimeIndex):
            raise ValueError("activity needs returns with time stamps: pass a Series with a DatetimeIndex")
        sample = replace(sample, columns={**sample.columns, COLUMN: seconds_of_week(index)})
        if not _spans_enough_weeks(sample):
            raise ValueError(f"activity needs bars on a regular grid, over at least {LEAST_WEEKS} weeks")
        return sample

    def estimate(self, window: Sample) -> Estimate:
        if not _spans_enough_weeks(window):
            return FAILED
        return self.fit(window)._estimate

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        pattern = Pattern.of(sample.cut(0, fitted))
        adjusted = self.model.forecast(params, pattern.remove(sample), fitted, steps)
        return adjusted * pattern.after(sample[COLUMN][fitted - 1 :], steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        pattern = Pattern.of(sample.cut(0, fitted))
        return self.model.one_step(params, pattern.remove(sample), fitted) * pattern.at(sample[COLUMN])

    def plausible_range(self, observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
        least, most = super().plausible_range(observed, window, origins)
        return 0 * least, most  # a quiet hour is far below the usual level

    def fit(self, sample: Sample) -> "ActivityFit":
        return ActivityFit(self, sample)


class ActivityFit(Fit):
    def __init__(self, model: WithActivity, sample: Sample) -> None:
        self._pattern = Pattern.of(sample)
        #: The fit to the returns without their pattern.
        self.adjusted = model.model.fit(self._pattern.remove(sample))
        self._variance = self._pattern.at(sample[COLUMN])
        loglik = self.adjusted.loglik - np.log(self._variance[-self.nobs :]).sum() / 2
        super().__init__(
            model, sample, Estimate(self.adjusted.params.to_dict(), loglik, self.adjusted.converged)
        )

    def __getattr__(self, name: str) -> Any:
        if name not in FREE_OF_PATTERN:
            raise AttributeError(f"a fit with activity has no {name}; see fit.adjusted")
        return getattr(self.adjusted, name)

    @property
    def pattern(self) -> pd.Series:
        """Variance relative to the mean, by the time since Monday began."""
        return pd.Series(self._pattern.variance, pd.to_timedelta(self._pattern.seconds, "s"), name="pattern")

    @property
    def nobs(self) -> int:
        return self.adjusted.nobs

    @property
    def std_errors(self) -> pd.Series:
        return self.adjusted.std_errors

    @property
    def conditional_variance(self) -> Any:
        return self.adjusted.conditional_variance * self._variance

    def forecast(self, horizon: int) -> Array:
        return self.adjusted.forecast(horizon) * self._pattern.after(self._sample[COLUMN][-1:], horizon)[0]

    def _count_estimated(self) -> int:
        return self.adjusted._count_estimated()

    def _title(self) -> str:
        return f"{self.adjusted._title()} with a weekly pattern"

    def _notes(self) -> list[str]:
        return self.adjusted._notes()


def seconds_of_week(times: pd.DatetimeIndex) -> Array:
    return (times.day_of_week * DAY + times.hour * 3600 + times.minute * 60 + times.second).to_numpy(float)


def _spans_enough_weeks(sample: Sample) -> bool:
    _, count = np.unique(sample[COLUMN], return_counts=True)
    return bool(count[count >= LEAST_WEEKS].sum() > len(sample) / 2)
