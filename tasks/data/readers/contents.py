"""What a column's values say of its role, where its name says nothing."""

from itertools import combinations

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.columns import Roles, listed
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.names import NAMES, plain, word
from tasks.data.readers.numbers import decimal_mark, is_missing, is_text, looks_like_number, parse_numbers
from tasks.data.readers.options import ReadOptions

ROWS_JUDGED = 2_000
#: As pandas heads its index.
INDEX_NAMES = ("", "index", "unnamed0", "indexlevel0")
LEVEL_NAMES = ("price", "ticker", "symbols", "attributes")
#: These head the stamps in some files, and only a time of day or a weekday in others.
VAGUE_DATE_NAMES = ("day", "time", "zeit", "timestamp", "opentime", "closetime", "starttime", "localtime")


def some_values(cells: pd.Series) -> pd.Series:
    """The first few, as text."""
    top = cells.head(ROWS_JUDGED)
    return top.iloc[np.flatnonzero(~is_missing(top))[:20]].astype("str").str.strip()


def holds_dates(cells: pd.Series, allows_figures: bool) -> bool:
    """Figures such as 45000 or 20240102 may as well be volumes."""
    sample = some_values(cells)
    dated = [
        cell for cell in sample if looks_like_date(cell) and (allows_figures or not looks_like_number(cell))
    ]
    return 2 * len(dated) > len(sample)


def holds_clocks(cells: pd.Series) -> bool:
    return bool(some_values(cells).str.match(r"\d\d?:\d\d").mean() > 0.5)


def holds_numbers(cells: pd.Series) -> bool:
    """True of an empty column too."""
    if not is_text(cells) and cells.dtype.kind != "O":
        return cells.dtype.kind in "fiu"
    if all(map(looks_like_number, map(str, cells.array[:3]))):
        return True
    sample = some_values(cells)
    return 2 * sum(map(looks_like_number, sample)) >= len(sample)


def with_date(frame: pd.DataFrame, roles: Roles, is_chosen: bool = False) -> Roles:
    """A date column without a known name is the only one that holds dates, or else the index."""
    if "date" in roles and (is_chosen or not _may_be_no_date(frame.iloc[:, roles["date"]])):
        return roles
    dated = [p for p in _free(frame, roles) if holds_dates(frame.iloc[:, p], allows_figures=False)]
    if "date" in roles:
        return roles | {"date": dated[0]} if len(dated) == 1 else roles
    if len(dated) != 1:
        is_index = plain(frame.columns[0]) in (*INDEX_NAMES, *LEVEL_NAMES)
        if not is_index or not holds_dates(frame.iloc[:, 0], allows_figures=True):
            names = listed(list(frame.columns))
            raise InputError(f"no date column among {names}; name it with --columns date=...")
        dated = [0]
    date: Roles = {"date": dated[0]}
    return date | {role: position for role, position in roles.items() if position != dated[0]}


def with_time(frame: pd.DataFrame, roles: Roles) -> Roles:
    """Where a symbol's days repeat, a column of clocks or of whole stamps tells its rows apart."""
    top = frame.head(ROWS_JUDGED)
    keys = [position for role, position in roles.items() if role in ("date", "symbol")]
    if "time" in roles or not top.iloc[:, keys].astype("str").duplicated().mean() > 0.5:
        return roles
    if some_values(top.iloc[:, roles["date"]]).str.contains(r"\d:\d|\d{9}|\d[ T]\d{6}").any():
        return roles
    for position in _free(top, roles):
        cells = top.iloc[:, position]
        is_stamp = word(top.columns[position]) in NAMES["date"] and holds_dates(cells, allows_figures=True)
        if holds_clocks(cells) or (is_stamp and cells.nunique() > 2 * top.iloc[:, roles["date"]].nunique()):
            return roles | {"time": position}
    return roles


def _free(frame: pd.DataFrame, roles: Roles) -> list[int]:
    return [position for position in range(min(frame.shape[1], 50)) if position not in roles.values()]


def _may_be_no_date(cells: pd.Series) -> bool:
    """An `open_time` of 93000 would pass for a spreadsheet's serial number."""
    if word(str(cells.name)) not in VAGUE_DATE_NAMES:
        return False
    is_short = some_values(cells).str.fullmatch(r"\d{1,6}(\.\d+)?").all()
    return bool(is_short) or not holds_dates(cells, allows_figures=True)


def free_figures(frame: pd.DataFrame, roles: Roles) -> list[int]:
    """The named columns of numbers that have no role yet."""
    return [
        position
        for position, name in enumerate(frame.columns)
        if position not in roles.values() and plain(name) not in INDEX_NAMES
        if holds_numbers(frame.iloc[:, position])
    ]


def as_numbers(frame: pd.DataFrame, positions: list[int], options: ReadOptions) -> pd.DataFrame:
    """The top of these columns, good enough to judge them by."""
    columns = {position: frame.iloc[:ROWS_JUDGED, position] for position in positions}
    decimal = options.decimal or decimal_mark(columns.values(), None)
    return pd.DataFrame(
        {p: parse_numbers(cells, decimal, allows_percent=True) for p, cells in columns.items()}
    )


def are_signed(numbers: pd.DataFrame) -> bool:
    """Returns are negative about half the time, and prices hardly ever."""
    return bool(numbers.lt(0).sum().sum() > 0.2 * numbers.count().sum())


def are_one_instrument(numbers: pd.DataFrame) -> bool:
    """Whether two of the columns are a high and a low, or a bid and an ask: always close, never crossing."""
    for one, other in combinations(numbers.columns, 2):
        spread = np.log((numbers[one] / numbers[other]).where(lambda ratio: ratio > 0)).dropna()
        never_cross = max(spread.ge(0).mean(), spread.le(0).mean()) > 0.98
        # Between two instruments the gap drifts. Within one it starts afresh each day.
        is_fresh = spread.diff().abs().median() > 0.15 * spread.abs().median()
        if len(spread) > 10 and never_cross and spread.abs().median() < 0.1 and is_fresh:
            return True
    return False


def move_like_prices(numbers: pd.DataFrame) -> pd.Series:
    moves = np.log(numbers.where(numbers > 0)).diff().abs()
    return ((moves.median() < 0.15) | (moves.count() < 10)) & (numbers.lt(0).sum() <= 0.2 * numbers.count())
