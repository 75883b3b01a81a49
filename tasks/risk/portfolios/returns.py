"""Check each portfolio against the warehouse, and bring its returns and realized covariances up to date."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from tasks.core.batches import isolated
from tasks.core.run import Run, report_checks
from tasks.core.symbols import missing_symbol
from tasks.core.validate import validate
from tasks.data.measure.settings import MeasureSettings
from tasks.data.measure.stage import measure_stage
from tasks.risk.portfolios.holdings import Holdings
from tasks.risk.portfolios.realized import STAGE, measure_covariances
from tasks.risk.portfolios.settings import PortfolioSettings
from tasks.risk.portfolios.suites import returns_suite
from warehouse import portfolios as stored
from warehouse.database import Database
from warehouse.sources import known_markets


def portfolio_returns_stage(
    run: Run, portfolios: Mapping[str, PortfolioSettings], measures: MeasureSettings
) -> None:
    """It follows the measure stage. A portfolio that is a symbol joins `run.symbols` with its holdings.

    One that does not fit the warehouse is a mistake of the run, which stores everything else.
    """
    _retire(run, portfolios, measures)
    for name, settings in portfolios.items():
        if mistake := find_mistake(run.db, name, settings):
            run.mistakes.append(f"[portfolio.{name}]: {mistake}")
            continue
        if since := stored.register(run.db, name, settings.weights, settings.as_symbol):
            with isolated(run.findings, f"the returns of the portfolio {name}"):
                _update(run, name, since, measures.grid_seconds)
        if settings.as_symbol and name not in run.symbols and settings.weights.keys() & run.symbols:
            run.symbols = sorted([*run.symbols, name])
    report_checks(run, STAGE)


def find_mistake(db: Database, name: str, settings: PortfolioSettings) -> str | None:
    symbols = known_markets(db).keys() - {
        each for each, is_one in stored.stored_portfolios(db).items() if is_one
    }
    if name in symbols:
        return f"there is a symbol named {name!r}; give the portfolio another name"
    unknown = [
        missing_symbol(each, symbols, "ingest it first") for each in settings.weights if each not in symbols
    ]
    return f"no symbol {'; '.join(unknown[:5])}" if unknown else None


def _retire(run: Run, portfolios: Mapping[str, PortfolioSettings], measures: MeasureSettings) -> None:
    for name, is_symbol in stored.stored_portfolios(run.db).items():
        is_taken = is_symbol and stored.has_market_data(run.db, name)
        if is_symbol and (is_taken or name not in portfolios or not portfolios[name].as_symbol):
            stored.withdraw_symbol(run.db, name)
            if is_taken:
                measure_stage(run, measures)
            else:
                run.symbols = [symbol for symbol in run.symbols if symbol != name]
        if name not in portfolios:
            stored.forget(run.db, name)


def _update(run: Run, name: str, since: date, grid_seconds: int) -> None:
    covariances = measure_covariances(run, name, since, grid_seconds)
    stored.replace_from(run.db, "realized_covariances", name, since, covariances)

    holdings = Holdings.load(run.db, name)
    days = pd.DataFrame({"symbol": name, "log_return": holdings.total, "rv": float("nan")})
    if holdings.symbols.calendar.nunique() == 1:  # else the shared hours are not the whole day
        dates, matrices = holdings.covariances
        days["rv"] = pd.Series(matrices @ holdings.weights @ holdings.weights, dates)
    rows = days.loc[pd.Timestamp(since) :].reset_index(names="date")
    errors = validate(STAGE, *returns_suite(rows), "{date:%Y-%m-%d}", run.findings).errors
    run.findings.quarantine(STAGE, "portfolio_returns", rows.loc[errors.index], errors)
    if len(errors):
        ruin = rows.date[errors.index[0]]
        run.findings.problems.append(
            f"portfolio {name}: these weights lose all of its value on {ruin:%Y-%m-%d}"
        )
    stored.replace_from(run.db, "portfolio_returns", name, since, rows.drop(errors.index))
    stored.finish_returns(run.db, name, since)
