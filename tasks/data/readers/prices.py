"""Read a table of prices, returns or measures: parse each chunk, name its symbols, convert their rows.

Each symbol gets a converter (daily, bars or ticks), which is detected from the symbol's first rows.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.core.text import count, overlong_symbols, shortened
from tasks.data.readers import limits
from tasks.data.readers.daily import detect_daily, detect_returns
from tasks.data.readers.formats.table import Cells, RawTable
from tasks.data.readers.intraday import LONGEST_BAR, detect_bars
from tasks.data.readers.names import normalize
from tasks.data.readers.options import Kind, ReadOptions
from tasks.data.readers.results import VALUES, Convention, Converter, Market, Markets, Reading
from tasks.data.readers.rows import RowParser, drop_overlong, refuse_overlong, renames_only_symbol
from tasks.data.readers.ticks import TickConverter, are_ticks, detect_ticks

ROWS_SAMPLED = 50_000
#: A symbol that starts after this share of a chunk waits for the next, so detection has enough rows.
LATEST_START = 0.75
STAMP_IN_NAME = {"closetime": "end"} | dict.fromkeys(
    ("opentime", "timeopen", "starttime", "windowstart", "timeperiodstart"), "start"
)


class PriceReader:
    def __init__(
        self,
        table: RawTable,
        first: Cells,
        has_more: bool,
        stem: str,
        options: ReadOptions,
        known: Markets,
        only_to_show: bool,
    ) -> None:
        self._parser = RowParser(table, first, options, has_more)
        self._namer = _SymbolNamer(table, self._parser, stem, options.symbol, known)
        self.line_filter = self._parser.line_filter
        self._options, self._known, self._only_to_show = options, known, only_to_show
        self._kind = options.kind
        self._converters: dict[str, Converter] = {}
        self._refused: dict[str, InputError] = {}
        self._returns: tuple[str, str] | None = None
        self._warnings: list[str] = []
        #: Rows that wait for the next chunk, with their cells. None before the first chunk.
        self._waiting: tuple[pd.DataFrame, pd.DataFrame] | None = None

    def read(self, cells: Cells, has_more: bool) -> Reading:
        rows, ragged = self._parser.parse(cells, not has_more)
        if self._waiting is None:
            self._detect_units(rows)
        rows, cells = self._prepend_waiting(self._namer.name(rows), cells)
        waits = self._detect_converters(rows, has_more and not self.line_filter.has_ended)
        self._waiting = rows[waits], cells.frame.loc[rows.line[waits].unique()]

        reading = Reading(cells, self._namer.is_by_file, [], refused=dict(self._namer.refused))
        self._convert(reading, rows[~waits] if waits.any() else rows)
        _add_lines_without_symbol(reading, rows.line[rows.symbol.isna()], ragged)
        self._add_notes(reading)
        return reading

    def _detect_units(self, rows: pd.DataFrame) -> None:
        """Once for the whole file, since a quiet series in percent looks like a volatile one in decimals."""
        parser, options = self._parser, self._options
        stamp = options.stamp or STAMP_IN_NAME.get(normalize(parser.heading("date")))
        unit = options.unit or ("percent" if parser.has_percent_signs and "rv" not in rows else None)
        self._options = options.model_copy(update={"stamp": stamp, "unit": unit})
        try:
            if "return" in rows:
                self._returns = detect_returns(rows["return"], parser.returns_heading(), self._options)
        except InputError as error:
            if "rv" not in rows or options.kind == "returns" or "return" in options.columns:
                raise
            self._warnings.append(f"the returns were left out: {error}")

    def _prepend_waiting(self, rows: pd.DataFrame, cells: Cells) -> tuple[pd.DataFrame, Cells]:
        if self._waiting is None:
            return rows, cells
        (waiting, frame), has_dates = self._waiting, rows.wall.notna().any()
        if has_dates and ("instant" in rows) != ("instant" in waiting):
            line = rows.line.iloc[0]
            raise InputError(f"the stamps state a time zone only before or only after line {line}")
        if waiting.empty and has_dates:
            return rows, cells
        cells = replace(cells, frame=pd.concat([frame, cells.frame]))
        return pd.concat([waiting, rows], ignore_index=True), cells

    def _detect_converters(self, rows: pd.DataFrame, has_more: bool) -> np.ndarray:
        """Give each new symbol a converter. Returns which rows must wait for the next chunk."""
        if len(rows) and self._kind is None:
            self._kind = _detect_kind(rows)
        waits, waited = np.zeros(len(rows), bool), len(self._waiting[0]) if self._waiting else 0
        for symbol, positions in _positions_by_symbol(rows.symbol).items():
            is_new = symbol not in self._converters and symbol not in self._refused
            may_go_on = has_more and positions[-1] >= waited
            if is_new and may_go_on and positions[0] > max(waited, LATEST_START * len(rows)):
                waits[positions] = True
                continue
            if is_new:
                try:
                    self._converters[symbol] = self._detect_converter(symbol, rows.iloc[positions], may_go_on)
                except InputError as error:  # copied, as its traceback would keep the chunk in memory
                    self._refused[symbol] = InputError(error.cause, error.remedy)
            converter = self._converters.get(symbol)
            if may_go_on and isinstance(converter, TickConverter):
                waits[positions] = converter.in_last_session(rows.iloc[positions])
        limits.check(int(waits.sum()), limits.TICKS_A_DAY, "ticks in a session", "split the file by symbol")
        return waits

    def _detect_converter(self, symbol: str, rows: pd.DataFrame, has_more: bool) -> Converter:
        options, stored = self._options, self._known.get(symbol, Market())
        calendar, timezone = options.calendar or stored.calendar, options.timezone or stored.timezone
        market = Market(calendar, timezone, stored.bar_stamp)
        if rows.wall.isna().all():
            raise InputError(f"line {rows.line.iloc[0]}: {rows.unreadable.iloc[0]}, and no other row has one")
        if self._kind == "ticks":
            return detect_ticks(rows, market, options)
        if self._kind == "intraday":
            return detect_bars(rows, market, options, has_more)
        return detect_daily(rows, market, options, self._namer.file_name, self._returns)

    def _convert(self, reading: Reading, rows: pd.DataFrame) -> None:
        groups: dict[Converter, list[str]] = {}
        date_order = {Convention.DATE_ORDER: order} if (order := self._parser.date_order) else {}
        for symbol in rows.symbol.dropna().unique():
            if (converter := self._converters.get(symbol)) is None:
                reading.refused[symbol] = self._refused[symbol]
            elif converter.refusal and not self._only_to_show:
                reading.refused[symbol] = InputError(converter.refusal)
            else:
                groups.setdefault(converter, []).append(symbol)
                reading.markets[symbol] = converter.market
                reading.conventions[symbol] = dict(converter.conventions) | date_order
        reading.warnings += [f"{each.refusal}; ingest will refuse them" for each in groups if each.refusal]

        is_uniform = len(groups) == 1 and not reading.refused and not rows.symbol.hasnans
        converted = [
            converter.convert(rows if is_uniform else rows[rows.symbol.isin(symbols)])
            for converter, symbols in groups.items()
        ]
        for table in VALUES:
            if parts := [tables[table] for tables in converted if len(tables.get(table, ()))]:
                joined = pd.concat(parts) if len(parts) > 1 else parts[0]
                lines = rows.line if joined.index.equals(rows.index) else rows.line[joined.index]
                reading.tables[table] = joined.set_axis(lines.to_numpy()).sort_index(kind="stable")

    def _add_notes(self, reading: Reading) -> None:
        ticks = [each for each in self._converters.values() if isinstance(each, TickConverter)]
        dropped = sum((each.dropped for each in ticks), Counter[str]())
        reading.detected = [
            *self._parser.detected(),
            *([f"{self._returns[1]} returns in {self._returns[0]} units"] if self._returns else []),
            *dict.fromkeys(line for each in self._converters.values() for line in each.detected),
            *dict.fromkeys(note for each in ticks for note in each.notes),
            *(f"dropped {count(number, 'tick')} {rule}" for rule, number in dropped.items()),
        ]
        reading.warnings += [*self._parser.warnings(), *self._warnings]
        symbols: dict[str, list[str]] = {}
        for symbol, converter in self._converters.items():
            for warning in converter.warnings:
                symbols.setdefault(warning, []).append(symbol)
        for warning, names in symbols.items():
            whose = names[0] if len(names) == 1 else count(len(names), "symbol")
            reading.warnings.append(f"{whose}: {warning}")


class _SymbolNamer:
    """Gives each row its symbol: from a column, the header, the file's name, or `--symbol` (`chosen`)."""

    def __init__(
        self, table: RawTable, parser: RowParser, stem: str, chosen: str | None, known: Markets
    ) -> None:
        roles, stated = parser.layout[0].roles, parser.layout[0].symbol or table.symbol
        self._chosen, self._known = chosen, known
        #: Symbols that are too long, by their shortened names.
        self.refused: dict[str, InputError] = {}
        #: The symbol of all rows, if there is only one.
        self._only: str | None = None
        #: Whether the file's name is the symbol, and that name as a hint at the kind of instrument.
        self.is_by_file, self.file_name = False, ""
        if "symbol" in roles and chosen:
            columns = (cells.frame.iloc[:, roles["symbol"]] for cells in table.chunks())
            found = {name for cells in columns for name in cells.astype("str").str.strip().dropna().unique()}
            found -= {"", table.header.names[roles["symbol"]]}
            self._only = chosen if renames_only_symbol(chosen, found) else None
        elif parser.is_wide:
            # Long names are dropped before parsing, as every row would repeat them.
            overlong = overlong_symbols((each.symbol or "" for each in parser.layout), known)
            self.refused = {shortened(name): InputError(cause) for name, cause in overlong.items()}
            parser.layout = [each for each in parser.layout if each.symbol not in overlong]
            if not parser.layout:
                raise InputError(next(iter(overlong.values())))
        elif "symbol" not in roles:
            # A history that is stored under the file's name continues under that name.
            continues = stem.upper() in known and stated not in known
            self.is_by_file = chosen is None and (stated is None or continues)
            self._only = chosen or (stem.upper() if self.is_by_file else stated)
            self.file_name = f"{stem} {shortened(stated or '')}"
            refuse_overlong(self._only, known)

    def name(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self._only:
            only = pd.Series([self._only], dtype="str").array
            return rows.assign(symbol=only.take(np.zeros(len(rows), int)))
        if self._chosen:
            return rows[rows.symbol == self._chosen]
        rows = drop_overlong(rows, self._known, self.refused)
        is_empty = rows.symbol.eq("")
        return rows.assign(symbol=rows.symbol.mask(is_empty)) if is_empty.any() else rows


def _positions_by_symbol(symbols: pd.Series) -> dict[str, np.ndarray]:
    codes, names = pd.factorize(symbols)
    order = np.argsort(codes.astype(np.min_scalar_type(-len(names) - 1)), kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(names)))
    return dict(zip(names, np.split(order, starts)[1:], strict=True))


def _detect_kind(rows: pd.DataFrame) -> Kind:
    if len(rows) > ROWS_SAMPLED:
        rows = rows[rows.symbol.isin(rows.symbol.drop_duplicates().head(20))].head(ROWS_SAMPLED)
    distinct = rows[["symbol", "wall"]].dropna().drop_duplicates().sort_values("wall")
    gap = distinct.groupby("symbol").wall.diff().median()
    if pd.isna(gap) and (rows.wall > rows.wall.dt.normalize()).any():
        raise InputError("one row with a time of day may be a day or a bar", "pass --kind")
    if not gap <= LONGEST_BAR:
        return "daily"
    return "ticks" if are_ticks(rows) else "intraday"


def _add_lines_without_symbol(reading: Reading, nameless: pd.Series, ragged: Mapping[int, str]) -> None:
    """Add ragged lines and rows without a symbol as unreadable rows, so that they are reported."""
    causes = dict.fromkeys(nameless, "no symbol") | {line: reading.cells.fault(line) for line in ragged}
    faults = pd.Series(causes, dtype="str")
    if len(faults) and reading.tables:
        table, rows = next(iter(reading.tables.items()))
        symbol = next(iter(reading.markets)) if len(reading.markets) == 1 else None
        added = rows.iloc[:0].reindex(faults.index).assign(unreadable=faults, has_unreadable_volume=False)
        added["symbol"] = pd.Series(symbol, faults.index, dtype="str")
        reading.tables[table] = pd.concat([rows, added]).sort_index(kind="stable")
