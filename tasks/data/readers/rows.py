"""From a table's cells to typed rows: one for each line, or in a wide table for each line and symbol."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.core.problems import InputError
from tasks.core.symbols import shortened
from tasks.core.text import count
from tasks.data.readers import units
from tasks.data.readers.cells import Cells, Table
from tasks.data.readers.columns import TEXT_ROLES, VALUE_ROLES, Block
from tasks.data.readers.dates import AmbiguousOrder
from tasks.data.readers.layouts import find_blocks
from tasks.data.readers.margins import Margins
from tasks.data.readers.names import KNOWN, word
from tasks.data.readers.needs import MEASURE_ROLES, TICK_ROLES, needed
from tasks.data.readers.numbers import (
    decimal_mark,
    has_percent_signs,
    is_missing,
    parse_numbers,
    refuse_two_marks,
)
from tasks.data.readers.options import ReadOptions, Role
from tasks.data.readers.stamps import Stamps, parse_stamps
from tasks.data.readers.zones import localize, zone_in

MOST_UNREADABLE = 0.5
#: A last chunk with fewer rows may be mostly faults by chance.
LEAST_ROWS_JUDGED = 1_000
#: A date outside these years is a typing error or a mark for "none".
EARLIEST, LATEST = pd.Timestamp("1800-01-01"), pd.Timestamp("2201-01-01")
#: A cell of these that is no number does not cost the row.
MINOR_ROLES = ("volume", *TICK_ROLES, *MEASURE_ROLES[1:])


class RowParser:
    """Settles the columns and spellings on a table's first chunk, and holds the later ones to them."""

    def __init__(self, table: Table, first: Cells, options: ReadOptions, has_more: bool) -> None:
        self._table, self._options = table, options
        blocks = find_blocks(table.header, first.frame, options, has_more)
        self.is_wide = len(blocks) > 1
        self.blocks = needed(blocks, first.frame, options)
        figures = [
            first.frame.iloc[:, position]
            for block in self.blocks
            for role, position in block.roles.items()
            if role not in ("date", "time", *TEXT_ROLES)
        ]
        self._decimal = options.decimal or _decimal_of(figures, first.frame, table.separator)
        self._spellings: dict[int, str] = {}
        self._zone = zone_in(table.timezone or "") or zone_in(
            self.heading("date") + " " + self.heading("time")
        )
        self._has_more = has_more
        self.margins = Margins(table.header, self.blocks[0].roles["date"])
        self._dates_as = ""
        self.has_percent_signs = any(
            has_percent_signs(first.frame.iloc[:, self.blocks[0].roles[role]])
            for role in ("return", "volatility", "close")
            if role in self.blocks[0].roles
        )

    def heading(self, role: Role) -> str:
        position = self.blocks[0].roles.get(role)
        return "" if position is None else self._table.header.names[position]

    def returns_heading(self) -> str:
        """All that the header says of the returns. Tickers such as LOGI say nothing."""
        position, names = self.blocks[0].roles["return"], self._table.header.names
        own = [row[position] for row in (names, *self._table.header.others)]
        telling = [text for text in own if not re.fullmatch("[A-Z0-9.^=-]+", text) or word(text) in KNOWN]
        return " ".join([*telling, *(name for name in names if word(name) in ("permno", "mktrf"))])

    def described(self) -> list[str]:
        names, roles = list(map(shortened, self._table.header.names)), self.blocks[0].roles
        taken = {position for block in self.blocks for position in block.roles.values()}
        ignored = [name for position, name in enumerate(names) if name and position not in taken]
        header = ", no header" if self._table.header.is_absent else ""
        columns = ", ".join(f"{role}={names[position]}" for role, position in roles.items())
        whose = f" for each of {count(len(self.blocks), 'symbol')}, as in" if self.is_wide else ""
        lines = [f"{self._table.format}{header}, dates as {self._dates_as}", f"columns{whose} {columns}"]
        if ignored:
            lines.append("ignored " + ", ".join(ignored[:30]) + (", ..." if len(ignored) > 30 else ""))
        return lines + self.margins.detected

    def warnings(self) -> list[str]:
        names = self._table.header.names
        settlements = [name for name in names if word(name).startswith("settle") and word(name) in KNOWN]
        if settlements and word(self.heading("close")) == "last" and "close" not in self._options.columns:
            note = f"the close is the last trade; for the settlement pass --columns close={settlements[0]}"
            return [note, *self.margins.warnings]
        return self.margins.warnings

    def parse(self, cells: Cells, is_last: bool) -> tuple[pd.DataFrame, dict[int, str]]:
        """The rows, and the ragged lines that are no footer.

        Rows have `line`, `symbol` if the file names it, the numbers by role, the faults, `wall` (the time
        as written) and, given a zone, `instant`.
        """
        keys = {block.roles["date"]: block.roles.get("time") for block in self.blocks}
        stamps = {date: self._stamps(cells.frame, date, time) for date, time in keys.items()}
        walls = pd.DataFrame({date: stamp.wall for date, stamp in stamps.items()})
        skipped = self.margins.lines(
            cells, walls.bfill(axis=1).iloc[:, 0] if len(keys) > 1 else walls.iloc[:, 0], is_last
        )
        parts = [self._block_rows(cells.frame, block, stamps[block.roles["date"]]) for block in self.blocks]
        rows = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0].reset_index(drop=True)
        if len(skipped):
            rows = rows[~rows.line.isin(skipped)]
        return rows, {line: text for line, text in cells.ragged.items() if line not in skipped}

    def _stamps(self, frame: pd.DataFrame, date: int, time: int | None) -> Stamps:
        cells, clocks = frame.iloc[:, date], None if time is None else frame.iloc[:, time]
        order, settled = self._options.date_order, self._spellings.get(date)
        try:
            stamps = parse_stamps(cells, clocks, order, settled)
        except AmbiguousOrder:
            if not self._has_more:
                raise
            days = (chunk.frame.iloc[:, date] for chunk in self._table.chunks())
            stamps = parse_stamps(cells, clocks, order, _spelling_of_all(days))
        if stamps.unknown_zone and self._options.timezone is None:
            raise InputError(
                f"the time zone {stamps.unknown_zone!r} is unknown or has several meanings; pass --timezone"
            )
        self._spellings[date] = stamps.spelling
        wall, instants = stamps.wall, stamps.instants
        self._dates_as = stamps.described()
        if self._zone and instants is None and self._options.timezone is None:
            instants, self._dates_as = localize(wall, self._zone), f"{self._dates_as} in {self._zone}"
        elif self._zone and instants is not None and self._table.timezone:
            wall = instants.dt.tz_convert(self._zone).dt.tz_localize(None)
        if not (wall.min() >= EARLIEST and wall.max() < LATEST):
            wall = wall.where(wall.between(EARLIEST, LATEST, inclusive="left"))
            instants = None if instants is None else instants.where(wall.notna())
        return Stamps(wall, instants, stamps.spelling)

    def _block_rows(self, frame: pd.DataFrame, block: Block, stamps: Stamps) -> pd.DataFrame:
        cells = {role: frame.iloc[:, position] for role, position in block.roles.items()}
        columns = {"line": frame.index, "wall": stamps.wall, "has_unreadable_volume": False}
        if stamps.instants is not None:
            columns["instant"] = stamps.instants
        unreadable = pd.Series(pa.nulls(len(frame), pa.large_string()), frame.index, "str")
        for role, own in cells.items():
            if role in TEXT_ROLES:
                columns[role] = own.astype("str").str.strip()
            elif role not in ("date", "time"):
                may_be_percent = role in ("return", "volatility") or self._options.kind == "implied"
                columns[role] = numbers = parse_numbers(own, self._decimal, may_be_percent)
                if not numbers.hasnans or not (failed := numbers.isna() & ~is_missing(own)).any():
                    continue
                if role == "volume":
                    columns["has_unreadable_volume"] = failed
                elif role not in MINOR_ROLES and not (role == "return" and "rv" in cells):
                    refuse_two_marks(own, failed, self._decimal)
                    unreadable[failed] = quoted(role, own[failed]) + " is no number"
        if stamps.wall.hasnans:
            failed = stamps.wall.isna()
            parts = [
                cells[role][failed].astype("str").fillna("") for role in ("date", "time") if role in cells
            ]
            unreadable[failed] = (
                quoted("date", parts[0] + " " + parts[1] if parts[1:] else parts[0]) + " is no date"
            )
        rows = pd.DataFrame(columns | {"unreadable": unreadable}, frame.index, copy=False)
        if not self.is_wide:
            return rows
        # An empty cell is a day before the listing, or another market's holiday.
        values = np.array([columns[role] for role in VALUE_ROLES if role in columns])
        is_empty = np.isnan(values) | np.isin(values, units.MISSING_RETURNS if "return" in cells else ())
        return rows[~is_empty.all(axis=0) | (unreadable.notna() & stamps.wall.notna())].assign(
            symbol=block.symbol
        )


def refuse_if_unreadable(rows: pd.DataFrame, ragged: Mapping[int, str], width: int) -> None:
    if len(ragged) > MOST_UNREADABLE * (len(rows) + len(ragged)):
        line, text = next(iter(ragged.items()))
        raise InputError(f"line {line} does not have the header's {width} cells: {text[:80]!r}")
    if rows.empty:
        raise InputError("the file has a header but no rows")
    unreadable = rows[rows.unreadable.notna()]
    if len(unreadable) > MOST_UNREADABLE * len(rows):
        raise InputError(
            f"line {unreadable.line.iloc[0]}: {unreadable.unreadable.iloc[0]}, "
            f"and {len(unreadable):,} of {count(len(rows), 'row')} cannot be read"
        )


def _decimal_of(figures: list[pd.Series], frame: pd.DataFrame, separator: str | None) -> str:
    """Where the columns that are read leave it open, another may tell, such as the change in percent."""
    try:
        return decimal_mark(figures, separator)
    except InputError:
        percentages = [cells for _, cells in frame.items() if has_percent_signs(cells)]
        return decimal_mark([*figures, *percentages], separator)


def _spelling_of_all(chunks: Iterable[pd.Series]) -> str:
    days = (
        cells.astype("str").str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True).drop_duplicates()
        for cells in chunks
    )
    return parse_stamps(pd.concat(days), None, None).spelling


def quoted(role: str, cells: pd.Series) -> pd.Series:
    return f"{role} " + cells.map(lambda cell: repr(str(cell).strip()[:40])).astype("str")
