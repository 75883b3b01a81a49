"""What the estimate and forecast stages read and write."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import supersede

Dates = Mapping[str, Sequence[pd.Timestamp]]

JOB = ["symbol", "model", "target"]
CHOSEN = "symbol IN (SELECT unnest($symbols))"


class Origins(NamedTuple):
    """Of a model's stored forecasts."""

    first: date
    last: date
    #: The last by the date that was asked about.
    latest: date | None


def histories(
    db: Database, symbols: list[str], measures: Sequence[str], since: date = date.min
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The symbols in order, and all that models see of them: a row per date, by the number of its `owner`.

    `implied` is a variance per trading day.
    """
    owners = db.frame(
        f"SELECT symbol, days_per_year, forecasts_due_from FROM symbols WHERE {CHOSEN} ORDER BY symbol",
        symbols=symbols,
    )
    rows = db.table(
        f"""WITH owners AS (
                SELECT symbol, days_per_year, row_number() OVER (ORDER BY symbol) - 1 AS owner
                FROM symbols WHERE {CHOSEN}
            ), implied AS (
                SELECT owner, date, volatility * volatility / days_per_year AS implied
                FROM owners LEFT JOIN implied_series USING (symbol)
                JOIN implied_volatility AS i ON i.symbol = coalesce(implied_symbol, owners.symbol)
                WHERE date >= $since
            ), measured AS (
                SELECT owner, date, log_return, {", ".join(measures)}
                FROM daily_measures JOIN owners USING (symbol) WHERE date >= $since
            )
            SELECT owner, CAST(date AS TIMESTAMP) AS date, log_return, {", ".join(measures)}, implied,
                   measured.date IS NOT NULL AS is_measured
            FROM measured FULL JOIN implied USING (owner, date) ORDER BY owner, date""",
        symbols=symbols,
        since=since,
    )
    return owners, rows.to_pandas()


def stored_origins(db: Database, as_of: date | None) -> dict[tuple[str, ...], Origins]:
    """By symbol, model and target."""
    rows = db.execute(
        """SELECT *, last_origin_date FROM forecast_origins WHERE last_origin_date <= $as_of
           UNION ALL
           SELECT symbol, model, target, first_origin_date, last_origin_date,
                  max(origin_date) FILTER (origin_date <= $as_of)
           FROM forecast_origins JOIN forecasts USING (symbol, model, target)
           WHERE last_origin_date > $as_of GROUP BY ALL""",
        as_of=as_of or date.max,
    )
    return {row[:3]: Origins(*row[3:]) for row in rows.fetchall()}


def oldest_fits_needed(db: Database, settings: Mapping[str, str], since: date | None) -> dict[str, date]:
    """By symbol: no older fit can serve an origin that is new, revised, or from `since` on.

    `settings` are those of each model that runs.
    """
    rows = db.execute(
        """WITH open AS (
               SELECT symbol, model, target, least(last_origin_date, forecasts_due_from, $since) AS date
               FROM forecast_origins JOIN symbols USING (symbol)
           ), running AS (
               SELECT unnest($models) AS model, unnest($settings) AS settings
           ), jobs AS (
               SELECT symbol, coalesce(max(fit_date) FILTER (fit_date < date), min(fit_date)) AS fit_date
               FROM model_fits AS fits LEFT JOIN open USING (symbol, model, target)
               JOIN running ON running.model = fits.model AND running.settings = fits.settings::VARCHAR
               GROUP BY symbol, fits.model, target
           )
           SELECT symbol, min(fit_date) FROM jobs GROUP BY symbol""",
        models=list(settings),
        settings=list(settings.values()),
        since=since or date.max,
    )
    return dict(rows.fetchall())


def stored_fits(
    db: Database, symbols: list[str], since: date
) -> list[tuple[str, str, str, date, str | None, str]]:
    """Symbol, model, target, date, parameters and settings, oldest first."""
    return db.execute(
        f"""SELECT symbol, model, target, fit_date, params, settings FROM model_fits
            WHERE {CHOSEN} AND fit_date >= $since ORDER BY fit_date""",
        symbols=symbols,
        since=since,
    ).fetchall()


def store_fits(db: Database, symbols: list[str], fits: pd.DataFrame, run_id: str) -> None:
    store_results(db, "model_fits", [*JOB, "fit_date"], symbols, fits, run_id, {})


def store_forecasts(
    db: Database, symbols: list[str], forecasts: pd.DataFrame, run_id: str, kept: Dates
) -> None:
    """Forecasts from a symbol's `kept` origins stay, whatever was revised."""
    store_results(db, "forecasts", [*JOB, "origin_date"], symbols, forecasts, run_id, kept)
    db.execute(f"UPDATE symbols SET forecasts_due_from = NULL WHERE {CHOSEN}", symbols=symbols)


def keep_first_issued(db: Database, run_id: str) -> None:
    """Once a run has stored its forecasts: of those that it replaced, keep the ones that were the first."""
    db.execute(
        f"""INSERT INTO first_forecasts
            FROM (SELECT unnest(from_json(row_data, '{json.dumps(db.columns("first_forecasts"))}'))
                  FROM revisions WHERE table_name = 'forecasts' AND run_id = $run_id)
            ANTI JOIN first_forecasts USING (symbol, model, target, origin_date, horizon)""",
        run_id=run_id,
    )


def update_origins(db: Database) -> None:
    """Once a run has stored its forecasts."""
    db.execute(
        """DELETE FROM forecast_origins;
           INSERT INTO forecast_origins SELECT symbol, model, target, min(origin_date), max(origin_date)
           FROM forecasts GROUP BY ALL ORDER BY ALL"""
    )


def store_results(
    db: Database, table: str, key: list[str], symbols: list[str], rows: pd.DataFrame, run_id: str, kept: Dates
) -> None:
    """Supersede what `rows` replace, and whatever else rests on data that has since been revised.

    The last column of `key` is the date.
    """
    day = key[-1]
    scope = db.frame(
        f"""SELECT DISTINCT {", ".join(key)} FROM {table} JOIN symbols USING (symbol)
            WHERE {CHOSEN} AND {day} >= forecasts_due_from AND {day} >= $oldest""",
        symbols=symbols,
        oldest=db.scalar(f"SELECT min(forecasts_due_from) FROM symbols WHERE {CHOSEN}", symbols=symbols)
        or date.max,
    )
    for symbol in kept.keys() & set(symbols):
        scope = scope[(scope.symbol != symbol) | ~scope[day].isin(kept[symbol])]
    if not rows.empty:
        scope = pd.concat([scope, rows[key].drop_duplicates()])
    supersede(db, table, rows, scope, run_id)
