"""Errors that only DuckDB's text tells apart. Each is raised by DuckDB itself, so new wording fails here."""

import errno
import os
import resource
import subprocess
import sys

import duckdb
import numpy as np
import pytest

from tests.warehouse.homes import flip_price, no_file_beyond, overwrite
from warehouse.damage import MULTIPLIER, SEED, check_file
from warehouse.errors import DiskFull, WarehouseError, explaining_full_disk, is_unavailable, may_be_damage
from warehouse.files import reading
from warehouse.listings import user_query


def error_of(path, query="SELECT sum(close) FROM daily_prices"):
    with pytest.raises(duckdb.Error) as raised, duckdb.connect(path, read_only=True) as connection:
        connection.execute(query).fetchall()
    return raised.value


def test_a_file_that_another_process_has_open_is_not_damaged(files):
    script = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", script, files.private]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(WarehouseError, match="cannot open"):
            check_file(files.private)


def test_a_file_of_a_newer_duckdb_is_not_damaged(files):
    header = np.fromfile(files.private, "<u8", 512)
    header.view("u1")[12] = 200  # the storage version
    header[0] = np.bitwise_xor.reduce(header[1:] * MULTIPLIER) ^ SEED
    overwrite(files.private, 0, header.tobytes())
    with pytest.raises(WarehouseError, match="cannot open"):
        check_file(files.private)


def test_a_lack_of_file_descriptors_is_no_damage(files):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, before[1]))
    try:
        error = error_of(files.private)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert is_unavailable(error)


def test_only_a_failed_read_suggests_damage(files):
    for query in ("SELEC", "FROM nowhere", "SELECT nothing FROM symbols", "SELECT 'a'::INT"):
        assert not may_be_damage(error_of(files.private, query))
    flip_price(files.private)
    assert may_be_damage(error := error_of(files.private))
    assert not is_unavailable(error)


def test_a_users_query_names_damage_only_if_there_is_some(files):
    with pytest.raises(WarehouseError, match=r"mine$"), reading(files.home) as db:
        user_query(db, "SELECT error('mine')")
    flip_price(files.published)
    with pytest.raises(WarehouseError, match="is damaged"), reading(files.home) as db:
        user_query(db, "FROM daily_prices")


def test_a_full_disk_is_found_behind_later_errors(tmp_path):
    with pytest.raises(DiskFull, match="file too large"), explaining_full_disk(tmp_path):
        try:
            with no_file_beyond(1000), duckdb.connect() as connection:
                connection.execute(f"COPY (FROM range(9999)) TO '{tmp_path}/rows.csv'")
        finally:
            raise ValueError("a later error")


@pytest.mark.parametrize(
    ("error", "is_full"),
    [
        (OSError(errno.EDQUOT, "in any words", "/spill/a"), True),
        (OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), "/elsewhere/a"), False),
        (OSError(errno.ENOENT, "not found", f"/spill/{os.strerror(errno.ENOSPC)}.csv"), False),
        (ValueError(f"/spill/a: {os.strerror(errno.ENOSPC)}"), False),
    ],
)
def test_the_systems_errors_are_told_by_their_number(tmp_path, error, is_full):
    with pytest.raises(DiskFull if is_full else type(error)), explaining_full_disk(tmp_path, "/spill"):
        raise error


def test_the_errors_and_the_layout_load_no_heavy_library():
    script = "import sys, warehouse.errors, warehouse.layout; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"duckdb", "numpy", "pandas", "pyarrow"} & set(loaded.split())
