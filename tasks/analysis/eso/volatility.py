"""The weeks of the estimation window, and what each of the study's models expects from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tasks.analysis.eso.grant import Period
from tasks.analysis.studies.long_run_method import (
    MODELS,
    MOST_TIMES_HISTORICAL,
    WINDOWS,
    historical_volatility,
    is_credible,
)
from tasks.analysis.studies.models import build
from tasks.forecasting.weekly import WEEKS_PER_YEAR, wednesday_of, wednesday_returns
from volmodels.core.sample import Array, Sample

FEWEST_WEEKS = 52
SIX_DAYS = pd.Timedelta(days=6)


@dataclass(frozen=True)
class Expectation:
    """Volatilities are annualised."""

    model: str
    #: The model's own; NaN if it has none.
    forecast: float
    #: The forecast, or the historical volatility if there is a `failure`.
    volatility: float
    failure: str | None = None
    #: For weekly returns.
    estimates: Mapping[str, float] = field(default_factory=dict)


def window_weeks(daily: pd.Series, years: int, excluded: Sequence[Period]) -> pd.DataFrame:
    """By its Wednesday, each week's `log_return` and `status`: used, excluded or missing.

    The window ends with the last whole week, and begins no earlier than the prices.
    """
    wednesdays = pd.date_range(end=daily.index[-1], periods=WINDOWS[years], freq="W-WED")
    wednesdays = wednesdays[wednesdays > wednesday_of(daily.index)[0]]
    weeks = wednesday_returns(daily).reindex(wednesdays).to_frame("log_return")
    weeks["status"] = np.where(weeks.log_return.isna(), "missing", "used")
    for period in excluded:
        weeks.loc[touches(wednesdays, period), "status"] = "excluded"
    return weeks


def touches(wednesdays: pd.DatetimeIndex, period: Period) -> np.ndarray:
    """Whether each week, from Thursday to Wednesday, has a day of the period."""
    return (wednesdays.date >= period[0]) & ((wednesdays - SIX_DAYS).date <= period[1])


def used_returns(weeks: pd.DataFrame) -> Array:
    return weeks.log_return[weeks.status == "used"].to_numpy()


def shortcoming(weeks: pd.DataFrame) -> str | None:
    """Why no volatility can be estimated from these weeks."""
    returns = used_returns(weeks)
    if len(returns) < FEWEST_WEEKS:
        others = weeks.status[weeks.status != "used"].value_counts()
        lost = "".join(f", {number} more {status}" for status, number in others.items())
        return f"its window has {len(returns)} of the {FEWEST_WEEKS} weekly returns that it takes{lost}"
    if (unmoved := np.sum(returns == 0)) > len(returns) / 2:
        return f"its price is stale: it did not move in {unmoved} of {len(returns)} weeks"
    return None


def horizon_weeks(life: float) -> int:
    return max(round(life * WEEKS_PER_YEAR), 1)


def expectations(returns: Array, life: float) -> list[Expectation]:
    """The root of the mean variance that each model expects over the life, the historical one first."""
    historical = float(historical_volatility(returns)) * math.sqrt(WEEKS_PER_YEAR)
    sample = Sample({"returns": returns})
    estimated = (_expectation(name, sample, horizon_weeks(life), historical) for name in MODELS)
    return [Expectation("historical", historical, historical), *estimated]


def _expectation(name: str, sample: Sample, weeks: int, historical: float) -> Expectation:
    model = build(MODELS[name])
    if len(sample) < model.min_observations:
        return Expectation(name, math.nan, historical, f"it takes {model.min_observations} weeks to fit")
    estimate = model.estimate(sample)
    if not estimate.converged:
        return Expectation(name, math.nan, historical, "the fit did not converge")
    with np.errstate(over="ignore"):  # an explosive forecast is a failed one
        variances = model.forecast(estimate.params, sample, len(sample), weeks)[0]
        forecast = math.sqrt(variances.mean() * WEEKS_PER_YEAR)
    estimates = {**estimate.params, "next_variance": float(variances[0]), "loglik": estimate.loglik}
    if is_credible(forecast, historical):
        return Expectation(name, forecast, forecast, None, estimates)
    failure = f"over {MOST_TIMES_HISTORICAL:g} times the historical volatility"
    return Expectation(name, forecast, historical, failure, estimates)
