"""Tables with a column, or several, for each symbol."""

import re
from collections.abc import Iterator
from itertools import accumulate

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers import contents
from tasks.data.readers.cells import Header
from tasks.data.readers.columns import VALUE_ROLES, Block, Roles, assign_roles, listed, refuse_to_overlook
from tasks.data.readers.names import KNOWN, NAMES, TICKER, is_symbol_label, plain, word
from tasks.data.readers.options import ReadOptions, Role

FIELD_ROLES: tuple[Role, ...] = ("open", "high", "low", "close", "adj_close", "volume", "return", "rv", "bv")
FIELD_WORDS = frozenset(name for role in FIELD_ROLES for name in NAMES[role])
VALUE_WORDS = frozenset(name for role in VALUE_ROLES for name in NAMES[role])
#: These may stand beside a field, but are no symbols.
QUALIFIERS = ("bid", "ask", "mid", "adj", "adjusted", "unadjusted", "prev", "previous")
PREVIOUS = r"(?i)[_ ]prev(ious)?([_ ]|$)"
#: Without a price column, more columns than this are symbols even if some are called LOW, RET or SYM.
MANY_COLUMNS = 12
#: With one of these the user has said what unnamed series hold.
TELLING_KINDS = ("returns", "realized", "implied")


def role_of_series(options: ReadOptions) -> Role:
    return "rv" if options.kind == "realized" else "close"


def key_roles(frame: pd.DataFrame, roles: Roles) -> Roles:
    """Those of the roles that place a row: its date, time and symbol."""
    keys: Roles = {}
    for role, position in roles.items():
        may_be_ticker = frame.shape[1] > MANY_COLUMNS and contents.holds_numbers(frame.iloc[:, position])
        if role == "date" or (role in ("time", "symbol") and not may_be_ticker):
            keys[role] = position
    return contents.with_date(frame, keys)


def are_symbols(frame: pd.DataFrame, figures: list[int], options: ReadOptions) -> bool:
    """As against the open, high, low and close of a language that is not known."""
    names = [frame.columns[position] for position in figures[:MANY_COLUMNS]]
    numbers = contents.as_numbers(frame, figures[:MANY_COLUMNS], options)
    are_tickers = all(re.fullmatch(TICKER, name) for name in names)
    is_few = len(figures) <= MANY_COLUMNS
    if is_few and any(word(name) in FIELD_WORDS and not (are_tickers and len(name) < 4) for name in names):
        return False
    if is_few and any(re.search(PREVIOUS, name) for name in names):
        return False
    if options.kind in TELLING_KINDS or contents.are_signed(numbers):
        return True
    if is_few and contents.are_one_instrument(numbers):
        return False
    # Among many, a penny stock or an index of volatility may move like no price.
    like_prices = contents.move_like_prices(numbers)
    return bool(
        (are_tickers or len(numbers) > 10) and (like_prices.all() if is_few else like_prices.mean() > 0.7)
    )


def one_column_each(frame: pd.DataFrame, options: ReadOptions) -> list[Block]:
    keys = _stamp_roles(list(frame.columns), frame, options)
    dates = _date_columns(list(frame.columns), frame, keys)
    figures = [position for position in contents.free_figures(frame, keys) if position not in dates]
    symbols = pd.Index([frame.columns[position].strip() for position in figures])
    if symbols.has_duplicates or symbols.empty:
        names = listed(list(frame.columns))
        raise InputError(f"each symbol needs one column of numbers, but the columns are {names}")
    role = role_of_series(options)
    return [
        Block(keys | {"date": _date_before(position, dates), role: position}, symbol)
        for position, symbol in zip(figures, symbols, strict=True)
    ]


def has_dates_for_each(names: list[str]) -> bool:
    """As in `Date,SPX,Date,KO`."""
    return len(names) > 3 and len(set(names[::2])) == 1 and word(names[0]) in NAMES["date"]


def _date_columns(names: list[str], frame: pd.DataFrame, keys: Roles) -> list[int]:
    """Side by side, each symbol may bring its own dates: under `Date` again, `Date.1`, or no name."""
    dates = [keys["date"]]
    for position in range(keys["date"] + 1, len(names)):
        cells, name = frame.iloc[:, position], names[position]
        is_namesake = bool(name) and re.sub(r"[._ ]*\d+$", "", name) == names[keys["date"]]
        is_between = position not in keys.values() and position > dates[-1] + 1
        is_dated = is_between and not contents.holds_numbers(cells) and contents.holds_dates(cells, False)
        dates += [position] if is_namesake or is_dated else []
    return dates


def _date_before(position: int, dates: list[int]) -> int:
    return max((date for date in dates if date < position), default=dates[0])


def several_columns_each(header: Header, frame: pd.DataFrame, options: ReadOptions) -> list[Block]:
    """No blocks unless the header gives each column a symbol and a field."""
    for symbols, fields in _pairings(header, options):
        if blocks := _blocks(symbols, fields, frame, options):
            return blocks
    return []


def _pairings(header: Header, options: ReadOptions) -> Iterator[tuple[list[str], list[str]]]:
    """From two rows of the header, or from names like `SPY.Close`."""
    chosen = {word(name) for role, name in options.columns.items() if role in VALUE_ROLES}
    values = [name for name in map(word, header.names) if name in VALUE_WORDS or name in chosen]
    do_repeat = len(set(values)) < len(values)
    for row in sorted(header.others, key=lambda row: not is_symbol_label(row[0])) if do_repeat else ():
        # A symbol above several columns is written once, over the first.
        yield list(accumulate(row, _or_before)), header.names
    if not chosen and (do_repeat or not values):
        symbols, fields = map(list, zip(*map(_symbol_and_field, header.names), strict=True))
        named = [symbol for symbol in symbols if symbol]
        if len(named) > 1 or any(re.fullmatch(TICKER, symbol) for symbol in named):
            yield symbols, fields


def _or_before(before: str, symbol: str) -> str:
    return symbol or before


def _symbol_and_field(name: str) -> tuple[str, str]:
    bare = re.sub(r"^\('(.*)', '(.*)'\)$|^(\S+) ?\((.+)\)$", r"\1\3 \2\4", name[:100]).strip()
    if plain(bare) in KNOWN:
        return "", bare
    cuts = [(bare[: cut.start()], bare[cut.end() :]) for cut in re.finditer(r"[._ :|/-]+", bare)]
    pairs = [pair for a, b in cuts for pair in ((a, b), (b, a)) if pair[0] and plain(pair[1]) in FIELD_WORDS]
    return max(pairs, key=lambda pair: len(pair[1]), default=("", name))


def _blocks(symbols: list[str], fields: list[str], frame: pd.DataFrame, options: ReadOptions) -> list[Block]:
    keys = _stamp_roles(fields, frame, options)
    dates = _date_columns(fields, frame, keys)
    members: dict[str, list[int]] = {}
    for position, (symbol, field) in enumerate(zip(symbols, fields, strict=True)):
        if field and position not in keys.values() and position not in dates:
            members.setdefault(symbol, []).append(position)
    has_stray_field = any(word(fields[position]) in FIELD_WORDS for position in members.pop("", []))
    if has_stray_field or any(_is_qualifier(symbol) for symbol in members):
        return []
    chosen = {role: name for role, name in options.columns.items() if role not in keys}
    blocks = []
    for symbol, positions in members.items():
        names = [fields[position] for position in positions]
        try:
            own = assign_roles(names, chosen)
        except InputError:
            return []
        if any(role in own for role in VALUE_ROLES):
            refuse_to_overlook(names, own, chosen)
            roles = keys | {role: positions[index] for role, index in own.items()}
            roles["date"] = _date_before(positions[0], dates)
            blocks.append(Block(roles, symbol))
    return blocks


def _is_qualifier(symbol: str) -> bool:
    return plain(symbol) in QUALIFIERS or bool(re.search(PREVIOUS, symbol))


def _stamp_roles(names: list[str], frame: pd.DataFrame, options: ReadOptions) -> Roles:
    chosen: dict[Role, str] = {
        role: name for role, name in options.columns.items() if role in ("date", "time")
    }
    words, repeats = (*NAMES["date"], *NAMES["time"]), pd.Index(names).duplicated()
    candidates = [
        name if not is_repeat and (word(name) in words or name in chosen.values()) else ""
        for name, is_repeat in zip(names, repeats, strict=True)
    ]
    return key_roles(frame, assign_roles(candidates, chosen))
