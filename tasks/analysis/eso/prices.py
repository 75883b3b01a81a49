"""A symbol's returns and prices, as they were known on the grant date."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.core.problems import InputError, UsageError
from tasks.core.symbols import find_symbol
from tasks.data.screening.unconfirmed import unconfirmed_among
from tasks.forecasting.history import History, load_histories
from warehouse import screening
from warehouse.database import Database
from warehouse.sources import known_markets

#: No verdict of screening stays open this long after the row that it doubts.
SETTLED_AFTER = pd.Timedelta(days=30)


@dataclass(frozen=True)
class Known:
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
    has_sequel: bool

    @property
    def last_date(self) -> date:
        return self.returns.index[-1].date()


def load_known(db: Database, symbol: str, as_of: date | None) -> Known:
    symbol = find_symbol(symbol, known_markets(db))
    history = _history(db, symbol)
    dates = history.days.index[history.days.is_measured]
    grant_date = as_of or dates[-1].date()
    day = pd.Timestamp(grant_date)
    rows = screening.received_rows(db, "daily_prices", symbol, dates[0], day)
    findings = screening.findings(db, "daily_prices", symbol)
    if screening.doubted_dates(db, [symbol], []).date.between(day - SETTLED_AFTER, day).any():
        history, findings = _as_judged_then(db, history, rows, findings, day)
    days = history.until(grant_date).days
    returns = days.returns[days.is_measured]
    if returns.empty:
        raise InputError(f"{symbol} has no price by {grant_date}: its first is of {dates[0]:%F}")
    findings = findings[(findings.date <= day) & (findings.decision != "released")]
    is_confirmed_split = (findings.decision == "rejected") & (findings.treatment == "flagged")
    findings = findings.assign(treatment=findings.treatment.mask(is_confirmed_split, "split"))
    return Known(
        symbol,
        grant_date,
        returns,
        rows.set_index("date")[["close", "adj_close"]].astype(float).reindex(returns.index),
        findings.sort_values("date")[["date", "treatment", "reason"]],
        unconfirmed_among(findings),
        has_sequel=dates[-1] > day,
    )


def require_fresh(known: Known) -> None:
    if (age := (known.grant_date - known.last_date).days) > LONGEST_GAP:
        raise InputError(
            f"{known.symbol}'s last sound price before {known.grant_date} is of {known.last_date}, {age} "
            "days earlier: ingest the prices between, look at `volcast quarantine`, or pass --spot and "
            "--volatility"
        )


def _history(db: Database, symbol: str) -> History:
    for history in load_histories(db, [symbol]):
        if history.days.is_measured.any():
            return history
    raise UsageError(f"{symbol} has no prices: ingest its daily closes")


def _as_judged_then(
    db: Database, history: History, rows: pd.DataFrame, findings: pd.DataFrame, day: pd.Timestamp
) -> tuple[History, pd.DataFrame]:
    """Later prices may have changed a verdict: a leap is a bad print only once the price is back."""
    # These take seconds to import, and few grants need them.
    from tasks.data.screening.stage import find_suspects
    from tasks.forecasting.vintages import as_known_on

    if len(rows):
        decisions = screening.decisions_on(db, history.symbol)
        findings = find_suspects("daily_prices", (rows, rows.date <= day, True), decisions, {})
    return as_known_on(db, history, day), findings
