"""Which column of a file plays which role."""

import re
from collections.abc import Mapping, Sequence

from tasks.errors import InputError
from tasks.readers.options import Role

IMPLIED_INDICES = ("vix", "vxo", "vxn", "vxd", "rvx", "ovx", "gvz", "evz", "vvix", "vix9d", "vix3m", "vix6m")
IMPLIED_NAMES = (*IMPLIED_INDICES, *(f"{name}cls" for name in IMPLIED_INDICES), "vstoxx", "v2tx", "vdax")

# By role, best first, without case, spaces or punctuation.
NAMES: dict[Role, tuple[str, ...]] = {
    "date": (
        *("ts", "datetime", "date", "tradedate", "tradingdate", "observationdate", "timestamp", "day"),
        *("time", "opentime", "closetime", "indexlevel0"),
    ),
    "time": ("time",),
    "symbol": ("symbol", "ticker", "sym", "instrument", "asset", "tic", "permno", "isin"),
    "open": ("open", "openprice"),
    "high": ("high", "highprice"),
    "low": ("low", "lowprice"),
    "close": ("close", "closeprice", "closelast", "closingprice", "last", "lastprice", "pxlast", "price"),
    "adj_close": ("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjusted"),
    "volume": ("volume", "vol"),
    "rv": ("rv5", "rv", "rvpct2", "realizedvariance", "realisedvariance"),
    "bv": ("bv5", "bpv5", "bv", "bpv", "bipower", "bipowervariation"),
    "volatility": ("impliedvolatility", "impliedvol", "implied", "iv", *IMPLIED_NAMES),
}
TICKER = r"(?!(LOG)?RET(URNS?|X)?$)[A-Z0-9^=./-]+|[Vv]alue"
VALUE_ROLES: tuple[Role, ...] = ("close", "adj_close", "rv", "volatility")


def plain(name: str) -> str:
    """`Adj. Close (USD)` and `5. adj_close` are both `adjclose`."""
    return re.sub(r"^\d+\. |[(\[].*?[)\]]|[\W_]", "", str(name).lower())


def header_score(cells: Sequence[str], chosen: Mapping[Role, str]) -> int:
    known = {name for names in NAMES.values() for name in names} | {plain(name) for name in chosen.values()}
    return len({plain(cell) for cell in cells} & known - {""})


def assign_roles(header: Sequence[str], chosen: Mapping[Role, str]) -> dict[Role, str]:
    """The file's column for each role it has; `chosen` is the user's word."""
    roles = {role: _find_chosen(header, role, name) for role, name in chosen.items()}
    for role, names in NAMES.items():
        free = [column for column in header if column not in roles.values()]
        matches = next(filter(None, ([c for c in free if plain(c) == name] for name in names)), None)
        if role not in roles and matches:
            if len(matches) > 1:
                raise InputError(
                    f"{len(matches)} columns could be the {role}: {_listed(matches)}; keep or name one"
                )
            roles[role] = matches[0]

    free = [column for column in header if column not in roles.values()]
    if "date" not in roles and header[0] in free and plain(header[0]) in ("", "price", "index", "unnamed0"):
        roles["date"] = free.pop(0)  # as pandas writes an index
    if "date" not in roles:
        raise InputError(f"no date column among {_listed(header)}; name it with --columns date=...")
    if not any(role in roles for role in VALUE_ROLES):
        roles.update(_only_series(header, free))
    _refuse_to_overlook(roles, chosen, [column for column in free if column and column not in roles.values()])
    return roles


def _refuse_to_overlook(
    roles: Mapping[Role, str], chosen: Mapping[Role, str], ignored: Sequence[str]
) -> None:
    adjusted = [column for column in ignored if "adj" in column.lower()]
    if adjusted and "adj_close" not in roles and "close" in roles and "close" not in chosen:
        raise InputError(
            f"{_listed(adjusted)} may be the adjusted close; "
            f"pass --columns adj_close=..., or close={roles['close']} to go without"
        )
    is_lone_index = [role for role in VALUE_ROLES if role in roles] == [
        "volatility"
    ] and "volatility" not in chosen
    if ignored and is_lone_index and plain(roles["volatility"]) in IMPLIED_NAMES:
        raise InputError(
            f"{_listed([roles['volatility'], *ignored])} look like a column per symbol; "
            "pick one with --columns close=... or volatility=..., and name it with --symbol"
        )


def _only_series(header: Sequence[str], free: Sequence[str]) -> dict[Role, str]:
    """A lone series may be headed by its ticker, as FRED does it."""
    named = [column for column in free if column]
    if len(named) == 1 and plain(named[0]) == "volatility":
        return {"volatility": named[0]}
    if len(named) == 1 and len(header) == 2 and re.fullmatch(TICKER, named[0]):
        return {"close": named[0]}
    raise InputError(f"no price column among {_listed(header)}; name it with --columns close=...")


def _find_chosen(header: Sequence[str], role: Role, name: str) -> str:
    matches = [c for c in header if c == name] or [c for c in header if c.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"--columns {role}={name} must match one of the columns {_listed(header)}")
    return matches[0]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")
