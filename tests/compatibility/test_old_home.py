"""A home that a release made opens whole with today's code. All its prices are simulated."""

import json
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from tests.compatibility.releases import RELEASES, probe
from tests.simulated import daily_prices, sessions_of_bars, with_measures
from tests.simulated_chains import chain

pytestmark = pytest.mark.slow

#: The release compiles its kernels anew each time, so these are the models that have few.
SETTINGS = """
models = ["moving_average", "har"]
horizons = [1, 5]
backtest.min_window = 100
monitor = {live = false, ignore = ["SIM_BARS"]}
symbol.SIM_B.implied = "SIM_A"
report.enabled = false
risk = {methods = ["parametric", "historical"], horizons = [1], historical_days = 100}
portfolio.SIM_BOOK = {weights = {SIM_A = 0.6, SIM_B = 0.4}, models = ["ewma"]}
feeds = [{path = "prices", settle_seconds = 0}]
"""
PRICES = with_measures(daily_prices(301, seed=1, start="2022-01-03"))
*_, REVISED_DAY, _, _, LAST_DAY, NEW_DAY = PRICES.date
READING = [
    ["status"],
    ["risk"],
    ["quarantine", "--all"],
    ["models"],
    ["sql", "FROM latest_forecasts"],
]
COLUMNS = """
    SELECT table_name, column_name, data_type, tables.comment IS NOT NULL AS is_table,
           concat(tables.comment, views.comment) LIKE 'Internal%' OR columns.comment LIKE 'Internal%'
    FROM duckdb_columns() AS columns
    LEFT JOIN duckdb_tables() AS tables USING (table_name)
    LEFT JOIN duckdb_views() AS views ON view_name = table_name AND NOT views.internal
    WHERE NOT columns.internal ORDER BY table_name, column_index"""


@dataclass(frozen=True)
class Column:
    relation: str
    name: str
    type: str
    is_stored: bool
    is_internal: bool


def query(home, sql):
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.execute("SET TimeZone = 'UTC'").execute(sql).fetchall()


def columns(home):
    return [Column(*row) for row in query(home, COLUMNS)]


def lost_columns(old, new):
    """A table may become a view. What is marked internal may go."""
    found = {(each.relation, each.name, each.type) for each in columns(new)}
    promised = [(each.relation, each.name, each.type) for each in columns(old) if not each.is_internal]
    return [column for column in promised if column not in found]


def compared(old, new, wanted):
    """By table or view, its rows in both homes, with the wanted columns of the old one."""
    kept, names = {(each.relation, each.name) for each in columns(new)}, {}
    for each in filter(wanted, columns(old)):
        if not each.is_internal or (each.relation, each.name) in kept:
            names.setdefault(each.relation, []).append(f'"{each.name}"')
    queries = {relation: f"SELECT {', '.join(listed)} FROM {relation}" for relation, listed in names.items()}
    rows = []
    for home in (old, new):
        with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
            rows.append([Counter(map(repr, connection.execute(sql).fetchall())) for sql in queries.values()])
    return dict(zip(queries, zip(*rows, strict=True), strict=True))


def lost_rows(old, new, wanted=lambda column: column.is_stored):
    """By table, the first row that is gone, changed or repeated."""
    return {
        table: lost[0]
        for table, (before, after) in compared(old, new, wanted).items()
        if (lost := [row for row, times in before.items() if after[row] != times])
    }


def settings_of_last_run(home):
    """All that decide results, and so their defaults."""
    ((config,),) = query(home, "SELECT arg_max(config, started_at) FROM runs")
    return pd.json_normalize(json.loads(config)).iloc[0].to_dict()


def write_prices(home, last_day, is_revised=True):
    first, second = PRICES.copy(), daily_prices(len(PRICES), seed=2, start=PRICES.date[0])
    prices = ["open", "high", "low", "close"]
    first.loc[first.date == REVISED_DAY, prices] *= 1.01 if is_revised else 1
    second.loc[5, "close"] = -1
    second.loc[60, prices] *= 10  # a bad print
    second.loc[150:, prices] /= 2  # a split
    (home / "prices").mkdir(exist_ok=True)
    for symbol, rows in (("SIM_A", first), ("SIM_B", second)):
        rows[rows.date <= last_day].to_csv(home / "prices" / f"{symbol}.csv", index=False)


@dataclass(frozen=True)
class OldHome:
    path: Path
    #: The exit code, output and log of each of READING, as the release gave them.
    answers: list


@pytest.fixture(scope="module")
def old(release, prefect_server, tmp_path_factory):
    home, files = tmp_path_factory.mktemp("old home"), tmp_path_factory.mktemp("files")
    (home / "volcast.toml").write_text(SETTINGS)
    write_prices(files, PRICES.date.iloc[-3], is_revised=False)
    write_prices(home, LAST_DAY)
    bars = sessions_of_bars(30, minutes=5)
    bars.loc[2000:, ["open", "high", "low", "close"]] *= 0.98  # a jump
    bars.to_csv(files / "SIM_BARS.csv", index=False)
    chain(LAST_DAY).assign(symbol="SIM_CHAIN").to_csv(files / "chain.csv", index=False)
    writing = [
        ["ingest", files / "SIM_BARS.csv", "--calendar", "XNYS", "--stamp", "end"],
        ["ingest", files / "prices", files / "chain.csv"],
        ["run", files / "prices"],
        ["sql", "SELECT suspect_id FROM suspect_prices WHERE treatment = 'withheld'"],
        ["reject", "PRINTED"],
        # Its feed revises a price, which restates the forecast of the run before.
        ["monthly", "--as-of", LAST_DAY],
    ]
    commands = [[*command, "--format", "csv", "--home", home] for command in (*writing, *READING)]
    outcomes = probe(release, "run", commands, PREFECT_API_URL=prefect_server)
    assert [log for code, _, log in outcomes if code] == []
    return OldHome(home, outcomes[len(writing) :])


@pytest.fixture
def copy(old, home):
    shutil.copytree(old.path, home.path, dirs_exist_ok=True)
    return home


def test_the_release_filled_the_home(old, commit):
    """Empty tables would survive anything."""
    assert query(old.path, "SELECT max(version) FROM schema_migrations") == [(RELEASES[commit],)]
    tables = compared(old.path, old.path, lambda column: column.is_stored)
    filled = {table for table, (rows, _) in tables.items() if rows}
    assert len(filled) >= 50, sorted(set(tables) - filled)
    assert filled >= {"intraday_jumps", "implied_volatility", "option_smiles", "price_decisions"}
    assert filled >= {"backtest_forecasts", "risk_backtests", "portfolio_returns", "risk_forecasts"}
    assert {("daily_prices",), ("forecasts",)} <= set(query(old.path, "SELECT table_name FROM revisions"))
    assert {("withheld",), ("split",)} <= set(query(old.path, "SELECT treatment FROM suspect_prices"))


def test_commands_that_only_read_work_and_change_nothing(old, copy, tmp_path):
    for command, (_, printed, _) in zip(READING, old.answers, strict=True):
        header, *rows = copy(*command, "--format", "csv").out.splitlines()
        assert set(printed.splitlines()[0].split(",")) <= set(header.split(",")), command
        assert rows, command
    copy("export", tmp_path / "export")
    copy("report", tmp_path / "report")
    assert len(pd.read_parquet(tmp_path / "export" / "forecasts.parquet"))
    assert (copy.path / "warehouse.duckdb").read_bytes() == (old.path / "warehouse.duckdb").read_bytes()


def test_the_upgrade_keeps_every_row_and_view_and_a_new_home_has_the_same_columns(old, copy, new_home):
    """Any run upgrades. One that reads another symbol has no reason to touch a row."""
    fresh = new_home("fresh")
    for home in (copy, fresh):
        home("ingest", home.file("SIM_NEW.csv", daily_prices(30)))
        assert lost_columns(old.path, home.path) == []
    assert copy.value("SELECT max(version) FROM schema_migrations") == fresh.value(
        "SELECT max(version) FROM schema_migrations"
    )
    assert lost_rows(old.path, copy.path) == {}
    # A view's figures may be corrected, so only that it still has some is checked.
    views = compared(old.path, copy.path, lambda column: not column.is_stored)
    assert [view for view, (before, after) in views.items() if before and not after] == []


def test_a_new_day_is_forecast_with_the_same_settings_and_the_backtests_stay(old, copy):
    write_prices(copy.path, NEW_DAY)
    copy("daily")
    made = (
        "SELECT symbol, model, target, horizon, status = 'fallback' FROM forecasts WHERE origin_date = '{}'"
    )
    assert set(query(copy.path, made.format(NEW_DAY))) >= set(query(old.path, made.format(LAST_DAY))) > set()

    def is_of_a_backtest(column):
        return column.is_stored and "backtest" in column.relation and not column.is_internal

    assert lost_rows(old.path, copy.path, is_of_a_backtest) == {}
    backtests = query(copy.path, "SELECT stage, due_from FROM ledger WHERE stage LIKE '%backtest'")
    assert {stage for stage, _ in backtests} == {"backtest", "risk-backtest", "portfolio-backtest"}
    assert {str(due_from) for _, due_from in backtests} <= {"None", NEW_DAY}

    before, after = settings_of_last_run(old.path), settings_of_last_run(copy.path)
    assert {name: after.get(name) for name in before} == before


def test_the_upgrade_finds_what_was_first_issued(old, copy):
    key = "symbol, model, target, origin_date, horizon"
    replaced = f"SELECT {key}, variance FROM superseded_forecasts ORDER BY ALL"
    first = f"SELECT {key}, variance FROM issued_forecasts WHERE is_superseded ORDER BY ALL"
    copy("ingest", copy.file("SIM_NEW.csv", daily_prices(30)))
    assert query(copy.path, first) == query(old.path, replaced) != []


@pytest.mark.parametrize(
    ("harm", "check", "named"),
    [
        ("DELETE FROM forecasts WHERE rowid = (SELECT max(rowid) FROM forecasts)", lost_rows, "forecasts"),
        ("UPDATE daily_prices SET close = nextafter(close, 0)", lost_rows, "daily_prices"),
        ("INSERT INTO revisions FROM revisions LIMIT 1", lost_rows, "revisions"),
        ("ALTER TABLE daily_prices DROP COLUMN volume", lost_columns, "volume"),
        ("ALTER TABLE daily_prices ALTER volume TYPE FLOAT", lost_columns, "volume"),
        ("DROP VIEW volatility_signature", lost_columns, "volatility_signature"),
    ],
)
def test_a_loss_is_noticed(old, tmp_path, harm, check, named):
    shutil.copyfile(old.path / "warehouse.duckdb", tmp_path / "warehouse.duckdb")
    with duckdb.connect(tmp_path / "warehouse.duckdb") as connection:
        connection.execute(harm)
    assert named in str(check(old.path, tmp_path))
