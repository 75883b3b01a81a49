"""Fit one model to a symbol's returns, and price contracts with it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.analysis.pricing.contracts import Contracts
from tasks.analysis.pricing.settings import FEWEST_RETURNS, ModelName, PricingSettings
from tasks.analysis.pricing.underlying import Underlying
from tasks.core.problems import InputError
from volmodels.api import prepare
from volmodels.core.model import RULE, plausible_range
from volmodels.options.risk_neutral import Process
from volmodels.options.simulated import price_contracts


@dataclass(frozen=True)
class Valuation:
    model: ModelName
    params: dict[str, float]
    observations: int
    next_day_volatility: float
    #: The contracts with call_price, put_price, std_error, volatility, volatility_std_error and reason.
    rows: pd.DataFrame


def value(
    underlying: Underlying, contracts: Contracts, name: ModelName, settings: PricingSettings
) -> Valuation:
    returns = underlying.returns.to_numpy()[-settings.window :]
    if len(returns) < FEWEST_RETURNS:
        raise InputError(f"there are {len(returns)} returns, and it takes {FEWEST_RETURNS}")
    try:
        model, sample = prepare(name, returns, None, None, None, None, settings.options_of(name))
        process = Process.of_fit(model.fit(sample))
    except ValueError as error:
        raise InputError(str(error)) from None
    (least,), (most,) = plausible_range(returns**2, len(returns), np.array([len(returns) - 1]))
    if not least < process.variance <= most:
        raise InputError(f"its variance for the next day is {RULE}")

    priced = price_contracts(
        process,
        contracts.rows,
        unit=1.0,
        **settings.model_dump(include={"risk_premium", "shocks", "paths", "seed"}),
    )
    volatility = math.sqrt(process.variance * underlying.days_per_year)
    return Valuation(name, dict(process.p), len(returns), volatility, priced)
