"""The options for reading: what a user can state about a file when it cannot be detected."""

from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator

Kind = Literal["daily", "intraday", "ticks", "returns", "realized", "implied", "options"]
Role = Literal[
    "date", "time", "symbol", "open", "high", "low", "close", "adj_close", "volume", "volatility", "return",
    "rv", "bv", "rq", "rv_up", "rv_down", "medrv", "rk",
    "bid", "ask", "bid_size", "ask_size", "exchange", "condition", "correction",
    "expiration", "days_to_expiry", "strike", "type", "root", "contract", "underlying_price", "open_interest",
    "call_bid", "call_ask", "put_bid", "put_ask", "call_price", "put_price", "settlement", "exercise",
]  # fmt: skip
ROLE_ALIASES = {"ts": "date", "price": "close", "size": "volume", "quote_date": "date", "kind": "type"}
ROLE_ALIASES |= {"expiry": "expiration", "expiration_date": "expiration", "spot": "underlying_price"}


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    symbol: str | None = Field(
        default=None, min_length=1, description="Name of the instrument; default: the file's."
    )
    kind: Kind | None = Field(default=None, description="What the file holds.")
    calendar: str | None = Field(default=None, description="Trading calendar: XNYS, XLON, FX, 24/7, ...")
    timezone: str | None = Field(
        default=None, description="Zone of time stamps that state none: Europe/Paris, UTC, ..."
    )
    columns: dict[Role, str] = Field(
        default={}, description="The file's own column names: date=Data,close=Ultimo."
    )
    stamp: Literal["start", "end"] | None = Field(
        default=None, description="Which end of a bar its stamp marks."
    )
    unit: Literal["decimal", "percent"] | None = Field(
        default=None,
        description="Unit of implied volatility, of returns, or of those behind realized measures.",
    )
    returns: Literal["simple", "log"] | None = Field(
        default=None, description="The kind of a file's returns."
    )
    layout: Literal["long", "wide"] | None = Field(
        default=None, description="wide: every column beside the date is a symbol."
    )
    sheet: str | None = Field(default=None, description="The one sheet, or file in a zip, to read.")
    exchange: str | None = Field(default=None, description="The venue whose ticks are kept.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read 01/02/2024."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    quote_date: date | None = Field(default=None, description="The day of an option chain that states none.")
    replace: bool = Field(
        default=False, description="Also remove the symbol's stored rows that the files lack."
    )
    description: str | None = Field(default=None, description="Free text to keep with the symbol.")

    @field_validator("columns", mode="before")
    @classmethod
    def _split_pairs(cls, value: object) -> object:
        if isinstance(value, str):
            pairs = [pair.partition("=") for pair in value.split(",")]
            if not all(role and name for role, _, name in pairs):
                raise ValueError(f"expected pairs like date=Data,close=Ultimo, got {value!r}")
            value = {role.strip().lower(): name for role, _, name in pairs}
        if isinstance(value, dict):
            return {ROLE_ALIASES.get(role, role): name for role, name in value.items()}
        return value

    @field_validator("quote_date", mode="before")
    @classmethod
    def _refuse_bare_number(cls, value: object) -> object:
        # pydantic would take 20240102 for seconds since 1970.
        if isinstance(value, int | float) or (isinstance(value, str) and "-" not in value):
            raise ValueError("expected a date like 2024-01-31")
        return value

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, name: str | None) -> str | None:
        from tasks.core.calendars import canonical_name  # pandas is too slow to load for `--help`

        return None if name is None else canonical_name(name)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return None if name is None else check_time_zone(name)


def check_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name like America/New_York or UTC") from None
    return name
