"""Recognise a day or bar that was still under way when its file was written, or is so now."""

from collections.abc import Mapping

import pandas as pd

from tasks.core import calendars


def mark_unfinished(
    rows: pd.DataFrame, calendar_of: Mapping[str, str], written_at: pd.Timestamp
) -> pd.DataFrame:
    """Adds `is_unfinished`, and `is_dated_today` for daily rows whose hours are not known."""
    now = pd.Timestamp.now("UTC")

    def is_under_way(starts: pd.Series, ends: pd.Series) -> pd.Series:
        # Only if the file's time falls inside: an archive may give its files any time at all.
        return (ends > now) | ((starts <= written_at) & (written_at < ends))

    rows = rows.assign(is_unfinished=False, is_dated_today=False)
    if "ts" in rows:
        late = rows[rows.ts > min(now, written_at)]
        rows.loc[late.index, "is_unfinished"] = is_under_way(
            late.ts - pd.to_timedelta(late.bar_seconds, "s"), late.ts
        )
        return rows
    today = now.tz_localize(None).normalize()
    late = rows[
        rows.date.between(written_at.tz_localize(None) - pd.Timedelta(days=3), today + pd.Timedelta(days=1))
    ]
    hours = late.symbol.map(calendar_of)
    rows.loc[late.index, "is_dated_today"] = hours.isna() & (late.date >= today)
    for calendar, dates in late.date.groupby(hours):
        sessions = calendars.sessions(calendar, dates).reindex(dates).set_axis(dates.index)
        rows.loc[dates.index, "is_unfinished"] = is_under_way(sessions.open, sessions.close)
    return rows
