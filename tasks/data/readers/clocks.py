"""Times of day as files spell them."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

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


def as_clock(text: pd.Series) -> pd.Series:
    """A column of its own may also hold 930, 93000, 09.30 or a fraction of the day."""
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


def parse_clocks(cells: pd.Series) -> pd.Series:
    codes, spelled = pd.factorize(cells)
    fields = pc.extract_regex(pa.array(pd.Series(spelled, dtype="str").replace("", "00:00")), CLOCK_PARTS)
    *digits, half = (pc.struct_field(fields, [i]).to_pandas() for i in range(5))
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
