"""Parse time stamps: a date with a time and a zone, an epoch, or a spreadsheet's serial number."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.dates import describe_format, parse_days
from tasks.data.readers.numbers import is_text
from tasks.data.readers.options import check_time_zone

HALF_DAY = r"[AaPp]\.? ?[Mm]\.?"
CLOCK = (
    rf"\d{{1,2}}[:h]\d{{2}}(?::\d{{2}}(?:[.,:]\d+)?)?(?:\s*{HALF_DAY})?|\d{{6}}(?:[. ]?\d{{3,9}})?"
    rf"|\d{{1,2}}[- ]?{HALF_DAY}"
)
CLOCK_PARTS = (
    r"^(?P<hour>\d{1,2})[:h]?(?P<minute>\d{2})?(?::?(?P<second>\d{2})(?:[.,: ]?(?P<fraction>\d+))?)?"
    rf"[-\s]*(?P<half>{HALF_DAY})?$"
)
#: Spreadsheets, R and pandas put one of these before a time that has no day.
NO_DAY = r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]"
CELLS_SAMPLED = 1_000
ZONE = r"(?:UTC|GMT)?[-+]\d{1,2}(?::?\d{2})?|[A-Z]{1,4}|[A-Z][A-Za-z]+/[A-Za-z_/]+"
STAMP = rf"(?s)^(?P<day>.*?)(?:(?:[-T_]|,?\s+(?:- )?)(?P<clock>{CLOCK})\s*(?P<zone>{ZONE})?(?: Uhr)?)?$"
#: Hours east. CST, IST and BST mean different zones in different countries.
ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "JST": 9, "HKT": 8}
ABBREVIATIONS |= {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
EPOCH_UNITS = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": np.inf}
SERIAL, COMPACT = "spreadsheet serial numbers", "YYYYMMDDhhmm"
#: Old Macs, Stata, SAS and R count days from other origins, which shifts the weekdays that trade.
OTHER_ORIGINS = {
    frozenset(range(1, 6)): "Tuesday to Saturday, as if counted from 1904 or 1960",
    frozenset(range(2, 7)): "Wednesday to Sunday, as if counted from 1970",
}


@dataclass(frozen=True)
class Stamps:
    """NaT where a cell is no date."""

    #: The wall-clock time as written, without a zone.
    wall: pd.Series
    #: In UTC, if the file states its zone.
    instants: pd.Series | None
    #: Pass it as `fixed` for the file's next chunk.
    format: str
    #: A zone that the stamps name, but that is unknown or ambiguous.
    unknown_zone: str | None = None

    def describe(self) -> str:
        if not self.format.startswith("%"):
            return self.format
        return describe_format(self.format) + ("" if self.instants is None else " with a zone")

    def check_zone(self, chosen: str | None) -> None:
        if self.unknown_zone and chosen is None:
            cause = f"the time zone {self.unknown_zone!r} is unknown or has several meanings"
            raise InputError(cause, "pass --timezone")


def parse_stamps(
    cells: pd.Series, clocks: pd.Series | None, order: str | None, fixed: str | None = None
) -> Stamps:
    """Parse a date column, with the time column beside it if there is one. `order` is `--date-order`."""
    if cells.dtype.kind == "M" and clocks is None:
        cells = cells.dt.as_unit("us")
        if cells.dt.tz is None:
            return Stamps(cells, None, "time stamps")
        return Stamps(cells.dt.tz_localize(None), cells.dt.tz_convert("UTC"), f"time stamps in {cells.dt.tz}")
    text = _as_text(cells)
    format = fixed or _detect_numeric_format(text)
    if format and format.startswith("epoch"):
        return _from_epoch(text, format)
    if format == COMPACT:
        wall = pd.to_datetime(text.str.pad(14, "right", "0"), format="%Y%m%d%H%M%S", errors="coerce")
        return Stamps(wall.dt.as_unit("us"), None, COMPACT)

    day, clock, zone = _split_stamps(text)
    if clocks is not None:
        beside = _as_text(clocks)
        if beside.head(CELLS_SAMPLED).str.match(NO_DAY).all():
            beside = beside.str.replace(NO_DAY, "", regex=True)
        if beside.head(CELLS_SAMPLED).str.contains(r"\d[-/.]\d+[-/.]\d+.\d+:|^\d{10}").mean() > 0.5:
            return parse_stamps(clocks, None, order, fixed)
        _, own_clock, own_zone = _split_stamps("day " + _normalize_clocks(beside))
        is_unreadable = own_clock.eq("") & beside.ne("")
        clock, zone = own_clock.mask(is_unreadable, "?").mask(beside.eq(""), clock), own_zone
    days, format = (_from_serial(day), SERIAL) if format == SERIAL else parse_days(day, order, fixed)
    wall = days + _parse_clocks(clock) if clock.ne("").any() else days
    return _with_zones(wall, zone, format)


def _as_text(cells: pd.Series) -> pd.Series:
    if is_text(cells):
        return (cells.fillna("") if cells.hasnans else cells).str.strip()
    if cells.dtype.kind == "m":
        cells = (pd.Timestamp(0) + cells).dt.time
    return cells.astype("str").str.removesuffix(".0").fillna("")


def _detect_numeric_format(text: pd.Series) -> str | None:
    sample = text[text.ne("")]
    sample = sample.iloc[:: max(len(sample) // CELLS_SAMPLED, 1)]
    if sample.str.fullmatch(r"\d{5}([.,]\d+)?").mean() > 0.5:
        return SERIAL
    if sample.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?").mean() > 0.9:
        return COMPACT
    sizes = _epochs(sample).abs()
    if (sizes >= 1e8).mean() > 0.5:
        return "epoch in " + next(unit for unit, limit in EPOCH_UNITS.items() if sizes.median() < limit)
    return None


def _epochs(text: pd.Series) -> pd.Series:
    with suppress(pa.ArrowInvalid):
        return pd.Series(pa.array(text).cast(pa.int64()).to_numpy(zero_copy_only=False), text.index)
    text = text.str.replace(r"^/Date\((-?\d+).*", r"\1", regex=True).str.replace(",", ".")
    return text.where(text.str.fullmatch(r"-?[0-9]{1,19}(\.[0-9]+)?")).astype(float)


def _from_epoch(text: pd.Series, format: str) -> Stamps:
    numbers = _epochs(text)
    # Binance went from milliseconds to microseconds. Since 2001, the number of digits tells the unit.
    powers = np.floor(np.log10(numbers.abs().clip(lower=1).astype(float)))
    if not powers.dropna().isin([9, 12, 15, 18]).all():
        powers = 9 + 3 * list(EPOCH_UNITS).index(format.split()[-1])
    microseconds = (numbers * 10.0 ** (15 - powers)).round()
    microseconds = microseconds.where(microseconds.abs() < 8e15)
    wall = pd.Series(microseconds.to_numpy().astype("datetime64[us]"), text.index)
    return Stamps(wall, wall.dt.tz_localize("UTC"), format)


def _from_serial(text: pd.Series) -> pd.Series:
    serials = text.where(text.str.fullmatch(r"[0-9]{4,5}([.,][0-9]+)?")).str.replace(",", ".").astype(float)
    wall = pd.Timestamp("1899-12-30") + pd.to_timedelta((serials * 86_400).round(), unit="s")
    weekdays = wall[serials % 1 == 0].dt.day_of_week
    origin = OTHER_ORIGINS.get(frozenset(weekdays))
    if len(weekdays) == serials.count() > 10 and origin:
        raise InputError(f"the serial numbers fall on {origin}", "save them as dates")
    return wall.dt.as_unit("us")


def _split_stamps(text: pd.Series) -> list[pd.Series]:
    """Each stamp's day, clock and zone."""
    parts = _split_by_position(pa.array(text))
    return [part.to_pandas().set_axis(text.index) for part in parts] if parts else extract_groups(text, STAMP)


def extract_groups(text: pd.Series, pattern: str) -> list[pd.Series]:
    """A column for each named group of the pattern; missing where a cell does not match."""
    fields = pc.extract_regex(pa.array(text), pattern)
    return [pc.struct_field(fields, [i]).to_pandas().set_axis(text.index) for i in range(len(fields.type))]


def _split_by_position(cells: pa.Array) -> list[pa.Array] | None:
    """The fast path, 20 times as fast as the pattern: None unless all stamps are shaped like the first."""
    first = re.match(STAMP, cells[0].as_py()[:100]) if len(cells) else None
    if first is None or not first["clock"]:
        return None
    length, day_end, (start, end) = len(first[0]), first.end("day"), first.span("clock")
    if not pc.all(pc.and_(pc.equal(pc.binary_length(cells), length), pc.string_is_ascii(cells))).as_py():
        return None
    spans = ((day_end, start), (0, day_end), (start, end), (end, length))
    between, *parts = (pc.binary_slice(cells.cast(pa.large_binary()), *span) for span in spans)
    is_alike = pc.all(pc.equal(between, between[0])).as_py()
    return [part.cast(pa.large_string()) for part in parts] if is_alike else None


def _with_zones(wall: pd.Series, zones: pd.Series, format: str) -> Stamps:
    codes, distinct = pd.factorize(zones)
    names = [name.strip() for name in distinct]
    offsets, places = np.array([_minutes_east(name) for name in names]), [find_zone(name) for name in names]
    is_known = ~np.isnan(offsets) | np.array([place is not None for place in places], bool)
    has_zone = pd.Series(np.array([name != "" for name in names], bool)[codes], wall.index)[wall.notna()]
    for code in np.flatnonzero(~is_known).tolist():
        if names[code] and wall[codes == code].count() > 0.01 * wall.count():
            return Stamps(wall, None, format, names[code])
        if names[code]:  # a typing error in a few cells
            wall, has_zone = (
                wall.mask(codes == code),
                has_zone.drop(wall.index[codes == code], errors="ignore"),
            )
    if not has_zone.any():
        return Stamps(wall, None, format)
    if not has_zone.all():
        raise InputError(f"line {has_zone.idxmin()} states no time zone, but line {has_zone.idxmax()} does")
    instants = (wall - offsets.astype("timedelta64[m]")[codes]).dt.tz_localize("UTC")
    for code, place in enumerate(places):
        if place and np.isnan(offsets[code]):
            instants[codes == code] = localize(wall[codes == code], place)
    return Stamps(wall.mask(instants.isna()), instants, format)


def _minutes_east(zone: str) -> float:
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", zone)
    if offset is None:
        return 60 * ABBREVIATIONS.get(zone, np.nan)
    return (int(offset[2]) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)


def _normalize_clocks(text: pd.Series) -> pd.Series:
    """A time column may also hold 930, 93000, 09.30 or a fraction of the day."""
    sample = text[text.ne("")].head(CELLS_SAMPLED)
    if sample.str.fullmatch(r"\d{1,6}").mean() > 0.9:
        is_number = text.str.fullmatch(r"\d{1,6}")
        has_seconds = text[is_number].str.len().max() > 4
        return text.mask(is_number, text.str.zfill(6) if has_seconds else text.str.zfill(4) + "00")
    if sample.str.fullmatch(r"\d\d?\.\d\d(\.\d\d)?").mean() > 0.9:
        return text.str.replace(".", ":")
    if sample.str.fullmatch(r"0([.,]\d+)?").mean() > 0.9:
        days = text.where(text.str.fullmatch(r"0([.,][0-9]+)?")).str.replace(",", ".").astype(float)
        return pd.to_datetime((days * 86_400).round(), unit="s").dt.strftime("%H:%M:%S").fillna(text)
    return text


def _parse_clocks(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    *digits, half = extract_groups(pd.Series(distinct, dtype="str").replace("", "00:00"), CLOCK_PARTS)
    digits[3] = digits[3].str.slice(0, 6).str.pad(6, "right", "0")
    hour, minute, second, micro = (
        part.replace("", "0").astype("float64[pyarrow]").astype(float) for part in digits
    )
    has_half = half.fillna("").ne("")
    is_valid = (minute < 60) & (second < 61) & (~has_half | (hour <= 12))
    hour = hour.mask(has_half, hour % 12 + 12 * half.str.lower().str.startswith("p"))
    since_midnight = ((hour * 60 + minute) * 60 + second) * 1e6 + micro
    since_midnight = since_midnight.where(is_valid & (since_midnight <= 86_400e6))
    return pd.Series(since_midnight.to_numpy().astype("timedelta64[us]")[codes], cells.index)


def find_zone(name: str) -> str | None:
    """The zone that a column's name or a document states: `Gmt time`, `Time (UTC)`, `US/Eastern`."""
    for candidate in re.findall(r"[A-Z][A-Za-z]+/[A-Za-z_/]+", name):
        with suppress(ValueError):
            return check_time_zone(candidate)
    if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?\d)", name):
        return "UTC"
    return calendars.NEW_YORK if re.search(r"\bET\b", name) else None


def localize(wall: pd.Series, zone: str, symbols: pd.Series | None = None) -> pd.Series:
    """Wall-clock times in UTC. NaT for a time that daylight saving skipped, or repeated in unclear order."""
    instants = wall.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert("UTC")
    unplaced = wall[instants.isna() & wall.notna()]
    keys = [unplaced.dt.normalize(), *([] if symbols is None else [symbols[unplaced.index]])]
    for _, night in unplaced.groupby(keys):
        steps = np.sign(night.diff().dropna().dt.total_seconds())
        in_order = night[::-1] if steps.sum() < 0 else night
        with suppress(ValueError):
            placed = in_order.dt.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
            instants[placed.index] = placed.dt.tz_convert("UTC")
    return instants
