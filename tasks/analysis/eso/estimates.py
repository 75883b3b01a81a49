"""What the prices up to the grant date give: closes, dividends, weekly returns and expected volatility."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from tasks.analysis.eso.grant import Period
from tasks.analysis.studies.long_run import (
    MODELS,
    MOST_TIMES_HISTORICAL,
    WINDOWS,
    historical_volatility,
    is_credible,
)
from tasks.analysis.studies.study import build_model
from tasks.core.calendars import LONGEST_GAP
from tasks.core.problems import DataError, UsageError
from tasks.core.text import find_symbol
from tasks.data.history import History, load_histories
from tasks.data.screening.screen import find_suspects
from tasks.data.screening.suspects import unconfirmed_among
from tasks.data.vintages import as_known_on
from tasks.forecasting.resampling import WEEKS_PER_YEAR, wednesday_of, wednesday_returns
from volmodels.core.sample import Array, Sample
from warehouse import screening
from warehouse.database import Database
from warehouse.sources import known_markets

#: Screening's verdict on a row is final after this long.
SETTLED_AFTER = pd.Timedelta(days=30)
YEAR = pd.Timedelta(days=365)
#: Ex-dates drift by some days, so a plain year would now and then hold five quarters, or three.
EX_DATE_DRIFT = pd.Timedelta(days=15)
#: In logs. A larger step is a split or a spin-off, and a smaller one is rounding.
MAX_DIVIDEND, MIN_DIVIDEND = 0.15, 2e-5
#: Noise above this could hide a usual dividend.
MOST_NOISE = 0.002
FEWEST_WEEKS = 52
SIX_DAYS = pd.Timedelta(days=6)


@dataclass(frozen=True)
class GrantPrices:
    """A symbol's prices as they were known on the grant date."""

    symbol: str
    grant_date: date
    #: Daily log returns, by date; NaN after a gap.
    returns: pd.Series
    #: `close` and `adj_close` as they were received, on the same dates.
    closes: pd.DataFrame
    #: What screening had found, and the user had not released: `date`, `treatment` and `reason`.
    findings: pd.DataFrame
    unconfirmed_splits: pd.DataFrame
    #: Whether the warehouse goes on beyond the grant date.
    has_later_prices: bool

    @property
    def last_date(self) -> date:
        return self.returns.index[-1].date()


def load_grant_prices(db: Database, symbol: str, as_of: date | None) -> GrantPrices:
    symbol = find_symbol(symbol, known_markets(db))
    history = _history(db, symbol)
    dates = history.days.index[history.days.is_measured]
    grant_date = as_of or dates[-1].date()
    day = pd.Timestamp(grant_date)
    rows = screening.received_rows(db, "daily_prices", symbol, dates[0], day)
    findings = screening.findings(db, "daily_prices", symbol)
    if screening.doubted_dates(db, [symbol], []).date.between(day - SETTLED_AFTER, day).any():
        history, findings = _screen_as_of(db, history, rows, findings, day)
    days = history.until(grant_date).days
    returns = days.returns[days.is_measured]
    if returns.empty:
        raise DataError(f"{symbol} has no price by {grant_date}: its first is of {dates[0]:%F}")
    findings = findings[(findings.date <= day) & (findings.decision != "released")]
    is_confirmed_split = (findings.decision == "rejected") & (findings.treatment == "flagged")
    findings = findings.assign(treatment=findings.treatment.mask(is_confirmed_split, "split"))
    return GrantPrices(
        symbol,
        grant_date,
        returns,
        rows.set_index("date")[["close", "adj_close"]].astype(float).reindex(returns.index),
        findings.sort_values("date")[["date", "treatment", "reason"]],
        unconfirmed_among(findings),
        has_later_prices=dates[-1] > day,
    )


def require_fresh(prices: GrantPrices) -> None:
    if (age := (prices.grant_date - prices.last_date).days) > LONGEST_GAP:
        raise DataError(
            f"{prices.symbol}'s last sound price before {prices.grant_date} is of {prices.last_date}, {age} "
            "days earlier: ingest the prices between, look at `volcast quarantine`, or pass --spot and "
            "--volatility"
        )


def _history(db: Database, symbol: str) -> History:
    for history in load_histories(db, [symbol]):
        if history.days.is_measured.any():
            return history
    raise UsageError(f"{symbol} has no prices: ingest its daily closes")


def _screen_as_of(
    db: Database, history: History, rows: pd.DataFrame, findings: pd.DataFrame, day: pd.Timestamp
) -> tuple[History, pd.DataFrame]:
    """Screen again without later prices: a jump counts as a bad print only once it has reverted."""
    if len(rows):
        decisions = screening.decisions_on(db, history.symbol)
        findings = find_suspects("daily_prices", (rows, rows.date <= day, True), decisions, {})
    return as_known_on(db, history, day), findings


def last_years_dividends(closes: pd.DataFrame) -> pd.Series | None:
    """Each as a log share of the price, by ex-date, from the steps in adjusted close over close.

    None without a year of both closes, or if they are rounded too coarsely.
    A later dividend or split rescales all these adjusted closes alike, and so changes no step.
    """
    ratio = np.log(closes.adj_close / closes.close).dropna()
    last = closes.index[-1]
    if ratio.empty or ratio.index[0] > last - YEAR or ratio.index[-1] < last - EX_DATE_DRIFT:
        return None
    steps = ratio.diff()[last - 2 * YEAR :]
    steps = steps[steps.abs() < MAX_DIVIDEND]
    # Only rounding lowers the ratio, so the largest fall measures the noise.
    noise = max(MIN_DIVIDEND, -2 * steps.min())
    paid = steps[steps > noise]
    if noise > MOST_NOISE and (paid.empty or paid.median() < 2 * noise):
        return None
    if paid.empty or paid.index[-1] < last - YEAR - EX_DATE_DRIFT:
        return paid[:0]
    return paid[paid.index[-1] - YEAR + EX_DATE_DRIFT :]


@dataclass(frozen=True)
class ExpectedVolatility:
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
        weeks.loc[overlaps(wednesdays, period), "status"] = "excluded"
    return weeks


def overlaps(wednesdays: pd.DatetimeIndex, period: Period) -> np.ndarray:
    """Whether each week, from Thursday to Wednesday, has a day of the period."""
    return (wednesdays.date >= period[0]) & ((wednesdays - SIX_DAYS).date <= period[1])


def used_returns(weeks: pd.DataFrame) -> Array:
    return weeks.log_return[weeks.status == "used"].to_numpy()


def why_unusable(weeks: pd.DataFrame) -> str | None:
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


def forecast_volatilities(returns: Array, life: float) -> list[ExpectedVolatility]:
    """The root of the mean variance that each model expects over the life, the historical one first."""
    historical = float(historical_volatility(returns)) * math.sqrt(WEEKS_PER_YEAR)
    sample = Sample({"returns": returns})
    estimated = (_forecast_volatility(name, sample, horizon_weeks(life), historical) for name in MODELS)
    return [ExpectedVolatility("historical", historical, historical), *estimated]


def _forecast_volatility(name: str, sample: Sample, weeks: int, historical: float) -> ExpectedVolatility:
    model = build_model(MODELS[name])
    if len(sample) < model.min_observations:
        return ExpectedVolatility(
            name, math.nan, historical, f"it takes {model.min_observations} weeks to fit"
        )
    estimate = model.estimate(sample)
    if not estimate.converged:
        return ExpectedVolatility(name, math.nan, historical, "the fit did not converge")
    with np.errstate(over="ignore"):  # an explosive forecast is a failed one
        variances = model.forecast(estimate.params, sample, len(sample), weeks)[0]
        forecast = math.sqrt(variances.mean() * WEEKS_PER_YEAR)
    estimates = {**estimate.params, "next_variance": float(variances[0]), "loglik": estimate.loglik}
    if is_credible(forecast, historical):
        return ExpectedVolatility(name, forecast, forecast, None, estimates)
    failure = f"over {MOST_TIMES_HISTORICAL:g} times the historical volatility"
    return ExpectedVolatility(name, forecast, historical, failure, estimates)
