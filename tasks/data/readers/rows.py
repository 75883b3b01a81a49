"""Parse a price table's cells into typed rows: one per line, or per line and symbol if it is wide.

The handling of non-data lines, unreadable chunks and symbols is shared with option chains.
"""

import re
from collections.abc import Container, Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.core.problems import InputError
from tasks.core.text import count, overlong_symbols, shortened
from tasks.data.readers.columns import TEXT_ROLES, VALUE_ROLES
from tasks.data.readers.dates import ORDERED, AmbiguousOrder, looks_like_date
from tasks.data.readers.formats.table import Cells, Header, RawTable
from tasks.data.readers.layouts import TICK_ROLES, SymbolColumns, find_layout, select_columns
from tasks.data.readers.names import KNOWN, NAMES, keyword
from tasks.data.readers.numbers import (
    MISSING_RETURNS,
    decimal_mark,
    describe_cells,
    has_percent_signs,
    is_missing,
    parse_numbers,
    refuse_two_marks,
)
from tasks.data.readers.options import ReadOptions, Role
from tasks.data.readers.results import MEASURES
from tasks.data.readers.stamps import Stamps, find_zone, localize, parse_stamps

MOST_UNREADABLE = 0.5
#: A later chunk with fewer rows than this may be mostly unreadable by chance.
LEAST_ROWS_CHECKED = 1_000
#: A date outside these years is a typing error or a placeholder.
EARLIEST, LATEST = pd.Timestamp("1800-01-01"), pd.Timestamp("2201-01-01")
#: A bad number in one of these columns does not make the row unreadable.
MINOR_ROLES = ("volume", *TICK_ROLES, *MEASURES[2:])
MOST_FOOTER_LINES = 50


class RowParser:
    """Detects the columns and the date and number formats in the first chunk, and parses all with them."""

    def __init__(self, table: RawTable, first: Cells, options: ReadOptions, has_more: bool) -> None:
        self._table, self._options = table, options
        layout = find_layout(table.header, first.frame, options, has_more)
        self.is_wide = len(layout) > 1
        self.layout = select_columns(layout, first.frame, options)
        numeric = [
            first.frame.iloc[:, position]
            for each in self.layout
            for role, position in each.roles.items()
            if role not in ("date", "time", *TEXT_ROLES)
        ]
        self._decimal = options.decimal or _detect_decimal(numeric, first.frame, table.separator)
        self._date_formats: dict[int, str] = {}
        headings = f"{self.heading('date')} {self.heading('time')}"
        self._zone = find_zone(table.timezone or "") or find_zone(headings)
        self._has_more = has_more
        self.line_filter = LineFilter(table.header, self.layout[0].roles["date"])
        self._dates_as = ""
        self.has_percent_signs = any(
            has_percent_signs(first.frame.iloc[:, self.layout[0].roles[role]])
            for role in ("return", "volatility", "close")
            if role in self.layout[0].roles
        )

    @property
    def date_order(self) -> str | None:
        """None if the format of the dates leaves no choice."""
        used = set(self._date_formats.values())
        return next((order for order, formats in ORDERED.items() if used & set(formats)), None)

    def heading(self, role: Role) -> str:
        position = self.layout[0].roles.get(role)
        return "" if position is None else self._table.header.names[position]

    def returns_heading(self) -> str:
        """All that the header says about the returns. Tickers are left out: LOGI does not mean log."""
        position, names = self.layout[0].roles["return"], self._table.header.names
        own = [row[position] for row in (names, *self._table.header.others)]
        informative = [
            text for text in own if not re.fullmatch("[A-Z0-9.^=-]+", text) or keyword(text) in KNOWN
        ]
        return " ".join([*informative, *(name for name in names if keyword(name) in ("permno", "mktrf"))])

    def detected(self) -> list[str]:
        names, roles = list(map(shortened, self._table.header.names)), self.layout[0].roles
        taken = {position for each in self.layout for position in each.roles.values()}
        ignored = [name for position, name in enumerate(names) if name and position not in taken]
        header = ", no header" if self._table.header.is_absent else ""
        columns = ", ".join(f"{role}={names[position]}" for role, position in roles.items())
        whose = f" for each of {count(len(self.layout), 'symbol')}, as in" if self.is_wide else ""
        lines = [f"{self._table.format}{header}, dates as {self._dates_as}", f"columns{whose} {columns}"]
        if ignored:
            lines.append("ignored " + ", ".join(ignored[:30]) + (", ..." if len(ignored) > 30 else ""))
        return lines + self.line_filter.detected

    def warnings(self) -> list[str]:
        names = self._table.header.names
        settlements = [
            name for name in names if keyword(name).startswith("settle") and keyword(name) in KNOWN
        ]
        if settlements and keyword(self.heading("close")) == "last" and "close" not in self._options.columns:
            note = f"the close is the last trade; for the settlement pass --columns close={settlements[0]}"
            return [note, *self.line_filter.warnings]
        return self.line_filter.warnings

    def parse(self, cells: Cells, is_last: bool) -> tuple[pd.DataFrame, dict[int, str]]:
        """The parsed rows, and the ragged lines that are not part of a footer.

        Rows have `line`, `symbol` if the file names it, a number for each role, the `FAULTS`, `wall`
        (the time as written) and, if the file states a zone, `instant` (in UTC).
        """
        keys = {each.roles["date"]: each.roles.get("time") for each in self.layout}
        stamps = {date: self._parse_stamps(cells.frame, date, time) for date, time in keys.items()}
        walls = pd.DataFrame({date: stamp.wall for date, stamp in stamps.items()})
        dates = walls.bfill(axis=1).iloc[:, 0] if len(keys) > 1 else walls.iloc[:, 0]
        skipped, ragged = self.line_filter.find_skipped(cells, dates, is_last)
        parts = [self._parse_symbol(cells.frame, each, stamps[each.roles["date"]]) for each in self.layout]
        rows = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0].reset_index(drop=True)
        if len(skipped):
            rows = rows[~rows.line.isin(skipped)]
        self.line_filter.check_readable(rows.unreadable.set_axis(rows.line), ragged)
        return rows, ragged

    def _parse_stamps(self, frame: pd.DataFrame, date: int, time: int | None) -> Stamps:
        cells, clocks = frame.iloc[:, date], None if time is None else frame.iloc[:, time]
        order, fixed = self._options.date_order, self._date_formats.get(date)
        try:
            stamps = parse_stamps(cells, clocks, order, fixed)
        except AmbiguousOrder:
            if not self._has_more:
                raise
            days = (chunk.frame.iloc[:, date] for chunk in self._table.chunks())
            stamps = parse_stamps(cells, clocks, order, _date_format_of_all(days))
        stamps.check_zone(self._options.timezone)
        self._date_formats[date] = stamps.format
        wall, instants = stamps.wall, stamps.instants
        self._dates_as = stamps.describe()
        if self._zone and instants is None and self._options.timezone is None:
            instants, self._dates_as = localize(wall, self._zone), f"{self._dates_as} in {self._zone}"
        elif self._zone and instants is not None and self._table.timezone:
            wall = instants.dt.tz_convert(self._zone).dt.tz_localize(None)
        if not (wall.min() >= EARLIEST and wall.max() < LATEST):
            wall = wall.where(wall.between(EARLIEST, LATEST, inclusive="left"))
            instants = None if instants is None else instants.where(wall.notna())
        return Stamps(wall, instants, stamps.format)

    def _parse_symbol(self, frame: pd.DataFrame, own: SymbolColumns, stamps: Stamps) -> pd.DataFrame:
        cells = {role: frame.iloc[:, position] for role, position in own.roles.items()}
        columns = {"line": frame.index, "wall": stamps.wall, "has_unreadable_volume": False}
        if stamps.instants is not None:
            columns["instant"] = stamps.instants
        unreadable = pd.Series(pa.nulls(len(frame), pa.large_string()), frame.index, "str")
        for role, column in cells.items():
            if role in TEXT_ROLES:
                columns[role] = column.astype("str").str.strip()
            elif role not in ("date", "time"):
                may_be_percent = role in ("return", "volatility") or self._options.kind == "implied"
                columns[role] = numbers = parse_numbers(column, self._decimal, may_be_percent)
                if not numbers.hasnans or not (failed := numbers.isna() & ~is_missing(column)).any():
                    continue
                if role == "volume":
                    columns["has_unreadable_volume"] = failed
                elif role not in MINOR_ROLES and not (role == "return" and "rv" in cells):
                    refuse_two_marks(column, failed, self._decimal)
                    unreadable[failed] = describe_cells(role, column[failed], "is no number")
        if stamps.wall.hasnans:
            failed = stamps.wall.isna()
            written = cells["date"][failed].astype("str").fillna("")
            if "time" in cells:
                written += " " + cells["time"][failed].astype("str").fillna("")
            unreadable[failed] = describe_cells("date", written, "is no date")
        rows = pd.DataFrame(columns | {"unreadable": unreadable}, frame.index, copy=False)
        if not self.is_wide:
            return rows
        # An empty cell is a day before the listing, or another market's holiday.
        values = np.array([columns[role] for role in VALUE_ROLES if role in columns])
        is_empty = np.isnan(values) | np.isin(values, MISSING_RETURNS if "return" in cells else ())
        is_kept = ~is_empty.all(axis=0) | (unreadable.notna() & stamps.wall.notna())
        return rows[is_kept].assign(symbol=own.symbol)


def _detect_decimal(numeric: list[pd.Series], frame: pd.DataFrame, separator: str | None) -> str:
    """If the columns that are read leave the mark open, a column of percent changes may show it."""
    try:
        return decimal_mark(numeric, separator)
    except InputError:
        percentages = [cells for _, cells in frame.items() if has_percent_signs(cells)]
        return decimal_mark([*numeric, *percentages], separator)


def _date_format_of_all(chunks: Iterable[pd.Series]) -> str:
    days = (
        cells.astype("str").str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True).drop_duplicates()
        for cells in chunks
    )
    return parse_stamps(pd.concat(days), None, None).format


class LineFilter:
    """Finds lines that are neither data nor faults: empty lines, repeated headers and footers."""

    def __init__(self, header: Header, date_position: int) -> None:
        self._headings = [header.names, *header.others]
        self._date_position = date_position
        self._first_date: pd.Timestamp | None = None
        self._is_first_chunk = True
        self.detected: list[str] = []
        self.warnings: list[str] = []
        #: Another table follows, and nothing more is to be read.
        self.has_ended = False

    def find_skipped(self, cells: Cells, dates: pd.Series, is_last: bool) -> tuple[pd.Index, dict[int, str]]:
        """The lines of a chunk to skip, and the ragged lines that remain as faults."""
        skipped = self._find_non_data(cells, dates, is_last)
        return skipped, {line: text for line, text in cells.ragged.items() if line not in skipped}

    def check_readable(self, faults: pd.Series, ragged: Mapping[int, str]) -> None:
        """Refuse a chunk that is mostly unreadable. `faults` has an entry for each row, indexed by line."""
        if self._is_first_chunk or len(faults) + len(ragged) > LEAST_ROWS_CHECKED:
            refuse_if_unreadable(faults, ragged, len(self._headings[0]))
        self._is_first_chunk = False

    def _find_non_data(self, cells: Cells, dates: pd.Series, is_last: bool) -> pd.Index:
        undated = cells.frame[dates.isna()]
        if self._first_date is None and dates.notna().any():
            self._first_date = dates[dates.first_valid_index()]
        if undated.empty and not cells.ragged:
            return undated.index
        text = undated.astype("str").fillna("")
        text = text.apply(lambda column: column.str.strip()) if len(text) else undated
        is_empty = text.eq("").all(axis=1)
        matches = [text.eq(row, axis=1).all(axis=1) for row in self._headings]
        is_heading = pd.Series(np.any(matches, axis=0), text.index)
        dates = dates.dropna()
        others = text.index[~is_empty & ~is_heading].union(list(cells.ragged))

        for heading in text.index[is_heading]:
            before, after = dates.loc[:heading], dates.loc[heading:]
            has_title = len(before) > 0 and ((others > before.index[-1]) & (others < heading)).any()
            if has_title and len(after) and after.iloc[0] == self._first_date:
                self.has_ended = True
                self.warnings.append(
                    f"line {heading} starts a second table of the same dates, which was left out"
                )
                rest = cells.frame.index.union(list(cells.ragged))
                return text.index[is_empty | is_heading].union(rest[rest > before.index[-1]])

        if len(text) and len(dates):
            self._refuse_other_header(text[~is_empty & ~is_heading].loc[: dates.index[-1]])
        trailing = others[others > dates.index[-1]] if is_last and len(dates) else others[:0]
        footer = [line for line in trailing[-MOST_FOOTER_LINES:] if self._is_footer(cells, text, line)]
        if footer:
            self.detected.append(f"skipped a footer of {count(len(footer), 'line')} from line {footer[0]}")
        return text.index[is_empty | is_heading].union(footer)

    def _refuse_other_header(self, text: pd.DataFrame) -> None:
        """Files that were joined end to end may have their columns in different orders."""
        usual = [list(map(keyword, row)) for row in self._headings]
        for line, row in text[text.iloc[:, self._date_position].map(keyword).isin(NAMES["date"])].iterrows():
            if row.ne("").sum() > 1 and list(map(keyword, row)) not in usual:
                raise InputError(
                    f"line {line} heads other columns than the first header", "split the file there"
                )

    def _is_footer(self, cells: Cells, text: pd.DataFrame, line: int) -> bool:
        """Whether a last line is a footer, and not a row that was cut short or mistyped."""
        if line == cells.cut_line:
            return False
        if line in cells.ragged:
            pieces = re.split(r"[,;|\t]", cells.ragged[line])
            cell = pieces[self._date_position] if self._date_position < len(pieces) else ""
        else:
            cell = text.loc[line].iloc[self._date_position]
        return not looks_like_date(cell.strip(' "')) and not re.fullmatch(r"[\W\d]*\d[\W\dT]*", cell)


def refuse_if_unreadable(faults: pd.Series, ragged: Mapping[int, str], width: int) -> None:
    if len(ragged) > MOST_UNREADABLE * (len(faults) + len(ragged)):
        line, text = next(iter(ragged.items()))
        raise InputError(f"line {line} does not have the header's {width} cells: {text[:80]!r}")
    if faults.empty:
        raise InputError("the file has a header but no rows")
    if len(found := faults.dropna()) > MOST_UNREADABLE * len(faults):
        share = f"{len(found):,} of {count(len(faults), 'row')}"
        raise InputError(f"line {found.index[0]}: {found.iloc[0]}, and {share} cannot be read")


def renames_only_symbol(chosen: str, found: set[str]) -> bool:
    """`--symbol` renames a file's only symbol, or else picks one of those that were `found` in it."""
    if len(found) > 1 and chosen not in found:
        raise InputError(f"--symbol {chosen} is none of the file's {len(found)} symbols")
    return len(found) <= 1


def refuse_overlong(symbol: str | None, stored: Container[str]) -> None:
    for cause in overlong_symbols([symbol or ""], stored).values():
        raise InputError(cause)


def drop_overlong(rows: pd.DataFrame, stored: Container[str], refused: dict[str, InputError]) -> pd.DataFrame:
    """Drop the rows of symbols that are too long, and add those symbols to `refused`."""
    overlong = overlong_symbols(rows.symbol.dropna().unique(), stored)
    refused |= {shortened(name): InputError(cause) for name, cause in overlong.items()}
    return rows[~rows.symbol.isin(list(overlong))] if overlong else rows
