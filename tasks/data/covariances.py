"""Realized covariance of the holdings that have bars, over the hours in which all of them trade."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from tasks.core.validation import LARGEST_VARIANCE, Findings, Suite, positive
from tasks.data.holdings import Holdings
from tasks.data.measure.paths import Paths, session_paths
from tasks.data.measure.sessions import LEAST_RETURNS
from volmodels.core.sample import Array
from volmodels.multivariate.matrices import correlation, realized_covariance
from warehouse.database import Database
from warehouse.measures import BarSpan, bars_around

COVARIANCES = Suite(
    "realized_covariances",
    "{holding} on {date:%Y-%m-%d}",
    [
        positive(
            "realized_variance", "a price stood still or moved absurdly in the shared hours", LARGEST_VARIANCE
        )
    ],
    derive=lambda rows: rows.assign(
        realized_variance=rows.covariance.where(rows.holding == rows.other_symbol)
    ),
    repair=lambda rows, failures: rows[~rows.date.isin(rows.date[failures.errors.index])],
)


@dataclass(frozen=True)
class SharedSessions:
    portfolio: str
    grid_seconds: int
    #: By date, the holdings that were measured from bars.
    measured: pd.Series
    #: By symbol, its bars and calendar.
    bars: Mapping[str, tuple[pd.DataFrame, str]]

    @classmethod
    def load(
        cls, db: Database, holdings: Holdings, measured: pd.Series, grid_seconds: int
    ) -> "SharedSessions":
        calendar_of = holdings.symbols.calendar
        first, last = measured.index[[0, -1]]
        spans = [
            BarSpan(symbol, calendar_of[symbol], first, last, 0) for symbol in measured.explode().unique()
        ]
        bars = {span.symbol: (bars_around(db, span), span.calendar) for span in spans}
        return cls(holdings.symbol, grid_seconds, measured, bars)


def measured_together(holdings: Holdings, since: date) -> pd.Series:
    """By date, the holdings that were measured from bars, where there are enough for a covariance."""
    days = holdings.days.sort_values("symbol")
    measured = days[days.has_bars & (days.date >= pd.Timestamp(since))].groupby("date").symbol.agg(list)
    return measured[measured.map(len) >= min(2, len(holdings.symbols))]


def measure_covariances(shared: SharedSessions, findings: Findings) -> pd.DataFrame:
    """Rows of `realized_covariances`."""
    found = []
    sessions = {
        symbol: _sessions(session_paths(bars.sort_values("ts"), calendar))
        for symbol, (bars, calendar) in shared.bars.items()
    }
    for day, symbols in shared.measured.items():
        returns = _on_shared_grid([sessions[symbol][day] for symbol in symbols], shared.grid_seconds)
        if len(returns) >= LEAST_RETURNS:
            found.append(
                pair_rows(realized_covariance(returns), symbols).assign(date=day, intervals=len(returns))
            )
    if not found:
        return pd.DataFrame()
    rows = pd.concat(found, ignore_index=True)
    return rows.loc[
        COVARIANCES.check(rows.assign(symbol=shared.portfolio, holding=rows.symbol), findings).index
    ]


def pair_rows(covariance: Array, symbols: list[str]) -> pd.DataFrame:
    """The upper triangle."""
    pairs, names = np.triu_indices(len(symbols)), np.array(symbols, object)
    with np.errstate(all="ignore"):  # a price that did not move has no correlation
        correlations = np.clip(correlation(covariance), -1, 1)
    np.fill_diagonal(correlations, 1.0)
    columns = {"covariance": covariance[pairs], "correlation": correlations[pairs]}
    return pd.DataFrame({"symbol": names[pairs[0]], "other_symbol": names[pairs[1]], **columns})


@dataclass(frozen=True)
class Session:
    """Times are seconds since 1970."""

    open: float
    close: float
    bar_seconds: float
    times: Array
    log_prices: Array


def _sessions(paths: Paths) -> dict[pd.Timestamp, Session]:
    hours = paths.days[["opens_at", "close", "bar_seconds"]].itertuples()
    return {
        day: Session(
            opens, opens + length, bar, opens + paths.seconds[start:stop], paths.log_prices[start:stop]
        )
        for (day, opens, length, bar), start, stop in zip(
            hours, paths.bounds[:-1], paths.bounds[1:], strict=True
        )
    }


def _on_shared_grid(sessions: list[Session], grid_seconds: int) -> Array:
    """Returns by interval and holding, from the last price by each grid point."""
    start, end = max(each.open for each in sessions), min(each.close for each in sessions)
    step = max(grid_seconds, *(each.bar_seconds for each in sessions))
    grid = np.append(np.arange(start, end, step), end)
    prices = [each.log_prices[each.times.searchsorted(grid, "right") - 1] for each in sessions]
    return np.diff(prices).T
