import logging
import stat
import threading

import duckdb
import pytest

from warehouse.database import WarehouseError
from warehouse.files import reading, writing
from warehouse.migrate import migrations

# The columns that outside programs may rely on.
PUBLIC = {
    "daily_prices": "symbol date open high low close adj_close volume",
    "intraday_prices": "symbol ts open high low close volume",
    "implied_volatility": "symbol date volatility",
    "daily_measures": "symbol date log_return rv bv jump",
    "model_fits": "symbol model fit_date status params loglik",
    "forecasts": "symbol model target origin_date horizon variance volatility",
    "latest_forecasts": "symbol model target origin_date horizon variance volatility",
    "backtest_forecasts": "backtest_id symbol model target origin_date horizon variance actual",
    "leaderboard": "symbol target horizon model qlike rank in_mcs",
    "quality_checks": "run_id stage symbol expectation success",
    "quarantine": "run_id source symbol reason row_data",
    "runs": "run_id flow status started_at finished_at",
}


def add_symbol(home, name):
    with writing(home) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ($name, 252)", name=name)


def symbols(home):
    with reading(home) as db:
        return sorted(db.frame("FROM symbols").symbol)


def test_public_columns_exist_and_everything_has_a_comment(tmp_path):
    add_symbol(tmp_path, "A")
    with reading(tmp_path) as db:
        for table, columns in PUBLIC.items():
            assert set(columns.split()) <= set(db.columns(table))
        comments = db.frame(
            """SELECT table_name AS name, comment FROM duckdb_tables()
               UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal
               UNION ALL SELECT table_name || '.' || column_name, comment FROM duckdb_columns()
               WHERE NOT internal"""
        )
    assert len(comments) > 150
    assert comments.name[comments.comment.isna()].tolist() == []


def test_migrations_are_numbered_without_gaps_and_applied_once(tmp_path):
    add_symbol(tmp_path, "A")
    add_symbol(tmp_path, "B")
    with reading(tmp_path) as db:
        applied = db.frame("FROM schema_migrations").version.tolist()
    assert applied == list(range(1, len(migrations()) + 1))


def test_an_older_warehouse_is_migrated_and_keeps_its_rows(tmp_path, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr("warehouse.migrate.migrations", lambda: dict(list(migrations().items())[:2]))
        add_symbol(tmp_path, "A")
    add_symbol(tmp_path, "B")
    assert symbols(tmp_path) == ["A", "B"]
    with reading(tmp_path) as db:
        assert db.frame("FROM leaderboard").empty


def test_the_copy_is_read_only_and_in_the_format_of_duckdb_1_0(tmp_path):
    add_symbol(tmp_path, "A")
    assert stat.S_IMODE((tmp_path / "warehouse.duckdb").stat().st_mode) == 0o444
    header = (tmp_path / "warehouse.duckdb").read_bytes()[8:20]
    assert header == b"DUCK" + (64).to_bytes(8, "little")


def test_an_error_publishes_what_was_committed_and_nothing_else(tmp_path):
    with pytest.raises(ZeroDivisionError), writing(tmp_path) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('kept', 252)")
        with db.transaction():
            db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('partial', 252)")
            raise ZeroDivisionError
    assert symbols(tmp_path) == ["kept"]


def test_a_second_writer_waits_and_says_so(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("volcast"), "propagate", True)
    second = threading.Thread(target=add_symbol, args=(tmp_path, "second"))
    with caplog.at_level(logging.INFO, "volcast"):
        with writing(tmp_path) as db:
            second.start()
            second.join(1)
            assert db.frame("FROM symbols").empty
        second.join()
    assert "waiting for another run" in caplog.text
    assert symbols(tmp_path) == ["second"]


def test_a_home_is_restored_from_its_published_file(tmp_path):
    add_symbol(tmp_path, "A")
    (tmp_path / ".volcast" / "private.duckdb").unlink()
    add_symbol(tmp_path, "B")
    assert symbols(tmp_path) == ["A", "B"]


def test_someone_elses_database_is_not_overwritten(tmp_path):
    with duckdb.connect(tmp_path / "warehouse.duckdb") as theirs:
        theirs.execute("CREATE TABLE precious AS SELECT 1")
    before = (tmp_path / "warehouse.duckdb").read_bytes()
    for _ in range(2):
        with pytest.raises(WarehouseError, match="not a Volcast warehouse"):
            add_symbol(tmp_path, "A")
    assert (tmp_path / "warehouse.duckdb").read_bytes() == before
