"""Name suspect rows, and find what the user has decided about them."""

import hashlib

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.data.ingest.suites import CONTRADICTED
from warehouse.suspects import STAMP

VALUES = ["open", "high", "low", "close", "adj_close", "volume", "volatility"]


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

    The second outlasts a vendor's rescaling, but cannot choose between rows that contradict each other.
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
