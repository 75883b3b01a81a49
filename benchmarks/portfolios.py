"""DCC beside scivol's, on 2,500 simulated days of 30 and of 300 assets; and portfolio VaR out of sample.

    OPENBLAS_NUM_THREADS=1 python benchmarks/portfolios.py [PRICES INDICES]

Times are CPU seconds, the least of three runs, with the GARCH(1,1) fit of every asset and a 22-day forecast.
PRICES is a Parquet file with the columns date, symbol and adj_close, whose symbols are held in equal parts.
INDICES is one with date, symbol and ret_pct, the log returns in percent of n225, dax and sp500.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scivol

import volmodels as vm
from volmodels.core.windows import Windows
from volmodels.multivariate.panel import Panel, build_panel, portfolio_returns
from volmodels.multivariate.portfolio import project
from volmodels.multivariate.registry import create_covariance_model
from volmodels.risk.assessment import compute_var_es
from volmodels.risk.spec import RiskSpec

DAYS, A, B = 2500, 0.02, 0.96
WINDOW, REFIT_EVERY, FIRST_DATE = 1000, 22, "1991-01-01"
#: The hour in UTC at which each closes, and its weight.
CLOSES, WORLD = {"n225": 6, "dax": 16, "sp500": 20.5}, np.array([0.3, 0.3, 0.4])


def simulate(assets: int) -> np.ndarray:
    rng, usual = np.random.default_rng(assets), 0.35 + 0.65 * np.eye(assets)
    q, variance, returns = usual, np.ones(assets), np.empty((DAYS, assets))
    for t in range(DAYS):
        z = np.linalg.cholesky(q) @ rng.standard_normal(assets) / np.sqrt(np.diag(q))
        returns[t] = np.sqrt(variance) * z
        q = (1 - A - B) * usual + A * np.outer(z, z) + B * q
        variance = 0.03 + 0.07 * returns[t] ** 2 + 0.9 * variance
    return returns


def ours(returns: np.ndarray, **settings: Any) -> Any:
    fit = vm.multivariate.fit("dcc", returns, margin="garch", **settings)
    fit.forecast(22)
    return fit.params[["a", "b"]]


def peer(returns: np.ndarray) -> Any:
    margin = scivol.GARCH(1, 1) + scivol.Normal()
    return scivol.DCC(1, 1).fit(returns - returns.mean(axis=0), univariate_spec=margin, n_jobs=1).theta


def show_time(title: str, fit: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        a, b = fit()
        times.append(time.process_time() - start)
    print(f"{title:36} {min(times):6.2f} s   a = {a:.4f}, b = {b:.4f}", flush=True)
    return min(times)


def show_speed() -> None:
    few, many = simulate(30), simulate(300)
    print(f"simulated with a = {A}, b = {B}")
    small = show_time("30 assets, composite likelihood", partial(ours, few))
    show_time("30 assets, full likelihood", partial(ours, few, likelihood="full"))
    show_time("30 assets, scivol (full, no forecast)", partial(peer, few))
    large = show_time("300 assets, composite likelihood", partial(ours, many))
    print(f"300 assets cost {large / small:.0f} times as much as 30; the square of their ratio is 100")


def out_of_sample(name: str, panel: Panel, weights: np.ndarray, horizons: tuple[int, ...]) -> pd.DataFrame:
    """The 99% VaR from each origin, beside the return that followed and the variance expected of it."""
    model, returns = create_covariance_model(name), portfolio_returns(panel.returns, weights)
    newest, return_forecasts, variances = len(panel) - 1 - max(horizons), [], []
    windows = Windows.ending_at(np.arange(WINDOW - 1, newest + 1, REFIT_EVERY), WINDOW, newest)
    for start, end, last in zip(windows.start, windows.end, windows.last_origin, strict=True):
        seen, origins = panel.cut(start, last + 1), np.arange(end, last + 1) - start
        params = model.estimate(seen.cut(0, WINDOW))
        if params is None:
            raise SystemExit(f"{name} did not converge on the window that ends at {end}")
        ahead = project(model, params, seen, WINDOW, weights, origins, max(horizons))
        return_forecasts.append(ahead.return_forecast(returns[start : last + 1]))
        variances.extend(ahead.parts.sum(axis=2).cumsum(axis=1))
    found = compute_var_es(
        returns, windows, return_forecasts, RiskSpec(("evt", "parametric"), (0.99,), horizons)
    )
    rows, total = found.settled(found.rows.value_at_risk.isna().to_numpy()), np.cumsum(returns)
    return rows.assign(
        outcome=total[rows.origin + rows.horizon] - total[rows.origin],
        variance=np.array(variances)[rows.origin - windows.end[0], rows.horizon - 1],
    )


def show_coverage(path: str) -> None:
    prices = pd.read_parquet(path).pivot(index="date", columns="symbol", values="adj_close")
    prices = prices[pd.to_datetime(prices.index) >= FIRST_DATE].dropna(axis="columns")
    panel, assets = build_panel(np.log(prices).diff()[1:]), prices.shape[1]
    print(f"\n99% VaR of {assets} symbols, {len(panel) - WINDOW} days from {prices.index[WINDOW]}")
    for name in ("ewma", "ccc", "dcc", "adcc"):
        for method, rows in out_of_sample(name, panel, np.full(assets, 1 / assets), (1,)).groupby("method"):
            verdict = vm.risk.backtest(rows.outcome.to_numpy(), rows.value_at_risk.to_numpy())
            print(
                f"{name:5} {method:10} exceeded on {verdict.exception_rate:.2%}, conditional coverage p = "
                f"{verdict.conditional_coverage_p_value:.3f}, {(rows.status != 'ok').sum()} fallbacks",
                flush=True,
            )


def show_time_zones(path: str) -> None:
    own = pd.read_parquet(path).pivot(index="date", columns="symbol", values="ret_pct")[list(CLOSES)] / 100
    returns = own.cumsum().dropna().diff()[1:]
    panel = build_panel(returns, closes=CLOSES)
    as_one = Panel(("total",), portfolio_returns(panel.returns, WORLD)[:, None], np.array([np.nan]))
    print(f"\n99% VaR of three indices, from {returns.index[WINDOW - 1]} to {returns.index[-1]}")
    for title, *job in [
        ("dcc", "dcc", panel, WORLD),
        ("ewma", "ewma", panel, WORLD),
        ("one symbol, gjr", "ccc", as_one, np.ones(1)),
    ]:
        for (method, horizon), rows in out_of_sample(*job, (1, 10)).groupby(["method", "horizon"]):
            print(
                f"{title:15} {method:10} {horizon:2} days: exceeded from "
                f"{(rows.outcome < -rows.value_at_risk).mean():.2%} of {len(rows)} origins, squared return "
                f"over variance {(rows.outcome**2 / rows.variance).mean():.2f}",
                flush=True,
            )


if __name__ == "__main__":
    show_speed()
    for show, argument in zip((show_coverage, show_time_zones), sys.argv[1:], strict=False):
        show(argument)
