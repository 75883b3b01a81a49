"""What a regulator asks of one model's backtest rows: the verdicts, the capital, and the tails' stability."""

import numpy as np
import pandas as pd

from volmodels.core.units import known_units
from volmodels.risk import backtest, basel, threshold_stability
from volmodels.risk.methods import period_returns
from volmodels.risk.pareto import TooFewExceedances
from volmodels.risk.scoring import YEARLY_INTEREST
from volmodels.risk.tails import SIGNS

PREFIXES = {"long": "", "short": "short_"}


@known_units()
def gather(
    rows: pd.DataFrame, earlier: pd.DataFrame, returns: pd.Series, days_per_year: int
) -> dict[str, pd.DataFrame]:
    """By table: the new `rows` with their outcomes, and the evidence from them and the `earlier` ones."""
    outcomes = np.full(len(rows), np.nan)
    # An origin whose price was withheld later gets no outcome, which would be the day before's again.
    origins = returns.index.get_indexer(rows.origin_date)
    for days in rows.horizon.unique():
        ahead = np.append(period_returns(returns.to_numpy()[1:], days), np.full(days, np.nan))
        outcomes = np.where(rows.horizon == days, ahead[origins], outcomes)
    rows = rows.assign(log_return=outcomes).sort_values("origin_date", kind="stable")
    every = pd.concat([earlier, rows[earlier.columns]], ignore_index=True) if len(earlier) else rows
    return {
        "risk_backtest_forecasts": rows,
        "risk_scores": _scores(every, days_per_year),
        "risk_capital": _capital(every),
    }


def _scores(rows: pd.DataFrame, days_per_year: int) -> pd.DataFrame:
    found = []
    for (method, horizon, level), every in rows.groupby(["method", "horizon", "level"], observed=True):
        # Overlapping outcomes share their exceptions, which no test allows for.
        tested = every.iloc[::horizon].dropna(subset="log_return")
        if tested.empty:
            continue
        shared = {
            "method": method,
            "horizon": horizon,
            "level": level,
            "first_origin_date": tested.origin_date.iloc[0],
            "last_origin_date": tested.origin_date.iloc[-1],
            "fallbacks": int((tested.status == "fallback").sum()),
        }
        for position, prefix in PREFIXES.items():
            returns = -SIGNS[position] * tested.log_return.to_numpy()
            limits, shortfalls = (
                tested[prefix + name].to_numpy() for name in ("value_at_risk", "expected_shortfall")
            )
            interest = YEARLY_INTEREST * horizon / days_per_year
            verdicts = backtest(returns, limits, level, expected_shortfall=shortfalls, interest=interest)
            found.append({**shared, "position": position, **verdicts.to_dict()})
    if not found:
        return pd.DataFrame()
    table = pd.DataFrame(found)
    return table.assign(rank=table.groupby(["horizon", "level", "position"]).joint_loss.rank(method="min"))


def _capital(rows: pd.DataFrame) -> pd.DataFrame:
    """At each month's last origin. Without a ten-day VaR, the square root of time gives one."""
    found = []
    for method, every in rows[rows.level == basel.LEVEL].groupby("method", observed=True):
        one, ten = (every[every.horizon == days].set_index("origin_date") for days in (1, basel.HOLDING_DAYS))
        # An origin's close settles the forecast from the origin before.
        settled = one.shift().dropna(subset="log_return")
        if len(settled) < basel.TESTED_DAYS:
            continue
        for position, prefix in PREFIXES.items():
            name = prefix + "value_at_risk"
            ten_day = ten[name].reindex(settled.index).fillna(one[name] * np.sqrt(basel.HOLDING_DAYS))
            days = basel.capital_charge(-SIGNS[position] * settled.log_return, settled[name], ten_day)
            month_ends = days[~days.index.to_period("M").duplicated(keep="last")]
            found.append(month_ends.reset_index(names="date").assign(method=method, position=position))
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame()


def tails(residuals: np.ndarray, fit_date: pd.Timestamp) -> pd.DataFrame:
    if not len(residuals):
        return pd.DataFrame()
    try:
        found = {position: threshold_stability(sign * residuals) for position, sign in SIGNS.items()}
    except TooFewExceedances:
        return pd.DataFrame()
    return pd.concat(found, names=["position"]).reset_index().assign(fit_date=fit_date)
