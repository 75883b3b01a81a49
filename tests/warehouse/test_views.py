"""Each view has one current definition, in warehouse/views/, and every home gets it."""

import hashlib
import re
from unittest.mock import patch

import pytest

from tests.docs.schema_page import COLUMNS, new_warehouse
from tests.warehouse.homes import add_symbol, release_with
from warehouse.errors import WarehouseError
from warehouse.files import reading
from warehouse.migrate import current_version, migrations, views

DEFINITIONS = "SELECT view_name, sql, comment FROM duckdb_views() WHERE NOT internal ORDER BY 1"
CREATED = re.compile(r"CREATE (?:OR REPLACE )?(?:VIEW|MACRO) (\w+)", re.IGNORECASE)
NEXT = {current_version() + 1: ("next.sql", "-- Only a view changes.")}


def test_a_change_of_the_views_comes_with_a_migration():
    """Or homes in today's format would keep the old views. A released migration cannot take the new line."""
    noted = re.findall(r"-- Digest of views/: (\w+)", "".join(sql for _, sql in migrations().values()))
    digest = hashlib.sha256("".join(views()).encode()).hexdigest()[:16]
    assert noted[-1] == digest, f"put '-- Digest of views/: {digest}' into a migration that is not released"


def test_the_folder_alone_defines_every_view_once():
    db = new_warehouse()
    before = [db.execute(query).fetchall() for query in (DEFINITIONS, COLUMNS)]
    for name, _, _ in before[0]:
        db.execute(f"DROP VIEW {name}")
    for sql in views():
        db.execute(sql)
    assert [db.execute(query).fetchall() for query in (DEFINITIONS, COLUMNS)] == before
    names = CREATED.findall("".join(views()))
    assert len(names) == len(set(names))
    assert [
        name for version, (name, sql) in migrations().items() if version > 21 and CREATED.search(sql)
    ] == []


def test_a_changed_view_reaches_readers_and_writers_of_an_older_home(files):
    changed = [*views(), "CREATE OR REPLACE VIEW break_dates AS SELECT 7"]
    with release_with(migrations() | NEXT), patch("warehouse.migrate.views", lambda: changed):
        for symbol in ("BEFORE_UPGRADE", "AFTER_UPGRADE"):
            with reading(files.home) as db:
                assert db.scalar("FROM break_dates") == 7
            add_symbol(files.home, symbol)


def test_a_view_that_fails_undoes_the_migrations(files):
    with (
        release_with(migrations() | NEXT),
        patch("warehouse.migrate.views", lambda: ["CREATE VIEW broken AS FROM nowhere"]),
        pytest.raises(WarehouseError, match="the upgrade failed"),
    ):
        add_symbol(files.home, "B")
    add_symbol(files.home, "B")  # would be refused if the file had the next format
