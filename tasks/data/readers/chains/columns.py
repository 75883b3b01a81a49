"""Whether a table is an option chain, and which of its columns is what."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.cells import Header
from tasks.data.readers.chains.contracts import holds_contracts
from tasks.data.readers.columns import VALUE_ROLES, find_chosen, listed
from tasks.data.readers.contents import holds_clocks, holds_dates, holds_numbers, some_values
from tasks.data.readers.names import CHAIN_NAMES, plain, word
from tasks.data.readers.options import ReadOptions

Roles = dict[str, int]

KINDS = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")
#: What a call and a put on one row each have of their own.
SIDED = ("bid", "ask", "close", "volume", "open_interest", "contract")
#: Naming one of these says that the file is a chain.
TELLING = ("strike", "expiration", "days_to_expiry", "type", "contract", "call_bid", "call_price")
NEEDED = {
    "strike": "strike",
    "expiration": "expiration date",
    "type": "type (call, put, C or P)",
    "close": "bid and ask",
}


@dataclass(frozen=True)
class Layout:
    #: For calls and for puts if they share a row, else under None. Each has all the roles that it needs.
    sides: dict[str | None, Roles]

    @property
    def first(self) -> Roles:
        return next(iter(self.sides.values()))

    def described(self, names: list[str]) -> list[str]:
        shown = {
            f"{kind}_{role}" if kind and role in SIDED else role: position
            for kind, roles in self.sides.items()
            for role, position in roles.items()
        }
        ignored = [name for position, name in enumerate(names) if name and position not in shown.values()]
        lines = ["columns " + ", ".join(f"{role}={names[position]}" for role, position in shown.items())]
        return lines + (["ignored " + ", ".join(list(dict.fromkeys(ignored))[:30])] if ignored else [])


def is_chain(header: Header, frame: pd.DataFrame, options: ReadOptions) -> bool:
    """By a column of strikes, or of options' symbols beside bids; unless the user names a series in it."""
    if options.kind is not None:
        return options.kind == "options"
    if any(role in options.columns for role in TELLING):
        return True
    if any(role in options.columns for role in VALUE_ROLES if role != "bid") or options.layout == "wide":
        return False
    words = [_word(name) for name in header.names]
    if not set(words).isdisjoint(CHAIN_NAMES["strike"]):
        return not _is_series(header, frame, options)
    named = [position for position, name in enumerate(words) if name in CHAIN_NAMES["contract"]]
    has_bids = not set(words).isdisjoint(CHAIN_NAMES["bid"])
    return has_bids and any(holds_contracts(frame.iloc[:, position]) for position in named)


def _is_series(header: Header, frame: pd.DataFrame, options: ReadOptions) -> bool:
    """One row a day that notes a strike, such as an option's closes, and lacks what a chain needs."""
    roles = _assign(dict(enumerate(map(_word, header.names))), frame, {})
    keys = [roles[role] for role in ("date", "time", "symbol") if role in roles]
    has_only_quotes = "bid" in roles and "close" not in roles
    if "date" not in roles or has_only_quotes or frame.iloc[:, keys].duplicated().any():
        return False
    try:
        find_layout(header, frame, options)
    except InputError:
        return True
    return False


def find_layout(header: Header, frame: pd.DataFrame, options: ReadOptions) -> Layout:
    names = header.names
    chosen = {role: find_chosen(names, role, name) for role, name in options.columns.items()}
    words = {position: _word(name) for position, name in enumerate(names) if position not in chosen.values()}
    shared = _assign(words, frame, {r: p for r, p in chosen.items() if not r.startswith(("call_", "put_"))})
    sides: dict[str | None, Roles] = {}
    for kind, own in _sided_words(words, shared.get("strike"), header).items():
        given = {r.removeprefix(f"{kind}_"): p for r, p in chosen.items() if r.startswith(f"{kind}_")}
        given = {"close" if role == "price" else role: position for role, position in given.items()}
        found = _assign(own, frame, given, SIDED)
        if not found.keys().isdisjoint(("bid", "close")):
            sides[kind] = {role: position for role, position in shared.items() if role not in SIDED} | found
    if not sides or ("type" in shared and len(sides) < 2):
        sides = {None: shared}
    return Layout({kind: _needed(roles, kind, names, "close" in chosen) for kind, roles in sides.items()})


def _word(name: str) -> str:
    """pandas numbers a repeated name: Bid.1."""
    return word(re.sub(r"[._]1$", "", name.strip()))


def _holds_kinds(cells: pd.Series) -> bool:
    return bool(some_values(cells).map(plain).isin(list(KINDS)).mean() > 0.5)


def _holds_names(cells: pd.Series) -> bool:
    """Some exchanges' tickers are whole numbers."""
    sample = some_values(cells)
    return len(sample) > 0 and not sample.str.fullmatch(r"\d*[.,]\d+").any() and not holds_contracts(cells)


#: Vendors use one name for different things, which the values tell apart.
FITS: dict[str, Callable[[pd.Series], bool]] = {
    "type": _holds_kinds,
    "contract": holds_contracts,
    "symbol": _holds_names,
    "root": _holds_names,
    "underlying_price": holds_numbers,
    "expiration": lambda cells: holds_dates(cells, allows_figures=True),
    "date": lambda cells: not holds_clocks(cells),
    "time": holds_clocks,
}


def _assign(words: dict[int, str], frame: pd.DataFrame, given: Roles, only: tuple[str, ...] = ()) -> Roles:
    roles = dict(given)
    for role in only or CHAIN_NAMES:
        fits = FITS.get(role, lambda _: True)
        free = (
            p
            for name in CHAIN_NAMES[role]
            for p, own in words.items()
            if own == name and p not in roles.values()
        )
        if (
            role not in roles
            and (found := next((p for p in free if fits(frame.iloc[:, p])), None)) is not None
        ):
            roles[role] = found
    if not only and roles.keys().isdisjoint(("symbol", "root", "contract")) and "secid" in words.values():
        roles["symbol"] = next(position for position, name in words.items() if name == "secid")
    return roles


def _sided_words(words: dict[int, str], strike: int | None, header: Header) -> dict[str, dict[int, str]]:
    """By a mark in the name, as in C_BID or `Bid (put)`, or else by the side of the strike that it is on."""
    sides: dict[str, dict[int, str]] = {"call": {}, "put": {}}
    known = {name for role in SIDED for name in CHAIN_NAMES[role]}
    for position in words:
        whole = re.sub(r"[\W_]", "", header.names[position].lower())
        for mark, kind in KINDS.items():
            rest = {whole.removeprefix(mark), whole.removesuffix(mark)} & known if whole not in known else ()
            if rest or whole == mark:
                sides[kind][position] = min(rest, default="contract" if mark[-1] == "s" else "close")
    for role in ("bid", "close"):
        if all(not set(own.values()).isdisjoint(CHAIN_NAMES[role]) for own in sides.values()):
            return sides
        twice = [
            p
            for p, name in words.items()
            if name in CHAIN_NAMES[role] and list(words.values()).count(name) == 2
        ]
        if twice and strike is not None:
            return _split(words, sides, twice, strike, header)
    return sides


def _split(
    words: dict[int, str], marked: dict[str, dict[int, str]], twice: list[int], strike: int, header: Header
) -> dict[str, dict[int, str]]:
    """Calls stand on the left, unless the header says otherwise."""
    said = [KINDS[name] for row in (header.names, *header.others) for name in map(word, row) if name in KINDS]
    left, right = ("put", "call") if said[:1] == ["put"] else ("call", "put")
    is_between = twice[0] < strike < twice[-1]
    sides = {kind: dict(own) for kind, own in marked.items()}
    for position, name in words.items():
        namesakes = [p for p, other in words.items() if other == name]
        if len(namesakes) == 2:
            is_left = position < strike if is_between else position == namesakes[0]
            sides[left if is_left else right].setdefault(position, name)
    return sides


def _needed(roles: Roles, kind: str | None, names: list[str], wants_close: bool) -> Roles:
    """Without those that a better column makes needless."""
    has_quotes = "bid" in roles and "ask" in roles and not wants_close
    present = {*roles, *(("strike", "expiration", "type") if "contract" in roles else ())}
    present |= {role for role, is_met in (("type", kind), ("close", has_quotes)) if is_met}
    present |= {"expiration"} if "days_to_expiry" in roles else set()
    for role, what in NEEDED.items():
        if role not in present:
            example = "bid=...,ask=..." if role == "close" else f"{role}=..."
            raise InputError(
                f"an option chain needs the {what} of each quote, and none of {listed(names)} gives it; "
                f"name it with --columns {example}"
            )
    needless = ["close"] if has_quotes else ["bid", "ask"]
    for better, others in (
        ("expiration", ["days_to_expiry"]),
        ("contract", ["days_to_expiry"]),
        ("date", ["last_trade"]),
        ("underlying_price", ["underlying_bid", "underlying_ask"]),
    ):
        needless += others if better in roles else []
    return {role: position for role, position in roles.items() if role not in needless}
