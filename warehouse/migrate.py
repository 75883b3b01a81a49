"""Bring a warehouse to today's schema. A released migration is never edited: add the next number."""

from importlib.resources import files

from warehouse.database import Database
from warehouse.errors import WarehouseError


def migrations() -> dict[int, tuple[str, str]]:
    """File name and SQL by version, oldest first."""
    scripts = [file for file in (files("warehouse") / "migrations").iterdir() if file.name.endswith(".sql")]
    return dict(sorted((int(file.name[:3]), (file.name, file.read_text("utf-8"))) for file in scripts))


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
    current = stored_version(db)
    with db.transaction():
        for version, (name, sql) in migrations().items():
            if version > current:
                db.execute(sql)
                db.execute("INSERT INTO schema_migrations VALUES ($v, $name, now())", v=version, name=name)
