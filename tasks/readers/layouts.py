"""How a table's columns divide among symbols: long, with or without a symbol column, or wide."""

import re
from collections.abc import Mapping

import pandas as pd

from tasks.errors import InputError
from tasks.readers import contents, wide
from tasks.readers.cells import Header
from tasks.readers.columns import VALUE_ROLES, Block, Roles, assign_roles, listed, refuse_to_overlook
from tasks.readers.headerless import roles_without_header
from tasks.readers.names import IMPLIED_NAMES, LOOSE_SYMBOL_NAMES, TICKER, is_symbol_label, plain
from tasks.readers.options import ReadOptions, Role

STRIKES = ("strike", "strikeprice", "strikepx", "basispreis")
LONE_NAMES = ("value", "nav", "level")


def find_blocks(header: Header, frame: pd.DataFrame, options: ReadOptions, has_more: bool) -> list[Block]:
    """`frame` is the first chunk, and `has_more` says whether others follow."""
    names, chosen = header.names, options.columns
    if options.kind == "options" or (not chosen and any(plain(name) in STRIKES for name in names)):
        raise InputError("this is an option chain, which cannot be read yet; an implied volatility index can")
    if options.layout == "wide":
        return wide.one_column_each(frame, options)
    if header.is_absent:
        return [Block(roles_without_header(frame, assign_roles(names, chosen), options))]
    if options.layout is None and (blocks := wide.several_columns_each(header, frame, options)):
        return blocks

    roles = assign_roles(names, chosen)
    if _holds_values(names, roles, chosen):
        roles = contents.with_date(frame, roles)
        refuse_to_overlook(names, roles, chosen)
        return [Block(_with_symbol(frame, roles, has_more), _stated_symbol(header))]
    roles = _with_symbol(frame, wide.key_roles(frame, roles), has_more)
    figures = contents.free_figures(frame, roles)
    if len(figures) == 1 and (role := _role_of_lone(names[figures[0]], options)):
        return [Block(roles | {role: figures[0]})]
    may_be_wide = len(figures) > 1 and "symbol" not in roles and options.layout is None
    if may_be_wide and wide.are_symbols(frame, figures, options):
        return wide.one_column_each(frame, options)
    raise InputError(
        f"no price column among {listed(names)}; name it with --columns close=..."
        + (", or pass --layout wide if each column is a symbol" if may_be_wide else "")
    )


def _holds_values(names: list[str], roles: Roles, chosen: Mapping[Role, str]) -> bool:
    """Whether the columns that are named like values are values, and not symbols among others."""
    values = [role for role in VALUE_ROLES if role in roles and (role != "bid" or "ask" in roles)]
    if any(role in chosen for role in values):
        return True
    others = [name for position, name in enumerate(names) if name and position not in roles.values()]
    if values == ["volatility"] and plain(names[roles["volatility"]]) in IMPLIED_NAMES and others:
        return False
    tickers = sum(bool(re.fullmatch(TICKER, name)) for name in others)
    if tickers > max(wide.MANY_COLUMNS, 0.9 * len(names)) and "symbol" not in roles:
        return any(len(names[roles[role]]) > 4 or plain(names[roles[role]]) == "last" for role in values)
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


def _stated_symbol(header: Header) -> str | None:
    for label, *symbols in header.others:
        if is_symbol_label(label) and len(set(symbols)) == 1 and symbols[0]:
            return symbols[0]
    return None


def _role_of_lone(name: str, options: ReadOptions) -> Role | None:
    """A lone series may be headed by its ticker, as FRED does it."""
    if plain(name) in ("volatility", *IMPLIED_NAMES):
        return "volatility"
    if options.kind in wide.TELLING_KINDS or plain(name) in LONE_NAMES or re.fullmatch(TICKER, name):
        return wide.role_of_series(options)
    return None
