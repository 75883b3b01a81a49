"""Detect a price table's layout: long (with or without a symbol column) or wide (columns per symbol)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, combinations

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.columns import (
    VALUE_ROLES,
    Roles,
    as_numbers,
    assign_roles,
    check_adjusted_close,
    holds_dates,
    holds_numbers,
    quote_names,
    roles_without_header,
    unassigned_numbers,
    with_date,
    with_time,
)
from tasks.data.readers.formats.table import Header, NoPrices
from tasks.data.readers.names import (
    IMPLIED_NAMES,
    KNOWN,
    LOOSE_SYMBOL_NAMES,
    NAMES,
    TICKER,
    is_symbol_label,
    keyword,
    normalize,
)
from tasks.data.readers.options import ReadOptions, Role
from tasks.data.readers.results import MEASURES, VALUES

SINGLE_SERIES_NAMES = ("value", "nav", "level")
TICK_ROLES = ("bid", "ask", "bid_size", "ask_size", "exchange", "condition", "correction")
#: The fields that a wide table may have for each symbol.
FIELD_ROLES: tuple[Role, ...] = ("open", "high", "low", "close", "adj_close", "volume", "return", "rv", "bv")
FIELD_WORDS = frozenset(name for role in FIELD_ROLES for name in NAMES[role])
VALUE_WORDS = frozenset(name for role in VALUE_ROLES for name in NAMES[role])
#: Words that qualify a field, as in `Bid Close`, and so are not symbols.
QUALIFIERS = ("bid", "ask", "mid", "adj", "adjusted", "unadjusted", "prev", "previous")
PREVIOUS = r"(?i)[_ ]prev(ious)?([_ ]|$)"
#: Without a price column, more columns than this are symbols even if some are called LOW, RET or SYM.
MANY_COLUMNS = 12
#: These values of `--kind` say what columns without a known name hold.
SERIES_KINDS = ("returns", "realized", "implied")


@dataclass(frozen=True)
class SymbolColumns:
    """The columns of one symbol of a wide table, or all those of a long table."""

    roles: Roles
    symbol: str | None = None


#: One entry for a long table, and one for each symbol of a wide table.
PriceLayout = list[SymbolColumns]


def find_layout(header: Header, frame: pd.DataFrame, options: ReadOptions, has_more: bool) -> PriceLayout:
    """`frame` is the first chunk, and `has_more` says whether others follow."""
    names, chosen = header.names, options.columns
    if options.layout == "wide":
        return _one_column_each(frame, options)
    if header.is_absent:
        return [SymbolColumns(roles_without_header(frame, assign_roles(names, chosen), options))]
    for symbols, fields in _symbols_and_fields(header, options) if options.layout is None else ():
        if layout := _several_columns_each(symbols, fields, frame, options):
            return layout

    has_own_dates = options.layout is None and not chosen and _has_dates_for_each(names)
    if has_own_dates and _are_symbols(frame, list(range(1, len(names), 2)), options):
        return _one_column_each(frame, options)

    roles = assign_roles(names, chosen)
    if _holds_values(frame, roles, options):
        roles = with_date(frame, roles, "date" in chosen)
        check_adjusted_close(names, roles, chosen)
        roles = with_time(frame, _with_symbol(frame, roles, has_more))
        return [SymbolColumns(roles, _stated_symbol(header, roles))]
    roles = _with_symbol(frame, _key_roles(frame, roles), has_more)
    numeric = unassigned_numbers(frame, roles)
    # A list of constituents has a symbol, a date and a number too, but one row for each symbol.
    is_list = "symbol" in roles and len(frame) > 1 and frame.iloc[:, roles["symbol"]].is_unique
    if (
        len(numeric) == 1
        and (not is_list or normalize(names[numeric[0]]) in SINGLE_SERIES_NAMES)
        and (role := _role_of_only_column(names[numeric[0]], options))
    ):
        return [SymbolColumns(roles | {role: numeric[0]})]
    may_be_wide = len(numeric) > 1 and "symbol" not in roles and options.layout is None
    if may_be_wide and _are_symbols(frame, numeric, options):
        return _one_column_each(frame, options)
    or_wide = ", or pass --layout wide if each column is a symbol" if may_be_wide else ""
    raise NoPrices(
        f"no price column among {quote_names(names)}", f"name it with --columns close=...{or_wide}"
    )


def _holds_values(frame: pd.DataFrame, roles: Roles, options: ReadOptions) -> bool:
    """Whether columns named like values are values, and not tickers such as LOW in a wide table."""
    names = list(frame.columns)
    values = [role for role in VALUE_ROLES if role in roles and (role != "bid" or "ask" in roles)]
    if any(role in options.columns for role in values):
        return True
    others = [name for position, name in enumerate(names) if name and position not in roles.values()]
    if values == ["volatility"] and normalize(names[roles["volatility"]]) in IMPLIED_NAMES and others:
        return False
    tickers = sum(bool(re.fullmatch(TICKER, name)) for name in others)
    positions = [roles[role] for role in values]
    are_short = all(len(names[p]) <= 4 and normalize(names[p]) != "last" for p in positions)
    if values and are_short and tickers > max(MANY_COLUMNS, 0.75 * len(names)):
        return not _move_like_prices(as_numbers(frame, positions, options)).all()
    return bool(values)


def _with_symbol(frame: pd.DataFrame, roles: Roles, has_more: bool) -> Roles:
    """Add a symbol column with a vague name, such as `code`, if it tells repeated dates apart."""
    words = [normalize(name) for name in frame.columns]
    loose = [words.index(name) for name in LOOSE_SYMBOL_NAMES if name in words]
    if "symbol" in roles or not loose:
        return roles
    stamps = frame.iloc[:, [position for role, position in roles.items() if role in ("date", "time")]]
    dates_repeat = stamps.duplicated().mean() > 0.1
    for position in loose:
        distinct = frame.iloc[:, position].nunique()
        repeats_with_dates = (
            frame.iloc[:, [roles["date"], position]].drop_duplicates().iloc[:, 0].duplicated()
        )
        if distinct <= len(frame) / 2 and (has_more or (dates_repeat and repeats_with_dates.any())):
            return roles | {"symbol": position}
    return roles


def _stated_symbol(header: Header, roles: Roles) -> str | None:
    """The symbol in a header row that repeats it above each column, as yfinance writes it."""
    for row in header.others:
        if is_symbol_label(row[roles["date"]]):
            symbols = {row[position] for role, position in roles.items() if role not in ("date", "time")}
            return symbols.pop() or None if len(symbols) == 1 else None
    return None


def _role_of_only_column(name: str, options: ReadOptions) -> Role | None:
    """The role of a table's only numeric column. It may be headed by its ticker, as in FRED's files."""
    if normalize(name) in ("volatility", *IMPLIED_NAMES):
        return "volatility"
    if normalize(name) == "volume":
        return None
    if options.kind in SERIES_KINDS or normalize(name) in SINGLE_SERIES_NAMES or re.fullmatch(TICKER, name):
        return _role_of_series(options)
    return None


def select_columns(layout: PriceLayout, frame: pd.DataFrame, options: ReadOptions) -> PriceLayout:
    """Keep only the symbols and columns that are read, so that a bad cell elsewhere cannot cost a row."""
    is_stated = options.kind == "returns" or "return" in options.columns
    wants_returns = is_stated or _closes_are_returns(layout, frame, options)
    picked = [each for each in layout if len(layout) == 1 or options.symbol in (None, each.symbol)]
    if not picked:
        raise InputError(f"--symbol {options.symbol} is none of the file's {len(layout)} symbols")
    return [replace(each, roles=_drop_unused_roles(each.roles, options, wants_returns)) for each in picked]


def _drop_unused_roles(found: Roles, options: ReadOptions, wants_returns: bool) -> Roles:
    roles = dict(found)
    if wants_returns and "return" not in roles:
        if "close" not in roles:
            raise InputError("returns need a column", "name it with --columns return=...")
        roles["return"] = roles.pop("close")
    elif not wants_returns and not {"close", "adj_close", "volatility"}.isdisjoint(roles):
        roles.pop("return", None)
    unused = [] if "rv" in roles else [*MEASURES]
    if "return" in roles:
        unused += [*VALUES["daily_prices"], *TICK_ROLES]
    elif options.kind != "ticks" and not {"open", "high", "adj_close", "rv", "volatility"}.isdisjoint(roles):
        unused += TICK_ROLES
    return {role: position for role, position in roles.items() if role not in unused}


def _closes_are_returns(layout: PriceLayout, frame: pd.DataFrame, options: ReadOptions) -> bool:
    """Under a ticker, or without a header, only the values can tell returns from prices."""
    closes = [each.roles["close"] for each in layout[:50] if "close" in each.roles]
    if options.kind or "close" in options.columns or not closes:
        return False
    is_named_close = keyword(frame.columns[closes[0]]) in NAMES["close"]
    return not is_named_close and _look_like_returns(as_numbers(frame, closes, options))


def _role_of_series(options: ReadOptions) -> Role:
    return "rv" if options.kind == "realized" else "close"


def _key_roles(frame: pd.DataFrame, roles: Roles) -> Roles:
    """Only the roles that identify a row: its date, time and symbol."""
    keys: Roles = {}
    for role, position in roles.items():
        may_be_ticker = frame.shape[1] > MANY_COLUMNS and holds_numbers(frame.iloc[:, position])
        if role == "date" or (role in ("time", "symbol") and not may_be_ticker):
            keys[role] = position
    return with_date(frame, keys)


def _are_symbols(frame: pd.DataFrame, numeric: list[int], options: ReadOptions) -> bool:
    """Whether the numeric columns are symbols, and not one instrument's fields in an unknown language."""
    names = [frame.columns[position] for position in numeric[:MANY_COLUMNS]]
    numbers = as_numbers(frame, numeric[:MANY_COLUMNS], options)
    are_tickers = all(re.fullmatch(TICKER, name) for name in names)
    is_few = len(numeric) <= MANY_COLUMNS
    if is_few and any(keyword(name) in FIELD_WORDS and not (are_tickers and len(name) < 4) for name in names):
        return False
    if is_few and any(re.search(PREVIOUS, name) for name in names):
        return False
    if options.kind in SERIES_KINDS or _look_like_returns(numbers):
        return True
    if is_few and _are_one_instrument(numbers):
        return False
    # Among many columns, a few penny stocks or volatility indices may not move like prices.
    like_prices = _move_like_prices(numbers)
    return bool(
        (are_tickers or len(numbers) > 10) and (like_prices.all() if is_few else like_prices.mean() > 0.7)
    )


def _one_column_each(frame: pd.DataFrame, options: ReadOptions) -> PriceLayout:
    """A wide table with one column for each symbol."""
    keys = _stamp_roles(list(frame.columns), frame, options)
    dates = _date_columns(list(frame.columns), frame, keys)
    numeric = [position for position in unassigned_numbers(frame, keys) if position not in dates]
    symbols = pd.Index([frame.columns[position].strip() for position in numeric])
    if symbols.has_duplicates or symbols.empty:
        names = quote_names(list(frame.columns))
        raise InputError(f"each symbol needs one column of numbers, but the columns are {names}")
    role = _role_of_series(options)
    return [
        SymbolColumns(keys | {"date": _date_before(position, dates), role: position}, symbol)
        for position, symbol in zip(numeric, symbols, strict=True)
    ]


def _has_dates_for_each(names: list[str]) -> bool:
    """As in `Date,SPX,Date,KO`."""
    return len(names) > 3 and len(set(names[::2])) == 1 and keyword(names[0]) in NAMES["date"]


def _date_columns(names: list[str], frame: pd.DataFrame, keys: Roles) -> list[int]:
    """Each symbol may have its own date column, headed `Date` again, `Date.1`, or nothing."""
    dates = [keys["date"]]
    for position in range(keys["date"] + 1, len(names)):
        cells, name = frame.iloc[:, position], names[position]
        has_same_name = bool(name) and re.sub(r"[._ ]*\d+$", "", name) == names[keys["date"]]
        is_between = position not in keys.values() and position > dates[-1] + 1
        is_dated = is_between and not holds_numbers(cells) and holds_dates(cells, False)
        dates += [position] if has_same_name or is_dated else []
    return dates


def _date_before(position: int, dates: list[int]) -> int:
    return max((date for date in dates if date < position), default=dates[0])


def _symbols_and_fields(header: Header, options: ReadOptions) -> Iterator[tuple[list[str], list[str]]]:
    """Candidates for each column's symbol and field: from two header rows, or names like `SPY.Close`."""
    chosen = {keyword(name) for role, name in options.columns.items() if role in VALUE_ROLES}
    values = [name for name in map(keyword, header.names) if name in VALUE_WORDS or name in chosen]
    do_repeat = len(set(values)) < len(values)
    for row in sorted(header.others, key=lambda row: not is_symbol_label(row[0])) if do_repeat else ():
        # A symbol above several columns is written once, over the first.
        yield list(accumulate(row, _fill_forward)), header.names
    if not chosen and (do_repeat or not values):
        symbols, fields = map(list, zip(*map(_symbol_and_field, header.names), strict=True))
        named = [symbol for symbol in symbols if symbol]
        if len(named) > 1 or any(re.fullmatch(TICKER, symbol) for symbol in named):
            yield symbols, fields


def _fill_forward(before: str, symbol: str) -> str:
    return symbol or before


def _symbol_and_field(name: str) -> tuple[str, str]:
    bare = re.sub(r"^\('(.*)', '(.*)'\)$|^(\S+) ?\((.+)\)$", r"\1\3 \2\4", name[:100]).strip()
    if normalize(bare) in KNOWN:
        return "", bare
    cuts = [(bare[: cut.start()], bare[cut.end() :]) for cut in re.finditer(r"[._ :|/-]+", bare)]
    pairs = [
        pair for a, b in cuts for pair in ((a, b), (b, a)) if pair[0] and normalize(pair[1]) in FIELD_WORDS
    ]
    return max(pairs, key=lambda pair: len(pair[1]), default=("", name))


def _several_columns_each(
    symbols: list[str], fields: list[str], frame: pd.DataFrame, options: ReadOptions
) -> PriceLayout:
    """Group the columns by symbol. Empty if `symbols` and `fields` do not describe a wide table."""
    keys = _stamp_roles(fields, frame, options)
    dates = _date_columns(fields, frame, keys)
    members: dict[str, list[int]] = {}
    for position, (symbol, field) in enumerate(zip(symbols, fields, strict=True)):
        if field and position not in keys.values() and position not in dates:
            members.setdefault(symbol, []).append(position)
    has_field_without_symbol = any(
        keyword(fields[position]) in FIELD_WORDS for position in members.pop("", [])
    )
    if has_field_without_symbol or any(_is_qualifier(symbol) for symbol in members):
        return []
    chosen = {role: name for role, name in options.columns.items() if role not in keys}
    layout = []
    for symbol, positions in members.items():
        names = [fields[position] for position in positions]
        try:
            own = assign_roles(names, chosen)
        except InputError:
            return []
        if any(role in own for role in VALUE_ROLES):
            check_adjusted_close(names, own, chosen)
            roles = keys | {role: positions[index] for role, index in own.items()}
            roles["date"] = _date_before(positions[0], dates)
            layout.append(SymbolColumns(roles, symbol))
    return layout


def _is_qualifier(symbol: str) -> bool:
    return normalize(symbol) in QUALIFIERS or bool(re.search(PREVIOUS, symbol))


def _stamp_roles(names: list[str], frame: pd.DataFrame, options: ReadOptions) -> Roles:
    chosen: dict[Role, str] = {
        role: name for role, name in options.columns.items() if role in ("date", "time")
    }
    words, repeats = (*NAMES["date"], *NAMES["time"]), pd.Index(names).duplicated()
    candidates = [
        name if not is_repeat and (keyword(name) in words or name in chosen.values()) else ""
        for name, is_repeat in zip(names, repeats, strict=True)
    ]
    return _key_roles(frame, assign_roles(candidates, chosen))


def _look_like_returns(numbers: pd.DataFrame) -> bool:
    """Returns are negative about half the time, and prices hardly ever."""
    return bool(numbers.lt(0).sum().sum() > 0.2 * numbers.count().sum())


def _are_one_instrument(numbers: pd.DataFrame) -> bool:
    """Whether two of the columns are a high and a low, or a bid and an ask: always close, never crossing."""
    for one, other in combinations(numbers.columns, 2):
        spread = np.log((numbers[one] / numbers[other]).where(lambda ratio: ratio > 0)).dropna()
        never_cross = max(spread.ge(0).mean(), spread.le(0).mean()) > 0.98
        # The spread between two instruments drifts; that within one instrument changes every day.
        is_fresh = spread.diff().abs().median() > 0.15 * spread.abs().median()
        if len(spread) > 10 and never_cross and spread.abs().median() < 0.1 and is_fresh:
            return True
    return False


def _move_like_prices(numbers: pd.DataFrame) -> pd.Series:
    moves = np.log(numbers.where(numbers > 0)).diff().abs()
    return ((moves.median() < 0.15) | (moves.count() < 10)) & (numbers.lt(0).sum() <= 0.2 * numbers.count())
