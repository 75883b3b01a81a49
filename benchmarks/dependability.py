"""How often the estimators fail or miss the maximum, on real prices, beside arch.

    OPENBLAS_NUM_THREADS=1 python benchmarks/dependability.py PRICES.parquet [SECTION ...]

The file has the columns date, symbol and adj_close. The sections are likelihood, weekly, warm and backtest.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model

import volmodels as vm
from volmodels.core.sample import Sample
from volmodels.core.windows import Windows
from volmodels.family.model import ArchModel
from volmodels.registry import MODELS, create_model

IN_ARCH: dict[str, dict[str, Any]] = {
    "garch": {},
    "gjr": {"o": 1},
    "tgarch": {"o": 1, "power": 1.0},
    "aparch": {"vol": "APARCH", "o": 1},
    "egarch": {"vol": "EGARCH", "o": 1},
}
WEEKS, YEAR = 104, 252


def fit_arch(name: str, returns: np.ndarray) -> Any:
    return arch_model(returns, **IN_ARCH[name]).fit(disp="off", backcast=returns.var(), show_warning=False)


def likelihood(stocks: list[pd.Series]) -> None:
    """Our log-likelihood less arch's, from the same start-up variance."""
    for days in (None, 1000):
        for name in IN_ARCH:
            samples = [np.diff(prices)[-days if days else 0 :] for prices in stocks]
            gaps = np.array(
                [vm.fit(name, r, presample=r.var()).loglik - fit_arch(name, r).loglikelihood for r in samples]
            )
            print(
                f"{name}, {days or 'all'} days: from {gaps.min():.1e} to {gaps.max():.1e}; "
                f"over 0.001 below on {(~(gaps > -1e-3)).sum()}, above on {(gaps > 1e-3).sum()}"
            )


def weekly(stocks: list[pd.Series]) -> None:
    """Two years of Wednesday returns, every half year, and forecasts of the next five years."""
    series = [np.diff(prices.resample("W-WED").last().dropna()) for prices in stocks]
    windows = [r[start : start + WEEKS] for r in series for start in range(0, len(r) - WEEKS + 1, 26)]
    for name in ("garch", "igarch", "egarch"):
        fits = [vm.fit(name, window) for window in windows]
        ratios = np.array([fit.forecast(260).mean() / r.var() for fit, r in zip(fits, windows, strict=True)])
        line = f"{name}: {sum(not fit.converged for fit in fits)} of {len(fits)} failed"
        if name in IN_ARCH:
            line += f" (arch: {sum(fit_arch(name, window).convergence_flag != 0 for window in windows)})"
        print(f"{line}; {np.mean(~(ratios < 4)):.1%} forecast over twice the window's volatility")


def warm(stocks: list[pd.Series]) -> None:
    """Daily re-estimation over the last 2,000 days, against a cold fit of every seventh window."""
    for name, dist in (("garch", "normal"), ("gjr", "t"), ("egarch", "normal")):
        errors, spent, count = [], 0.0, 0
        for returns in (np.diff(prices)[-3000:] for prices in stocks):
            start = time.process_time()
            rolled = vm.rolling(name, returns, dist=dist, horizons=(22,))[22]
            spent, count = spent + time.process_time() - start, count + len(rolled)
            for origin, forecast in rolled.iloc[3::7].items():
                cold = vm.fit(name, returns[origin - 999 : origin + 1], dist=dist).forecast(22).mean()
                errors.append(abs(forecast / cold - 1))
        print(
            f"{name}, {dist}: {1e3 * spent / count:.3f} ms a window; "
            f"the median of {len(errors)} forecasts differs "
            f"by {np.median(errors):.0e}, and {np.mean(~(np.array(errors) < 0.01)):.2%} by over 1%"
        )


def backtest(stocks: list[pd.Series]) -> None:
    """Every fifth stock: monthly cold fits to 250-1,000 days, and daily forecasts of a year."""
    for name in (name for name, model in MODELS.items() if issubclass(model, ArchModel)):
        model, converged, start = create_model(name), [], time.process_time()
        for returns in (np.diff(prices) for prices in stocks[::5]):
            windows = Windows.ending_at(np.arange(249, len(returns), 21), 1000, len(returns) - 1)
            converged.extend(model.roll(Sample({"returns": returns}), windows, (1, YEAR), False).converged)
        each = 1e3 * (time.process_time() - start) / len(converged)
        print(f"{name}: {each:.1f} ms a window, {converged.count(False)} of {len(converged)} failed")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (likelihood, weekly, warm, backtest)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(sections):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")  # failures are counted
    table = pd.read_parquet(sys.argv[1])
    closes = table.set_index(pd.to_datetime(table["date"])).groupby("symbol")["adj_close"]
    for chosen in sys.argv[2:] or sections:
        print(f"\n{sections[chosen].__doc__}")
        sections[chosen]([100 * np.log(prices) for _, prices in closes])
