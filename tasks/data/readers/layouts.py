"""How a table's columns divide among symbols: long, with or without a symbol column, or wide."""

import re

import pandas as pd

from tasks.data.readers import contents, wide
from tasks.data.readers.cells import Header, NoPrices
from tasks.data.readers.columns import VALUE_ROLES, Block, Roles, assign_roles, listed, refuse_to_overlook
from tasks.data.readers.headerless import roles_without_header
from tasks.data.readers.names import IMPLIED_NAMES, LOOSE_SYMBOL_NAMES, TICKER, is_symbol_label, plain
from tasks.data.readers.options import ReadOptions, Role

LONE_NAMES = ("value", "nav", "level")


def find_blocks(header: Header, frame: pd.DataFrame, options: ReadOptions, has_more: bool) -> list[Block]:
    """`frame` is the first chunk, and `has_more` says whether others follow."""
    names, chosen = header.names, options.columns
    if options.layout == "wide":
        return wide.one_column_each(frame, options)
    if header.is_absent:
        return [Block(roles_without_header(frame, assign_roles(names, chosen), options))]
    if options.layout is None and (blocks := wide.several_columns_each(header, frame, options)):
        return blocks

    has_own_dates = options.layout is None and not chosen and wide.has_dates_for_each(names)
    if has_own_dates and wide.are_symbols(frame, list(range(1, len(names), 2)), options):
        return wide.one_column_each(frame, options)

    roles = assign_roles(names, chosen)
    if _holds_values(frame, roles, options):
        roles = contents.with_date(frame, roles, "date" in chosen)
        refuse_to_overlook(names, roles, chosen)
        roles = contents.with_time(frame, _with_symbol(frame, roles, has_more))
        return [Block(roles, _stated_symbol(header, roles))]
    roles = _with_symbol(frame, wide.key_roles(frame, roles), has_more)
    figures = contents.free_figures(frame, roles)
    # A list of constituents has a symbol, a date and a figure too, but one row for each symbol.
    is_list = "symbol" in roles and len(frame) > 1 and frame.iloc[:, roles["symbol"]].is_unique
    if (
        len(figures) == 1
        and (not is_list or plain(names[figures[0]]) in LONE_NAMES)
        and (role := _role_of_lone(names[figures[0]], options))
    ):
        return [Block(roles | {role: figures[0]})]
    may_be_wide = len(figures) > 1 and "symbol" not in roles and options.layout is None
    if may_be_wide and wide.are_symbols(frame, figures, options):
        return wide.one_column_each(frame, options)
    raise NoPrices(
        f"no price column among {listed(names)}; name it with --columns close=..."
        + (", or pass --layout wide if each column is a symbol" if may_be_wide else "")
    )


def _holds_values(frame: pd.DataFrame, roles: Roles, options: ReadOptions) -> bool:
    """Whether the columns that are named like values are values, and not symbols among others."""
    names = list(frame.columns)
    values = [role for role in VALUE_ROLES if role in roles and (role != "bid" or "ask" in roles)]
    if any(role in options.columns for role in values):
        return True
    others = [name for position, name in enumerate(names) if name and position not in roles.values()]
    if values == ["volatility"] and plain(names[roles["volatility"]]) in IMPLIED_NAMES and others:
        return False
    tickers = sum(bool(re.fullmatch(TICKER, name)) for name in others)
    positions = [roles[role] for role in values]
    are_short = all(len(names[position]) <= 4 and plain(names[position]) != "last" for position in positions)
    if values and are_short and tickers > max(wide.MANY_COLUMNS, 0.75 * len(names)):
        return not contents.move_like_prices(contents.as_numbers(frame, positions, options)).all()
    return bool(values)


def _with_symbol(frame: pd.DataFrame, roles: Roles, has_more: bool) -> Roles:
    words = [plain(name) for name in frame.columns]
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
    """From a row of the header that repeats it over the values, as yfinance writes it."""
    for row in header.others:
        if is_symbol_label(row[roles["date"]]):
            symbols = {row[position] for role, position in roles.items() if role not in ("date", "time")}
            return symbols.pop() or None if len(symbols) == 1 else None
    return None


def _role_of_lone(name: str, options: ReadOptions) -> Role | None:
    """A lone series may be headed by its ticker, as FRED does it."""
    if plain(name) in ("volatility", *IMPLIED_NAMES):
        return "volatility"
    if plain(name) == "volume":
        return None
    if options.kind in wide.TELLING_KINDS or plain(name) in LONE_NAMES or re.fullmatch(TICKER, name):
        return wide.role_of_series(options)
    return None
