"""Read one file into rows for the warehouse's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.errors import InputError, count
from tasks.readers.bars import read_bars
from tasks.readers.cells import Cells, read_cells
from tasks.readers.columns import VALUE_ROLES, assign_roles, header_score, plain
from tasks.readers.days import read_days
from tasks.readers.numbers import decimal_mark, is_missing, parse_numbers
from tasks.readers.options import ReadOptions, Role
from tasks.readers.series import LONGEST_BAR, VALUES, Market, Series
from tasks.readers.stamps import Stamps, parse_stamps

MOST_UNREADABLE = 0.5
#: A date outside these years is a typing error or a mark for "none".
YEARS = (1800, 2200)


@dataclass
class Reading:
    """Rows are indexed by their line in the file, and are not yet checked."""

    cells: Cells
    is_named_by_file: bool
    detected: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    markets: dict[str, Market] = field(default_factory=dict)
    #: Symbols that could not be read, with the cause. The file's other symbols could.
    refused: dict[str, str] = field(default_factory=dict)

    def preview(self) -> tuple[pd.DataFrame, pd.Series]:
        """The rows that have a date and a value, oldest first, and what is wrong with each other line."""
        rows = reduce(pd.DataFrame.combine_first, self.tables.values())
        has_value = rows[rows.columns.intersection(VALUE_ROLES)].notna().any(axis=1)
        faults = rows.unreadable.fillna(pd.Series("no value", rows.index).mask(has_value)).dropna()
        time = "ts" if "ts" in rows else "date"
        values = dict.fromkeys(name for table in self.tables for name in VALUES[table])
        rows = rows.drop(faults.index)[["symbol", time, *values]].sort_values(["symbol", time])
        if time == "date":
            rows["date"] = rows.date.dt.date
        return rows, faults


def read_chunks(path: Path, options: ReadOptions, known: Mapping[str, Market]) -> Iterator[Reading]:
    """The file in pieces of bounded size, in the order of its lines."""
    yield read_file(path, options, known)


def read_file(path: Path, options: ReadOptions, known: Mapping[str, Market]) -> Reading:
    """Raises InputError where the file could only be read by guessing."""
    cells = read_cells(path, lambda row: header_score(row, options.columns))
    roles = assign_roles(list(cells.frame.columns), options.columns)
    _refuse_if_ragged(cells)
    symbols = _symbols(path, cells.frame, roles, options.symbol)
    frame = cells.frame.loc[symbols.index]
    clocks = frame[roles["time"]] if "time" in roles else None
    stamps = parse_stamps(frame[roles["date"]], clocks, options.date_order)
    rows = _parse(frame, roles, stamps, cells.separator, options.decimal).assign(symbol=symbols)

    ignored = [name for name in frame.columns if name and name not in roles.values()]
    detected = [
        f"{cells.layout}, dates as {stamps.spelling}",
        "columns " + ", ".join(f"{role}={name}" for role, name in roles.items()),
        *(["ignored " + ", ".join(ignored)] if ignored else []),
    ]
    reading = Reading(cells, "symbol" not in roles and options.symbol is None, detected)
    stamp_in_name = {"opentime": "start", "closetime": "end"}.get(plain(roles["date"]))
    options = options.model_copy(update={"stamp": options.stamp or stamp_in_name})
    is_intraday = options.kind == "intraday" if options.kind else _is_intraday(rows)

    found: dict[str, Series] = {}
    for symbol, own in rows.groupby("symbol"):
        stored = known.get(symbol, Market())
        market = Market(
            options.calendar or stored.calendar, options.timezone or stored.timezone, stored.bar_stamp
        )
        try:
            if is_intraday:
                found[symbol] = read_bars(own, market, options)
            else:
                found[symbol] = read_days(own, market, options, "" if "symbol" in roles else path.stem)
        except InputError as error:
            reading.refused[symbol] = str(error)
    if not found:
        raise InputError(next(iter(reading.refused.values()), "no row names its symbol"))
    _collect(reading, found, rows.index[rows.symbol.isna()])
    return reading


def _collect(reading: Reading, found: Mapping[str, Series], nameless: pd.Index) -> None:
    reading.markets = {symbol: series.market for symbol, series in found.items()}
    reading.detected += dict.fromkeys(line for series in found.values() for line in series.detected)
    for table in VALUES:
        parts = [series.tables[table] for series in found.values() if table in series.tables]
        if parts:
            reading.tables[table] = pd.concat(parts).sort_index()

    # Lines that belong to no symbol join as unreadable rows, so that they are reported like any other.
    ragged = f"the line does not have the header's {reading.cells.frame.shape[1]} cells"
    strays = dict.fromkeys(nameless, "no symbol") | dict.fromkeys(reading.cells.ragged, ragged)
    if strays:
        table, rows = next(iter(reading.tables.items()))
        rows = rows.reindex(rows.index.union(list(strays)))
        rows.loc[list(strays), "unreadable"] = list(strays.values())
        if len(found) == 1:
            rows["symbol"] = next(iter(found))
        reading.tables[table] = rows.assign(has_unreadable_volume=rows.has_unreadable_volume.eq(True))


def _refuse_if_ragged(cells: Cells) -> None:
    if len(cells.ragged) > MOST_UNREADABLE * (len(cells.frame) + len(cells.ragged)):
        line, text = next(iter(cells.ragged.items()))
        raise InputError(
            f"line {line} does not have the header's {cells.frame.shape[1]} cells: {text[:80]!r}"
        )
    if cells.frame.empty:
        raise InputError("the file has a header but no rows")


def _symbols(path: Path, frame: pd.DataFrame, roles: Mapping[Role, str], chosen: str | None) -> pd.Series:
    """The symbol of each row to be read: `chosen` renames a file's one symbol, or picks one of many."""
    if "symbol" not in roles:
        return pd.Series(chosen or path.stem.upper(), frame.index, dtype="str")
    symbols = frame[roles["symbol"]].astype("str").str.strip().replace("", np.nan)
    if chosen is None:
        return symbols
    if symbols.nunique() <= 1:
        return pd.Series(chosen, frame.index, dtype="str")
    if not symbols.eq(chosen).any():
        raise InputError(f"--symbol {chosen} is none of the file's {symbols.nunique()} symbols")
    return symbols[symbols == chosen]


def _parse(
    frame: pd.DataFrame, roles: Mapping[Role, str], stamps: Stamps, separator: str | None, decimal: str | None
) -> pd.DataFrame:
    """Numbers by role, the faults, `wall` (the time as written) and, given a zone, `instant`."""
    numeric = {role: frame[name] for role, name in roles.items() if role not in ("date", "time", "symbol")}
    decimal = decimal or decimal_mark(numeric.values(), separator)
    rows = pd.DataFrame({role: parse_numbers(cells, decimal) for role, cells in numeric.items()})
    failures: dict[Role, pd.Series] = {
        role: rows[role].isna() & ~is_missing(cells) for role, cells in numeric.items()
    }
    rows["has_unreadable_volume"] = failures.pop("volume", False)  # no result depends on it
    failures["date"] = ~stamps.wall.dt.year.between(*YEARS)
    rows["wall"] = stamps.wall.mask(failures["date"])
    if stamps.instants is not None:
        rows["instant"] = stamps.instants.mask(failures["date"])

    rows["unreadable"] = pd.Series(np.nan, rows.index, dtype="str")
    for role, failed in failures.items():
        shown = frame.loc[failed, roles[role]].map(lambda cell: repr(str(cell)[:40])).astype("str")
        rows.loc[failed, "unreadable"] = (
            f"{role} " + shown + (" is no date" if role == "date" else " is no number")
        )
    unreadable = rows.unreadable.dropna()
    if len(unreadable) > MOST_UNREADABLE * len(rows):
        raise InputError(
            f"line {unreadable.index[0]}: {unreadable.iloc[0]}, "
            f"and {len(unreadable):,} of {count(len(rows), 'row')} cannot be read"
        )
    return rows


def _is_intraday(rows: pd.DataFrame) -> bool:
    distinct = rows[["symbol", "wall"]].dropna().drop_duplicates().sort_values("wall")
    gap = distinct.groupby("symbol").wall.diff().median()
    if pd.isna(gap) and (rows.wall > rows.wall.dt.normalize()).any():
        raise InputError("one row with a time of day may be a day or a bar; pass --kind")
    return bool(gap <= LONGEST_BAR)
