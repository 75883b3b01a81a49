"""Time stamps: a day with a clock and a zone, an epoch, or a spreadsheet's serial number."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.core.problems import InputError
from tasks.data.readers.clocks import CELLS_SAMPLED, CLOCK, NO_DAY, as_clock, parse_clocks
from tasks.data.readers.dates import in_words, parse_days
from tasks.data.readers.numbers import is_text
from tasks.data.readers.zones import localize, zone_in

ZONE = r"(?:UTC|GMT)?[-+]\d{1,2}(?::?\d{2})?|[A-Z]{1,4}|[A-Z][A-Za-z]+/[A-Za-z_/]+"
STAMP = rf"(?s)^(?P<day>.*?)(?:(?:[-T_]|,?\s+(?:- )?)(?P<clock>{CLOCK})\s*(?P<zone>{ZONE})?(?: Uhr)?)?$"
#: Hours east. CST, IST and BST mean different zones in different countries.
ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "JST": 9, "HKT": 8}
ABBREVIATIONS |= {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
EPOCH_UNITS = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": np.inf}
SERIAL, COMPACT = "spreadsheet serial numbers", "YYYYMMDDhhmm"
#: Read from 1900, the day counts of old Macs, Stata, SAS and R move Monday to Friday onto other weekdays.
OTHER_ORIGINS = {
    frozenset(range(1, 6)): "Tuesday to Saturday, as if counted from 1904 or 1960",
    frozenset(range(2, 7)): "Wednesday to Sunday, as if counted from 1970",
}


@dataclass(frozen=True)
class Stamps:
    """NaT where a cell is no date."""

    #: As written, without a zone.
    wall: pd.Series
    #: In UTC, if the file states its zone.
    instants: pd.Series | None
    #: Pass it back for the file's next chunk.
    spelling: str
    #: A zone that the stamps name, and that cannot be told from its name.
    unknown_zone: str | None = None

    def described(self) -> str:
        if not self.spelling.startswith("%"):
            return self.spelling
        return in_words(self.spelling) + ("" if self.instants is None else " with a zone")


def parse_stamps(
    cells: pd.Series, clocks: pd.Series | None, order: str | None, settled: str | None = None
) -> Stamps:
    if cells.dtype.kind == "M" and clocks is None:
        cells = cells.dt.as_unit("us")
        if cells.dt.tz is None:
            return Stamps(cells, None, "time stamps")
        return Stamps(cells.dt.tz_localize(None), cells.dt.tz_convert("UTC"), f"time stamps in {cells.dt.tz}")
    text = _as_text(cells)
    spelling = settled or _numeric_spelling(text)
    if spelling and spelling.startswith("epoch"):
        return _from_epoch(text, spelling)
    if spelling == COMPACT:
        wall = pd.to_datetime(text.str.pad(14, "right", "0"), format="%Y%m%d%H%M%S", errors="coerce")
        return Stamps(wall.dt.as_unit("us"), None, COMPACT)

    day, clock, zone = _split(text)
    if clocks is not None:
        beside = _as_text(clocks)
        if beside.head(CELLS_SAMPLED).str.match(NO_DAY).all():
            beside = beside.str.replace(NO_DAY, "", regex=True)
        if beside.head(CELLS_SAMPLED).str.contains(r"\d[-/.]\d+[-/.]\d+.\d+:|^\d{10}").mean() > 0.5:
            return parse_stamps(clocks, None, order, settled)
        _, own_clock, own_zone = _split("day " + as_clock(beside))
        is_unreadable = own_clock.eq("") & beside.ne("")
        clock, zone = own_clock.mask(is_unreadable, "?").mask(beside.eq(""), clock), own_zone
    days, spelling = (_from_serial(day), SERIAL) if spelling == SERIAL else parse_days(day, order, settled)
    wall = days + parse_clocks(clock) if clock.ne("").any() else days
    return _with_zones(wall, zone, spelling)


def _as_text(cells: pd.Series) -> pd.Series:
    if is_text(cells):
        return (cells.fillna("") if cells.hasnans else cells).str.strip()
    if cells.dtype.kind == "m":
        cells = (pd.Timestamp(0) + cells).dt.time
    return cells.astype("str").str.removesuffix(".0").fillna("")


def _numeric_spelling(text: pd.Series) -> str | None:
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


def _from_epoch(text: pd.Series, spelling: str) -> Stamps:
    numbers = _epochs(text)
    # Binance went from milliseconds to microseconds. Since 2001, the number of digits tells the unit.
    powers = np.floor(np.log10(numbers.abs().clip(lower=1).astype(float)))
    if not powers.dropna().isin([9, 12, 15, 18]).all():
        powers = 9 + 3 * list(EPOCH_UNITS).index(spelling.split()[-1])
    microseconds = (numbers * 10.0 ** (15 - powers)).round()
    microseconds = microseconds.where(microseconds.abs() < 8e15)
    wall = pd.Series(microseconds.to_numpy().astype("datetime64[us]"), text.index)
    return Stamps(wall, wall.dt.tz_localize("UTC"), spelling)


def _from_serial(text: pd.Series) -> pd.Series:
    serials = text.where(text.str.fullmatch(r"[0-9]{4,5}([.,][0-9]+)?")).str.replace(",", ".").astype(float)
    wall = pd.Timestamp("1899-12-30") + pd.to_timedelta((serials * 86_400).round(), unit="s")
    weekdays = wall[serials % 1 == 0].dt.day_of_week
    origin = OTHER_ORIGINS.get(frozenset(weekdays))
    if len(weekdays) == serials.count() > 10 and origin:
        raise InputError(f"the serial numbers fall on {origin}; save them as dates")
    return wall.dt.as_unit("us")


def _split(text: pd.Series) -> list[pd.Series]:
    """Each stamp's day, clock and zone."""
    cells = pa.array(text)
    parts = _cut_by_position(cells)
    if parts is None:
        fields = pc.extract_regex(cells, STAMP)
        parts = [pc.struct_field(fields, [position]) for position in range(3)]
    return [part.to_pandas().set_axis(text.index) for part in parts]


def _cut_by_position(cells: pa.Array) -> list[pa.Array] | None:
    """Twenty times as fast as matching each, where all stamps have the shape of the first."""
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


def _with_zones(wall: pd.Series, zones: pd.Series, spelling: str) -> Stamps:
    codes, spelled = pd.factorize(zones)
    names = [name.strip() for name in spelled]
    offsets, places = np.array([_minutes_east(name) for name in names]), [zone_in(name) for name in names]
    is_known = ~np.isnan(offsets) | np.array([place is not None for place in places], bool)
    has_zone = pd.Series(np.array([name != "" for name in names], bool)[codes], wall.index)[wall.notna()]
    for code in np.flatnonzero(~is_known).tolist():
        if names[code] and wall[codes == code].count() > 0.01 * wall.count():
            return Stamps(wall, None, spelling, names[code])
        if names[code]:  # a slip in a cell
            wall, has_zone = (
                wall.mask(codes == code),
                has_zone.drop(wall.index[codes == code], errors="ignore"),
            )
    if not has_zone.any():
        return Stamps(wall, None, spelling)
    if not has_zone.all():
        raise InputError(f"line {has_zone.idxmin()} states no time zone, but line {has_zone.idxmax()} does")
    instants = (wall - offsets.astype("timedelta64[m]")[codes]).dt.tz_localize("UTC")
    for code, place in enumerate(places):
        if place and np.isnan(offsets[code]):
            instants[codes == code] = localize(wall[codes == code], place)
    return Stamps(wall.mask(instants.isna()), instants, spelling)


def _minutes_east(zone: str) -> float:
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", zone)
    if offset is None:
        return 60 * ABBREVIATIONS.get(zone, np.nan)
    return (int(offset[2]) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)
