"""All that a rule can tell of a column, since each bounds its values or its missing values."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd


class Extent(NamedTuple):
    #: Infinite the wrong way round if there is no value, and NaN if the values are no numbers.
    least: float
    greatest: float
    has_missing: bool

    @classmethod
    def of(cls, column: pd.Series) -> "Extent":
        present = column.count()
        if not present:
            return cls(math.inf, -math.inf, has_missing=True)
        is_number = column.dtype.kind in "biuf"
        least, greatest = (float(column.min()), float(column.max())) if is_number else (math.nan, math.nan)
        return cls(least, greatest, bool(present < len(column)))

    def holds(self, other: "Extent") -> bool:
        return (
            self.least <= other.least
            and other.greatest <= self.greatest
            and self.has_missing >= other.has_missing
        )

    def join(self, other: "Extent") -> "Extent":
        least, greatest = np.minimum(self.least, other.least), np.maximum(self.greatest, other.greatest)
        return Extent(float(least), float(greatest), self.has_missing or other.has_missing)
