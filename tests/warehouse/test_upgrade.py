"""A warehouse of format 4, the first that was released, opens whole."""

import hashlib

from warehouse.files import reading, writing
from warehouse.migrate import migrations, stored_version

RELEASED = 4
RELEASED_DIGEST = "4c85eec16eadf705"
VALUE = {
    "VARCHAR": "'{name}' || i",
    "DATE": "DATE '2020-01-01' + i::INTEGER",
    "TIMESTAMP WITH TIME ZONE": "to_timestamp(1e9 + i)",
    "JSON": "json_object('horizon', i)",
    "BOOLEAN": "i = 1",
}


def test_released_migrations_are_as_they_were():
    released = "".join(sql for version, (_, sql) in migrations().items() if version <= RELEASED)
    assert hashlib.sha256(released.encode()).hexdigest()[:16] == RELEASED_DIGEST


def test_every_row_column_and_view_of_format_4_survives(tmp_path, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr("warehouse.migrate.migrations", lambda: dict(list(migrations().items())[:RELEASED]))
        with writing(tmp_path) as db:
            for table in db.frame("FROM duckdb_tables() WHERE table_name <> 'schema_migrations'").table_name:
                cells = [
                    VALUE.get(kind, f"i + {position} / 7").format(name=name)
                    for position, (name, kind) in enumerate(db.columns(table).items())
                ]
                db.execute(f"INSERT INTO {table} SELECT {', '.join(cells)} FROM range(3) AS t(i)")
            db.execute("UPDATE revisions SET table_name = 'forecasts'")
            names = db.frame(
                "FROM information_schema.tables WHERE table_name <> 'schema_migrations'"
            ).table_name
            before = {name: db.table(f"FROM {name} ORDER BY ALL") for name in names}
    assert len(before) == 19
    assert all(len(rows) for rows in before.values())

    with writing(tmp_path):
        pass
    with reading(tmp_path) as db:
        assert stored_version(db) == max(migrations()) > RELEASED
        for name, rows in before.items():
            assert db.table(f"SELECT {', '.join(rows.column_names)} FROM {name} ORDER BY ALL").equals(rows), (
                name
            )
        assert db.scalar("SELECT count(screening_due_from) FROM symbols") == 3
