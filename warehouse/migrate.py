"""Bring a warehouse to today's schema: the missing files of `migrations/`, and then all of `views/`.

Migrations hold tables and data. A released one is never edited: add the next number. Views and macros are
edited in place; their definitions in migrations 001 to 021 are history.
"""

from importlib.resources import files
from pathlib import Path

from warehouse.database import USUAL_SHARE, Database, connect_to_write
from warehouse.errors import WarehouseError


def migrations() -> dict[int, tuple[str, str]]:
    """File name and SQL by version, oldest first."""
    return {int(name[:3]): (name, sql) for name, sql in _read_scripts("migrations")}


def views() -> list[str]:
    """The SQL of each file, in alphabetical order. A view may use those that come before it."""
    return [sql for _, sql in _read_scripts("views")]


def current_version() -> int:
    return max(migrations())


def stored_version(db: Database) -> int:
    """The format version, 0 for an empty file. Refuses what this release must not touch."""
    tables = set(db.frame("SELECT table_name FROM duckdb_tables()").table_name)
    if not tables:
        return 0
    if not {"schema_migrations", "runs"} <= tables or not db.scalar("SELECT count(*) FROM schema_migrations"):
        raise WarehouseError("it is not a Volcast warehouse; move it away or choose another home")
    version, known = db.scalar("SELECT max(version) FROM schema_migrations"), current_version()
    if version > known:
        raise WarehouseError(
            f"it is from a newer release (format {version}, while this one knows {known}); upgrade Volcast"
        )
    return int(version)


def migrate(db: Database) -> None:
    """All or nothing. A file in today's format is left alone, so changed views need a new format too."""
    stored = stored_version(db)
    if stored == current_version():
        return
    with db.transaction():
        for version, (name, sql) in migrations().items():
            if version > stored:
                db.execute(sql)
                db.execute("INSERT INTO schema_migrations VALUES ($v, $name, now())", v=version, name=name)
        for sql in views():
            db.execute(sql)


def upgrade(path: Path) -> None:
    """Migrate a file, and leave it without a write-ahead log."""
    with connect_to_write(path) as connection:
        db = Database(connection)
        db.limit_memory(USUAL_SHARE)
        migrate(db)
        db.execute("CHECKPOINT")  # closing would do it too, but would not say if it failed


def _read_scripts(folder: str) -> list[tuple[str, str]]:
    found = (files("warehouse") / folder).iterdir()
    return sorted((file.name, file.read_text("utf-8")) for file in found if file.name.endswith(".sql"))
