"""How often screening catches a fault put into real prices, at a random day.

    python benchmarks/screening.py PRICES [TRIALS]

PRICES is a CSV or Parquet file of sound daily prices with the warehouse's column names, `symbol` optional.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from tasks.data.screening.rules import find_anomalies
from tasks.data.screening.suspects import PriceSeries

BEFORE, AFTER = 150, 50
#: The factor on the prices (None repeats the last row's), and the days for which it holds.
FAULTS = {
    "one print x100": (100, 1),
    "10 days /100": (0.01, 10),
    "one print x2": (2, 1),
    "one print x1.3": (1.3, 1),
    "split 10 for 1": (0.1, AFTER),
    "split 2 for 1": (0.5, AFTER),
    "split 3 for 2": (2 / 3, AFTER),
    "stale for 5 days": (None, 5),
    "stale for 10 days": (None, 10),
}


def outcome(rows: pd.DataFrame, factor: float | None, days: int) -> str:
    """What becomes of the faulty rows; of a split, its first."""
    prices = rows.columns.intersection(["open", "high", "low", "close", "adj_close"])
    faulty = range(BEFORE, BEFORE + days)
    rows.loc[faulty, prices] = (
        rows.loc[BEFORE - 1, prices].to_numpy(float) if factor is None else rows.loc[faulty, prices] * factor
    )
    found = find_anomalies(PriceSeries.of("daily_prices", rows), {})
    treatments = {
        found[row].treatment if row in found else "" for row in faulty[: 1 if days == AFTER else days]
    }
    return "missed" if "" in treatments else "flagged" if "flagged" in treatments else "kept out"


def main(path: str, trials: str = "1000") -> None:
    prices = pd.read_parquet(path) if path.endswith(".parquet") else pd.read_csv(path)
    prices = prices.assign(date=pd.to_datetime(prices.date), symbol=prices.get("symbol", ""))
    series = [rows.sort_values("date") for _, rows in prices.groupby("symbol") if len(rows) > BEFORE + AFTER]
    rng = np.random.default_rng(0)
    for name, fault in FAULTS.items():
        outcomes: Counter[str] = Counter()
        for number in rng.integers(len(series), size=int(trials)):
            start = rng.integers(len(series[number]) - BEFORE - AFTER)
            outcomes[
                outcome(series[number][start : start + BEFORE + AFTER].reset_index(drop=True), *fault)
            ] += 1
        shares = (f"{kind} {outcomes[kind] / int(trials):6.1%}" for kind in ("kept out", "flagged", "missed"))
        print(f"{name:18}", *shares, sep="  ")


if __name__ == "__main__":
    main(*sys.argv[1:])
