import os
import re
import stat
import threading
import time
from contextlib import suppress

import duckdb
import pytest

from tests.warehouse.homes import add_symbol, contents, symbols
from warehouse import listings
from warehouse.errors import WarehouseError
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


def test_public_columns_exist_and_everything_has_a_comment(stocked):
    with reading(stocked) as db:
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


def test_migrations_are_numbered_without_gaps_and_applied_once(files):
    add_symbol(files.home, "B")
    with reading(files.home) as db:
        applied = db.frame("FROM schema_migrations").version.tolist()
    assert applied == list(range(1, len(migrations()) + 1))
    assert not files.backups.exists()


def test_the_copy_is_read_only_and_in_the_format_of_duckdb_1_0(stocked):
    assert stat.S_IMODE((stocked / "warehouse.duckdb").stat().st_mode) == 0o444
    header = (stocked / "warehouse.duckdb").read_bytes()[8:20]
    assert header == b"DUCK" + (64).to_bytes(8, "little")


def test_an_error_publishes_what_was_committed_and_nothing_else(files):
    with pytest.raises(ZeroDivisionError), writing(files.home) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('kept', 252)")
        with db.transaction():
            db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('partial', 252)")
            raise ZeroDivisionError
    assert symbols(files.home) == ["A", "kept"]


def test_a_transaction_that_duckdb_gave_up_does_not_pass_for_committed(files):
    with pytest.raises(duckdb.Error, match="aborted"), writing(files.home) as db, db.transaction():
        db.execute("DELETE FROM symbols")
        with suppress(duckdb.Error):
            db.execute("INSERT INTO symbols (symbol) VALUES (NULL)")
    assert symbols(files.home) == ["A"]


def test_a_second_writer_waits_and_says_for_whom(files, said):
    second = threading.Thread(target=add_symbol, args=(files.home, "second"))
    with writing(files.home, "monthly") as db:
        second.start()
        while second.is_alive() and "waiting" not in said.text:
            time.sleep(0.05)
        assert len(db.frame("FROM symbols")) == 1
    second.join()
    assert re.search(rf"waiting .*: monthly, process {os.getpid()} on .*, since 20\d\d-", said.text)
    assert symbols(files.home) == ["A", "second"]


def test_a_home_is_restored_from_its_published_file(files):
    files.private.unlink()
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]


def test_a_home_that_duckdb_would_misread_is_refused(tmp_path):
    with pytest.raises(WarehouseError, match="rename"):
        add_symbol(tmp_path / "why?", "A")
    assert not list(tmp_path.iterdir())


def test_the_writers_memory_is_bounded_and_an_overrun_says_what_to_set(files, monkeypatch):
    with writing(files.home) as db:
        assert db.scalar("SELECT parse_formatted_bytes(current_setting('memory_limit'))") < 1.1e9
    monkeypatch.setenv("VOLCAST_MEMORY_LIMIT", "30MB")
    with pytest.raises(WarehouseError, match="VOLCAST_MEMORY_LIMIT=4GB"), writing(files.home) as db:
        db.scalar("SELECT len(list(i)) FROM range(20000000) AS t(i)")
    monkeypatch.setenv("VOLCAST_MEMORY_LIMIT", "plenty")
    with pytest.raises(WarehouseError, match="'plenty' is no size"):
        add_symbol(files.home, "B")


def test_a_users_query_cannot_write(files):
    path, before = str(files.published).replace("'", "''"), contents(files.home)
    for query in (
        "DELETE FROM symbols",
        "SELECT 1; DROP TABLE symbols",
        f"COPY symbols TO '{path}' (USE_TMP_FILE false)",
        f"EXPLAIN ANALYZE COPY symbols TO '{path}.csv'",
        f"EXPORT DATABASE '{path}.tmp'",
        f"ATTACH '{path}.other' AS other",
        f"SET log_query_path = '{path}.log'",
        f"CALL enable_logging(storage = 'file', storage_path = '{path}.tmp/log')",
        f"FROM enable_logging(storage = 'file', storage_path = '{path}.csv')",
        "SET enable_external_access = true",
        "SET disabled_filesystems = ''",
    ):
        with reading(files.home) as db, pytest.raises(WarehouseError):
            listings.user_query(db, query)
    assert contents(files.home) == before
