"""Read one file into rows for the warehouse's tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from tasks import calendars
from tasks.errors import InputError, count
from tasks.readers.bars import LONGEST_BAR, place_bars
from tasks.readers.cells import Cells, read_cells
from tasks.readers.columns import IMPLIED_NAMES, VALUE_ROLES, assign_roles, header_score, plain
from tasks.readers.numbers import decimal_mark, is_missing, parse_numbers
from tasks.readers.options import Kind, ReadOptions, Role
from tasks.readers.stamps import Stamps, parse_stamps

VALUES: dict[str, tuple[Role, ...]] = {
    "daily_prices": ("open", "high", "low", "close", "adj_close", "volume"),
    "intraday_prices": ("open", "high", "low", "close", "volume"),
    "supplied_measures": ("rv", "bv"),
    "implied_volatility": ("volatility",),
}
MOST_UNREADABLE = 0.5


@dataclass
class Reading:
    """Rows are indexed by their line in the file, and are not yet checked."""

    cells: Cells
    #: Rows by table. Their `unreadable` column says why a row could not be read, else is missing.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    calendars: dict[str, str | None] = field(default_factory=dict)
    detected: list[str] = field(default_factory=list)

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


def read_file(path: Path, options: ReadOptions, known_calendars: Mapping[str, str | None]) -> Reading:
    """Raises InputError where the file could only be read by guessing."""
    cells = read_cells(path, lambda row: header_score(row, options.columns))
    reading = Reading(cells, detected=[cells.layout])
    roles = assign_roles(list(cells.frame.columns), options.columns)
    _refuse_if_ragged(cells)
    symbols = _symbols(path, cells.frame, roles, options.symbol)
    frame = cells.frame.loc[symbols.index]
    clocks = frame[roles["time"]] if "time" in roles else None
    stamps = parse_stamps(frame[roles["date"]], clocks, options.date_order)
    rows = _values(frame, roles, stamps, cells.separator, options.decimal).assign(symbol=symbols)

    gap = _typical_gap(stamps.wall, rows.symbol)
    kind = options.kind or _detect_kind("" if "symbol" in roles else path.stem, rows, stamps, gap)
    _check_spacing(kind, gap, stamps)
    ignored = [name for name in frame.columns if name and name not in roles.values()]
    reading.detected += [
        f"{kind} data",
        "columns " + ", ".join(f"{role}={name}" for role, name in roles.items()),
        *(["ignored " + ", ".join(ignored)] if ignored else []),
        f"dates as {stamps.spelling}",
    ]
    reading.calendars = {
        symbol: options.calendar or known_calendars.get(symbol) for symbol in symbols.dropna().unique()
    }
    if kind == "intraday":
        _add_bars(reading, rows, stamps, roles, options)
    else:
        _add_days(reading, rows.assign(date=_dates(stamps, options)), kind, options)
    _add_ragged_lines(reading)
    return reading


def _add_ragged_lines(reading: Reading) -> None:
    """As unreadable rows, so that they are reported like any other."""
    lines = list(reading.cells.ragged)
    if lines:
        table, rows = next(iter(reading.tables.items()))
        rows = rows.reindex(rows.index.union(lines))
        rows.loc[lines, "unreadable"] = (
            f"the line does not have the header's {reading.cells.frame.shape[1]} cells"
        )
        if len(reading.calendars) == 1:
            rows.loc[lines, "symbol"] = next(iter(reading.calendars))
        reading.tables[table] = rows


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


def _values(
    frame: pd.DataFrame, roles: Mapping[Role, str], stamps: Stamps, separator: str | None, decimal: str | None
) -> pd.DataFrame:
    numeric = {role: frame[name] for role, name in roles.items() if role not in ("date", "time", "symbol")}
    decimal = decimal or decimal_mark(numeric.values(), separator)
    rows = pd.DataFrame({role: parse_numbers(cells, decimal) for role, cells in numeric.items()})
    failures: dict[Role, pd.Series] = {
        role: rows[role].isna() & ~is_missing(cells) for role, cells in numeric.items()
    }
    failures["date"] = stamps.wall.isna()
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


def _typical_gap(times: pd.Series, symbols: pd.Series) -> pd.Timedelta:
    distinct = pd.DataFrame({"symbol": symbols, "time": times}).dropna().drop_duplicates().sort_values("time")
    return distinct.groupby("symbol").time.diff().median()


def _detect_kind(file_name: str, rows: pd.DataFrame, stamps: Stamps, gap: pd.Timedelta) -> Kind:
    if gap <= LONGEST_BAR:
        return "intraday"
    if pd.isna(gap) and (stamps.wall > stamps.wall.dt.normalize()).any():
        raise InputError("one row with a time of day may be a day or a bar; pass --kind")
    if "rv" in rows:
        return "realized"
    if "close" not in rows and "adj_close" not in rows:
        return "implied"
    # An index of implied volatility looks like any price, and only its name tells.
    names = {plain(symbol) for symbol in rows.symbol.dropna().unique()}
    words = set(re.split(r"[\W_]+", file_name.lower()))
    is_named_so = names <= set(IMPLIED_NAMES) or not words.isdisjoint(IMPLIED_NAMES)
    return "implied" if is_named_so and "volatility" not in rows else "daily"


def _check_spacing(kind: Kind, gap: pd.Timedelta, stamps: Stamps) -> None:
    if kind != "intraday" and gap <= LONGEST_BAR:
        raise InputError(f"the rows are minutes or hours apart, so they are not {kind} data; check --kind")
    if gap > pd.Timedelta(days=4) and stamps.wall.nunique() > 3:
        raise InputError(f"the rows are {gap.days} days apart; only daily and intraday data can be read")


def _dates(stamps: Stamps, options: ReadOptions) -> pd.Series:
    """The date as written; but an instant other than midnight is dated in the market's zone, if known."""
    zone = options.timezone or (options.calendar and calendars.time_zone(options.calendar))
    if stamps.instants is not None and zone and (stamps.wall > stamps.wall.dt.normalize()).any():
        return stamps.instants.dt.tz_convert(zone).dt.tz_localize(None).dt.normalize()
    return stamps.wall.dt.normalize()


def _add_bars(
    reading: Reading, rows: pd.DataFrame, stamps: Stamps, roles: Mapping[Role, str], options: ReadOptions
) -> None:
    if "close" not in rows:
        raise InputError("intraday bars need a close column; name it with --columns close=...")
    stamp_in_name = {"opentime": "start", "closetime": "end"}.get(plain(roles["date"]))
    options = options.model_copy(update={"stamp": options.stamp or stamp_in_name})
    rows = rows.reindex(columns=["symbol", *VALUES["intraday_prices"], "unreadable"])
    rows.insert(1, "ts", pd.Series(pd.NaT, rows.index, dtype="datetime64[us, UTC]"))
    rows["bar_seconds"] = 0
    activity = rows.volume if rows.volume.gt(0).any() else (rows.high - rows.low).fillna(0)
    for symbol, lines in rows.groupby("symbol").groups.items():
        instants = None if stamps.instants is None else stamps.instants[lines]
        try:
            placed = place_bars(stamps.wall[lines], instants, activity, reading.calendars[symbol], options)
        except InputError as error:
            raise InputError(f"{symbol}: {error}" if len(reading.calendars) > 1 else error) from None
        rows.loc[lines, "ts"], rows.loc[lines, "bar_seconds"] = placed.ends, placed.seconds
        reading.calendars[symbol] = placed.calendar
        if placed.detected not in reading.detected:
            reading.detected.append(placed.detected)
    is_unplaced = rows.ts.isna() & rows.unreadable.isna() & rows.symbol.notna()
    rows.loc[is_unplaced, "unreadable"] = "a clock change skipped or repeated this time"
    reading.tables["intraday_prices"] = rows


def _add_days(reading: Reading, rows: pd.DataFrame, kind: Kind, options: ReadOptions) -> None:
    for symbol, weekdays in rows.date.dt.day_of_week.groupby(rows.symbol):
        if reading.calendars[symbol] is None and min(weekdays.eq(5).mean(), weekdays.eq(6).mean()) > 0.1:
            reading.calendars[symbol] = "24/7"

    if kind == "implied":
        source = next(role for role in ("volatility", "close", "adj_close", "rv") if role in rows)
        rows = rows[["symbol", "date", "unreadable"]].assign(volatility=rows[source])
    if kind == "realized" and "rv" not in rows:
        raise InputError("realized measures need an rv column; name it with --columns rv=...")
    if "volatility" in rows and _is_percent(
        rows.volatility, "implied volatility", 1.5, 4.0, options, reading
    ):
        rows["volatility"] /= 100
    if "rv" in rows and _is_percent(rows.rv, "rv", 0.004, 0.05, options, reading):
        rows[rows.columns.intersection(["rv", "bv"])] /= 100**2

    # A row goes to each table that it has a value for. One with no value at all has to fail somewhere.
    essentials = {
        "daily_prices": ["close", "adj_close"],
        "supplied_measures": ["rv"],
        "implied_volatility": ["volatility"],
    }
    present = {table: rows.columns.intersection(names) for table, names in essentials.items()}
    has_value = pd.DataFrame(
        {table: rows[names].notna().any(axis=1) for table, names in present.items() if len(names)}
    )
    has_value.iloc[:, 0] |= ~has_value.any(axis=1)
    for table, belongs in has_value.items():
        if belongs.any():
            reading.tables[table] = rows[belongs].reindex(
                columns=["symbol", "date", *VALUES[table], "unreadable"]
            )


def _is_percent(
    values: pd.Series,
    name: str,
    most_decimal: float,
    least_percent: float,
    options: ReadOptions,
    reading: Reading,
) -> bool:
    median = values[values > 0].median()
    if options.unit is None and most_decimal < median < least_percent:
        raise InputError(f"{name} around {median:.3g} may be in decimals or in percent; pass --unit")
    unit = options.unit or ("percent" if median >= least_percent else "decimal")
    reading.detected.append(f"{name} in {unit} units")
    return unit == "percent"
