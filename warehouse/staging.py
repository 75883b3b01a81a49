"""Hold the rows of a run's files until all are read, so that a file which fails half-way stores nothing."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse import quotes
from warehouse.database import Database
from warehouse.prices import TIME_COLUMN, Merged, merge, value_columns
from warehouse.rescaling import stage_rescaled_history
from warehouse.revisions import same

MOST_ROWS_IN_MEMORY = 2_000_000


class Staging:
    """A day given twice is stored once: the later file wins. A file comes in one or more chunks."""

    def __init__(self, db: Database) -> None:
        self._db = db
        #: By table, a row per chunk and symbol: its file, and the first and last stamp.
        self._spans: dict[str, list[pd.DataFrame]] = {}
        self._sources: list[str] = []
        self._chunks = self._rows = 0
        self._has_quotes = False

    @property
    def file_number(self) -> int:
        return len(self._sources)

    def begin_file(self, source: str) -> None:
        self._sources.append(source)

    def add(
        self, table: str, rows: pd.DataFrame, is_incidental: bool = False, replaces: bool = False
    ) -> None:
        """Add a chunk, in which no symbol has a stamp twice."""
        if table not in self._spans:
            self._db.execute(
                f"""CREATE OR REPLACE TEMP TABLE staged_{table} AS
                    SELECT * EXCLUDE (run_id), 0 AS line, 0 AS file_number, 0 AS chunk_number,
                           false AS is_incidental
                    FROM {table} LIMIT 0"""
            )
        self._chunks += 1
        self._count(rows)
        place = {
            "file_number": self.file_number,
            "chunk_number": self._chunks,
            "is_incidental": is_incidental,
        }
        given = _in_order(
            rows[rows.columns.intersection([*self._db.columns(table), "line"])], TIME_COLUMN[table]
        )
        # Arrow hands over the symbols many times faster than a frame does.
        self._db.append(f"staged_{table}", pa.Table.from_pandas(given.assign(**place), preserve_index=False))
        spans = rows.groupby("symbol")[TIME_COLUMN[table]].agg(first="min", last="max", rows="size")
        self._spans.setdefault(table, []).append(spans.reset_index().assign(**place, replaces=replaces))

    def add_quotes(self, rows: pd.DataFrame, replaces: bool = False) -> None:
        """Add a chunk of option quotes, in which a contract may come more than once."""
        self._has_quotes = True
        self._count(rows)
        quotes.add(self._db, rows, self.file_number, replaces)

    def _count(self, rows: pd.DataFrame) -> None:
        self._rows += len(rows)
        if self._rows > MOST_ROWS_IN_MEMORY:
            self._db.limit_memory()  # to the end of the run, whose commit needs most

    def _tables(self) -> list[str]:
        return [*self._spans, *([quotes.TABLE] if self._has_quotes else [])]

    def symbols(self, table: str) -> list[str]:
        return list(self.spans(table).symbol.unique()) if table in self._spans else []

    def discard(self, from_file: int, symbols: Collection[str] | None = None) -> None:
        """Take back what this file and the later ones gave, or only what they gave for these symbols."""
        chosen = None if symbols is None else list(symbols)
        for table in self._tables():
            self._db.execute(
                f"""DELETE FROM staged_{table} WHERE file_number >= $file
                    AND ($symbols IS NULL OR symbol IN (SELECT unnest(CAST($symbols AS VARCHAR[]))))""",
                file=from_file,
                symbols=chosen,
            )
        for table in self._spans:
            spans = self.spans(table)
            is_chosen = True if chosen is None else spans.symbol.isin(chosen)
            self._spans[table] = [spans[~((spans.file_number >= from_file) & is_chosen)]]

    def take_contradictions(self) -> dict[str, pd.DataFrame]:
        """Remove and return, by table, the rows for which two chunks of this file give different values."""
        taken = {}
        for table, chunks in self._spans.items():
            own = [spans for spans in chunks if spans.file_number.eq(self.file_number).any()]
            if len(own) > 1 and (symbols := _overlapping(pd.concat(own))):
                taken[table] = self._take_contradictions(table, symbols)
        return {table: rows for table, rows in taken.items() if len(rows)}

    def take_contradicted_quotes(self) -> pd.DataFrame:
        return quotes.take_contradictions(self._db, self.file_number)

    def _take_contradictions(self, table: str, symbols: list[str]) -> pd.DataFrame:
        time, digest = TIME_COLUMN[table], f"hash({', '.join(value_columns(self._db, table))})"
        in_file = f"file_number = {self.file_number}"
        self._db.execute(
            f"""CREATE OR REPLACE TEMP TABLE contradicted AS SELECT symbol, {time} FROM staged_{table}
                WHERE {in_file} AND symbol IN (SELECT unnest($symbols))
                GROUP BY ALL HAVING min({digest}) <> max({digest})""",
            symbols=symbols,
        )
        rows = f"""staged_{table} AS old
                   WHERE {in_file} AND EXISTS (FROM contradicted AS new WHERE {same(["symbol", time])})"""
        taken = self._db.frame(
            f"SELECT * EXCLUDE (file_number, chunk_number, is_incidental) FROM {rows} ORDER BY line"
        )
        self._db.execute(f"DELETE FROM {rows}")
        return taken

    def spans(self, table: str) -> pd.DataFrame:
        return pd.concat(self._spans[table], ignore_index=True)

    def origins(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The `source` and `line` of those of these rows that came in this run, under their index."""
        if table not in self._spans or rows.empty:
            return pd.DataFrame(index=rows.index, columns=["source", "line"])
        time = TIME_COLUMN[table]
        with self._db.view("wanted", rows[["symbol", time]].reset_index(names="label")):
            found = self._db.frame(
                f"""SELECT label, file_number, line FROM staged_{table} AS old
                    JOIN wanted AS new ON {same(["symbol", time])} WHERE line IS NOT NULL"""
            ).set_index("label")
        return found.assign(source=[self._sources[number - 1] for number in found.file_number]).reindex(
            rows.index
        )

    def merge(self, run_id: str) -> dict[str, Merged]:
        merged = {}
        for table in self._spans:
            if len(spans := self.spans(table)):
                rescaled = stage_rescaled_history(self._db, table, spans)
                overlapping = sorted({*_overlapping(spans), *rescaled})
                merged[table] = merge(self._db, table, spans, overlapping, rescaled, run_id)
        if self._has_quotes and (outcome := quotes.merge(self._db, run_id)):
            merged[quotes.TABLE] = outcome
        return merged

    def close(self) -> None:
        for table in self._tables():
            self._db.execute(f"DROP TABLE staged_{table}")


def _in_order(rows: pd.DataFrame, time: str) -> pd.DataFrame:
    """By symbol and time, in which order they compress well and a query can skip most of them."""
    symbols, stamps = pd.factorize(rows.symbol)[0], rows[time].to_numpy("datetime64[us]")
    steps = np.diff(symbols)
    is_in_order = ((steps > 0) | ((steps == 0) & (stamps[1:] > stamps[:-1]))).all()
    return rows if is_in_order else rows.iloc[np.lexsort((stamps, symbols))]


def _overlapping(spans: pd.DataFrame) -> list[str]:
    """The symbols that may have a stamp in two chunks."""
    spans = spans.sort_values("first", ignore_index=True)
    reached = spans.groupby("symbol")["last"].cummax().groupby(spans.symbol).shift()
    return spans.symbol[spans["first"] <= reached].unique().tolist()
