"""Detect whether a table is an option chain, and give its columns their roles."""

import re
from collections import Counter
from collections.abc import Callable

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.columns import (
    VALUE_ROLES,
    find_chosen,
    holds_clocks,
    holds_dates,
    holds_numbers,
    quote_names,
    sample_values,
)
from tasks.data.readers.formats.table import Header
from tasks.data.readers.names import CHAIN_NAMES, keyword, normalize
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.stamps import extract_groups

ChainRoles = dict[str, int]
#: The columns of calls and of puts if they share a row; else all columns, under None.
ChainLayout = dict[str | None, ChainRoles]

KINDS = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")
#: The roles that a call and a put each have of their own when they share a row.
PER_SIDE = ("bid", "ask", "close", "volume", "open_interest", "contract")
#: One of these in `--columns` says that the file is a chain.
CHAIN_ONLY_ROLES = ("strike", "expiration", "days_to_expiry", "type", "contract", "call_bid", "call_price")
REQUIRED = {
    "strike": "strike",
    "expiration": "expiration date",
    "type": "type (call, put, C or P)",
    "close": "bid and ask",
}
#: The OCC's form, with or without its padding, and with Polygon's prefix. Strikes are in thousandths.
OCC = (
    r"^(?:O:|[.\-])?(?P<root>[A-Z][A-Z0-9.]{0,6}?)[ _]*(?P<day>\d{6})(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)$"
)


def is_chain(header: Header, frame: pd.DataFrame, options: ReadOptions) -> bool:
    """A chain has strikes, or option symbols beside bids, unless `--columns` names a price series in it."""
    if options.kind is not None:
        return options.kind == "options"
    if any(role in options.columns for role in CHAIN_ONLY_ROLES):
        return True
    if any(role in options.columns for role in VALUE_ROLES if role != "bid") or options.layout == "wide":
        return False
    words = [_keyword(name) for name in header.names]
    if not set(words).isdisjoint(CHAIN_NAMES["strike"]):
        return not _is_series(header, frame, options)
    named = [position for position, name in enumerate(words) if name in CHAIN_NAMES["contract"]]
    has_bids = not set(words).isdisjoint(CHAIN_NAMES["bid"])
    return has_bids and any(holds_contracts(frame.iloc[:, position]) for position in named)


def _is_series(header: Header, frame: pd.DataFrame, options: ReadOptions) -> bool:
    """Whether it has one row a day and lacks what a chain needs, like one option's closes and strike."""
    roles = _assign_roles(dict(enumerate(map(_keyword, header.names))), frame, {})
    keys = [roles[role] for role in ("date", "time", "symbol") if role in roles]
    has_only_quotes = "bid" in roles and "close" not in roles
    if "date" not in roles or has_only_quotes or frame.iloc[:, keys].duplicated().any():
        return False
    try:
        find_chain_layout(header, frame, options)
    except InputError:
        return True
    return False


def find_chain_layout(header: Header, frame: pd.DataFrame, options: ReadOptions) -> ChainLayout:
    names = header.names
    chosen = {role: find_chosen(names, role, name) for role, name in options.columns.items()}
    words = {
        position: _keyword(name) for position, name in enumerate(names) if position not in chosen.values()
    }
    shared = _assign_roles(
        words, frame, {r: p for r, p in chosen.items() if not r.startswith(("call_", "put_"))}
    )
    sides: ChainLayout = {}
    for kind, own in _columns_by_side(words, shared.get("strike"), header).items():
        given = {r.removeprefix(f"{kind}_"): p for r, p in chosen.items() if r.startswith(f"{kind}_")}
        given = {"close" if role == "price" else role: position for role, position in given.items()}
        found = _assign_roles(own, frame, given, PER_SIDE)
        if not found.keys().isdisjoint(("bid", "close")):
            sides[kind] = {
                role: position for role, position in shared.items() if role not in PER_SIDE
            } | found
    if not sides or ("type" in shared and len(sides) < 2):
        sides = {None: shared}
    return {kind: _select_roles(roles, kind, names, "close" in chosen) for kind, roles in sides.items()}


def _keyword(name: str) -> str:
    """pandas numbers a repeated name: Bid.1."""
    return keyword(re.sub(r"[._]1$", "", name.strip()))


def _holds_kinds(cells: pd.Series) -> bool:
    return bool(sample_values(cells).map(normalize).isin(list(KINDS)).mean() > 0.5)


def _holds_names(cells: pd.Series) -> bool:
    """Some exchanges' tickers are whole numbers."""
    sample = sample_values(cells)
    return len(sample) > 0 and not sample.str.fullmatch(r"\d*[.,]\d+").any() and not holds_contracts(cells)


def holds_contracts(cells: pd.Series) -> bool:
    return bool(cells.head(2_000).astype("str").str.strip().str.fullmatch(OCC).mean() > 0.5)


#: Vendors use one name for different things, so a column's values must also fit its role.
VALUE_TESTS: dict[str, Callable[[pd.Series], bool]] = {
    "type": _holds_kinds,
    "contract": holds_contracts,
    "symbol": _holds_names,
    "root": _holds_names,
    "underlying_price": holds_numbers,
    "expiration": lambda cells: holds_dates(cells, allows_numbers=True),
    "date": lambda cells: not holds_clocks(cells),
    "time": holds_clocks,
}


def _assign_roles(
    words: dict[int, str], frame: pd.DataFrame, given: ChainRoles, only: tuple[str, ...] = ()
) -> ChainRoles:
    roles = dict(given)
    for role in only or CHAIN_NAMES:
        fits = VALUE_TESTS.get(role, lambda _: True)
        named = (p for name in CHAIN_NAMES[role] for p, own in words.items() if own == name)
        fitting = (p for p in named if p not in roles.values() and fits(frame.iloc[:, p]))
        if role not in roles and (found := next(fitting, None)) is not None:
            roles[role] = found
    if not only and roles.keys().isdisjoint(("symbol", "root", "contract")) and "secid" in words.values():
        roles["symbol"] = next(position for position, name in words.items() if name == "secid")
    return roles


def _columns_by_side(words: dict[int, str], strike: int | None, header: Header) -> dict[str, dict[int, str]]:
    """The columns of calls and of puts: by a mark, as in C_BID or `Bid (put)`, or by their position."""
    sides: dict[str, dict[int, str]] = {"call": {}, "put": {}}
    known = {name for role in PER_SIDE for name in CHAIN_NAMES[role]}
    for position in words:
        whole = re.sub(r"[\W_]", "", header.names[position].lower())
        for mark, kind in KINDS.items():
            rest = {whole.removeprefix(mark), whole.removesuffix(mark)} & known if whole not in known else ()
            if rest or whole == mark:
                sides[kind][position] = min(rest, default="contract" if mark[-1] == "s" else "close")
    for role in ("bid", "close"):
        if all(not set(own.values()).isdisjoint(CHAIN_NAMES[role]) for own in sides.values()):
            return sides
        counts = Counter(words.values())
        twice = [p for p, name in words.items() if name in CHAIN_NAMES[role] and counts[name] == 2]
        if twice and strike is not None:
            return _split_at_strike(words, sides, twice, strike, header)
    return sides


def _split_at_strike(
    words: dict[int, str], marked: dict[str, dict[int, str]], twice: list[int], strike: int, header: Header
) -> dict[str, dict[int, str]]:
    """Calls stand on the left, unless the header says otherwise."""
    stated = [
        KINDS[name] for row in (header.names, *header.others) for name in map(keyword, row) if name in KINDS
    ]
    left, right = ("put", "call") if stated[:1] == ["put"] else ("call", "put")
    is_between = twice[0] < strike < twice[-1]
    sides = {kind: dict(own) for kind, own in marked.items()}
    for position, name in words.items():
        same_name = [p for p, other in words.items() if other == name]
        if len(same_name) == 2:
            is_left = position < strike if is_between else position == same_name[0]
            sides[left if is_left else right].setdefault(position, name)
    return sides


def _select_roles(roles: ChainRoles, kind: str | None, names: list[str], wants_close: bool) -> ChainRoles:
    """Check that the required roles are there, and drop those that a better column replaces."""
    has_quotes = "bid" in roles and "ask" in roles and not wants_close
    present = {*roles, *(("strike", "expiration", "type") if "contract" in roles else ())}
    present |= {role for role, is_met in (("type", kind), ("close", has_quotes)) if is_met}
    present |= {"expiration"} if "days_to_expiry" in roles else set()
    for role, what in REQUIRED.items():
        if role not in present:
            example = "bid=...,ask=..." if role == "close" else f"{role}=..."
            raise InputError(
                f"an option chain needs the {what} of each quote, and none of {quote_names(names)} gives it",
                f"name it with --columns {example}",
            )
    unused = ["close"] if has_quotes else ["bid", "ask"]
    for better, others in (
        ("expiration", ["days_to_expiry"]),
        ("contract", ["days_to_expiry"]),
        ("date", ["last_trade"]),
        ("underlying_price", ["underlying_bid", "underlying_ask"]),
    ):
        unused += others if better in roles else []
    return {role: position for role, position in roles.items() if role not in unused}


def parse_contracts(cells: pd.Series) -> pd.DataFrame:
    """The terms in an option's symbol, such as SPXW220610C03900000; missing where it has another form."""
    root, day, kind, strike = (
        part.astype("str") for part in extract_groups(cells.astype("str").str.strip(), OCC)
    )
    return pd.DataFrame(
        {
            "root": root,
            "expiration": pd.to_datetime("20" + day, format="%Y%m%d", errors="coerce").dt.as_unit("us"),
            "type": kind,
            # Brokers' shorter forms give the strike itself, and OptionMetrics drops the zeros.
            "strike": strike.where(strike.str.fullmatch(r"\d{8}")).astype(float) / 1000,
        }
    )


def describe_chain_layout(layout: ChainLayout, names: list[str]) -> list[str]:
    shown = {
        f"{kind}_{role}" if kind and role in PER_SIDE else role: position
        for kind, roles in layout.items()
        for role, position in roles.items()
    }
    ignored = [name for position, name in enumerate(names) if name and position not in shown.values()]
    lines = ["columns " + ", ".join(f"{role}={names[position]}" for role, position in shown.items())]
    return lines + (["ignored " + ", ".join(list(dict.fromkeys(ignored))[:30])] if ignored else [])
