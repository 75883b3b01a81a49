"""Hourly returns without their weekly pattern of activity, which stand in for Zumbach's business time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volmodels.core.sample import Array, Sample
from volmodels.models.activity import COLUMN, Pattern, seconds_of_week

#: The paper's, where the data allow them.
BUILD_UP_WEEKS, WINDOW_WEEKS = 26, 261


@dataclass(frozen=True)
class Spans:
    """In hourly returns."""

    day: int
    week: int
    year: int
    build_up: int
    window: int

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, days_per_year: int) -> "Spans":
        """The build-up takes a quarter of the returns at most, and the moving window half of the rest."""
        day = round(dates.value_counts().median())
        week = day * round(days_per_year / 52)
        build_up = min(BUILD_UP_WEEKS * week, len(dates) // 4)
        window = min(WINDOW_WEEKS * week, (len(dates) - build_up) // 2)
        return cls(day, week, day * days_per_year, build_up, window)

    @property
    def month(self) -> int:
        return round(self.year / 12)


def without_pattern(returns: pd.Series, spans: Spans) -> Array:
    """Each week by the pattern of the returns before it, as many as the build-up has; that by its own."""
    sample = Sample({"returns": returns.to_numpy(), COLUMN: seconds_of_week(returns.index)})
    pieces = []
    for start in (0, *range(spans.build_up, len(sample), spans.week)):
        stop, known = (start + spans.week, start) if start else (spans.build_up, spans.build_up)
        pattern = Pattern.of(sample.cut(known - spans.build_up, known))
        pieces.append(pattern.remove(sample.cut(start, stop))["returns"])
    return np.concatenate(pieces)
