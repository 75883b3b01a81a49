"""One symbol's prices as the rules see them, and what the rules say about a row."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

DAY = 86_400
#: Noise is the usual size of this many moves, and is only measured on this many or more.
NOISE_MOVES, FEWEST_MOVES = 60, 10

Treatment = Literal["withheld", "split", "no_return", "flagged"]


@dataclass(frozen=True)
class Finding:
    treatment: Treatment
    reason: str
    #: New price over old, if the move into the row is, or may be, a split.
    split_factor: float = np.nan
    #: Whether it is a split that neither the range nor the volume of its day bears out.
    is_ratio_alone: bool = False


#: By the label of the row.
Found = dict[int, Finding]


@dataclass(frozen=True)
class Limits:
    #: No smaller log move is doubted.
    least_move: float
    #: The noise of a series that is too young to show its own.
    presumed_noise: float
    #: An open, high or low is wrong if it lies this many times beyond the closes around it.
    wildest_reach: float
    #: How many days back the rules look for what is usual, and how many ahead for the end of a block.
    days_back: int
    days_ahead: int


DAILY = Limits(least_move=0.2, presumed_noise=0.04, wildest_reach=5.0, days_back=120, days_ahead=45)
BARS = Limits(least_move=0.02, presumed_noise=0.004, wildest_reach=2.0, days_back=30, days_ahead=14)


@dataclass(frozen=True)
class History:
    """Rows in order of time. What the source lacks is NaN."""

    table: str
    labels: np.ndarray
    seconds: np.ndarray
    open: np.ndarray
    high: np.ndarray
    low: np.ndarray
    close: np.ndarray
    adj_close: np.ndarray
    volume: np.ndarray

    @classmethod
    def of(cls, table: str, rows: pd.DataFrame) -> "History":
        close = "volatility" if "volatility" in rows else "close"
        seconds = rows["ts" if "ts" in rows else "date"].to_numpy("datetime64[s]").astype(np.int64)
        values = (
            rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)
            for name in ("open", "high", "low", close, "adj_close", "volume")
        )
        return cls(table, rows.index.to_numpy(), seconds, *values)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: np.ndarray | slice) -> "History":
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "table"})

    def without(self, labels: list[int]) -> "History":
        return self[~np.isin(self.labels, labels)] if labels else self

    @property
    def has_bars(self) -> bool:
        return self.table == "intraday_prices"

    @property
    def limits(self) -> Limits:
        return BARS if self.has_bars else DAILY

    def moves(self) -> np.ndarray:
        """The log return into each row, from adjusted closes where there are two; NaN for the first row."""
        ratios = self.adj_close[1:] / self.adj_close[:-1]
        return np.append(np.nan, np.log(np.where(np.isnan(ratios), self.close[1:] / self.close[:-1], ratios)))

    def is_overnight(self, row: int) -> bool:
        """Whether the move into the row spans more than a lunch break."""
        return not self.has_bars or bool(self.seconds[row] - self.seconds[row - 1] > 3 * 3600)

    def recent(self, row: int) -> slice:
        """The rows before this one that show what is usual."""
        return slice(self.seconds.searchsorted(self.seconds[row] - self.limits.days_back * DAY), row)


def noise_of(moves: np.ndarray, presumed: float) -> float:
    """The standard deviation of the last moves, which neither standstills nor earlier faults can distort."""
    sizes = np.abs(moves)
    sizes = sizes[sizes > 0][-NOISE_MOVES:]
    if len(sizes) < FEWEST_MOVES:
        return presumed
    return float(np.sqrt(np.pi / 2) * np.minimum(sizes, 5 * np.median(sizes)).mean())
