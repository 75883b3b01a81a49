"""Which column of a file plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tasks.core.problems import InputError
from tasks.data.readers.names import INITIALS, NAMES, plain, word
from tasks.data.readers.options import Role

#: Columns by their position.
Roles = dict[Role, int]

VALUE_ROLES: tuple[Role, ...] = ("close", "adj_close", "rv", "volatility", "return", "bid")
TEXT_ROLES: tuple[Role, ...] = ("symbol", "exchange", "condition", "correction")
#: Two columns for one of these would leave a result in doubt. For another role, neither is read.
WEIGHTY_ROLES = ("date", "time", "symbol", "open", "high", "low", "volume", "bv", *VALUE_ROLES[:4])
ADJUSTED = r"(?<!un)adj(?!\w*[. ]*volume)|ajust|aggiust|rettific|bereinigt|skorygow"


@dataclass(frozen=True)
class Block:
    """One symbol's columns, or those of a table that has no other symbols beside it."""

    roles: Roles
    symbol: str | None = None


def assign_roles(header: Sequence[str], chosen: Mapping[Role, str]) -> Roles:
    """The roles that the names give away; `chosen` is the user's word."""
    roles = {role: find_chosen(header, role, name) for role, name in chosen.items()}
    by_word: dict[str, list[int]] = {}
    # A name that is known as it stands comes before one that is known without its decoration.
    for spell in (plain, word):
        by_word.clear()
        for position, name in enumerate(header):
            by_word.setdefault(spell(name), []).append(position)
        for role, names in NAMES.items():
            free = ([p for p in by_word.get(name, ()) if p not in roles.values()] for name in names)
            matches = next(filter(None, free), []) if role not in roles else []
            if len(matches) == 1:
                roles[role] = matches[0]
            elif matches and role in WEIGHTY_ROLES and (spell is plain or role == "close"):
                both = listed([header[position] for position in matches])
                raise InputError(
                    f"{len(matches)} columns could be the {role}: {both}; "
                    f"keep or name one, as in --columns {role}={matches[0] + 1}"
                )
    if len(header) < 15 and all(letter in header for letter in "ohlc"):
        roles = {role: header.index(letter) for role, letter in INITIALS.items() if letter in header} | roles
        if "T" in header:
            roles.setdefault("symbol", header.index("T"))
    return roles


def refuse_to_overlook(header: Sequence[str], roles: Roles, chosen: Mapping[Role, str]) -> None:
    ignored = [name for position, name in enumerate(header) if position not in roles.values()]
    adjusted = [name for name in ignored if re.search(ADJUSTED, name.lower())]
    if adjusted and "adj_close" not in roles and "close" in roles and "close" not in chosen:
        raise InputError(
            f"{listed(adjusted)} may be the adjusted close; "
            f"pass --columns adj_close=..., or close={header[roles['close']]} to go without"
        )


def find_chosen(header: Sequence[str], role: Role, name: str) -> int:
    """By its name, or else by its number."""
    exact = [position for position, column in enumerate(header) if column == name]
    matches = exact or [p for p, column in enumerate(header) if column.casefold() == name.casefold()]
    if not matches and name.isdecimal() and 1 <= int(name[:9]) <= len(header):
        return int(name) - 1
    if len(matches) != 1:
        raise InputError(
            f"--columns {role}={name} must match one of the columns {listed(header)}, or its number"
        )
    return matches[0]


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")
