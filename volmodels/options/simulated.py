"""European options under an ARCH model's own variance, by the Monte Carlo method of Taylor (2000)."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from volmodels.core.model import Fit
from volmodels.core.settings import require_choice, require_number, require_whole
from volmodels.options.arguments import Arguments
from volmodels.options.european import greeks
from volmodels.options.implied import implied_volatility
from volmodels.options.paths import NormalShocks, ResampledShocks, SimulatedPrices, simulate
from volmodels.options.risk_neutral import CEILING, Process

#: Taylor's. The risk premium is a day's expected excess return over its volatility: 6% a year at 13.6%.
PATHS, RISK_PREMIUM = 40_000, 0.028
FEWEST_PATHS, MOST_PATHS, MOST_DAYS = 1000, 2_000_000, 5000
#: Annual. Above it, returns whose unit was not stated are more likely in percent than decimal.
LARGEST_DECIMAL_VOLATILITY = 2.0
#: An expiry has no prices if more of its paths explode, or its mean price is further from the forward.
MOST_EXPLODED, MOST_STD_ERRORS = 0.01, 6.0


def monte_carlo(
    model: Fit | str,
    spot: Any,
    strike: Any,
    days: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    years: Any = None,
    days_per_year: float = 252,
    params: Mapping[str, float] | None = None,
    next_day_volatility: float | None = None,
    unit: float | None = None,
    risk_premium: float = RISK_PREMIUM,
    shocks: Literal["normal", "resampled"] = "normal",
    paths: int = PATHS,
    seed: int = 0,
) -> pd.DataFrame:
    """Prices and implied volatilities with their standard errors, a row per contract, from one set of paths.

    `model` is a fit of fiegarch, egarch, garch or gjr; or one of those names, with `params` and an
    annual `next_day_volatility`. `unit` is 0.01 if the model's returns are in percent. `days` are the trading
    days to simulate, and `years`, by default `days / days_per_year`, the time that interest runs.
    """
    days_per_year = require_number("days_per_year", days_per_year, above=0)
    terms = {"spot": spot, "strike": strike, "days": days, "rate": rate, "dividend_yield": dividend_yield}
    given = Arguments.of(**terms, kind=kind, **({} if years is None else {"years": years}))
    process, unit = _process(model, params, next_day_volatility, unit, days_per_year)
    contracts = _contracts(given, days_per_year)
    priced = price_contracts(
        process, contracts, unit=unit, risk_premium=risk_premium, shocks=shocks, paths=paths, seed=seed
    )
    if len(lost := priced.days[priced.reason == "explosive"]):
        warnings.warn(
            f"{process.model.name} is explosive under the risk-neutral measure: "
            f"{len(lost)} prices are NaN, the first at {lost.min()} days",
            RuntimeWarning,
            stacklevel=2,
        )
    prices = priced.pop("call_price").where(priced.kind == "call", priced.pop("put_price"))
    priced.insert(len(contracts.columns), "price", prices)
    return priced.set_axis(given.labelled.index) if isinstance(given.labelled, pd.Series) else priced


def price_contracts(
    process: Process,
    contracts: pd.DataFrame,
    *,
    unit: float,
    risk_premium: float,
    shocks: str,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """Add the call's and the put's price to each row of days, years, strike, forward and rate."""
    require_choice("shocks", shocks, ("normal", "resampled"))
    if shocks == "normal":
        law = NormalShocks()
    elif process.residuals is None:
        raise ValueError("resampled shocks come from a history: pass a fit, not params")
    else:
        law = ResampledShocks(process.residuals, math.sqrt(CEILING))
    expiries = simulate(
        process,
        law,
        np.unique(contracts.days),
        risk_premium=require_number("risk_premium", risk_premium, -1, 1),
        unit=unit,
        paths=require_whole("paths", paths, FEWEST_PATHS, MOST_PATHS),
        seed=require_whole("seed", seed, 0),
    )
    by_day = zip(contracts.groupby("days"), expiries, strict=True)
    return pd.concat(_price(same_day, expiry) for (_, same_day), expiry in by_day).sort_index()


def _process(
    model: Fit | str, params: Any, volatility: float | None, unit: float | None, days_per_year: float
) -> tuple[Process, float]:
    scale = 1.0 if unit is None else require_number("unit", unit, above=0)
    variance = None
    if volatility is not None:
        volatility = require_number("next_day_volatility", volatility, 0, math.sqrt(CEILING * days_per_year))
        variance = (volatility / scale) ** 2 / days_per_year
    if isinstance(model, str):
        if params is None or variance is None:
            raise ValueError("a model given by name needs params= and next_day_volatility=")
        return Process.of_params(model, params, variance), scale
    if params is not None:
        raise ValueError("a fit has its own parameters: pass params= with a model's name only")
    process = Process.of_fit(model)
    usual = math.sqrt(np.nanmean(model.conditional_variance) * days_per_year)
    if unit is None and usual > LARGEST_DECIMAL_VOLATILITY:
        raise ValueError(
            f"as decimals, these returns have a volatility of {usual:.0%} a year: "
            "pass unit=0.01 if they are in percent, or unit=1 if that is right"
        )
    process = process if variance is None else process.starting_at(variance)
    if not 0 < process.variance < math.inf:
        raise ValueError(
            f"the filter of {process.model.name} has run away, to a variance of {process.variance}"
        )
    return process, scale


def _contracts(given: Arguments, days_per_year: float) -> pd.DataFrame:
    terms = pd.DataFrame(given.checked().rows.T, columns=given.names)
    if terms.empty:
        raise ValueError("there is no contract to price")
    for name, values in terms.items():
        if values.isna().any() or (name in ("spot", "strike", "days", "years") and not values.all()):
            raise ValueError(f"{name} must not be {'NaN' if values.isna().any() else 'zero'}")
    if len(wrong := terms.days[(terms.days % 1 != 0) | (terms.days > MOST_DAYS)]):
        raise ValueError(f"days must be whole trading days, {MOST_DAYS} at most, got {wrong.iloc[0]:g}")
    years = terms.get("years", terms.days / days_per_year)
    return terms.assign(
        days=terms.days.astype(int),
        years=years,
        kind=np.where(terms.kind > 0, "call", "put"),
        forward=terms.spot * np.exp((terms.rate - terms.dividend_yield) * years),
    )[["days", "years", "strike", "kind", "rate", "forward"]]


def _price(contracts: pd.DataFrame, expiry: SimulatedPrices) -> pd.DataFrame:
    """An option is worth its intrinsic value plus the option of its strike that is out of the money."""
    forward, years = contracts.forward.to_numpy(), contracts.years.to_numpy()
    strikes = contracts.strike.to_numpy() / forward
    sides = np.where(strikes > 1, "call", "put")
    means, is_reached = zip(*map(expiry.value, strikes, sides), strict=True)
    values, errors = np.array(means).T
    mean_price = expiry.forward
    is_lost = abs(mean_price.value - 1) > MOST_STD_ERRORS * mean_price.std_error + 1e-12
    is_explosive = is_lost or expiry.exploded > MOST_EXPLODED
    if is_explosive:
        values, errors = np.full((2, len(values)), np.nan)
    volatility = implied_volatility(
        np.where(is_reached, values, np.nan), 1.0, strikes, years, 0.0, kind=sides
    )
    worth = forward * np.exp(-contracts.rate.to_numpy() * years)
    return contracts.assign(
        call_price=worth * (values + np.maximum(1 - strikes, 0)),
        put_price=worth * (values + np.maximum(strikes - 1, 0)),
        std_error=worth * errors,
        volatility=volatility,
        volatility_std_error=errors / greeks(1.0, strikes, years, 0.0, volatility).vega,
        simulated_forward=forward * mean_price.value,
        forward_std_error=forward * mean_price.std_error,
        reason=np.where(np.isnan(volatility), "explosive" if is_explosive else "too_few_paths", ""),
    )
