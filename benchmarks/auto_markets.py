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


def other_markets(data: Path) -> dict[str, pd.DataFrame]:
    """Other assets and other years than those of the tuning."""
    from arch.data import wti

    def bars(file: str, shift: str = "0h") -> pd.Series:
        closes = pd.read_parquet(data / "intraday" / file).set_index("ts").close.sort_index()
        return closes.set_axis(closes.index.tz_localize(None) + pd.Timedelta(shift))

    def measured(closes: pd.Series) -> pd.DataFrame:
        logs = np.log(closes.resample("5min").last().dropna())
        days = logs.groupby(logs.index.normalize())
        rv = (days.diff() ** 2).groupby(logs.index.normalize()).sum()
        return pd.DataFrame({"returns": days.last().diff(), "rv": rv})[days.size() > 40].dropna()

    pound = pd.read_csv(data / "benchmarks" / "dem_gbp_returns.csv").ret_pct
    return {
        "SPY 2021-25": measured(
            bars("spy_5min_2021_2025.parquet").between_time("09:25", "15:55")["2021-09":]
        ),
        "EUR/USD 2018-19": measured(bars("eurusd_1min_2018_2019.parquet", "7h")),
        "Bitcoin 2025": measured(bars("btcusdt_perp_5min_2025.parquet")),
        "WTI 1986-2019": np.log(wti.load().iloc[:, 0].dropna()).diff().dropna().to_frame("returns"),
        "DEM/GBP 1984-91": pound.to_frame("returns"),
    }
