"""A warehouse of any earlier format opens whole."""

import hashlib

import duckdb
import pytest

from tests.warehouse.homes import add_symbol, contents, release_of_format, release_with, symbols
from warehouse.database import Database
from warehouse.errors import WarehouseError
from warehouse.files import reading, restore_backup, writing
from warehouse.layout import Layout
from warehouse.migrate import current_version, migrations, stored_version

#: A digest of the migrations of each release, by its format.
RELEASED = {4: "4c85eec16eadf705", 16: "d0b8fef6828a4665", 21: "6278a53f77b350ff"}
VALUE = {
    "VARCHAR": "'{name}' || i",
    "DATE": "DATE '2020-01-01' + i::INTEGER",
    "TIMESTAMP WITH TIME ZONE": "to_timestamp(1e9 + i)",
    "JSON": "json_object('horizon', i)",
    "BOOLEAN": "i = 1",
    "TIME": "make_time(i, 0, 0)",
}
FORMATS = [
    pytest.param(version, marks=() if version in RELEASED else pytest.mark.slow)
    for version in list(migrations())[:-1]
]


def cell(name, kind, position):
    if kind.endswith("[]"):
        return f"[{cell(name, kind[:-2], position)}]"
    return VALUE.get(kind, f"i + {position} / 7").format(name=name)


def fill(db):
    """Three rows in every table, with a value in every cell."""
    for table in db.frame("FROM duckdb_tables() WHERE table_name <> 'schema_migrations'").table_name:
        cells = [cell(*column, position) for position, column in enumerate(db.columns(table).items())]
        db.execute(f"INSERT INTO {table} SELECT {', '.join(cells)} FROM range(3) AS t(i)")
    db.execute("UPDATE revisions SET table_name = 'forecasts'")


@pytest.mark.parametrize("version", RELEASED)
def test_released_migrations_are_as_they_were(version):
    released = "".join(sql for number, (_, sql) in migrations().items() if number <= version)
    assert hashlib.sha256(released.encode()).hexdigest()[:16] == RELEASED[version]


#: The internal marks of what is due, which have moved to the ledger's rows of a stage.
MARKS = {
    ("symbols", "screening_due_from"): "screen",
    ("symbols", "measures_due_from"): "measure",
    ("symbols", "forecasts_due_from"): "forecast",
    ("backtests", "due_from"): "backtest",
    ("risk_backtests", "due_from"): "risk-backtest",
    ("portfolios", "forecasts_due_from"): "portfolio",
    ("portfolio_holdings", "due_from"): "portfolio-returns",
    ("option_chains_due", "date"): "chains",
}
#: So have these internal records of settings.
SETTINGS = [("symbols", "measured_with"), ("option_series", "computed_with")]


def _take_marks(tables):
    """Take them out of the tables, and return their dates by stage."""
    present = [
        (table, column)
        for table, column in (*MARKS, *SETTINGS)
        if table in tables and column in tables[table].column_names
    ]
    marks = {MARKS[key]: set(tables[key[0]][key[1]].to_pylist()) for key in present if key in MARKS}
    for table, column in present:
        tables[table] = tables[table].drop_columns(column)
    tables.pop("option_chains_due", None)
    return marks


@pytest.mark.parametrize("version", FORMATS)
def test_every_row_column_and_view_survives(tmp_path, version):
    files = Layout(tmp_path)
    with release_of_format(version), writing(tmp_path) as db:
        fill(db)
        names = db.frame("FROM information_schema.tables").table_name
        before = {name: db.table(f"FROM {name}") for name in names}
        assert all(len(before[table]) for table in db.frame("FROM duckdb_tables()").table_name)
    old_file, marks = files.published.read_bytes(), _take_marks(before)

    with writing(tmp_path):
        pass
    with duckdb.connect(files.published, read_only=True) as connection:
        db = Database(connection)
        assert stored_version(db) == current_version()
        for name, old in before.items():
            columns = ", ".join(f'"{column}"' for column in old.column_names)
            new = db.table(f"SELECT {columns} FROM {name}")
            assert new.schema == old.schema, name
            rows = list(map(repr, new.to_pylist()))
            assert [row for row in map(repr, old.to_pylist()) if row not in rows] == [], name
            assert len(new) == len(old) or name == "schema_migrations", name
        for stage, dates in marks.items():
            assert dates <= set(db.table("FROM ledger WHERE stage = $s", s=stage)["due_from"].to_pylist()), (
                stage
            )
        if 2 <= version < 6:
            assert db.scalar("SELECT count(due_from) FROM ledger WHERE stage = 'screen'") == 3
    assert [backup.read_bytes() == old_file for backup in files.backups.iterdir()] == [True]


def test_a_migration_that_fails_changes_nothing(files):
    last, before = current_version(), files.published.read_bytes()
    added = {last + 1: ("fine.sql", "DELETE FROM symbols"), last + 2: ("bad.sql", "SELECT error('no')")}
    for _ in range(2):
        with release_with(migrations() | added), pytest.raises(WarehouseError, match="the upgrade failed"):
            add_symbol(files.home, "B")
    assert files.published.read_bytes() == before
    assert [backup.read_bytes() == before for backup in files.backups.iterdir()] == [True]
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]


def test_the_last_releases_file_is_read_untouched_and_restored_upgraded(tmp_path, files):
    old = Layout(tmp_path / "old")
    with release_of_format(max(RELEASED)):
        add_symbol(old.home, "OLD")
    before = contents(old.home)
    with reading(old.home) as db:
        assert stored_version(db) == current_version()
        assert db.scalar("SELECT symbol FROM symbols") == "OLD"

    restore_backup(files.home, old.published)
    with duckdb.connect(files.published, read_only=True) as connection:
        assert stored_version(Database(connection)) == current_version()
    assert symbols(files.home) == ["OLD"]
    assert contents(old.home) == before
