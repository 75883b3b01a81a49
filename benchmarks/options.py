"""Option formulas beside QuantLib, as docs/options.md quotes them: speed on one core, and agreement.

python benchmarks/options.py

The contracts are simulated. QuantLib's arguments and objects are made before its clock starts.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from volmodels import options

SPOT, RATE, YIELD, REPEATS = 100.0, 0.03, 0.01, 5
TODAY, DAY_COUNT = ql.Date(2, 1, 2024), ql.Actual365Fixed()
TYPES = {"call": ql.Option.Call, "put": ql.Option.Put}


def contracts(count: int) -> tuple[Any, Any, Any, Any]:
    """Strikes to three deviations either side of the spot, years, volatilities and kinds."""
    random = np.random.default_rng(0)
    years, volatility = random.integers(7, 731, count) / 365, random.uniform(0.1, 0.6, count)
    strike = SPOT * np.exp(random.uniform(-3, 3, count) * volatility * np.sqrt(years))
    return strike, years, volatility, random.choice(list(TYPES), count)


def race(runs: dict[str, Callable[[], Any]]) -> dict[str, tuple[float, Any]]:
    """Each one's least CPU time for a result, and its results. They take turns, to meet the same load."""
    found: dict[str, tuple[float, Any]] = {}
    for _ in range(REPEATS):
        for name, run in runs.items():
            started = time.process_time()
            results = run()
            seconds = (time.process_time() - started) / len(results)
            if name not in found or seconds < found[name][0]:
                found[name] = seconds, np.asarray(results)
    return found


def report(title: str, found: dict[str, tuple[float, Any]], truth: Any) -> None:
    print(f"\n{title}")
    for name, (seconds, results) in found.items():
        ratio, error = seconds / found["volcast"][0], np.abs(results - truth).max()
        print(f"  {name:40}{1e6 * seconds:9.3f} us{ratio:7.1f}x   greatest difference {error:.1e}")


def implied_volatilities() -> None:
    strike, years, volatility, kind = contracts(100_000)
    price = options.black_scholes(SPOT, strike, years, RATE, volatility, YIELD, kind)
    columns = strike, SPOT * np.exp((RATE - YIELD) * years), price, np.exp(-RATE * years)
    arguments = [[TYPES[name] for name in kind], *(column.tolist() for column in columns)]

    def by(function: Callable[..., float]) -> Callable[[], Any]:
        return lambda: np.fromiter(map(function, *arguments), float) / np.sqrt(years)

    runs = {
        "volcast": lambda: options.implied_volatility(price, SPOT, strike, years, RATE, YIELD, kind),
        "blackFormulaImpliedStdDev": by(ql.blackFormulaImpliedStdDev),
        "blackFormulaImpliedStdDevLiRS": by(ql.blackFormulaImpliedStdDevLiRS),
    }
    report("Implied volatility, against the true one", race(runs), volatility)


def market() -> tuple[Any, Any, Any]:
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT)) for rate in (RATE, YIELD))
    return ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves


def priced_by(engine: Any, strike: Any, years: Any, american: bool = False) -> Callable[[], list[float]]:
    puts = []
    for level, days in zip(strike.tolist(), np.rint(365 * years).astype(int).tolist(), strict=True):
        exercise = ql.AmericanExercise(TODAY, TODAY + days) if american else ql.EuropeanExercise(TODAY + days)
        puts.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, level), exercise))
        puts[-1].setPricingEngine(engine)
    return lambda: [put.recalculate() or put.NPV() for put in puts]


def american_puts() -> None:
    strike, years, _, _ = contracts(5000)
    spot, rates, yields = market()
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, DAY_COUNT))
    engine = ql.BaroneAdesiWhaleyApproximationEngine(
        ql.BlackScholesMertonProcess(spot, yields, rates, surface)
    )
    runs = {
        "volcast": lambda: options.barone_adesi_whaley(SPOT, strike, years, RATE, 0.3, YIELD, "put"),
        "BaroneAdesiWhaleyApproximationEngine": priced_by(engine, strike, years, american=True),
    }
    report(
        "Barone-Adesi and Whaley, against QuantLib",
        race(runs),
        runs["BaroneAdesiWhaleyApproximationEngine"](),
    )


def heston_chain() -> None:
    model = options.Heston(v0=0.03, kappa=1.5, theta=0.05, sigma=0.7, rho=-0.7)
    days = [7, 30, 91, 182, 365, 730, 1825, 5475]
    strike, years = np.tile(np.linspace(50, 150, 100), len(days)), np.repeat(days, 100) / 365
    spot, rates, yields = market()
    theirs = ql.HestonModel(ql.HestonProcess(rates, yields, spot, *vars(model).values()))
    exact = ql.AnalyticHestonEngine(
        theirs, ql.AnalyticHestonEngine.AngledContour, ql.FourierIntegration.expSinh(1e-12)
    )
    runs = {
        "volcast": lambda: model.price(SPOT, strike, years, RATE, YIELD, "put"),
        "AnalyticHestonEngine": priced_by(ql.AnalyticHestonEngine(theirs), strike, years),
        "ExponentialFittingHestonEngine": priced_by(ql.ExponentialFittingHestonEngine(theirs), strike, years),
    }
    title = "Heston, 100 strikes at 8 expiries, against QuantLib's adaptive integral"
    report(title, race(runs), priced_by(exact, strike, years)())


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    implied_volatilities()
    american_puts()
    heston_chain()
