"""The `[[feeds]]` of volcast.toml, and their address templates. `volcast --help` loads this module.

A template may hold `{symbol}`, dates such as `{start}` or `{end:%Y%m%d}`, and `${NAME}` from the environment.
"""

import hashlib
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, Field, StrictBool, StrictInt, field_validator, model_validator

from tasks.data.readers.options import ReadOptions

VARIABLE = re.compile(r"\$\{(?P<variable>[A-Za-z_]\w*)\}")
PLACEHOLDER = re.compile(
    VARIABLE.pattern
    + r"|\{symbol\}|\{(?P<day>start|end|end_exclusive)(?::(?P<format>unix|unix_ms|%[^{}]+))?\}"
)
_REMOTE = ("symbols", "start", "overlap_days", "timeout_seconds", "retries", "max_megabytes")
#: The settings that each type of feed takes, beside a name and the options for reading.
SETTINGS_BY_TYPE = {
    "path": ("path", "settle_seconds"),
    "url": ("url", "headers", *_REMOTE),
    "cboe": ("preset", "base_url", *_REMOTE),
    "fred": ("preset", "base_url", *_REMOTE),
    "binance": ("preset", "base_url", "interval", "market", "verify_checksums", *_REMOTE),
    "yahoo": ("preset", "base_url", "interval", *_REMOTE),
}
#: The default comes first.
INTERVALS = {
    "binance": ("5m", "1s", "1m", "3m", "15m", "30m", "1h", "2h", "4h", "6h", "8h", "12h", "1d"),
    "yahoo": ("1d", "1m", "2m", "5m", "15m", "30m", "1h"),
}


def _check_template(template: str) -> str:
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


def fill_template(template: str, symbol: str, start: date, end: date, variables: Mapping[str, str]) -> str:
    """Fill in a template in one pass, escaping each value so that it stays plain text."""

    def value(found: re.Match[str]) -> str:
        if found["day"]:
            return _format_day(found["day"], found["format"], start, end)
        return quote(variables[found["variable"]] if found["variable"] else symbol, safe="")

    return PLACEHOLDER.sub(value, template)


def _host_of(address: str) -> str:
    return urlsplit(VARIABLE.sub("0", address)).hostname or ""


def _format_day(name: str, format: str | None, start: date, end: date) -> str:
    day = {"start": start, "end": end, "end_exclusive": end + timedelta(days=1)}[name]
    if format in ("unix", "unix_ms"):
        instant = datetime.combine(day, time(23, 59, 59) if name == "end" else time(), UTC)
        return str(int(instant.timestamp()) * (1000 if format == "unix_ms" else 1))
    return quote(day.strftime(format or "%Y-%m-%d"), safe="/:,")


Address = Annotated[str, AfterValidator(_check_template)]


class Feed(ReadOptions):
    path: Path | None = None
    url: Address | None = Field(default=None, repr=False)
    preset: Literal["cboe", "fred", "binance", "yahoo"] | None = None
    #: A feed gives new rows, never all of a symbol's.
    replace: Literal[False] = False

    #: The source's name for each symbol of the warehouse.
    symbols: dict[str, str] = Field(default={})
    start: date | None = None
    headers: dict[str, str] = Field(default={}, repr=False)
    base_url: Address | None = Field(default=None, repr=False)
    interval: str | None = None
    market: Literal["spot", "futures/um", "futures/cm"] = "spot"

    # These do not change what is read. Fingerprints leave them out, so changing them pulls nothing again.
    name: str | None = Field(default=None, min_length=1, exclude=True)
    settle_seconds: float = Field(default=1, ge=0, le=600, strict=True, exclude=True)
    overlap_days: StrictInt = Field(default=7, ge=1, le=36_500, exclude=True)
    timeout_seconds: float = Field(default=60, gt=0, le=86_400, strict=True, exclude=True)
    retries: StrictInt = Field(default=3, ge=0, le=10, exclude=True)
    max_megabytes: float = Field(default=1000, gt=0, le=1e6, strict=True, exclude=True)
    verify_checksums: StrictBool = Field(default=True, exclude=True)

    @property
    def source_type(self) -> str:
        return self.preset or ("url" if self.url else "path")

    @property
    def label(self) -> str:
        """What messages and tables call it. Never the address, which may hold a key."""
        unnamed = _host_of(self.url) if self.url else " ".join(filter(None, [self.preset, self.interval]))
        return self.name or unnamed or str(self.path)

    @property
    def bar_interval(self) -> str:
        return self.interval or INTERVALS[self.source_type][0]

    @property
    def max_bytes(self) -> int:
        return max(1, round(self.max_megabytes * 1e6))

    def series(self) -> dict[str | None, str]:
        """The source's name by symbol, one pull each. The symbol is None where the reply has to name it."""
        return dict(self.symbols.items()) if self.symbols else {self.symbol: self.symbol or ""}

    def fingerprint(self, symbol: str | None) -> str:
        """Changes when the symbol would get other rows, so that its history is pulled anew."""
        settings = self.model_dump_json(exclude_defaults=True, exclude={"symbols", "description"})
        return hashlib.sha256(repr((settings, symbol, self.series()[symbol])).encode()).hexdigest()[:16]

    @field_validator("symbols", mode="before")
    @classmethod
    def _names_by_symbol(cls, value: object) -> object:
        if isinstance(value, list) and all(isinstance(name, str) for name in value):
            value = {name: name for name in value}
        if not (isinstance(value, dict) and value and all(isinstance(name, str) for name in value.values())):
            raise ValueError('expected a list like ["AAPL", "KO"] or a table like {SPX = "^GSPC"}')
        return value

    @field_validator("start", mode="before")
    @classmethod
    def _refuse_bare_number(cls, value: object) -> object:
        if isinstance(value, int | float):  # pydantic would take 2020 for seconds since 1970
            raise ValueError("expected a date like 2020-01-31")
        return value

    @field_validator("headers", mode="before")
    @classmethod
    def _check_headers(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError('expected a table like {Authorization = "Bearer ${TOKEN}"}')
        for name, text in value.items():
            if not (re.fullmatch(r"[A-Za-z0-9_.-]+", name) and isinstance(text, str)):
                raise ValueError('expected names and quoted values, like {X-Api-Key = "${TOKEN}"}')
            if not (text.isascii() and text.isprintable()):
                raise ValueError(f"{name} must be one line of ASCII")
        return value

    @model_validator(mode="after")
    def _check_source_type(self) -> Self:
        if sum(source is not None for source in (self.path, self.url, self.preset)) != 1:
            raise ValueError("each feed needs exactly one of path, url and preset")
        if fault := self._misplaced_key() or self._wrong_interval() or self._wrong_symbols():
            raise ValueError(f"{self.label}: {fault}")
        return self

    def _misplaced_key(self) -> str | None:
        misplaced = self.model_fields_set - {
            "name",
            *ReadOptions.model_fields,
            *SETTINGS_BY_TYPE[self.source_type],
        }
        return f"{min(misplaced)} does not apply to a {self.source_type} feed" if misplaced else None

    def _wrong_interval(self) -> str | None:
        if self.interval is None or self.interval in INTERVALS[self.source_type]:
            return None
        return f"interval must be one of {', '.join(INTERVALS[self.source_type])}, got {self.interval!r}"

    def _wrong_symbols(self) -> str | None:
        if self.path is not None:
            return None
        if self.symbols and self.symbol:
            return "give either symbol or symbols"
        if self.url and "{symbol}" not in self.url:
            return "symbols needs {symbol} in the url" if self.symbols else None
        if not (self.symbols or self.symbol):
            return 'symbols is missing: list them like ["AAPL", "KO"]'
        # A name of only dots cannot be escaped: in an address it would mean the parent folder.
        names = [*self.symbols, *self.series().values()]
        wrong = [name for name in names if not name.strip(".") or not name.isprintable()]
        return f"symbols: {wrong[0]!r} is no symbol" if wrong else None
