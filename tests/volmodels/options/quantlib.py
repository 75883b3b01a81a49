"""QuantLib's prices, as references. Maturities are whole days, of which a year has 365."""

import itertools

import numpy as np
import QuantLib as ql

SPOT = 100.0
TODAY, DAY_COUNT = ql.Date(2, 1, 2024), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def grid(**axes):
    """Every combination, as a column for each name."""
    return dict(zip(axes, map(np.array, zip(*itertools.product(*axes.values()), strict=True)), strict=True))


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAY_COUNT))


def process(rate, volatility, dividend_yield=0.0, spot=SPOT):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(volatility), DAY_COUNT)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(dividend_yield),
        curve(rate),
        ql.BlackVolTermStructureHandle(surface),
    )


def option(engine, strike, years, kind, american=False):
    expiry = TODAY + round(float(years) * 365)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, float(strike))
    made = ql.VanillaOption(
        payoff, ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry)
    )
    made.setPricingEngine(engine)
    return made


def price_or_nan(made):
    try:
        return made.NPV()
    except RuntimeError:
        return np.nan


def heston_prices(model, contracts, rate, dividend_yield, kind):
    """By its most accurate engine, which gives up on some contracts when rho is near -1 or 1."""
    quote = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    theirs = ql.HestonModel(
        ql.HestonProcess(curve(rate), curve(dividend_yield), quote, *vars(model).values())
    )
    contour, quadrature = ql.AnalyticHestonEngine.AngledContour, ql.FourierIntegration.expSinh(1e-10)
    engine = ql.AnalyticHestonEngine(theirs, contour, quadrature)
    return [price_or_nan(option(engine, *terms, kind)) for terms in zip(*contracts.values(), strict=True)]


def options(engine, contracts, american=False):
    """For a grid of strike, years, rate, volatility, dividend_yield and kind."""
    return [
        option(engine(process(rate, volatility, dividend_yield)), strike, years, kind, american)
        for strike, years, rate, volatility, dividend_yield, kind in zip(*contracts.values(), strict=True)
    ]
