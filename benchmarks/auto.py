"""The accuracy of `auto` on real data, and the coverage of its intervals, as tables for docs/auto.md.

python benchmarks/auto.py DATA_FOLDER [YEAR]

With YEAR, the pooled coefficients are estimated afresh on the days before it, and only later days are scored.
"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from auto_markets import daily, held_out, indices, other_markets, stocks
from auto_priors import estimate_coefficients

import volmodels as vm
from volmodels.combined.model import Auto
from volmodels.core.inputs import build_sample
from volmodels.core.model import Target
from volmodels.core.windows import EXPANDING, Windows

WINDOW, REFIT_EVERY = 1000, 21


def inputs(days: pd.DataFrame) -> dict[str, pd.Series | pd.DataFrame | None]:
    measures = days.drop(columns=["returns", "implied"], errors="ignore")
    return {
        "returns": days.returns,
        "realized": measures if len(measures.columns) else None,
        "implied": days.get("implied"),
    }


def outcomes(days: pd.DataFrame, horizons: Sequence[int]) -> pd.DataFrame:
    observed = days.rv if "rv" in days else days.returns**2
    return pd.DataFrame({h: observed.rolling(h).mean().shift(-h) for h in horizons})


def after(since: str, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[since:] if isinstance(rows.index, pd.DatetimeIndex) else rows


def losses(
    days: pd.DataFrame, models: Sequence[str], horizons: Sequence[int], since: str, window: int = WINDOW
) -> pd.DataFrame:
    """Mean QLIKE by model and horizon, on the origins that the models share."""
    made = {
        model: vm.rolling(model, **inputs(days), window=window, refit_every=REFIT_EVERY, horizons=horizons)
        for model in models
    }
    actual = after(since, outcomes(days, horizons)) + 0 * sum(made.values())
    return pd.DataFrame(
        {h: {m: vm.evaluation.qlike(actual[h], made[m][h]) for m in models} for h in horizons}
    )


def coverage(days: pd.DataFrame, target: Target, horizons: Sequence[int], since: str) -> pd.DataFrame:
    """From the 250th day on, so that short histories count too."""
    model, sample = Auto(target=target), build_sample(**inputs(days)).with_days()
    windows = Windows.ending_at(np.arange(249, len(days), REFIT_EVERY), EXPANDING, len(days) - 1)
    rolled = model.roll(sample, windows, horizons, warm_start=False)
    ratios = outcomes(days if target == "realized" else days[["returns"]], horizons)[249:] / rolled.variance
    ends = rolled.interval_ratios[windows.window_of_origin]
    inside = {
        level: ((ends[..., low] <= ratios) & (ratios <= ends[..., low + 1])).where(ratios.notna())
        for level, low in (("80%", 0), ("95%", 2))
    }
    return pd.DataFrame(
        {level: 100 * after(since, rows).astype(float).mean() for level, rows in inside.items()}
    ).T


def by_group(tables: dict[str, pd.DataFrame], markets: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """With a second copy of each row under `all`."""
    split = {
        ("held out" if held_out(name, markets) else "tuning", name): rows for name, rows in tables.items()
    }
    return pd.concat(split | {("all", name): rows for name, rows in tables.items()})


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def main(data: Path, since: str) -> None:
    measured, closed = indices(data), stocks(data)
    found = {n: losses(days, ("auto", "mean", "log_har"), (1, 5, 22), since) for n, days in measured.items()}
    ratios = by_group({name: (rows / rows.loc["log_har"])[:2] for name, rows in found.items()}, measured)
    show("Indices: QLIKE over log_har's, geometric mean", np.exp(np.log(ratios).groupby(level=[0, 2]).mean()))
    show("The worst index", ratios.groupby(level=[0, 2]).max())

    rivals = ("auto", "mean", "gjr", "garch", "ewma")
    found = {name: losses(days, rivals, (1, 22, 252), since) for name, days in closed.items()}
    show("Dow 30: mean QLIKE", by_group(found, closed).groupby(level=[0, 2], sort=False).mean())
    show(
        "Stocks on which auto beats all three",
        sum(rows.loc["auto"] < rows[2:].min() for rows in found.values()).to_frame().T,
    )

    vix, spx = daily(data, "vix_ohlc_1990_2026.csv").close, measured["sp500"]
    prices = daily(data, "spx_ohlc_1950_2025.csv").loc["1990":]
    closes = np.log(prices.close).diff().dropna().to_frame("returns")
    ranges = closes.assign(parkinson=np.log(prices.high / prices.low) ** 2 / np.log(16))
    found = {}
    for name, days in {"closes": closes, "ranges": ranges, "rv": spx}.items():
        for suffix, given in {"": days, " + VIX": days.assign(implied=vix)}.items():
            found[name + suffix] = losses(given, ("auto",), (1, 5, 22), max(since, "2004")).loc["auto"]
    show("S&P 500 from 2004: QLIKE of auto", pd.DataFrame(found).T, 4)

    covered: list[tuple[str, dict[str, pd.DataFrame], Target]] = [
        ("Indices, rv", measured, "realized"),
        ("Indices, squared returns", measured, "close_to_close"),
        ("Dow 30", closed, "close_to_close"),
    ]
    for title, markets, target in covered:
        found = {n: coverage(days, target, (1, 5, 22, 66, 126, 252), since) for n, days in markets.items()}
        show(f"{title}: coverage, percent", by_group(found, markets).groupby(level=[0, 2]).mean(), 1)

    found = {}
    for name, days in other_markets(data).items():
        rival = "log_har" if "rv" in days else "gjr"
        rows = losses(days, ("auto", rival), (1, 5, 22), "1900", min(WINDOW, len(days) // 3))
        found[f"{name}, over {rival}"] = rows.loc["auto"] / rows.loc[rival]
    show("Other markets, none of them tuned on: QLIKE of auto", pd.DataFrame(found).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    folder, year = Path(sys.argv[1]), (sys.argv[2:] or ["1900"])[0]
    if sys.argv[2:]:
        estimate_coefficients(folder, before=year)
    main(folder, year)
