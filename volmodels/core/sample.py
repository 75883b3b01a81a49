"""The data that a model sees: aligned series, oldest first."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volmodels.core.memo import Memo, digest

Array = NDArray[np.float64]
Positions = NDArray[np.int64]

#: In trading days.
WEEK, MONTH = 5, 22


@dataclass(frozen=True)
class Sample:
    """Named series of one length.

    `returns` holds returns, `rv`, `bv`, ... realized measures, and `implied` the square of implied
    volatility. The columns that a model `needs` are finite; any other may have gaps (NaN).
    """

    columns: Mapping[str, Array]
    index: pd.Index | None = None
    memo: Memo | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def cut(self, start: int, stop: int) -> "Sample":
        """Observations `start` to `stop - 1`. The index is dropped, as rolling does not need it."""
        return Sample({name: values[start:stop] for name, values in self.columns.items()}, memo=self.memo)

    def digest(self, *about: object) -> str:
        """A `memo` key for a result that depends on these data and on the settings in `about`."""
        return digest([repr((about, list(self.columns))), *self.columns.values()])

    def with_days(self) -> "Sample":
        """Add the column `day`, the days since 1970-01-01, if the labels are dates."""
        if self.index is None or not holds_dates(self.index):
            return self
        labels = self.index.to_timestamp() if isinstance(self.index, pd.PeriodIndex) else self.index
        if labels.inferred_type == "string":  # UTC offsets change with the season
            labels = labels.str[:10]
        dates = pd.to_datetime(labels, errors="coerce").tz_localize(None).to_numpy("datetime64[D]")
        days = (dates - np.datetime64(0, "D")) / np.timedelta64(1, "D")
        return replace(self, columns={**self.columns, "day": days})

    def label(self, values: Array, name: str) -> Any:
        """One value per observation: a Series where the input was one, else the array."""
        return values if self.index is None else pd.Series(values, self.index, name=name)

    def label_columns(self, columns: Mapping[str, Array]) -> Any:
        """Several values per observation: a frame where the input had labels, else a 2-D array."""
        return (
            np.column_stack(list(columns.values()))
            if self.index is None
            else pd.DataFrame(columns, self.index)
        )


def holds_dates(labels: pd.Index) -> bool:
    if labels.inferred_type == "string":
        return bool(labels.str.match(r"\d{4}-\d\d").all())
    return labels.inferred_type in ("date", "datetime", "datetime64", "period")
