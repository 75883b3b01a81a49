"""Small warehouses, and ways to harm them."""

import resource
import shutil
from contextlib import contextmanager
from unittest.mock import patch

import duckdb

from warehouse.files import reading, writing
from warehouse.migrate import migrations, views

FIRST_BLOCK, BLOCK = 12_288, 262_144


def add_symbol(home, name):
    with writing(home) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ($name, 252)", name=name)


def symbols(home):
    with reading(home) as db:
        return sorted(db.frame("FROM symbols").symbol)


def release_with(scripts):
    """Today's code, knowing only these migrations."""
    return patch("warehouse.migrate.migrations", lambda: scripts)


@contextmanager
def release_of_format(version):
    """Up to format 21, the migrations define that format's own views. Today's need format 27."""
    scripts = dict(list(migrations().items())[:version])
    with release_with(scripts), patch("warehouse.migrate.views", list if version < 27 else views):
        yield


@contextmanager
def no_file_beyond(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with patch("sys.dont_write_bytecode", True):  # Python would keep half a file
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    """The bytes of every database file and log, at any depth."""
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.duckdb*")}


def replace_by_hand(source, target):
    target.unlink(missing_ok=True)
    shutil.copyfile(source, target)


def change_by_hand(file, sql):
    file.chmod(0o644)
    with duckdb.connect(file) as connection:
        connection.execute(sql)


def overwrite(file, position, content):
    file.chmod(0o644)
    with file.open("rb+") as opened:
        opened.seek(position)
        opened.write(content)


def flip_bit(file, position):
    overwrite(file, position, bytes([file.read_bytes()[position] ^ 4]))


def flip_price(file):
    """One bit, in a block that only a query of the prices would read."""
    with duckdb.connect(file, read_only=True) as connection:
        query = "SELECT max(block_id) FROM pragma_storage_info('daily_prices') WHERE column_name = 'close'"
        block = connection.execute(query).fetchone()[0]
    flip_bit(file, FIRST_BLOCK + BLOCK * block + 100_000)


def _rewrite(file, content):
    file.unlink()
    file.write_bytes(content)


def _blank(file):
    file.unlink()
    duckdb.connect(file).close()


HARMS = {
    "emptied": lambda file: _rewrite(file, b""),
    "garbage": lambda file: _rewrite(file, bytes(range(256)) * 999),
    "cut in the header": lambda file: _rewrite(file, file.read_bytes()[:5000]),
    "cut in half": lambda file: _rewrite(file, file.read_bytes()[: file.stat().st_size // 2]),
    "header flipped": lambda file: flip_bit(file, 13),
    "price flipped": flip_price,
    "no tables": _blank,
}


def make_newer(file):
    change_by_hand(file, "INSERT INTO schema_migrations VALUES (999, 'future', now())")


def make_foreign(file):
    file.unlink()
    change = duckdb.connect(file)
    change.execute("CREATE TABLE precious AS SELECT 1").close()
