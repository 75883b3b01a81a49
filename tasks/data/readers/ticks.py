"""Recognise trades and quotes, and hand them to the cleaning rules a session at a time."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.bars import bar_length, instants_of, place
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.series import FAULTS, VALUES, Market, Plan
from tasks.data.readers.zones import contradiction

#: Ticks are counted over this time to find their market's hours.
COUNTED_OVER = pd.Timedelta(minutes=5)
COLUMNS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "exchange", "condition", "correction")


@dataclass(frozen=True, kw_only=True)
class TickPlan(Plan):
    zone: str | None
    calendar: str
    exchange: str | None
    #: Filled as the ticks are cleaned.
    dropped: Counter[str] = field(default_factory=Counter, compare=False)
    notes: list[str] = field(default_factory=list, compare=False)
    symbol: str

    def tables(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        from tasks.data.readers.tick_cleaning import ticks_to_bars  # it loads numba

        is_readable = rows.unreadable.isna()
        ticks = rows[is_readable].rename(columns={"close": "price", "volume": "size"})
        ticks = ticks[ticks.columns.intersection(COLUMNS)].assign(ts=instants_of(ticks, self.zone))
        parts = [rows.loc[~is_readable, ["symbol", *FAULTS]]]
        if len(ticks):
            cleaned = ticks_to_bars(ticks, self.calendar, self.exchange)
            self.dropped.update(cleaned.dropped)
            self.notes.extend(cleaned.notes)
            parts.insert(0, cleaned.bars.assign(symbol=self.symbol, has_unreadable_volume=False))
        bars = pd.concat(parts).reindex(columns=["symbol", "ts", *VALUES["intraday_prices"], *FAULTS])
        return {
            "intraday_prices": bars.assign(
                ts=pd.to_datetime(bars.ts, utc=True).dt.as_unit("us"), bar_seconds=1
            )
        }

    def in_last_session(self, rows: pd.DataFrame) -> pd.Series:
        """The ticks of the session that the file is in the middle of."""
        instants = instants_of(rows, self.zone).dropna()
        if instants.empty:
            return pd.Series(False, rows.index)
        sessions = calendars.sessions(self.calendar, instants).open.searchsorted(instants, side="right")
        return pd.Series(sessions == sessions[-1], instants.index).reindex(rows.index, fill_value=False)


def are_ticks(rows: pd.DataFrame) -> bool:
    """Of intraday rows: quotes, or lone prices whose stamps repeat or keep to no grid."""
    if "high" in rows or "open" in rows:
        return False
    if "close" not in rows:
        return "bid" in rows and "ask" in rows
    busiest = rows[rows.symbol == rows.symbol.mode().iloc[0]].drop_duplicates(["wall", "close"])
    if busiest.wall.duplicated().mean() > 0.1 and busiest.wall.dt.second.gt(0).any():
        return True
    try:
        bar_length(busiest.wall)
    except InputError:
        return True
    return False


def plan_ticks(rows: pd.DataFrame, market: Market, options: ReadOptions) -> TickPlan:
    if "close" not in rows and not ("bid" in rows and "ask" in rows):
        raise InputError("ticks need a price, or a bid and an ask; name them with --columns price=...")
    time = "instant" if "instant" in rows else "wall"
    counts = rows[time].dt.floor(COUNTED_OVER).value_counts().sort_index()
    activity = pd.Series(counts.to_numpy(), dtype=float)
    counted = pd.DataFrame({"wall": counts.index.tz_localize(None), time: counts.index})
    placing = place(counted.assign(symbol=rows.symbol.iloc[0]), activity, COUNTED_OVER, market)
    hours = calendars.sessions(placing.calendar, placing.instants)
    session = hours.close.searchsorted(placing.instants).clip(max=len(hours) - 1)
    if not np.any(placing.instants.array >= hours.open.array[session]):
        raise InputError(
            f"no tick lies within the hours of {placing.calendar}; check --timezone and --calendar"
        )
    warning = contradiction(placing.instants, activity, placing.calendar)
    sort = "trades" if "close" in rows else "quotes"
    zone = f" in {placing.zone} time" if placing.zone else ""
    return TickPlan(
        market=Market(placing.calendar, market.timezone or placing.zone, market.bar_stamp),
        detected=(f"{sort}{zone}, {placing.calendar} hours, made into 1-second bars",),
        warnings=(warning,) if warning else (),
        zone=placing.zone,
        calendar=placing.calendar,
        exchange=options.exchange,
        symbol=rows.symbol.iloc[0],
    )
