"""What a late input costs `auto`, with its member carried forward and with it dropped. For docs/auto.md.

python benchmarks/late_inputs.py DATA_FOLDER
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from auto import inputs, show
from auto_markets import daily, indices

import volmodels as vm

HORIZONS, EVERY, FIRST = (1, 5, 22), 10, 1000


def losses(days: pd.DataFrame, name: str, delay: int) -> pd.Series:
    """Mean QLIKE, less its constant, over all origins. Each lacks the series on its last `delay` days.

    One pass blanks every tenth origin, so that each sees an otherwise nearly whole history.
    """
    observed = days.returns**2
    actual = pd.DataFrame({h: observed.rolling(h).mean().shift(-h) for h in HORIZONS})
    parts = []
    for offset in range(EVERY):
        age = (offset - np.arange(len(days))) % EVERY
        given = inputs(days.assign(**{name: days[name].mask(age < delay)}))
        made = vm.rolling(
            "auto", **given, target="close_to_close", window=FIRST, refit_every=21, horizons=HORIZONS
        )
        parts.append((actual / made + np.log(made))[age == 0])
    return pd.concat(parts).mean()


def costs(days: pd.DataFrame, name: str) -> pd.DataFrame:
    """QLIKE above that with the series on time, times 1,000."""
    on_time, found = losses(days, name, 0), {}
    for delay in (1, 3):
        found[delay, "carried"] = losses(days, name, delay)
        with patch("volmodels.combined.member_forecasts.CARRY_DAYS", 0):
            found[delay, "dropped"] = losses(days, name, delay)
    return 1000 * (pd.DataFrame(found).T - on_time)


def main(data: Path) -> None:
    prices = daily(data, "spx_ohlc_1950_2025.csv").loc["1990":]
    closes = np.log(prices.close).diff().dropna().to_frame("returns")
    vix = daily(data, "vix_ohlc_1990_2026.csv").close
    show("S&P 500, the VIX late", costs(closes.assign(implied=vix), "implied"), 1)

    stocks = pd.read_parquet(data / "daily" / "us_stocks_ohlcv_2000_2024.parquet")
    cboe = pd.read_parquet(data / "daily" / "cboe_indices.parquet")
    found = []
    for stock, index in (("AAPL", "VXAPL"), ("AMZN", "VXAZN")):
        close, implied = (
            rows[rows.symbol == symbol].set_index("date").close.astype(float).rename(pd.Timestamp)
            for rows, symbol in ((stocks, stock), (cboe, index))
        )
        days = pd.DataFrame({"returns": np.log(close).diff(), "implied": implied})
        found.append(costs(days.loc[implied.index[0] : implied.index[-1]].dropna(), "implied"))
    show("Apple and Amazon, their Cboe indices late", sum(found) / len(found), 1)

    markets = indices(data)
    chosen = ("sp500", "dax", "n225", "aex", "tsx", "rut")
    show("Six indices, rv late", sum(costs(markets[name], "rv") for name in chosen) / len(chosen), 1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
