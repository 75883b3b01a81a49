"""Address templates: `{symbol}`, `{start}`, `{end:%Y%m%d}` and, from the environment, `${NAME}`."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from urllib.parse import quote, urlsplit

VARIABLE = re.compile(r"\$\{(?P<variable>[A-Za-z_]\w*)\}")
PLACEHOLDER = re.compile(
    VARIABLE.pattern
    + r"|\{symbol\}|\{(?P<day>start|end|end_exclusive)(?::(?P<format>unix|unix_ms|%[^{}]+))?\}"
)


def check_template(template: str) -> str:
    """Its errors never quote the address, which may hold a key."""
    bare = PLACEHOLDER.sub("0", template)
    if "{" in bare or "}" in bare:
        raise ValueError(
            "braces may hold only {symbol}, {start}, {end}, {end_exclusive} or ${VARIABLE}; "
            "a date takes a format, as in {start:%Y%m%d}, {start:unix} or {start:unix_ms}"
        )
    try:
        parts = urlsplit(bare)
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != -1
    except ValueError:
        is_address = False
    if not is_address or not bare.isprintable():
        raise ValueError("expected an address that starts with https:// or http:// and a host")
    if "{" in VARIABLE.sub("", template.split("/")[2].partition("?")[0]):
        raise ValueError("a symbol or date cannot be part of the host")
    return template


def fill(template: str, symbol: str, start: date, end: date, variables: Mapping[str, str]) -> str:
    """One pass, with every value escaped, so that no value is taken for a part of the address."""

    def value(found: re.Match[str]) -> str:
        if found["day"]:
            return _day(found["day"], found["format"], start, end)
        return quote(variables[found["variable"]] if found["variable"] else symbol, safe="")

    return PLACEHOLDER.sub(value, template)


def host_of(address: str) -> str:
    return urlsplit(VARIABLE.sub("0", address)).hostname or ""


def _day(name: str, format: str | None, start: date, end: date) -> str:
    day = {"start": start, "end": end, "end_exclusive": end + timedelta(days=1)}[name]
    if format in ("unix", "unix_ms"):
        instant = datetime.combine(day, time(23, 59, 59) if name == "end" else time(), UTC)
        return str(int(instant.timestamp()) * (1000 if format == "unix_ms" else 1))
    return quote(day.strftime(format or "%Y-%m-%d"), safe="/:,")
