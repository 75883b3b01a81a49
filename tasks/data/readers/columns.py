"""Give each column its role (date, close, volume, ...), by its name or else by its values."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.dates import AmbiguousOrder, looks_like_date
from tasks.data.readers.names import INITIALS, NAMES, keyword, normalize
from tasks.data.readers.numbers import decimal_mark, is_missing, is_text, looks_like_number, parse_numbers
from tasks.data.readers.options import ReadOptions, Role
from tasks.data.readers.stamps import parse_stamps

#: The position of the column that has each role.
Roles = dict[Role, int]

VALUE_ROLES: tuple[Role, ...] = ("close", "adj_close", "rv", "volatility", "return", "bid")
TEXT_ROLES: tuple[Role, ...] = ("symbol", "exchange", "condition", "correction")
#: Two candidates for one of these roles are refused. For any other role, neither is read.
UNIQUE_ROLES = ("date", "time", "symbol", "open", "high", "low", "volume", "bv", *VALUE_ROLES[:4])
ADJUSTED = r"(?<!un)adj(?!\w*[. ]*volume)|ajust|aggiust|rettific|bereinigt|skorygow"
ROWS_SAMPLED = 2_000
#: The names that pandas gives its index and its column levels.
INDEX_NAMES = ("", "index", "unnamed0", "indexlevel0")
LEVEL_NAMES = ("price", "ticker", "symbols", "attributes")
#: These name the time stamp in some files, and only a time of day or a weekday in others.
VAGUE_DATE_NAMES = ("day", "time", "zeit", "timestamp", "opentime", "closetime", "starttime", "localtime")


def assign_roles(header: Sequence[str], chosen: Mapping[Role, str]) -> Roles:
    """The roles that the column names show. `chosen` is `--columns`, which takes precedence."""
    roles = {role: find_chosen(header, role, name) for role, name in chosen.items()}
    by_word: dict[str, list[int]] = {}
    # Exact names are matched first, then names without their currency or unit.
    for spell in (normalize, keyword):
        by_word.clear()
        for position, name in enumerate(header):
            by_word.setdefault(spell(name), []).append(position)
        for role, names in NAMES.items():
            free = ([p for p in by_word.get(name, ()) if p not in roles.values()] for name in names)
            matches = next(filter(None, free), []) if role not in roles else []
            if len(matches) == 1:
                roles[role] = matches[0]
            elif matches and role in UNIQUE_ROLES and (spell is normalize or role == "close"):
                both = quote_names([header[position] for position in matches])
                raise InputError(
                    f"{len(matches)} columns could be the {role}: {both}",
                    f"keep or name one, as in --columns {role}={matches[0] + 1}",
                )
    if len(header) < 15 and all(letter in header for letter in "ohlc"):
        roles = {role: header.index(letter) for role, letter in INITIALS.items() if letter in header} | roles
        if "T" in header:
            roles.setdefault("symbol", header.index("T"))
    return roles


def check_adjusted_close(header: Sequence[str], roles: Roles, chosen: Mapping[Role, str]) -> None:
    """Refuse to read the close while ignoring a column that may be the adjusted close."""
    ignored = [name for position, name in enumerate(header) if position not in roles.values()]
    adjusted = [name for name in ignored if re.search(ADJUSTED, name.lower())]
    if adjusted and "adj_close" not in roles and "close" in roles and "close" not in chosen:
        raise InputError(
            f"{quote_names(adjusted)} may be the adjusted close",
            f"pass --columns adj_close=..., or close={header[roles['close']]} to go without",
        )


def find_chosen(header: Sequence[str], role: Role, name: str) -> int:
    """The position of a column that the user gave by name or by number."""
    exact = [position for position, column in enumerate(header) if column == name]
    matches = exact or [p for p, column in enumerate(header) if column.casefold() == name.casefold()]
    if not matches and name.isdecimal() and 1 <= int(name[:9]) <= len(header):
        return int(name) - 1
    if len(matches) != 1:
        raise InputError(
            f"--columns {role}={name} must match one of the columns {quote_names(header)}, or its number"
        )
    return matches[0]


def quote_names(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")


def sample_values(cells: pd.Series) -> pd.Series:
    """The first 20 values that are not missing, as text."""
    top = cells.head(ROWS_SAMPLED)
    return top.iloc[np.flatnonzero(~is_missing(top))[:20]].astype("str").str.strip()


def holds_dates(cells: pd.Series, allows_numbers: bool) -> bool:
    """Numbers such as 45000 or 20240102 may also be volumes, so they count only with `allows_numbers`."""
    sample = sample_values(cells)
    dated = [
        cell for cell in sample if looks_like_date(cell) and (allows_numbers or not looks_like_number(cell))
    ]
    return 2 * len(dated) > len(sample)


def holds_clocks(cells: pd.Series) -> bool:
    return bool(sample_values(cells).str.match(r"\d\d?:\d\d").mean() > 0.5)


def holds_numbers(cells: pd.Series) -> bool:
    """True of an empty column too."""
    if not is_text(cells) and cells.dtype.kind != "O":
        return cells.dtype.kind in "fiu"
    if all(map(looks_like_number, map(str, cells.array[:3]))):
        return True
    sample = sample_values(cells)
    return 2 * sum(map(looks_like_number, sample)) >= len(sample)


def with_date(frame: pd.DataFrame, roles: Roles, is_chosen: bool = False) -> Roles:
    """Add the date column if no name shows it: the only column of dates, or else the index."""
    if "date" in roles and (is_chosen or not _may_be_no_date(frame.iloc[:, roles["date"]])):
        return roles
    dated = [p for p in _unassigned(frame, roles) if holds_dates(frame.iloc[:, p], allows_numbers=False)]
    if "date" in roles:
        return roles | {"date": dated[0]} if len(dated) == 1 else roles
    if len(dated) != 1:
        is_index = normalize(frame.columns[0]) in (*INDEX_NAMES, *LEVEL_NAMES)
        if not is_index or not holds_dates(frame.iloc[:, 0], allows_numbers=True):
            names = quote_names(list(frame.columns))
            raise InputError(f"no date column among {names}", "name it with --columns date=...")
        dated = [0]
    date: Roles = {"date": dated[0]}
    return date | {role: position for role, position in roles.items() if position != dated[0]}


def with_time(frame: pd.DataFrame, roles: Roles) -> Roles:
    """Add a time column if a symbol's dates repeat and a column of times or stamps tells them apart."""
    top = frame.head(ROWS_SAMPLED)
    keys = [position for role, position in roles.items() if role in ("date", "symbol")]
    if "time" in roles or not top.iloc[:, keys].astype("str").duplicated().mean() > 0.5:
        return roles
    if sample_values(top.iloc[:, roles["date"]]).str.contains(r"\d:\d|\d{9}|\d[ T]\d{6}").any():
        return roles
    for position in _unassigned(top, roles):
        cells = top.iloc[:, position]
        is_stamp = keyword(top.columns[position]) in NAMES["date"] and holds_dates(cells, allows_numbers=True)
        if holds_clocks(cells) or (is_stamp and cells.nunique() > 2 * top.iloc[:, roles["date"]].nunique()):
            return roles | {"time": position}
    return roles


def _unassigned(frame: pd.DataFrame, roles: Roles) -> list[int]:
    return [position for position in range(min(frame.shape[1], 50)) if position not in roles.values()]


def _may_be_no_date(cells: pd.Series) -> bool:
    """Whether a vague name may hide a time: an `open_time` of 93000 also parses as a serial date."""
    if keyword(str(cells.name)) not in VAGUE_DATE_NAMES:
        return False
    is_short = sample_values(cells).str.fullmatch(r"\d{1,6}(\.\d+)?").all()
    return bool(is_short) or not holds_dates(cells, allows_numbers=True)


def unassigned_numbers(frame: pd.DataFrame, roles: Roles) -> list[int]:
    """The named columns of numbers that have no role yet."""
    return [
        position
        for position, name in enumerate(frame.columns)
        if position not in roles.values() and normalize(name) not in INDEX_NAMES
        if holds_numbers(frame.iloc[:, position])
    ]


def as_numbers(frame: pd.DataFrame, positions: list[int], options: ReadOptions) -> pd.DataFrame:
    """The first rows of these columns as numbers, for detection only."""
    columns = {position: frame.iloc[:ROWS_SAMPLED, position] for position in positions}
    decimal = options.decimal or decimal_mark(columns.values(), None)
    return pd.DataFrame(
        {p: parse_numbers(cells, decimal, allows_percent=True) for p, cells in columns.items()}
    )


def roles_without_header(frame: pd.DataFrame, chosen: Roles, options: ReadOptions) -> Roles:
    """The roles of columns without names, from their values alone."""
    top, roles = frame.head(ROWS_SAMPLED), dict(chosen)

    def free() -> list[int]:
        positions = range(min(top.shape[1], 20))
        return [p for p in positions if p not in roles.values() and len(sample_values(top.iloc[:, p]))]

    if "date" not in roles:
        dated = [p for numeric in (False, True) for p in free()[:3] if holds_dates(top.iloc[:, p], numeric)]
        if not dated:
            raise _headerless_error("none of its first columns holds dates")
        roles["date"] = dated[0]
    date = roles["date"]
    if (
        "time" not in roles
        and date + 1 in free()
        and _holds_compact_clocks(top.iloc[:, date + 1], top.iloc[:, date])
    ):
        roles["time"] = date + 1
    elif "time" not in roles and date - 1 in free() and holds_clocks(top.iloc[:, date - 1]):
        roles["time"] = date - 1
    words = [position for position in free() if not holds_numbers(top.iloc[:, position])]
    if "symbol" not in roles and words and words[0] <= roles.get("time", date) + 1:
        roles["symbol"] = words[0]
    if set(roles) - {"date", "time", "symbol"}:
        return roles
    numeric = [position for position in free() if position > date and position not in words]
    if len(numeric) == 1:
        return roles | {"close": numeric[0]}
    if len(numeric) < 4:
        raise _headerless_error("its values do not show what the columns are")

    clocks = top.iloc[:, roles["time"]] if "time" in roles else None
    order = pd.DataFrame({"symbol": top.iloc[:, roles["symbol"]] if "symbol" in roles else ""}, top.index)
    try:
        order["wall"] = parse_stamps(top.iloc[:, date], clocks, options.date_order).wall
    except AmbiguousOrder:  # the parser decides it later; either order sorts the rows well enough
        order["wall"] = parse_stamps(top.iloc[:, date], clocks, "dmy").wall
    numbers = as_numbers(top, numeric, options).loc[order.sort_values(["symbol", "wall"]).index]
    return roles | _bar_roles(numbers[numbers.iloc[:, :4].gt(0).all(axis=1)])


def _holds_compact_clocks(cells: pd.Series, dates: pd.Series) -> bool:
    if holds_clocks(cells):
        return True
    sample = sample_values(cells)
    is_compact = sample.str.fullmatch(r"[012]?\d[0-5]\d(00)?|0").all()
    return bool(is_compact and (dates.duplicated().mean() > 0.5 or sample.str.fullmatch("0+").all()))


def _bar_roles(numbers: pd.DataFrame) -> Roles:
    prices = numbers.iloc[:, :4]
    roles = _price_roles(prices)
    close, high, low = (numbers[roles[role]] for role in ("close", "high", "low"))
    for position in numbers.columns[4:6]:
        to_close = np.log((numbers[position] / close).where(lambda ratio: ratio > 0))
        if len(prices) > 2 and to_close.diff().abs().median() <= 0.2 * np.log(close).diff().abs().median():
            roles.setdefault("adj_close", position)
        elif numbers[position].between(low, high).mean() < 0.9:  # else it is an average price
            roles.setdefault("volume", position)
    return roles


def _price_roles(prices: pd.DataFrame) -> Roles:
    """The high and low enclose the other two. Of those, the open is nearer to the previous close."""
    highest, lowest, usual = prices.max(axis=1), prices.min(axis=1), tuple(prices.columns[1:3])
    extremes = [
        (high, low)
        for high, low in permutations(prices.columns, 2)
        if prices[high].eq(highest).mean() > 0.9 and prices[low].eq(lowest).mean() > 0.9
    ]
    if not (highest / lowest).median() < 1.5 or not (len(extremes) == 1 or usual in extremes):
        raise _headerless_error("its first four numbers are no open, high, low and close")
    if _include_adjusted(prices):
        raise _headerless_error("one of its first four numbers looks like an adjusted close")
    high, low = usual if usual in extremes else extremes[0]
    first, second = (position for position in prices.columns if position not in (high, low))
    logs = np.log(prices)
    first_opens = (logs[first] - logs[second].shift()).abs().mean()
    second_opens = (logs[second] - logs[first].shift()).abs().mean()
    if len(prices) > 10 and second_opens < 0.8 * first_opens:
        first, second = second, first
    elif (high, low) != usual and not first_opens < 0.8 * second_opens:
        raise _headerless_error("its values do not tell the open from the close")
    return {"open": first, "high": high, "low": low, "close": second}


def _include_adjusted(prices: pd.DataFrame) -> bool:
    """An adjusted close can pass for the low, but it keeps a steady ratio to exactly one other price."""
    logs = np.log(prices)
    move = logs.diff().abs().median().min()
    gaps = [logs[one] - logs[other] for one, other in combinations(logs.columns, 2)]
    steady = [gap for gap in gaps if gap.diff().abs().median() < 0.02 * move]
    return len(prices) > 10 and len(steady) == 1 and bool(steady[0].abs().median() > 0)


def _headerless_error(cause: str) -> InputError:
    return InputError(
        f"the file has no header, and {cause}",
        "add one, or number the columns as in --columns date=1,close=5",
    )
