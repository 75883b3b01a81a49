"""Numbers as people and spreadsheets write them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tasks.errors import InputError

MISSING = ("", ".", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
DECORATION = "[\\s\u00a0\u202f'\u2019$€£¥]"
MULTIPLES = {"K": "e3", "M": "e6", "B": "e9"}


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.isna() | cells.str.lower().isin(MISSING) if is_text(cells) else cells.isna()


def is_text(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.StringDtype)


def decimal_mark(columns: Iterable[pd.Series], separator: str | None) -> str:
    """The one decimal mark of a file. `1,234` and `1.234` prove nothing, but `1,5` and `1.234,5` do."""
    proofs, doubtful = {".": 0, ",": 0}, {}
    for cells in filter(is_text, columns):
        for mark in proofs:
            marked = cells[cells.str.contains(mark, regex=False)].str.replace(DECORATION, "", regex=True)
            is_last_mark = marked.str.fullmatch(rf"[-+]?[\d.,]*[{mark}]\d+([eE][-+]?\d+|[KMB])?")
            groups_thousands = marked.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
            proofs[mark] += int((is_last_mark & ~groups_thousands).sum())
            if groups_thousands.any():
                doubtful[mark] = marked[groups_thousands]
    if any(proofs.values()):
        return max(proofs, key=lambda mark: proofs[mark])
    for mark, cells in doubtful.items():
        if mark == "," or separator == ";":
            raise InputError(
                f"line {cells.index[0]}: {cells.iloc[0]!r} may have three decimals or a thousands mark; "
                "pass --decimal . or --decimal ,"
            )
    return "."


def parse_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """NaN where a cell is missing or is no number."""
    if not is_text(cells):
        if cells.dtype.kind in "mMb":
            raise InputError(f"column {cells.name!r} holds {cells.dtype}, not numbers")
        return pd.to_numeric(cells, errors="coerce").astype(float)
    mantissa = rf"(\d+[{decimal}]?\d*|[{decimal}]\d+)"
    number = rf"[-+]?{mantissa}([eE][-+]?\d+)?"
    is_number = cells.str.fullmatch(number)
    if not is_number.all():
        cells = cells.where(is_number, _undecorate(cells[~is_number], decimal))
        is_number = cells.str.fullmatch(number)
    values = np.full(len(cells), np.nan)
    # Arrow rounds correctly, so the same digits always give the same float.
    values[is_number] = cells[is_number].str.replace(",", ".").str.lstrip("+").astype("float64[pyarrow]")
    return pd.Series(values, cells.index)


def _undecorate(cells: pd.Series, decimal: str) -> pd.Series:
    thousands = "," if decimal == "." else "."
    cells = cells.str.replace(DECORATION, "", regex=True).str.replace("\u2212", "-")
    is_grouped = cells.str.fullmatch(
        rf"[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}(\D.*)?"
    )
    cells = cells.where(~is_grouped, cells.str.replace(thousands, "", regex=False))
    for suffix, exponent in MULTIPLES.items():
        cells = cells.str.replace(rf"{suffix}$", exponent, regex=True)
    return cells
