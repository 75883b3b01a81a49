"""A home that is ready for a command, and what that command does there if it is left alone."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import duckdb

from tests.faults.victim import Victim

SETTINGS = 'models = ["ewma", "garch"]\nhorizons = [1, 5]\n'
#: These record attempts, so they do differ after a fault.
DIARIES = ("runs", "quality_checks", "feed_pulls", "schema_migrations")


def results(home):
    """A digest of every published table, but for the ids and times of runs. None if there is no file."""
    if not (home / "warehouse.duckdb").exists():
        return None
    # Through a copy, as DuckDB would hand us the old file again while a reader of ours has that open.
    with TemporaryDirectory() as folder:
        copy = shutil.copyfile(home / "warehouse.duckdb", Path(folder, "seen.duckdb"))
        with duckdb.connect(copy, read_only=True) as connection:
            return digests(connection)


def digests(connection):
    tables = connection.execute(
        """SELECT table_name, string_agg('"' || column_name || '"', ', ' ORDER BY column_index)
           FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_oid)
           WHERE NOT regexp_matches(column_name, 'run_id$|_at$') GROUP BY ALL"""
    ).fetchall()
    sources = {name: f"SELECT {columns} FROM {name}" for name, columns in tables if name not in DIARIES}
    sources["findings"] = "SELECT DISTINCT stage, symbol, expectation FROM quality_checks WHERE NOT success"
    parts = (f"SELECT '{name}', count(*), sum(hash(t)) FROM ({rows}) AS t" for name, rows in sources.items())
    return {name: digest for name, *digest in connection.execute(" UNION ALL ".join(parts)).fetchall()}


def query(home, sql):
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def drafts(home):
    return [file.name for file in home.rglob("*") if "draft" in file.name or file.name.endswith(".tmp")]


@dataclass
class Scene:
    start: Path
    arguments: tuple

    def new_home(self):
        return Path(shutil.copytree(self.start, mkdtemp(dir=self.start.parent), dirs_exist_ok=True))

    def begin(self, home):
        return Victim(home, *self.arguments)

    @cached_property
    def before(self):
        return results(self.start)

    @cached_property
    def undisturbed(self):
        """Its home and its steps."""
        home = self.new_home()
        return home, self.begin(home).finish().steps

    @cached_property
    def after(self):
        after = results(self.undisturbed[0])
        assert after != self.before
        return after

    def steps(self, beginning):
        """The numbers of the steps whose description begins so."""
        found = [number for number, step in enumerate(self.undisturbed[1]) if step.startswith(beginning)]
        assert found, beginning
        return found

    def check_recovery(self, home):
        """The published file is as before or as after, and the next run ends like an undisturbed one."""
        assert results(home) in (self.before, self.after)
        said = self.begin(home).finish().said
        assert results(home) == self.after
        assert "damaged" not in said, said
        assert drafts(home) == []
        assert query(home, "FROM runs WHERE status = 'running'") == []
