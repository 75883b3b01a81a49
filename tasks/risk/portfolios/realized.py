"""Realized covariance of the holdings that have bars, over the hours in which all of them trade."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order
from tasks.core.run import Run
from tasks.core.validate import Findings, validate
from tasks.data.measure.paths import Paths, session_paths
from tasks.data.measure.sessions import LEAST_RETURNS
from tasks.risk.portfolios.suites import realized_suite
from volmodels.core.sample import Array
from volmodels.multivariate.matrices import correlation
from volmodels.multivariate.realized import realized_covariance
from warehouse import portfolios as stored
from warehouse.measures import Span, bars_around

STAGE = "portfolio-returns"
#: Sessions of all holdings together that are in memory at once.
SESSIONS_PER_PIECE = 1000


@dataclass(frozen=True)
class Piece:
    portfolio: str
    grid_seconds: int
    #: By date, the holdings that were measured from bars.
    measured: pd.Series
    #: By symbol, its bars and calendar.
    bars: dict[str, tuple[pd.DataFrame, str]]


def measure_covariances(run: Run, portfolio: str, since: date, grid_seconds: int) -> pd.DataFrame:
    """Rows of `realized_covariances` from `since` on."""
    days = stored.holdings_days(run.db, portfolio).sort_values("symbol")
    measured = days[days.has_bars & (days.date >= pd.Timestamp(since))].groupby("date").symbol.agg(list)
    calendar_of = stored.holdings(run.db, portfolio).calendar
    measured = measured[measured.map(len) >= min(2, len(calendar_of))]

    def load(part: pd.Series) -> Piece:
        first, last = part.index[[0, -1]]
        spans = [Span(symbol, calendar_of[symbol], first, last, 0) for symbol in part.explode().unique()]
        bars = {span.symbol: (bars_around(run.db, span), span.calendar) for span in spans}
        return Piece(portfolio, grid_seconds, part, bars)

    size = max(SESSIONS_PER_PIECE // len(calendar_of), 1)
    parts = [measured.iloc[first : first + size] for first in range(0, len(measured), size)]
    found = [rows for _, rows in in_order(run, parts, load, measure_piece)]
    return pd.concat(found) if found else pd.DataFrame()


@task(name="realized-covariance", cache_policy=NO_CACHE)
def measure_piece(piece: Piece) -> tuple[pd.DataFrame, Findings]:
    findings, found = Findings(), []
    sessions = {
        symbol: _sessions(session_paths(bars.sort_values("ts"), calendar))
        for symbol, (bars, calendar) in piece.bars.items()
    }
    for day, symbols in piece.measured.items():
        returns = _on_shared_grid([sessions[symbol][day] for symbol in symbols], piece.grid_seconds)
        if len(returns) >= LEAST_RETURNS:
            found.append(
                pair_rows(realized_covariance(returns), symbols).assign(date=day, intervals=len(returns))
            )
    if not found:
        return pd.DataFrame(), findings
    rows = pd.concat(found, ignore_index=True)
    checked = rows.assign(symbol=piece.portfolio, holding=rows.symbol)
    errors = validate(STAGE, *realized_suite(checked), "{holding} on {date:%Y-%m-%d}", findings).errors
    findings.quarantine(STAGE, "realized_covariances", checked.loc[errors.index], errors)
    return rows[~rows.date.isin(rows.date[errors.index])], findings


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
