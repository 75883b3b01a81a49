"""Dates and times as files spell them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from tasks.errors import InputError
from tasks.readers.numbers import is_text

CLOCK = r"\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?(?:\s*[AaPp][Mm])?|\d{6}"
STAMP = (
    rf"^(?P<day>.*?)(?:(?:T|,?\s+)(?P<clock>{CLOCK})\s*(?P<offset>Z|UTC|GMT|[-+]\d{{2}}(?::?\d{{2}})?)?)?$"
)
# Punctuation and weekday names are taken out before these are tried.
UNAMBIGUOUS_DAYS = (
    "%Y %m %d",
    "%Y%m%d",
    "%d %b %Y",
    "%b %d %Y",
    "%d %B %Y",
    "%B %d %Y",
    "%d %b %y",
    "%Y %b %d",
)
ORDERED_DAYS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H%M%S", "%I:%M:%S%p", "%I:%M%p")
EPOCH_UNITS = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": np.inf}


@dataclass(frozen=True)
class Stamps:
    """NaT where a cell is no date."""

    #: As written, without a zone.
    wall: pd.Series
    #: In UTC, if the file states its zone.
    instants: pd.Series | None
    spelling: str


def parse_stamps(cells: pd.Series, clocks: pd.Series | None, date_order: str | None) -> Stamps:
    if cells.dtype.kind == "M" and clocks is None:
        cells = cells.dt.as_unit("us")
        if cells.dt.tz is None:
            return Stamps(cells, None, "time stamps")
        return Stamps(cells.dt.tz_localize(None), cells.dt.tz_convert("UTC"), f"time stamps in {cells.dt.tz}")
    text = cells if is_text(cells) else cells.astype("str").str.removesuffix(".0")
    if clocks is not None:
        text = (text + " " + clocks.astype("str").fillna("")).str.strip()
    text = text.fillna("")
    if text.str.fullmatch(r"\d{9,19}(\.\d+)?").mean() > 0.5:
        return _from_epoch(text)

    parts = pyarrow.compute.extract_regex(pa.array(text), f"(?s){STAMP}")
    day, clock, offset = (
        pyarrow.compute.struct_field(parts, [i]).to_pandas().set_axis(text.index) for i in range(3)
    )
    days, spelling = _parse_days(day, date_order)
    wall = (days + _parse_clocks(clock)).dt.as_unit("us")
    has_offset = offset[wall.notna()] != ""
    if not has_offset.any():
        return Stamps(wall, None, spelling)
    if not has_offset.all():
        raise InputError(
            f"line {has_offset.idxmin()} states no time zone, but line {has_offset.idxmax()} does"
        )
    offsets = pd.to_timedelta(offset.map({text: _minutes_east(text) for text in offset.unique()}), unit="min")
    return Stamps(wall, (wall - offsets).dt.as_unit("us").dt.tz_localize("UTC"), f"{spelling} with a zone")


def _from_epoch(text: pd.Series) -> Stamps:
    is_epoch = text.str.fullmatch(r"\d{9,19}(\.\d+)?")
    numbers = text[is_epoch].astype(float)
    if text[is_epoch].str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?").all():
        wall = pd.to_datetime(text.str.pad(14, "right", "0"), format="%Y%m%d%H%M%S", errors="coerce")
        return Stamps(wall.dt.as_unit("us"), None, "YYYYMMDDhhmm")
    unit = next(unit for unit, limit in EPOCH_UNITS.items() if numbers.median() < limit)
    microseconds = (numbers * (pd.Timedelta(1, unit).value / 1000)).round().reindex(text.index)
    instants = pd.to_datetime(microseconds, unit="us", utc=True, errors="coerce").dt.as_unit("us")
    return Stamps(instants.dt.tz_localize(None), instants, f"epoch in {unit}")


def _parse_days(cells: pd.Series, date_order: str | None) -> tuple[pd.Series, str]:
    """The one spelling that reads most of the column."""
    codes, spelled = pd.factorize(cells)
    bare = (
        pd.Series(spelled)
        .str.replace(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", regex=True)
        .str.replace(r"[-/.,\s]+", " ", regex=True)
        .str.strip()
    )
    orders = [date_order] if date_order else list(ORDERED_DAYS)
    readings = {}
    for spelling in (*UNAMBIGUOUS_DAYS, *(spelling for order in orders for spelling in ORDERED_DAYS[order])):
        # strptime would read 202411 as the first of January.
        fitting = bare.where(bare.str.len() == 8) if spelling == "%Y%m%d" else bare
        readings[spelling] = pd.to_datetime(fitting, format=spelling, errors="coerce")
        if spelling in UNAMBIGUOUS_DAYS and readings[spelling].notna().all():
            break
    best = max(readings, key=lambda spelling: readings[spelling].count())
    for spelling, days in readings.items():
        # A spreadsheet that swaps some dates has swapped others that look right either way.
        only_this = days.notna() & readings[best].isna()
        if {_in_words(best), _in_words(spelling)} == {
            "day-month-year",
            "month-day-year",
        } and only_this.sum() > 1:
            line = cells.index[np.argmax(only_this.to_numpy()[codes])]
            raise InputError(
                f"line {line}: {cells[line]!r} is {_in_words(spelling)}, but most dates are {_in_words(best)}"
            )
        if days.count() == readings[best].count() > 0 and not days.equals(readings[best]):
            first = int(np.argmax(days.notna() & (days != readings[best])))
            raise InputError(
                f"line {cells.index[np.argmax(codes == first)]}: {spelled[first]!r} may be day-month or "
                f"month-day, and no other line settles it ({_in_words(best)} or {_in_words(spelling)}); "
                "pass --date-order dmy or mdy"
            )
    return pd.Series(readings[best].to_numpy()[codes], cells.index), _in_words(best)


def _in_words(spelling: str) -> str:
    words = {"d": "day", "m": "month", "b": "month", "y": "year"}
    return "-".join(words[letter] for letter in spelling.lower() if letter in words)


def _parse_clocks(cells: pd.Series) -> pd.Series:
    codes, spelled = pd.factorize(cells)
    bare = pd.Series(spelled).str.replace(" ", "").str.replace(",", ".").replace("", "00:00")
    times = pd.Series(pd.NaT, bare.index, dtype="datetime64[ns]")
    for spelling in CLOCKS:
        times = times.fillna(pd.to_datetime(bare, format=spelling, errors="coerce"))
    since_midnight = (times - times.dt.normalize()).mask(
        bare.isin(["24:00", "24:00:00"]), pd.Timedelta(days=1)
    )
    return pd.Series(since_midnight.dt.as_unit("us").to_numpy()[codes], cells.index)


def _minutes_east(offset: str) -> int:
    digits = offset.replace(":", "")[1:]
    if not digits.isdigit():
        return 0
    return (int(digits[:2]) * 60 + int(digits[2:] or 0)) * (-1 if offset[0] == "-" else 1)
