"""From trades or quotes to one-second bars, by the cleaning rules P1-3, T1-4 and Q1-4.

Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). Every rule looks at one session only.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from volmodels.measures.outliers import is_outlier

SECOND = pd.Timedelta(seconds=1)
#: TAQ's code for trades made off the exchanges, which are reported late.
OFF_EXCHANGE = "D"
#: TAQ's regular, automatic and sweep trades, and the odd lots that it has reported since 2013.
NORMAL_CONDITION = r"[@EFI0\s]*"
MOST_MEDIAN_SPREADS = 50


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
    # Before the hours are cut, since the closing auction marks out the listing exchange.
    is_elsewhere = _is_elsewhere(ticks, exchange, result.notes)
    ticks = result.drop(ticks, ~ticks.is_in_hours, "outside trading hours (P1)")
    ticks = result.drop(ticks, is_elsewhere[ticks.index], "from other exchanges (P3)")
    ticks = (_clean_trades if are_trades else _clean_quotes)(ticks, result)
    result.bars = _bars(ticks)
    return result


def _with_sessions(ticks: pd.DataFrame, calendar: str) -> pd.DataFrame:
    """Each tick with the latest session to have opened. Both bells belong to its hours."""
    schedule = calendars.sessions(calendar, ticks.ts) if len(ticks) else ticks
    if schedule.empty:
        return ticks.assign(session=0, opened_at=ticks.ts, is_in_hours=False)
    session = (schedule.open.searchsorted(ticks.ts, side="right") - 1).clip(min=0)
    bells = schedule.iloc[session].set_axis(ticks.index)
    in_break = (ticks.ts > bells.break_start) & (ticks.ts < bells.break_end)
    opened_at = bells.open.mask(ticks.ts >= bells.break_end, bells.break_end)
    is_in_hours = ticks.ts.between(bells.open, bells.close) & ~in_break
    return ticks.assign(session=session, opened_at=opened_at, is_in_hours=is_in_hours)


def _is_elsewhere(ticks: pd.DataFrame, wanted: str | None, notes: list[str]) -> pd.Series:
    venue = ticks.get("exchange", pd.Series("", ticks.index)).astype("str").fillna("").str.strip()
    if wanted is not None:
        if len(ticks) and not venue.eq(wanted).any():
            found = ", ".join(sorted(set(venue) - {""})) or "none"
            raise InputError(f"no tick is from the exchange {wanted!r}; the file names {found}")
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
    days = np.split(ticks.price.to_numpy(float, copy=True), np.flatnonzero(np.diff(ticks.session)) + 1)
    is_far = pd.Series(np.concatenate([is_outlier(prices) for prices in days]), ticks.index)
    return result.drop(ticks, is_far, "far from the prices around them (Q4)")


def _bars(ticks: pd.DataFrame) -> pd.DataFrame:
    # A bar includes its end, as the grid does; a tick at an opening bell starts the bar after it.
    ends = ticks.ts.dt.ceil("s").dt.as_unit("us").clip(lower=ticks.opened_at + SECOND)
    seconds = ticks.groupby(ends.rename("ts"))
    bars = seconds.price.ohlc().assign(volume=seconds["size"].sum(min_count=1), bar_seconds=1)
    return bars.reset_index().set_axis(seconds.line.last().to_numpy())
