"""Hold the rows of a run's files until all are read, so that a file which fails half-way stores nothing."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse.database import Database
from warehouse.prices import (
    KEY,
    QUOTES_TABLE,
    TIME_COLUMN,
    Merged,
    merge,
    merge_quotes,
    stage_quotes,
    value_columns,
)
from warehouse.revisions import CHOSEN, same
from warehouse.suspects import IS_WITHHELD, PRICE_COLUMNS

MOST_ROWS_IN_MEMORY = 2_000_000

#: The rows at a file's edge that have to agree on the factor. Neighbouring bars often agree by chance.
ROWS_TO_AGREE = {"daily_prices": 2, "intraday_prices": 20}
#: A smaller log factor is rounding.
LEAST_SHIFT = 5e-4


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
        columns = rows.columns.intersection([*self._db.columns(table), "line"])
        given = _in_order(rows[columns], TIME_COLUMN[table])
        # Arrow hands over the symbols many times faster than a frame does.
        self._db.append(f"staged_{table}", pa.Table.from_pandas(given.assign(**place), preserve_index=False))
        spans = rows.groupby("symbol")[TIME_COLUMN[table]].agg(first="min", last="max", rows="size")
        self._spans.setdefault(table, []).append(spans.reset_index().assign(**place, replaces=replaces))

    def add_quotes(self, rows: pd.DataFrame, replaces: bool = False) -> None:
        """Add a chunk of option quotes, in which a contract may come more than once."""
        self._has_quotes = True
        self._count(rows)
        stage_quotes(self._db, rows, self.file_number, replaces)

    def _count(self, rows: pd.DataFrame) -> None:
        self._rows += len(rows)
        if self._rows > MOST_ROWS_IN_MEMORY:
            self._db.limit_memory()  # to the end of the run, whose commit needs most

    def _tables(self) -> list[str]:
        return [*self._spans, *([QUOTES_TABLE] if self._has_quotes else [])]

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
                key, values = ["symbol", TIME_COLUMN[table]], value_columns(self._db, table)
                rows = self._take_contradicted(table, key, values, CHOSEN, symbols=symbols)
                taken[table] = rows[[*key, *values, "line"]]
        return {table: rows for table, rows in taken.items() if len(rows)}

    def take_contradicted_quotes(self) -> pd.DataFrame:
        """Remove and return the quotes for which this file gives one contract two prices at one time."""
        rows = self._take_contradicted(QUOTES_TABLE, [*KEY, "quote_time"], ["bid", "ask"], "true")
        return rows[[*KEY, "bid", "ask", "line"]].sort_values(["line", "kind"], ignore_index=True)

    def _take_contradicted(
        self, table: str, key: list[str], values: list[str], among: str, **parameters: list[str]
    ) -> pd.DataFrame:
        digest, in_file = f"hash({', '.join(values)})", f"file_number = {self.file_number}"
        self._db.execute(
            f"""CREATE OR REPLACE TEMP TABLE contradicted AS SELECT {", ".join(key)} FROM staged_{table}
                WHERE {in_file} AND {among} GROUP BY ALL HAVING min({digest}) <> max({digest})""",
            **parameters,
        )
        rows = f"staged_{table} AS old WHERE {in_file} AND EXISTS (FROM contradicted new WHERE {same(key)})"
        taken = self._db.frame(f"FROM {rows} ORDER BY line")
        self._db.execute(f"DELETE FROM {rows}")
        return taken

    def spans(self, table: str) -> pd.DataFrame:
        return pd.concat(self._spans[table], ignore_index=True)

    def source_lines(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The `source` and `line` of those of these rows that came in this run, under their index."""
        if table not in self._spans or rows.empty:
            return pd.DataFrame(index=rows.index, columns=["source", "line"])
        time = TIME_COLUMN[table]
        with self._db.view("wanted", rows[["symbol", time]].reset_index(names="label")):
            found = self._db.frame(
                f"""SELECT label, file_number, line FROM staged_{table} AS old
                    JOIN wanted AS new ON {same(["symbol", time])} WHERE line IS NOT NULL"""
            ).set_index("label")
        sources = [self._sources[number - 1] for number in found.file_number]
        return found.assign(source=sources).reindex(rows.index)

    def merge(self, run_id: str) -> dict[str, Merged]:
        merged = {}
        for table in self._spans:
            if len(spans := self.spans(table)):
                rescaled = stage_rescaled_history(self._db, table, spans)
                overlapping = sorted({*_overlapping(spans), *rescaled})
                merged[table] = merge(self._db, table, spans, overlapping, rescaled, run_id)
        if self._has_quotes and (outcome := merge_quotes(self._db, run_id)):
            merged[QUOTES_TABLE] = outcome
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


def stage_rescaled_history(db: Database, table: str, spans: pd.DataFrame) -> dict[str, float]:
    """Keep a history on one basis when a vendor adjusts it anew. Returns each symbol's last factor.

    A file shows the new basis where it overlaps what is known. The known rows beyond it are staged again on
    that basis, so that the merge stores them, and keeps the old ones, as with any other revision.
    """
    if table not in ROWS_TO_AGREE:
        return {}
    by_file = spans[~spans.is_incidental & ~spans.replaces].groupby(["file_number", "symbol"], as_index=False)
    files = by_file.agg({"first": "min", "last": "max", "rows": "sum", "chunk_number": "max"})
    files = files[files.rows > 1]
    rescaled = {}
    for file in files[files.symbol.isin(_symbols_with_other_prices(db, table, files))].to_dict("records"):
        for edge in ("first", "last"):
            if factors := _factors(_compare_edge(db, table, file, edge), ROWS_TO_AGREE[table]):
                _stage_beyond(db, table, file, edge, factors)
                rescaled[file["symbol"]] = factors["adj_close"]
    return rescaled


def _adjusted(table: str, row: str) -> str:
    return f"{row}.adj_close" if table == "daily_prices" else "CAST(NULL AS DOUBLE)"


def _all_rows(table: str) -> str:
    """SQL for the stored rows, as file 0, and the staged ones."""
    return f"""(SELECT * EXCLUDE (run_id), 0 AS file_number FROM {table} UNION ALL BY NAME
                SELECT * EXCLUDE (line, chunk_number, is_incidental) FROM staged_{table}
                WHERE NOT is_incidental)"""


def _symbols_with_other_prices(db: Database, table: str, files: pd.DataFrame) -> list[str]:
    """Those for which the first or last stamp of a file has another price elsewhere."""
    if files.empty:
        return []
    time, prices = TIME_COLUMN[table], ("old.close", _adjusted(table, "old"))
    differ = " OR ".join(f"ln(max({price}) / min({price})) > {LEAST_SHIFT}" for price in prices)
    with db.view("edges", files.melt("symbol", ["first", "last"], value_name=time)):
        return db.frame(
            f"""SELECT DISTINCT symbol FROM {_all_rows(table)} AS old SEMI JOIN edges USING (symbol, {time})
                GROUP BY symbol, {time} HAVING {differ}"""
        ).symbol.tolist()


def _known(table: str, condition: str) -> str:
    """SQL for the rows of `$symbol` as they stand before the file `$file`."""
    time = TIME_COLUMN[table]
    return f"""(FROM {_all_rows(table)} WHERE symbol = $symbol AND file_number < $file AND {condition}
                QUALIFY row_number() OVER (PARTITION BY {time} ORDER BY file_number DESC) = 1)"""


def _compare_edge(db: Database, table: str, file: dict[str, Any], edge: str) -> pd.DataFrame:
    """New over old for the shared rows, from the edge inwards; `seam` is the old log step over the edge."""
    time = TIME_COLUMN[table]
    beyond, inwards, outwards = ("<", "ASC", "DESC") if edge == "first" else (">", "DESC", "ASC")
    is_sound = f"""abs(epoch({time}) - epoch($edge)) < 30 * 86400 AND {time} NOT IN (
                       SELECT {time} FROM suspect_prices
                       WHERE symbol = $symbol AND table_name = '{table}' AND {IS_WITHHELD})"""
    price = f"coalesce({_adjusted(table, 'old')}, old.close)"
    return db.frame(
        f"""WITH known AS {_known(table, is_sound)}, neighbour AS (
                SELECT {price} AS price FROM known AS old WHERE {time} {beyond} $edge
                ORDER BY {time} {outwards} LIMIT 1
            )
            SELECT new.close / old.close AS close, new.volume / old.volume AS volume,
                   {_adjusted(table, "new")} / {_adjusted(table, "old")} AS adj_close,
                   ln({price} / neighbour.price) AS seam
            FROM staged_{table} AS new JOIN known AS old USING (symbol, {time}), neighbour
            WHERE new.file_number = $file ORDER BY {time} {inwards} LIMIT {ROWS_TO_AGREE[table]}""",
        symbol=file["symbol"],
        file=file["file_number"],
        edge=file[edge],
    ).astype(float)


def _factors(ratios: pd.DataFrame, rows_to_agree: int) -> dict[str, float] | None:
    """By column, if the shared rows show a new basis, and not a correction or a fault."""
    adjusted, raw = ratios.adj_close.fillna(ratios.close), ratios.close.fillna(ratios.adj_close)
    shifts = np.log(adjusted.to_numpy())
    if not len(shifts) or not abs(shift := shifts[0]) > LEAST_SHIFT:
        return None
    ratio, seam = np.exp(abs(shift)), ratios.seam[0]
    is_round = ratio > 1.4 and abs(2 * ratio - round(2 * ratio)) < 2e-3 * ratio
    is_steady = np.ptp(shifts) < min(0.1 * abs(shift), 0.01) and (len(shifts) == rows_to_agree or is_round)
    mends_a_jump = abs(shift) > 0.1 and abs(seam + shift) < abs(seam) / 2
    # A hundredfold is far more often a file in the wrong unit, which screening deals with.
    if not is_steady or mends_a_jump or ratio > 90:
        return None
    counts_new_shares = abs(ratios.volume[0] * raw[0] - 1) < 0.01
    factors = dict.fromkeys(PRICE_COLUMNS, raw[0]) | {"adj_close": adjusted[0]}
    return factors | {"volume": 1 / raw[0] if counts_new_shares else 1.0}


def _stage_beyond(
    db: Database, table: str, file: dict[str, Any], edge: str, factors: dict[str, float]
) -> None:
    factors = {name: factor for name, factor in factors.items() if name in db.columns(table)}
    scaled = ", ".join(f"{name} * ${name} AS {name}" for name in factors)
    is_beyond = f"{TIME_COLUMN[table]} {'<' if edge == 'first' else '>'} $edge"
    db.execute(
        f"""INSERT INTO staged_{table} BY NAME
            SELECT * REPLACE ({scaled}, $file AS file_number), $chunk AS chunk_number, false AS is_incidental
            FROM {_known(table, is_beyond)}""",
        symbol=file["symbol"],
        file=file["file_number"],
        chunk=file["chunk_number"],
        edge=file[edge],
        **factors,
    )
