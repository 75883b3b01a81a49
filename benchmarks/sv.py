"""The stochastic volatility models: the sampler's speed, and forecasts beside garch's.

    OPENBLAS_NUM_THREADS=1 python benchmarks/sv.py [PRICES.parquet]

Without a file, it uses the S&P 500 returns that arch ships. A file has date, symbol and adj_close.
arch has no such model, so the reference is the textbook sampler (Poon 2005, section 6.2), compiled too.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from arch.data import sp500
from numba import njit

import volmodels as vm
from volmodels.core.sample import Array
from volmodels.stochastic.sampler import effective_size

SP500 = np.log(sp500.load()["Adj Close"]).diff().dropna()
DAYS, DRAWS, ROUNDS = 2500, 10_000, 3
HORIZONS = (1, 22, 252)


@njit
def single_move(random: np.random.Generator, squares: Array, draws: int) -> Array:
    """Each day's log variance in turn, then each parameter: no leverage, and the priors of `sv`."""
    n, chain = len(squares), np.empty((draws, 3))
    centre = np.log(np.median(squares) / 0.455)
    h, level, phi, sigma = np.full(n, centre), centre, 0.95, 0.25
    for draw in range(draws):
        for t in range(n):
            neighbours = (h[t - 1] - level if t else 0.0) + (h[t + 1] - level if t < n - 1 else 0.0)
            precision = 1 + phi**2 if 0 < t < n - 1 else 1.0
            new = random.normal(level + phi * neighbours / precision, sigma / np.sqrt(precision))
            if 2 * np.log(random.random()) < h[t] - new + squares[t] * (np.exp(-h[t]) - np.exp(-new)):
                h[t] = new
        g = h - level
        before, after = g[:-1], g[1:]
        new = np.sqrt(
            (((after - phi * before) ** 2).sum() + (1 - phi**2) * g[0] ** 2) / random.chisquare(n - 1)
        )
        if np.log(random.random()) < 2 * (sigma**2 - new**2):
            sigma = new
        new = random.normal((before * after).sum() / (before**2).sum(), sigma / np.sqrt((before**2).sum()))
        odds = 19.5 * np.log((1 + new) / (1 + phi)) + np.log((1 - new) / (1 - phi))
        if np.log(random.random()) < odds + (new**2 - phi**2) * g[0] ** 2 / (2 * sigma**2):
            phi = new
        precision = ((n - 1) * (1 - phi) ** 2 + 1 - phi**2) / sigma**2 + 0.25
        total = ((1 - phi) * (h[1:] - phi * h[:-1]).sum() + (1 - phi**2) * h[0]) / sigma**2 + 0.25 * centre
        level = random.normal(total / precision, precision**-0.5)
        chain[draw] = level, phi, sigma
    return chain


def timed(work: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments, **settings)
    return time.process_time() - start, result


def show_samplers() -> None:
    returns = SP500.to_numpy()[-DAYS:]
    squares = (returns - vm.fit("sv", returns, draws=100).params["mu"]) ** 2
    samplers = {
        "sv": lambda draws: vm.fit("sv", returns, draws=draws).draws.to_numpy(),
        "sv, no leverage": lambda draws: vm.fit("sv", returns, draws=draws, leverage=False).draws.to_numpy(),
        "single move": lambda draws: single_move(np.random.default_rng(0), squares, 1000 + draws)[1000:],
    }
    print(f"{DRAWS} draws on {DAYS} returns, burn-in included; level, phi, sigma, rho")
    for name, sampler in samplers.items():
        sampler(100)  # compiles
        runs = [timed(sampler, DRAWS) for _ in range(ROUNDS)]
        seconds, chain = np.median([seconds for seconds, _ in runs]), runs[0][1]
        sizes = np.array([effective_size(column) for column in chain.T])
        print(
            f"{name}: {seconds:.2f} s; means {chain.mean(axis=0).round(3)}; "
            f"effective draws {sizes.round()}, the least {sizes.min() / seconds:.0f} a second"
        )


def show_backtest_cost() -> None:
    for name in ("sv", "lmsv"):
        seconds, forecasts = timed(vm.rolling, name, SP500, refit_every=21)
        print(f"{name}: {seconds / len(forecasts) * 252 * 20:.0f} s for 20 years of monthly estimation")
    firsts = [vm.fit("sv", SP500[-1000:], seed=seed).forecast(22).mean() for seed in range(20)]
    print(f"sv: the 22-day variance varies by {np.std(firsts) / np.mean(firsts):.2%} between seeds")


def score(name: str, returns: pd.Series) -> dict[str, float]:
    forecasts, scores = vm.rolling(name, returns, refit_every=126, horizons=HORIZONS), {}
    for days in HORIZONS:
        ratios = ((returns**2).rolling(days).mean().shift(-days) / forecasts[days]).dropna()
        scores[f"qlike {days}"] = (ratios + np.log(forecasts[days])).mean()
        scores[f"outcome/forecast {days}"] = ratios.mean()
    return {**scores, "missing": forecasts.isna().any(axis=1).mean()}


def show_forecasts(histories: list[pd.Series]) -> None:
    print(f"\n{len(histories)} series, windows of 1,000 days, estimated twice a year; QLIKE less garch's")
    names = ("garch", "gjr", "sv", "lmsv")
    table = pd.DataFrame(
        {name: pd.DataFrame([score(name, each) for each in histories]).mean() for name in names}
    )
    is_loss = table.index.str.startswith("qlike")
    table[is_loss] = table[is_loss].sub(table.garch[is_loss], axis=0)
    print(table.sort_index().round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # missing forecasts are counted
    if len(sys.argv) > 1:
        prices = pd.read_parquet(sys.argv[1]).sort_values("date").groupby("symbol").adj_close
        show_forecasts([np.log(closes).diff().dropna()[-len(SP500) :] for _, closes in prices])
    else:
        show_samplers()
        show_backtest_cost()
        show_forecasts([SP500])
