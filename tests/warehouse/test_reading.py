"""Commands that only read: their memory, the temporary folder, and what they print."""

import io
import sys
import tempfile

import pytest

from tests.warehouse.homes import add_symbol, change_by_hand, contents, no_file_beyond, release_of_format
from volcast.cli.main import main
from warehouse.errors import WarehouseError
from warehouse.files import reading
from warehouse.listings import user_query

LARGE = "SELECT count(*) AS n FROM (SELECT DISTINCT md5(i::TEXT) FROM range(1500000) AS t(i))"


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """An empty temporary folder, and too little memory for `LARGE`."""
    monkeypatch.setenv("VOLCAST_MEMORY_LIMIT", "48MiB")
    monkeypatch.setattr("warehouse.database.MOST_THREADS", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (tmp_path / "temporary").mkdir()
    return tmp_path / "temporary"


def test_sql_keeps_to_the_memory_limit_and_spills(files, temporary, capsys):
    query = f"SET TimeZone = 'Asia/Tokyo'; SELECT current_setting('memory_limit') AS most, n FROM ({LARGE})"
    assert main(["sql", query, "--format", "csv", "--home", str(files.home)]) == 0
    assert capsys.readouterr().out == "most,n\n48.0 MiB,1500000\n"
    assert list(temporary.iterdir()) == []


def test_every_reader_has_the_limit_also_in_an_older_home(tmp_path, temporary):
    with release_of_format(21):
        add_symbol(tmp_path, "A")
    with reading(tmp_path) as db:
        assert db.scalar("SELECT current_setting('memory_limit')") == "48.0 MiB"
        assert db.scalar(LARGE) == 1_500_000


def test_a_query_that_cannot_spill_names_the_limit(files, temporary, capsys):
    assert main(["sql", "SELECT len(list(i)) FROM range(20000000) AS t(i)", "--home", str(files.home)]) == 1
    assert "allow more, as in VOLCAST_MEMORY_LIMIT" in capsys.readouterr().err


@pytest.mark.parametrize("command", [("sql", LARGE), ("export", "--tables", "large")])
def test_a_full_temporary_folder_is_named(files, temporary, capsys, command):
    change_by_hand(files.published, f"CREATE VIEW large AS {LARGE}")
    with no_file_beyond(1_000_000):
        assert main([*command, "--home", str(files.home)]) == 1
    assert f"the disk of {temporary} is full" in capsys.readouterr().err


def test_spilling_that_duckdb_stops_short_of_a_full_disk_is_no_lack_of_memory(files, temporary):
    with pytest.raises(WarehouseError, match=f"the disk of {temporary} is full"), reading(files.home) as db:
        db.execute("SET max_temp_directory_size = '1MB'")  # by default, nine tenths of the free space
        db.execute(LARGE)


def test_reading_needs_no_temporary_folder(files, temporary):
    temporary.rmdir()
    with reading(files.home) as first, reading(files.home) as second:
        assert [db.scalar("SELECT current_setting('memory_limit')") for db in (first, second)] == [
            "48.0 MiB"
        ] * 2


@pytest.mark.parametrize(
    "query",
    [
        "SET log_query_path = '{}'; SELECT 1",
        "PRAGMA log_query_path = '{}.wal'; SELECT 1",
        "FROM enable_logging(storage = 'file', storage_path = '{}.wal')",
        "FROM enable_profiling(format = 'json', save_location = '{}.wal')",
        "COPY symbols TO '{}.wal'",
    ],
)
def test_a_query_that_may_spill_cannot_write_over_the_warehouses_own_files(files, query):
    before = contents(files.home)
    with reading(files.home) as db, pytest.raises(WarehouseError):
        user_query(db, query.format(str(files.published).replace("'", "''")))
    assert contents(files.home) == before


def test_what_the_terminal_cannot_show_is_escaped(files, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "latin-1"))
    assert main(["sql", "SELECT 'é日' AS s", "--format", "csv", "--home", str(files.home)]) == 0
    assert sys.stdout.buffer.getvalue() == b"s\n\xe9\\u65e5\n"


def test_a_home_whose_path_is_not_utf8_is_refused_by_name(tmp_path, capsys):
    assert main(["status", "--home", str(tmp_path / "caf\udce9")]) == 2
    assert "path is not UTF-8" in capsys.readouterr().err
