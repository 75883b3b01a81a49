"""Taylor's (2000) option prices: his full run beside plain NumPy, and his Table 4 beside the S&P 500.

    python benchmarks/pricing.py [spx_ohlc_1950_2025.csv]

The timing uses the S&P 500 returns that arch ships. The table needs the file, which reaches back to 1984.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from arch.data import sp500

import volmodels as vm

MONTHS = np.array([1, 2, 3, 6, 12, 18, 24])
DAYS, STRIKES = 21 * MONTHS, np.arange(80.0, 121.0, 2.0)
# Table 2. His theta and gamma are gamma and alpha here.
RATE, DIVIDEND_YIELD, PREMIUM, LAGS, PATHS = 0.05, 0.02, 0.028, 1000, 40_000
LOCATION, CENTRE, D, PHI, ALPHA, GAMMA = -9.56, 0.737, 0.4, 0.6, 0.18, -0.11
NORMAL_CENTRE = math.sqrt(2 / math.pi)
FRACTIONAL = D * np.cumprod([1, *((j - D - 1) / j for j in range(2, LAGS + 1))])
WEIGHTS = np.r_[D + PHI, FRACTIONAL[1:] - PHI * FRACTIONAL[:-1]]
TABLE_4 = {
    1989: (0.1194, 0.1356, 0.1403, 0.1429, 0.1467, 0.1496, 0.1507, 0.1515),
    1990: (0.1413, 0.1556, 0.1592, 0.1609, 0.1624, 0.1624, 0.1614, 0.1607),
    1991: (0.1215, 0.1368, 0.1416, 0.1441, 0.1478, 0.1502, 0.1510, 0.1516),
    1992: (0.1239, 0.1261, 0.1283, 0.1301, 0.1338, 0.1375, 0.1395, 0.1409),
    1993: (0.1080, 0.1101, 0.1128, 0.1150, 0.1195, 0.1245, 0.1272, 0.1292),
    1994: (0.1114, 0.1189, 0.1213, 0.1228, 0.1256, 0.1284, 0.1300, 0.1314),
    1995: (0.0965, 0.1041, 0.1067, 0.1085, 0.1119, 0.1160, 0.1187, 0.1210),
    1996: (0.1564, 0.1357, 0.1311, 0.1295, 0.1283, 0.1288, 0.1297, 0.1308),
    1997: (0.1697, 0.1650, 0.1626, 0.1609, 0.1574, 0.1540, 0.1523, 0.1515),
    1998: (0.1734, 0.1693, 0.1682, 0.1672, 0.1650, 0.1623, 0.1610, 0.1602),
}


def taylors_model(returns: pd.Series) -> Any:
    """The last 2,000 returns, filtered with his parameters."""
    omega = LOCATION * (1 - WEIGHTS.sum()) + ALPHA * (NORMAL_CENTRE - CENTRE)
    shape = {"omega": omega, "alpha": ALPHA, "gamma": GAMMA, "d": D, "phi": PHI, "psi": 0.0}
    fixed = {"mu": 0.161 / 252, "premium": -0.5, **shape}
    settings = {"in_mean": "variance", "presample": math.exp(LOCATION), "centre": CENTRE}
    return vm.fit("fiegarch", returns.iloc[-2000:], fixed=fixed, **settings)


def plain_numpy(fit: Any) -> tuple[np.ndarray, np.ndarray]:
    """Calls and their standard errors, from the recursion as printed and without variance reduction."""
    past, z = np.log(fit.conditional_variance.to_numpy()[-LAGS:]), fit.standardized_residuals.iloc[-1]
    levels, news = np.empty((DAYS[-1], PATHS)), GAMMA * z + ALPHA * (abs(z) - CENTRE)
    random, total, payoffs = np.random.default_rng(0), np.zeros(PATHS), []
    for t in range(DAYS[-1]):
        history = WEIGHTS[t:] @ (past[t:][::-1] - LOCATION)
        levels[t] = history + WEIGHTS[:t][::-1].copy() @ levels[:t] + news
        h, z = np.exp(LOCATION + levels[t]), random.standard_normal(PATHS)
        total += (RATE - DIVIDEND_YIELD) / 252 - h / 2 + np.sqrt(h) * z
        news = GAMMA * (z - PREMIUM) + ALPHA * (abs(z - PREMIUM) - NORMAL_CENTRE)
        if t + 1 in DAYS:
            discount = math.exp(-RATE * (t + 1) / 252)
            payoffs.append(discount * np.maximum(100 * np.exp(total) - STRIKES[:, None], 0))
    return np.mean(payoffs, axis=2).ravel(), np.std(payoffs, axis=2).ravel() / math.sqrt(PATHS)


def timed(name: str, work: Callable[[], Any], runs: int) -> Any:
    times = []
    for _ in range(runs):
        wall, cpu, result = time.perf_counter(), time.process_time(), work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    print("{:26}{:6.2f} s, {:5.2f} s of CPU".format(name, *min(times)))
    return result


def speed() -> None:
    fit = taylors_model(np.log(sp500.load()["Adj Close"]).diff())
    terms = fit, 100, STRIKES, DAYS[:, None], RATE, DIVIDEND_YIELD
    print(f"{PATHS:,} paths, {DAYS[-1]} days, {LAGS:,} lags, {len(DAYS) * len(STRIKES)} calls")
    ours = timed("volcast", lambda: vm.options.monte_carlo(*terms), runs=3)
    timed("volcast, resampled shocks", lambda: vm.options.monte_carlo(*terms, shocks="resampled"), runs=1)
    prices, errors = timed("plain NumPy", lambda: plain_numpy(fit), runs=1)
    known = ours.volatility.notna()
    gap = (abs(ours.price - prices) / np.hypot(ours.std_error, errors))[known].max()
    ratio = (errors / ours.std_error)[ours.strike == 100].median()
    print(f"largest difference: {gap:.1f} standard errors; NumPy's at 100 are {ratio:.1f} times ours")


def table_4(returns: pd.Series) -> None:
    rows, forwards = {}, 100 * np.exp((RATE - DIVIDEND_YIELD) * DAYS / 252)
    for year in TABLE_4:
        fit = taylors_model(returns["1984-03-06" : f"{year}-12-31"])
        found = vm.options.monte_carlo(fit, 100, forwards, DAYS, RATE, DIVIDEND_YIELD)
        rows[year] = [math.sqrt(252 * fit.forecast(1)[0]), *found.volatility]
    ours, his = (100 * pd.DataFrame(each, [0, *MONTHS]).T for each in (rows, TABLE_4))
    print("\nAt-the-money volatility in percent, by months: S&P 500 (Taylor's S&P 100)")
    print((ours.map("{:.1f}".format) + his.map(" ({:.1f})".format)).to_string())
    gaps = (ours - his).to_numpy()
    print(
        f"difference: mean {gaps.mean():.2f}, mean size {abs(gaps).mean():.2f}, largest {abs(gaps).max():.2f}"
    )


if __name__ == "__main__":
    speed()
    for path in sys.argv[1:]:
        table_4(np.log(pd.read_csv(path, index_col="date").close).diff())
