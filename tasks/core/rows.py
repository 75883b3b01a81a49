"""From many small results to one frame, and back. A frame for each costs far more than computing it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd


class Rows(NamedTuple):
    #: What all the rows have in common.
    labels: Mapping[str, str]
    columns: Mapping[str, np.ndarray]

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def only(self, is_kept: np.ndarray) -> "Rows":
        if is_kept.all():
            return self
        return Rows(self.labels, {name: values[is_kept] for name, values in self.columns.items()})


def as_frame(parts: Sequence[Rows]) -> pd.DataFrame:
    """There is at least one part. A column that a part lacks is NaN there."""
    owner = np.repeat(np.arange(len(parts)), [part.size for part in parts])
    labels = {name: pd.array([part.labels[name] for part in parts], "str")[owner] for name in parts[0].labels}
    columns = {
        name: np.concatenate(
            [part.columns[name] if name in part.columns else np.full(part.size, np.nan) for part in parts]
        )
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }
    return pd.DataFrame(labels | columns, copy=False)


def each_symbol(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The groups of rows that are in order of `symbol`, without copying them."""
    stop = 0
    for symbol, size in rows.symbol.value_counts(sort=False).items():
        start, stop = stop, stop + size
        yield symbol, rows.iloc[start:stop]
