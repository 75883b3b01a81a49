"""A symbol's prices as the rules see them, the anomalies found in them, and the suspect rows that result."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.data.ingest.suites import CONTRADICTED
from warehouse.suspects import STAMP

DAY = 86_400
#: Noise, the standard deviation of a move, is estimated from the last 60 moves, and from at least 10.
NOISE_MOVES, FEWEST_MOVES = 60, 10

Treatment = Literal["withheld", "split", "no_return", "flagged"]

VALUES = ["open", "high", "low", "close", "adj_close", "volume", "volatility"]

COLUMNS = ["symbol", "date", "split_factor", "suspect_id"]


@dataclass(frozen=True)
class Anomaly:
    treatment: Treatment
    reason: str
    #: New price over old, if the move into the row is, or may be, a split.
    split_factor: float = np.nan
    #: Whether it is a split that neither the range nor the volume of its day supports.
    is_ratio_alone: bool = False


#: By the label of the row.
Anomalies = dict[int, Anomaly]


@dataclass(frozen=True)
class Thresholds:
    #: No smaller log move is doubted.
    least_move: float
    #: The noise of a series that is too short to estimate its own.
    presumed_noise: float
    #: An open, high or low is wrong if it lies this many times beyond the closes around it.
    widest_range: float
    #: How many days back the rules look for what is usual, and how many ahead for the end of a block.
    days_back: int
    days_ahead: int


DAILY = Thresholds(least_move=0.2, presumed_noise=0.04, widest_range=5.0, days_back=120, days_ahead=45)
BARS = Thresholds(least_move=0.02, presumed_noise=0.004, widest_range=2.0, days_back=30, days_ahead=14)


@dataclass(frozen=True)
class PriceSeries:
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
    def of(cls, table: str, rows: pd.DataFrame) -> "PriceSeries":
        close = "volatility" if "volatility" in rows else "close"
        seconds = rows["ts" if "ts" in rows else "date"].to_numpy("datetime64[s]").astype(np.int64)
        values = (
            rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)
            for name in ("open", "high", "low", close, "adj_close", "volume")
        )
        return cls(table, rows.index.to_numpy(), seconds, *values)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: np.ndarray | slice) -> "PriceSeries":
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "table"})

    def without(self, labels: list[int]) -> "PriceSeries":
        return self[~np.isin(self.labels, labels)] if labels else self

    @property
    def has_bars(self) -> bool:
        return self.table == "intraday_prices"

    @property
    def thresholds(self) -> Thresholds:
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
        return slice(self.seconds.searchsorted(self.seconds[row] - self.thresholds.days_back * DAY), row)


def estimate_noise(moves: np.ndarray, presumed: float) -> float:
    """The standard deviation of the last moves, robust to unchanged prices and to earlier outliers."""
    sizes = np.abs(moves)
    sizes = sizes[sizes > 0][-NOISE_MOVES:]
    if len(sizes) < FEWEST_MOVES:
        return presumed
    return float(np.sqrt(np.pi / 2) * np.minimum(sizes, 5 * np.median(sizes)).mean())


def as_suspects(table: str, rows: pd.DataFrame, calendar_of: dict[str, str | None]) -> pd.DataFrame:
    """The rows with their `suspect_id`, `table_name`, and both `date` and `ts`."""
    stamps = rows["ts" if "ts" in rows else "date"].to_numpy("datetime64[us]").view(np.int64)
    values = rows.reindex(columns=VALUES).to_numpy(float).tolist()
    ids = [
        hashlib.sha256(repr((table, *row)).encode()).hexdigest()[:10]
        for row in zip(rows.symbol.tolist(), stamps.tolist(), values, strict=True)
    ]
    rows = rows.assign(suspect_id=pd.Series(ids, rows.index, dtype="str"), table_name=table)
    if "ts" not in rows:
        return rows.assign(ts=pd.Series(pd.NaT, rows.index, dtype="datetime64[us, UTC]"))
    dates = pd.Series(pd.NaT, rows.index, dtype="datetime64[us]")
    for symbol, ends in rows.groupby("symbol").ts:
        zone = calendars.time_zone(calendar) if (calendar := calendar_of.get(symbol)) else "UTC"
        dates[ends.index] = (
            (ends - pd.Timedelta(seconds=1)).dt.tz_convert(zone).dt.tz_localize(None).dt.normalize()
        )
    return rows.assign(date=dates)


def decided(suspects: pd.DataFrame, decisions: pd.DataFrame) -> pd.Series:
    """The decision on these very values, else on the same fault of the same day or bar.

    The second survives a vendor's rescaling, but cannot choose between rows that contradict each other.
    """

    def faults(rows: pd.DataFrame) -> list[tuple[object, ...]]:
        return list(zip(*(rows[name].tolist() for name in (*STAMP, "reason")), strict=True))

    by_id = dict(zip(decisions.suspect_id, decisions.decision, strict=True))
    general = decisions[decisions.reason != CONTRADICTED]
    by_fault = dict(zip(faults(general), general.decision, strict=True))
    pairs = zip(suspects.suspect_id, faults(suspects), strict=True)
    return pd.Series(
        [by_id.get(name) or by_fault.get(fault) for name, fault in pairs], suspects.index, dtype="str"
    )


def unconfirmed_among(suspects: pd.DataFrame) -> pd.DataFrame:
    """The undecided splits that rest on their ratio alone, oldest first. Any of them may be a crash."""
    rows = suspects.reindex(columns=[*COLUMNS, "is_ratio_alone", "decision"])
    is_unconfirmed = rows.is_ratio_alone.fillna(False).astype(bool) & rows.decision.isna()
    return rows.loc[is_unconfirmed, COLUMNS].sort_values(["date", "symbol"])


def describe_split(split: Any) -> str:
    """What was assumed, and how to settle it."""
    factor, name = split.split_factor, split.suspect_id
    move = f"fall of {100 * (1 - factor):.4g}%" if factor < 1 else f"{factor:.4g}-fold rise"
    return (
        f"{split.symbol}'s {move} on {split.date:%Y-%m-%d} is taken for a split on its ratio alone: "
        f"`volcast reject {name}` confirms the split, `volcast release {name}` takes the move as real"
    )
