"""Out-of-sample VaR and expected shortfall on real prices, as docs/risk.md quotes them.

python benchmarks/risk.py DATA_FOLDER

The defaults were chosen on every third stock and, for ten days, every third index. The rest are shown apart.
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
#: By name: a model, and what is asked of it.
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "auto": ("auto", {}),
    "auto, summed": ("auto", {"methods": "evt", "levels": 0.99, "horizons": 10, "multi_day": "summed"}),
    "garch": ("garch", {"methods": ["evt", "parametric"], "levels": 0.99, "horizons": 1}),
}
POSITIONS = {"long": (1, ""), "short": (-1, "short_")}


def markets(data: Path) -> Iterator[tuple[str, pd.Series, pd.Series | None]]:
    """Each one's group, returns and realized variance."""
    prices = pd.read_parquet(data / "daily" / "dow30_adjclose_1962_2015.parquet")
    for number, (_, rows) in enumerate(prices.groupby("symbol")):
        returns = np.log(rows.adj_close).diff().set_axis(pd.to_datetime(rows.date)).dropna()
        yield "other stocks" if number % 3 else "design stocks", returns, None
    indices = pd.read_parquet(data / "realized" / "oxfordman_rv_21_indices_2000_2021.parquet")
    for number, (_, rows) in enumerate(indices[indices.rv_pct2 > 0].groupby("symbol")):
        rows = rows.set_index(pd.to_datetime(rows.date))
        yield "other indices" if number % 3 else "design indices", rows.ret_pct / 100, rows.rv_pct2 / 100**2


def backtests(run: str, market: tuple[str, pd.Series, pd.Series | None]) -> list[dict[str, Any]]:
    (model, settings), (group, returns, realized) = RUNS[run], market
    first = max(returns.index.searchsorted(FIRST_DAY), WINDOW)
    start = 0 if model == "auto" else first - WINDOW  # it learns from all history
    with warnings.catch_warnings(action="ignore"):
        made = risk.rolling(model, returns[start:], realized=realized, window=first - start, **settings)
    found = []
    for (method, horizon, level), rows in made.groupby(level=["method", "horizon", "level"]):
        rows = rows.droplevel(["method", "horizon", "level"])
        rows = rows.assign(outcome=returns.rolling(horizon).sum().shift(-horizon)).dropna()
        for position, (sign, prefix) in POSITIONS.items():
            gains, limits = sign * rows.outcome, rows[prefix + "value_at_risk"]
            shortfalls = rows[prefix + "expected_shortfall"]
            tests = risk.backtest(
                gains[::horizon], limits[::horizon], level, expected_shortfall=shortfalls[::horizon]
            )
            found.append(
                {
                    "group": group,
                    "model": run,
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


def main(data: Path) -> None:
    started, every = time.perf_counter(), list(markets(data))
    with ProcessPoolExecutor() as pool:
        runs = [pool.map(partial(backtests, run), every) for run in RUNS]
        rows = pd.DataFrame([row for run in runs for market in run for row in market])
    headline = rows.query("horizon == 1 and level == 0.99 and position == 'long'")
    show("Dow 30: 99%, one day, long", headline[headline.group.str.endswith("stocks")], ["model", "method"])
    show("The same by group", headline, ["group", "model", "method"])
    others = rows[rows.group.str.startswith("other") & rows.model.str.startswith("auto")]
    show("Every figure", others, ["group", "horizon", "level", "position", "model", "method"])
    print(f"\n{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
