"""Convert trades or quotes into one-second bars, by the cleaning rules P1-3, T1-4 and Q1-4.

Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). Every rule looks at one session only.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.intraday import (
    detect_bar_length,
    latest_session,
    match_sessions,
    to_instants,
    warn_of_wrong_zone,
)
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import AS_STAMPED, FAULTS, VALUES, Convention, Converter, Market

#: Ticks are counted in intervals of this length to find their market's hours.
COUNTED_OVER = pd.Timedelta(minutes=5)
COLUMNS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "exchange", "condition", "correction")
SECOND = pd.Timedelta(seconds=1)
#: TAQ's code for trades made off the exchanges, which are reported late.
OFF_EXCHANGE = "D"
#: TAQ's regular, automatic and sweep trades, and the odd lots that it has reported since 2013.
NORMAL_CONDITION = r"[@EFI0\s]*"
MOST_MEDIAN_SPREADS = 50


@dataclass(frozen=True, kw_only=True)
class TickConverter(Converter):
    zone: str | None
    calendar: str
    exchange: str | None
    #: Filled as the ticks are cleaned.
    dropped: Counter[str] = field(default_factory=Counter, compare=False)
    notes: list[str] = field(default_factory=list, compare=False)
    symbol: str

    def convert(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        is_readable = rows.unreadable.isna()
        ticks = rows[is_readable].rename(columns={"close": "price", "volume": "size"})
        ticks = ticks[ticks.columns.intersection(COLUMNS)].assign(ts=to_instants(ticks, self.zone))
        parts = [rows.loc[~is_readable, ["symbol", *FAULTS]]]
        if len(ticks):
            cleaned = ticks_to_bars(ticks, self.calendar, self.exchange)
            self.dropped.update(cleaned.dropped)
            self.notes.extend(cleaned.notes)
            parts.insert(0, cleaned.bars.assign(symbol=self.symbol, has_unreadable_volume=False))
        bars = pd.concat(parts).reindex(columns=["symbol", "ts", *VALUES["intraday_prices"], *FAULTS])
        ts = pd.to_datetime(bars.ts, utc=True).dt.as_unit("us")
        return {"intraday_prices": bars.assign(ts=ts, bar_seconds=1)}

    def in_last_session(self, rows: pd.DataFrame) -> pd.Series:
        """Which ticks are in the chunk's last session, which may continue in the next chunk."""
        instants = to_instants(rows, self.zone).dropna()
        if instants.empty:
            return pd.Series(False, rows.index)
        sessions = calendars.sessions(self.calendar, instants).open.searchsorted(instants, side="right")
        return pd.Series(sessions == sessions[-1], instants.index).reindex(rows.index, fill_value=False)


def are_ticks(rows: pd.DataFrame) -> bool:
    """Whether intraday rows are quotes, or single prices whose stamps repeat or are irregular."""
    if "high" in rows or "open" in rows:
        return False
    if "close" not in rows:
        return "bid" in rows and "ask" in rows
    busiest = rows[rows.symbol == rows.symbol.mode().iloc[0]].drop_duplicates(["wall", "close"])
    if busiest.wall.duplicated().mean() > 0.1 and busiest.wall.dt.second.gt(0).any():
        return True
    try:
        detect_bar_length(busiest.wall)
    except InputError:
        return True
    return False


def detect_ticks(rows: pd.DataFrame, market: Market, options: ReadOptions) -> TickConverter:
    if "close" not in rows and not ("bid" in rows and "ask" in rows):
        raise InputError("ticks need a price, or a bid and an ask", "name them with --columns price=...")
    time = "instant" if "instant" in rows else "wall"
    counts = rows[time].dt.floor(COUNTED_OVER).value_counts().sort_index()
    activity = pd.Series(counts.to_numpy(), dtype=float)
    counted = pd.DataFrame({"wall": counts.index.tz_localize(None), time: counts.index})
    bars = match_sessions(counted.assign(symbol=rows.symbol.iloc[0]), activity, COUNTED_OVER, market)
    session = bars.sessions.close.searchsorted(bars.instants).clip(max=len(bars.sessions) - 1)
    if not np.any(bars.instants.array >= bars.sessions.open.array[session]):
        raise InputError(
            f"no tick lies within the hours of {bars.calendar}", "check --timezone and --calendar"
        )
    warning = warn_of_wrong_zone(bars.instants, activity, bars.calendar)
    what = "trades" if "close" in rows else "quotes"
    zone = f" in {bars.zone} time" if bars.zone else ""
    return TickConverter(
        market=Market(bars.calendar, market.timezone or bars.zone, market.bar_stamp),
        conventions=((Convention.TIME_ZONE, bars.zone or AS_STAMPED),),
        detected=(f"{what}{zone}, {bars.calendar} hours, made into 1-second bars",),
        warnings=(warning,) if warning else (),
        zone=bars.zone,
        calendar=bars.calendar,
        exchange=options.exchange,
        symbol=rows.symbol.iloc[0],
    )


@dataclass
class TickBars:
    #: One for each second that has a tick, stamped with its end and indexed like its last tick.
    bars: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Ticks by the first rule that removed them.
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def drop(self, ticks: pd.DataFrame, is_bad: pd.Series, rule: str) -> pd.DataFrame:
        self.dropped += {rule: int(is_bad.sum())}
        return ticks[~is_bad]


def ticks_to_bars(ticks: pd.DataFrame, calendar: str, exchange: str | None = None) -> TickBars:
    """One symbol's trades (with a `price`) or quotes. Without `exchange`, each session keeps its busiest."""
    result, are_trades = TickBars(), "price" in ticks
    quoted = ["price"] if are_trades else ["bid", "ask"]
    ticks = ticks.assign(line=ticks.index).sort_values("ts", kind="stable", ignore_index=True)
    ticks = result.drop(ticks, ticks.ts.isna(), "without a time")
    has_price = (ticks[quoted].gt(0) & np.isfinite(ticks[quoted])).all(axis=1)
    ticks = result.drop(ticks, ~has_price, "without a positive price (P2)")
    ticks = _with_sessions(ticks, calendar)
    # Before ticks outside the hours are dropped, since the closing auction identifies the main exchange.
    is_other_exchange = _is_other_exchange(ticks, exchange, result.notes)
    ticks = result.drop(ticks, ~ticks.is_in_hours, "outside trading hours (P1)")
    ticks = result.drop(ticks, is_other_exchange[ticks.index], "from other exchanges (P3)")
    ticks = (_clean_trades if are_trades else _clean_quotes)(ticks, result)
    result.bars = _to_second_bars(ticks)
    return result


def _with_sessions(ticks: pd.DataFrame, calendar: str) -> pd.DataFrame:
    """Add each tick's session: the latest to have opened. Its open and close count as trading hours."""
    schedule = calendars.sessions(calendar, ticks.ts) if len(ticks) else ticks
    if schedule.empty:
        return ticks.assign(session=0, opened_at=ticks.ts, is_in_hours=False)
    session = latest_session(schedule, ticks.ts)
    hours = schedule.iloc[session].set_axis(ticks.index)
    in_break = (ticks.ts > hours.break_start) & (ticks.ts < hours.break_end)
    opened_at = hours.open.mask(ticks.ts >= hours.break_end, hours.break_end)
    is_in_hours = ticks.ts.between(hours.open, hours.close) & ~in_break
    return ticks.assign(session=session, opened_at=opened_at, is_in_hours=is_in_hours)


def _is_other_exchange(ticks: pd.DataFrame, wanted: str | None, notes: list[str]) -> pd.Series:
    venue = ticks.get("exchange", pd.Series("", ticks.index)).astype("str").fillna("").str.strip()
    if wanted is not None:
        if len(ticks) and not venue.eq(wanted).any():
            found = ", ".join(sorted(set(venue) - {""})) or "none"
            raise InputError(f"no tick is from the exchange {wanted!r}", f"the file names {found}")
        return venue.ne(wanted)
    if venue.nunique() <= 1:
        return pd.Series(False, ticks.index)
    # The 1 counts the ticks where there are no sizes.
    weight = 1 + ticks.get("size", pd.Series(0.0, ticks.index)).astype(float).fillna(0)
    activity = weight.where(venue.ne(OFF_EXCHANGE), 0).groupby([ticks.session, venue]).sum()
    busiest = activity.unstack().idxmax(axis=1)
    kept = ticks.session.map(busiest)
    if names := ", ".join(sorted(set(kept[ticks.is_in_hours]))):
        notes.append(f"kept each session's busiest exchange: {names}")
    return venue.ne(kept)


def _clean_trades(ticks: pd.DataFrame, result: TickBars) -> pd.DataFrame:
    for column, normal, rule in (
        ("correction", r"0*(\.0)?", "corrected or cancelled (T1)"),
        ("condition", NORMAL_CONDITION, "with an abnormal sale condition (T2)"),
    ):
        if column in ticks:
            is_odd = ~ticks[column].astype("str").fillna("").str.strip().str.fullmatch(normal)
            if is_odd.mean() > 0.5:
                result.notes.append(f"the {column} codes are not those of TAQ, and were ignored")
            else:
                ticks = result.drop(ticks, is_odd, rule)
    if "bid" in ticks and "ask" in ticks:
        spread = (ticks.ask - ticks.bid).where((ticks.bid > 0) & (ticks.ask > ticks.bid))
        # Prices one spread away stay, whichever way their difference is rounded.
        is_away = np.maximum(ticks.price - ticks.ask, ticks.bid - ticks.price) > spread * (1 + 1e-6)
        ticks = result.drop(ticks, is_away, "over a spread outside their quotes (T4)")
    ticks = _merge_simultaneous(ticks, ["price"], result, "merged with others of the same time (T3)")
    return _drop_outliers(ticks, result)


def _clean_quotes(ticks: pd.DataFrame, result: TickBars) -> pd.DataFrame:
    ticks = _merge_simultaneous(ticks, ["bid", "ask"], result, "merged with others of the same time (Q1)")
    ticks = result.drop(ticks, ticks.ask < ticks.bid, "with a negative spread (Q2)")
    spread = ticks.ask - ticks.bid
    usual = spread.groupby(ticks.session).transform("median")
    is_wide = (spread > MOST_MEDIAN_SPREADS * usual) & (usual > 0)
    ticks = result.drop(ticks, is_wide, f"with over {MOST_MEDIAN_SPREADS} times the median spread (Q3)")
    return _drop_outliers(ticks.assign(price=(ticks.bid + ticks.ask) / 2), result)


def _merge_simultaneous(ticks: pd.DataFrame, prices: list[str], result: TickBars, rule: str) -> pd.DataFrame:
    """Ticks of one instant become one, with their median prices and their total size."""
    instants = ticks.assign(size=ticks.get("size", np.nan)).astype({"size": float}).groupby("ts")
    merged = instants[["line", "session", "opened_at"]].last()
    merged[prices] = instants[prices].median()
    merged["size"] = instants["size"].sum(min_count=1)
    result.dropped += {rule: len(ticks) - len(merged)}
    return merged.reset_index()


def _drop_outliers(ticks: pd.DataFrame, result: TickBars) -> pd.DataFrame:
    from volmodels.measures.outliers import is_outlier  # numba is slow to load, and only ticks need it

    days = np.split(ticks.price.to_numpy(float, copy=True), np.flatnonzero(np.diff(ticks.session)) + 1)
    is_far = pd.Series(np.concatenate([is_outlier(prices) for prices in days]), ticks.index)
    return result.drop(ticks, is_far, "far from the prices around them (Q4)")


def _to_second_bars(ticks: pd.DataFrame) -> pd.DataFrame:
    # A bar includes its end, but a tick exactly at the open belongs to the bar that follows.
    ends = ticks.ts.dt.ceil("s").dt.as_unit("us").clip(lower=ticks.opened_at + SECOND)
    seconds = ticks.groupby(ends.rename("ts"))
    bars = seconds.price.ohlc().assign(volume=seconds["size"].sum(min_count=1), bar_seconds=1)
    return bars.reset_index().set_axis(seconds.line.last().to_numpy())
