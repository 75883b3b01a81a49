"""Out-of-sample VaR and expected shortfall on real prices, as docs/risk.md quotes them.

python benchmarks/risk.py DATA_FOLDER [MODEL]

The default method was chosen on every third Dow stock, so the others and the indices are shown apart.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volmodels import risk

WINDOW, FIRST_DAY = 1000, "1995-01-01"
POSITIONS = {"long": (1, ""), "short": (-1, "short_")}


def markets(data: Path) -> Iterator[tuple[str, pd.Series, pd.Series | None]]:
    """Each one's group, returns and realized variance."""
    prices = pd.read_parquet(data / "daily" / "dow30_adjclose_1962_2015.parquet")
    for number, (_, rows) in enumerate(prices.groupby("symbol")):
        returns = np.log(rows.adj_close).diff().set_axis(pd.to_datetime(rows.date)).dropna()
        yield "other stocks" if number % 3 else "chosen on", returns, None
    indices = pd.read_parquet(data / "realized" / "oxfordman_rv_21_indices_2000_2021.parquet")
    for _, rows in indices[indices.rv_pct2 > 0].groupby("symbol"):
        rows = rows.set_index(pd.to_datetime(rows.date))
        yield "indices", rows.ret_pct / 100, rows.rv_pct2 / 100**2


def backtests(model: str, market: tuple[str, pd.Series, pd.Series | None]) -> list[dict[str, Any]]:
    group, returns, realized = market
    before = returns.index.searchsorted(FIRST_DAY)
    returns, window = returns[max(before - WINDOW, 0) :] if model != "auto" else returns, WINDOW
    if model == "auto":  # it learns from all history
        window = max(before, WINDOW)
    with warnings.catch_warnings(action="ignore"):
        made = risk.rolling(model, returns, realized=realized, window=window)
    found = []
    for (method, horizon, level), rows in made.groupby(level=["method", "horizon", "level"]):
        rows = rows.droplevel(["method", "horizon", "level"])
        rows = rows.assign(outcome=returns.rolling(horizon).sum().shift(-horizon)).dropna()
        for position, (sign, prefix) in POSITIONS.items():
            gains, limits = sign * rows.outcome, rows[prefix + "value_at_risk"]
            shortfalls = rows[prefix + "expected_shortfall"]
            tests = risk.backtest(gains[::horizon], limits[::horizon], shortfalls[::horizon], level)
            found.append(
                {
                    "group": group,
                    "model": model,
                    "method": method,
                    "horizon": horizon,
                    "level": level,
                    "position": position,
                    "days": len(rows),
                    "exceptions": (-gains > limits).sum(),
                    "by_root": (-gains > rows[prefix + "sqrt_time_value_at_risk"]).sum(),
                    "fallbacks": (rows.status == "fallback").sum(),
                    "coverage": tests.conditional_coverage_p_value >= 0.05,
                    "quantile": tests.dynamic_quantile_p_value >= 0.05,
                    "shortfall": not tests.shortfall_p_value < 0.05,
                    "joint_loss": risk.joint_loss(gains, limits, shortfalls, level),
                }
            )
    return found


def pooled(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "days": rows.days.sum(),
            "fallbacks": rows.fallbacks.sum(),
            "exceeded": f"{rows.exceptions.sum() / rows.days.sum():.2%}",
            "sqrt-time": f"{rows.by_root.sum() / rows.days.sum():.2%}",
            **{
                f"{test} passed": f"{rows[test].sum()}/{len(rows)}"
                for test in ("coverage", "quantile", "shortfall")
            },
            "joint loss": f"{rows.joint_loss.mean():.3f}",
        }
    )


def show(title: str, rows: pd.DataFrame, by: list[str]) -> None:
    print(f"\n{title}\n{rows.groupby(by).apply(pooled).to_string()}")


def main(data: Path, model: str = "auto") -> None:
    started, every = time.perf_counter(), list(markets(data))
    with ProcessPoolExecutor() as pool:
        runs = [pool.map(partial(backtests, name), every) for name in dict.fromkeys([model, "garch"])]
        rows = pd.DataFrame([row for run in runs for market in run for row in market])
    headline = rows.query("horizon == 1 and level == 0.99 and position == 'long'")
    show("Dow 30, 99% over one day, long", headline[headline.group != "indices"], ["model", "method"])
    show("The same by group", headline, ["group", "model", "method"])
    rows = rows[rows.model == model].assign(
        market=np.where(rows.group == "indices", "indices", "Dow 30")[rows.model == model]
    )
    show(f"{model}, everything", rows, ["market", "horizon", "level", "position", "method"])
    print(f"\n{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
