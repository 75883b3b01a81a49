"""Parse numbers as people and spreadsheets write them: either decimal mark, currency signs, K, M and B."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.core.problems import InputError
from tasks.data.readers.names import CURRENCIES

MISSING = (
    "", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "\\n", "na", "n/a", "n.a.", "<na>",
    "nan", "null", "none", "nil", "missing", "nd", "n/d", "n.d.", "k.a.", "#n/a", "#n/a n/a", "#na", "#nv",
    "#n/d",
)  # fmt: skip
#: How CRSP and Kenneth French mark a missing return.
MISSING_RETURNS = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0)
DECORATION = f"(?i)[\\s\u00a0\u202f\u2009'\u2019€£¥₹₽₺₩]|(?:us|r|c|a|hk)?\\$|{CURRENCIES}|zł|kr\\.?"
MULTIPLES = {"k|tsd\\.?": "e3", "m|mn|mio\\.?|mln": "e6", "b|bn|mrd\\.?|md|mld": "e9"}
SUFFIX = f"([eE][-+]?\\d+|(?i:{'|'.join(MULTIPLES)})|%)?"
#: The decimal mark is sought in this many rows first.
ROWS_SAMPLED = 2_000
#: Fewer numbers than this with the other decimal mark count as typing errors.
LEAST_OTHER_MARKS = 5


def looks_like_number(cell: str) -> bool:
    return (
        len(cell) < 60
        and not re.search(r"\d  +\d", cell)
        and bool(re.fullmatch(rf"[-+\u2212(]?[.,]?\d[\d.,]*{SUFFIX}\)?", re.sub(DECORATION, "", cell)))
    )


def is_missing(cells: pd.Series) -> pd.Series:
    if not is_text(cells):
        return cells.isna()
    text = pc.utf8_lower(pc.utf8_trim_whitespace(pa.array(cells))).fill_null("")
    return pd.Series(pc.is_in(text, pa.array(MISSING, text.type)).to_numpy(zero_copy_only=False), cells.index)


def is_text(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.StringDtype)


def has_percent_signs(cells: pd.Series) -> bool:
    top = cells.head(ROWS_SAMPLED)
    return is_text(top) and bool(top[~is_missing(top)].str.contains("%", regex=False).mean() > 0.5)


def decimal_mark(columns: Iterable[pd.Series], separator: str | None) -> str:
    """The one decimal mark of a file. `1,234` and `1.234` prove nothing, but `1,5` and `1.234,5` do."""
    texts = list(filter(is_text, columns))
    if not texts:
        return "."
    proofs, doubtful = _count_marks(pd.concat([cells.head(ROWS_SAMPLED) for cells in texts[:50]]))
    if max(proofs.values()) < ROWS_SAMPLED / 4:
        proofs, doubtful = _count_marks(pd.concat(texts))
    if any(proofs.values()):
        return max(proofs, key=lambda mark: proofs[mark])
    for mark, cells in doubtful.items():
        if len(cells) and (mark == "," or separator == ";" or any(map(_crosses_a_thousand, texts))):
            raise InputError(
                f"line {cells.index[0]}: {cells.iloc[0]!r} may have three decimals or a thousands mark",
                "pass --decimal . or --decimal ,",
            )
    return "."


def _crosses_a_thousand(cells: pd.Series) -> bool:
    """987 beside 1.012: with a decimal point, the series would have lost 99.9%."""
    return bool(cells.str.fullmatch(r"[5-9]\d\d").any() and cells.str.fullmatch(r"1\.\d{3}").any())


def _count_marks(cells: pd.Series) -> tuple[dict[str, int], dict[str, pd.Series]]:
    proofs, doubtful = {".": 0, ",": 0}, {}
    for mark, other in (".,", ",."):
        marked = cells[cells.str.contains(mark, regex=False)].str.replace(DECORATION, "", regex=True)
        is_last_mark = marked.str.fullmatch(f"[-+\u2212(]?[\\d{other}]*[{mark}]\\d+{SUFFIX}\\)?")
        groups_thousands = marked.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        proofs[mark] += int((is_last_mark & ~groups_thousands).sum())
        proofs[other] += int((groups_thousands & ~is_last_mark).sum())  # as in 1.234.567
        doubtful[mark] = marked[groups_thousands]
    return proofs, doubtful


def parse_numbers(cells: pd.Series, decimal: str, allows_percent: bool = False) -> pd.Series:
    """NaN where a cell is missing or is no number. A percent sign, if allowed, leaves the figure as it is."""
    if not is_text(cells):
        if cells.dtype.kind in "mMb":
            raise InputError(f"column {cells.name!r} holds {cells.dtype}, not numbers")
        return pd.to_numeric(cells, errors="coerce").astype(float)
    if decimal == "." and (values := _parse_if_plain(cells)) is not None:
        return pd.Series(values, cells.index, copy=False)
    mantissa = rf"([0-9]+[{decimal}]?[0-9]*|[{decimal}][0-9]+)"
    number = rf"[-+]?{mantissa}([eE][-+]?[0-9]+)?"
    is_number = cells.str.fullmatch(number)
    is_odd = ~is_number & cells.notna() & cells.ne("")
    if is_odd.any():
        cells = cells.where(~is_odd, _undecorate(cells[is_odd], decimal, allows_percent))
        is_number = cells.str.fullmatch(number)
    values = np.full(len(cells), np.nan)
    # Arrow rounds correctly, so the same digits always give the same float.
    values[is_number] = cells[is_number].str.replace(",", ".").str.lstrip("+").astype("float64[pyarrow]")
    return pd.Series(values, cells.index)


def describe_cells(role: str, cells: pd.Series, complaint: str) -> pd.Series:
    """A fault for each cell, such as `close 'abc' is no number`."""
    return f"{role} " + cells.map(lambda cell: repr(str(cell).strip()[:40])).astype("str") + f" {complaint}"


def refuse_two_marks(cells: pd.Series, failed: pd.Series, decimal: str) -> None:
    """In a column that mixes decimal marks, a number with three decimals would be read as thousands."""
    other = "," if decimal == "." else "."
    if is_text(cells) and cells.str.fullmatch(rf"[1-9]\d{{0,2}}[{other}]\d{{3}}").any():
        others = parse_numbers(cells[failed], other).dropna()
        if len(others) >= LEAST_OTHER_MARKS:
            line = others.index[0]
            raise InputError(
                f"line {line}: {cells[line]!r} has another decimal mark than {decimal!r}",
                "write all numbers one way, or split the file",
            )


def _parse_if_plain(cells: pd.Series) -> np.ndarray | None:
    """The fast path: None unless every cell is empty or a plain finite number."""
    text = pa.array(cells)
    is_empty = pc.equal(pc.binary_length(text), 0)
    try:
        numbers = (pc.if_else(is_empty, None, text) if pc.any(is_empty).as_py() else text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return (
        numbers.to_numpy(zero_copy_only=False) if pc.all(pc.is_finite(numbers), min_count=0).as_py() else None
    )


def _undecorate(cells: pd.Series, decimal: str, allows_percent: bool) -> pd.Series:
    thousands = "," if decimal == "." else "."
    cells = cells.mask(cells.str.fullmatch(r"\d+'\d\d?"), "")  # 110'16 is in 32nds, not in thousands
    cells = cells.str.normalize("NFKC").str.replace(DECORATION, "", regex=True).str.replace("\u2212", "-")
    cells = cells.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # an accountant's minus
    cells = cells.str.removesuffix("%") if allows_percent else cells
    is_grouped = cells.str.fullmatch(
        rf"[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}(\D.*)?"
    )
    cells = cells.where(~is_grouped, cells.str.replace(thousands, "", regex=False))
    for suffix, exponent in MULTIPLES.items():
        cells = cells.str.replace(rf"(?i)(\d)(?:{suffix})$", rf"\1{exponent}", regex=True)
    return cells
