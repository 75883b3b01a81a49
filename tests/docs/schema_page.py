"""Writes docs/schema.md from the comments in the migrations and views: `make schema`."""

from collections import Counter, defaultdict

import duckdb

from tests.docs.pages import ROOT
from warehouse.database import Database
from warehouse.migrate import migrate

PAGE = ROOT / "docs" / "schema.md"
#: A column is described once, at the top, if this many tables and views have it with one meaning.
COMMON_FROM = 3
RELATIONS = """
    SELECT table_name, 'Table', comment FROM duckdb_tables()
    UNION ALL SELECT view_name, 'View', comment FROM duckdb_views() WHERE NOT internal
    ORDER BY 1"""
COLUMNS = """
    SELECT table_name, column_name, replace(data_type, 'TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ'), comment
    FROM duckdb_columns() WHERE NOT internal ORDER BY table_name, column_index"""
INTRODUCTION = """# Schema

Every table and view of [the warehouse](warehouse.md), which lists them by subject. What is marked
internal can change in any release, and is left out. `make schema` writes this page from the comments in
`warehouse/migrations/` and `warehouse/views/`.

## Common columns

These mean the same in every table and view that lists them as common.
"""


def new_warehouse():
    db = Database(duckdb.connect())
    migrate(db)
    return db


def render(db):
    relations, columns = db.execute(RELATIONS).fetchall(), db.execute(COLUMNS).fetchall()
    missing = [name for name, _, comment in relations if not comment]
    missing += [f"{relation}.{name}" for relation, name, _, comment in columns if not comment]
    if missing:
        raise ValueError(f"no COMMENT on {', '.join(missing)}")

    relations = [relation for relation in relations if not is_internal(relation)]
    columns_of = defaultdict(list)
    for relation, *column in columns:
        if not is_internal(column):
            columns_of[relation].append(tuple(column))
    common = common_columns([column for name, _, _ in relations for column in columns_of[name]])

    parts = [INTRODUCTION, table(common)]
    for name, kind, comment in relations:
        shared = ", ".join(f"`{column[0]}`" for column in columns_of[name] if column in common)
        parts.append(f"## {name}\n\n{kind}. {escaped(comment)}\n")
        if shared:
            parts.append(f"Common: {shared}.\n")
        if own := [column for column in columns_of[name] if column not in common]:
            parts.append(table(own))
    return "\n".join(parts)


def is_internal(described):
    return described[-1].startswith("Internal")


def common_columns(columns):
    """For each name, the meaning that it has most often."""
    by_name = {}
    for column, count in Counter(sorted(columns)).most_common():
        if count >= COMMON_FROM:
            by_name.setdefault(column[0], column)
    return sorted(by_name.values())


def table(columns):
    rows = (f"| `{name}` | {kind} | {escaped(comment)} |\n" for name, kind, comment in columns)
    return "| column | type | meaning |\n|---|---|---|\n" + "".join(rows)


def escaped(text):
    return text.replace("|", r"\|").replace("*", r"\*").replace("<", r"\<")


if __name__ == "__main__":
    PAGE.write_text(render(new_warehouse()), "utf-8")
