"""The markets that `auto` was tuned on, and those kept out of its tuning."""

from pathlib import Path

import numpy as np
import pandas as pd

#: Whole countries, so that no twin of a held-out index is tuned on.
HELD_OUT_INDICES = ("bsesn", "nifty50", "ibex35", "smsi", "omxhpi", "oseax", "sti", "tsx")
#: KO's price doubles on this day, which is an error of adjustment.
FALSE_RETURN = ("KO", "1965-05-19")


def indices(data: Path) -> dict[str, pd.DataFrame]:
    """Decimal `returns` and `rv` of the Oxford-Man Institute's 21 indices."""
    rows = pd.read_parquet(data / "realized" / "oxfordman_rv_21_indices_2000_2021.parquet")
    rows = rows.assign(date=pd.to_datetime(rows.date), returns=rows.ret_pct / 100, rv=rows.rv_pct2 / 1e4)
    return {name: days.set_index("date")[["returns", "rv"]] for name, days in rows.groupby("symbol")}


def stocks(data: Path) -> dict[str, pd.DataFrame]:
    rows = pd.read_parquet(data / "daily" / "dow30_adjclose_1962_2015.parquet")
    rows = rows.assign(date=pd.to_datetime(rows.date)).sort_values(["symbol", "date"])
    rows["returns"] = np.log(rows.adj_close).groupby(rows.symbol).diff()
    rows = rows[~((rows.symbol == FALSE_RETURN[0]) & (rows.date == FALSE_RETURN[1]))].dropna()
    return {name: days.set_index("date")[["returns"]] for name, days in rows.groupby("symbol")}


def held_out(name: str, among: dict[str, pd.DataFrame]) -> bool:
    """Of the stocks, every second one by name."""
    return name in HELD_OUT_INDICES if "rv" in among[name] else sorted(among).index(name) % 2 == 1


def daily(data: Path, file: str) -> pd.DataFrame:
    return pd.read_csv(data / "daily" / file, index_col="date", parse_dates=True)
