"""What models are given, and their live fits, forecasts and outcomes."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import CHOSEN

JOB = ["symbol", "model", "target"]


class Origins(NamedTuple):
    """Of a model's stored forecasts."""

    first: date
    last: date
    #: The last by the date that was asked about.
    latest: date | None


def histories(
    db: Database, symbols: list[str], sources: Sequence[tuple[str, Sequence[str], bool]], since: date
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The symbols in order, and their series: a row per date, by the number of its `owner`.

    Each source is a query, the columns wanted of it, and whether its dates are days of the history. If not,
    each day gets the last values that were known by then. `is_measured` marks the days of the first source.
    """
    owners = db.frame(
        f"SELECT symbol, days_per_year FROM symbols WHERE {CHOSEN} ORDER BY symbol", symbols=symbols
    )
    days, lookups = "", ""
    for number, (query, columns, has_days) in enumerate(sources):
        rows = f"""(SELECT owner, known_date AS {"date" if has_days else "known"}, {", ".join(columns)},
                           true AS in_{number}
                    FROM ({query}) JOIN owners USING (symbol) {"WHERE known_date >= $since" * has_days}
                   ) AS s{number}"""
        if has_days:
            days += f" FULL JOIN {rows} USING (owner, date)" if days else rows
        else:
            lookups += f" ASOF LEFT JOIN {rows} ON s{number}.owner = days.owner AND date >= s{number}.known"
    wanted = ", ".join(name for _, columns, _ in sources for name in columns)
    table = db.table(
        f"""WITH owners AS (
                SELECT symbol, row_number() OVER (ORDER BY symbol) - 1 AS owner FROM symbols WHERE {CHOSEN}
            ), days AS (FROM {days})
            SELECT days.owner, CAST(date AS TIMESTAMP) AS date, {wanted}, in_0 IS NOT NULL AS is_measured
            FROM days {lookups} ORDER BY days.owner, date""",
        symbols=symbols,
        since=since,
    )
    return owners, table.to_pandas()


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


def origins_in(db: Database, table: str, owner: str, as_of: date | None) -> dict[tuple[str, ...], Origins]:
    """Of a table of live results, by the column `owner` and model."""
    rows = db.execute(
        f"""SELECT {owner}, model, min(origin_date), max(origin_date),
                   max(origin_date) FILTER (origin_date <= $as_of)
            FROM {table} GROUP BY ALL""",
        as_of=as_of or date.max,
    )
    return {row[:2]: Origins(*row[2:]) for row in rows.fetchall()}


def stored_fits(
    db: Database, first_origins: Mapping[str, pd.Timestamp], settings: Mapping[str, str]
) -> list[tuple[str, str, str, date, str | None]]:
    """Symbol, model, target, date and parameters of the fits that can serve origins from each symbol's first.

    `settings` are those of each model that runs. A fit under other settings is of no use.
    """
    wanted = pd.DataFrame({"symbol": list(first_origins), "since": pd.to_datetime([*first_origins.values()])})
    fits = """model_fits AS fits JOIN wanted USING (symbol)
              JOIN (SELECT unnest($models) AS name, unnest($settings) AS text)
                ON name = fits.model AND text = fits.settings::VARCHAR"""
    running = {"models": list(settings), "settings": list(settings.values())}
    with db.view("wanted", wanted):
        # Apart, so that the parameters of older fits are never read.
        oldest = db.scalar(
            f"""SELECT min(fit_date) FROM (
                    SELECT coalesce(max(fit_date) FILTER (since IS NULL OR fit_date < since), min(fit_date))
                           AS fit_date
                    FROM {fits} GROUP BY symbol, model, target
                )""",
            **running,
        )
        return db.execute(
            f"SELECT symbol, model, target, fit_date, params FROM {fits} WHERE fit_date >= $oldest",
            oldest=oldest or date.max,
            **running,
        ).fetchall()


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


def awaited_outcomes(db: Database, symbols: list[str]) -> pd.DataFrame:
    """Each symbol, target, origin and horizon that has a live forecast and no outcome yet."""
    return db.frame(
        f"""FROM (SELECT DISTINCT symbol, target, origin_date, horizon FROM issued_forecasts WHERE {CHOSEN})
            ANTI JOIN live_outcomes USING (symbol, target, origin_date, horizon) ORDER BY ALL""",
        symbols=symbols,
    )


def drifts(db: Database, symbols: list[str]) -> pd.DataFrame:
    """The worst last, which is the one that a finding names."""
    return db.frame(
        f"""FROM live_drift WHERE {CHOSEN} AND loss_ratio IS NOT NULL
            ORDER BY loss_ratio, symbol, target, model""",
        symbols=symbols,
    )
