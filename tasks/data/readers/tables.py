"""Read one table: parse each chunk, and put its symbols' rows through their plans."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.cells import Cells, NoTable, Part
from tasks.data.readers.chains.columns import is_chain
from tasks.data.readers.chains.quotes import read_chain
from tasks.data.readers.last_line import holding_cut_line
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.planning import Planner
from tasks.data.readers.reading import Reading
from tasks.data.readers.rows import LEAST_ROWS_JUDGED, RowParser, refuse_if_unreadable
from tasks.data.readers.series import VALUES, Market, Plan
from tasks.data.readers.symbols import Naming


@dataclass(frozen=True)
class _Waiting:
    """Rows held over from the chunk before, with their cells."""

    rows: pd.DataFrame
    frame: pd.DataFrame

    def join(self, rows: pd.DataFrame, cells: Cells) -> tuple[pd.DataFrame, Cells]:
        if rows.wall.notna().any() and ("instant" in rows) != ("instant" in self.rows):
            raise InputError(
                f"the stamps state a time zone only before or only after line {rows.line.iloc[0]}"
            )
        if self.rows.empty and rows.wall.notna().any():
            return rows, cells
        return pd.concat([self.rows, rows], ignore_index=True), replace(
            cells, frame=pd.concat([self.frame, cells.frame])
        )


def read_table(
    part: Part, options: ReadOptions, known: Mapping[str, Market], only_to_show: bool
) -> Iterator[Reading]:
    table = holding_cut_line(part.open(), options, known)
    chunks, width = table.chunks(), len(table.header.names)
    cells, following = next(chunks, None), next(chunks, None)
    if cells is None or (cells.frame.empty and not cells.ragged):
        raise NoTable("the file has a header but no rows")
    if cells.frame.empty:
        if cells.cut_line:
            raise InputError(cells.warning)
        refuse_if_unreadable(cells.frame, cells.ragged, width)
    if is_chain(table.header, cells.frame, options):
        first = [cells] if following is None else [cells, following]
        del cells, following
        yield from read_chain(table, part.stem, _resumed(first, chunks), options, known)
        return
    parser = RowParser(table, cells, options, following is not None)
    naming = Naming(table, parser, part.stem, options.symbol, known)
    planner, waiting = None, None
    while cells is not None:
        rows, ragged = parser.parse(cells, following is None)
        following = None if parser.margins.has_ended else following
        if planner is None or len(rows) + len(ragged) > LEAST_ROWS_JUDGED:
            refuse_if_unreadable(rows, ragged, width)
        planner = planner or Planner(rows, parser, naming.hints, options, known)
        rows = naming.name(rows)
        if waiting:
            rows, cells = waiting.join(rows, cells)
        waits = planner.settle(rows, len(waiting.rows) if waiting else 0, following is not None)
        waiting = _Waiting(rows[waits], cells.frame.loc[rows.line[waits].unique()])

        reading = Reading(cells, naming.is_by_file, [], refused=dict(naming.refused))
        _fill(reading, rows[~waits] if waits.any() else rows, planner, only_to_show)
        _add_strays(reading, rows.line[rows.symbol.isna()], ragged)
        reading.detected = [*parser.described(), *planner.detected()]
        reading.warnings += [*parser.warnings(), *planner.warnings()]
        del rows
        yield reading
        cells, following = following, next(chunks, None) if following else None


def _resumed(taken: list[Cells], rest: Iterator[Cells]) -> Iterator[Cells]:
    while taken:
        yield taken.pop(0)
    yield from rest


def _fill(reading: Reading, rows: pd.DataFrame, planner: Planner, only_to_show: bool) -> None:
    symbols: dict[Plan, list[str]] = {}
    for symbol in rows.symbol.dropna().unique():
        plan = planner.plans.get(symbol)
        if plan is None or (plan.objection and not only_to_show):
            reading.refused[symbol] = plan.objection if plan and plan.objection else planner.refused[symbol]
        else:
            symbols.setdefault(plan, []).append(symbol)
            reading.markets[symbol] = plan.market
    reading.warnings += [f"{plan.objection}; ingest will refuse them" for plan in symbols if plan.objection]

    is_uniform = len(symbols) == 1 and not reading.refused and not rows.symbol.hasnans
    found = [
        plan.tables(rows if is_uniform else rows[rows.symbol.isin(own)]) for plan, own in symbols.items()
    ]
    for table in VALUES:
        parts = [tables[table] for tables in found if len(tables.get(table, ()))]
        if parts:
            joined = pd.concat(parts) if len(parts) > 1 else parts[0]
            lines = rows.line if joined.index.equals(rows.index) else rows.line[joined.index]
            reading.tables[table] = joined.set_axis(lines.to_numpy()).sort_index(kind="stable")


def _add_strays(reading: Reading, nameless: pd.Series, ragged: Mapping[int, str]) -> None:
    """Lines that belong to no symbol join as unreadable rows, so that they are reported like any other."""
    causes = dict.fromkeys(nameless, "no symbol") | {line: reading.cells.fault(line) for line in ragged}
    faults = pd.Series(causes, dtype="str")
    if len(faults) and reading.tables:
        table, rows = next(iter(reading.tables.items()))
        symbol = next(iter(reading.markets)) if len(reading.markets) == 1 else None
        strays = rows.iloc[:0].reindex(faults.index).assign(unreadable=faults, has_unreadable_volume=False)
        strays["symbol"] = pd.Series(symbol, faults.index, dtype="str")
        reading.tables[table] = pd.concat([rows, strays]).sort_index(kind="stable")
