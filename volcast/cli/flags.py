"""Flags that several commands share."""

from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from cyclopts import Group, Parameter
from pydantic import BaseModel

from flows.settings_errors import explained
from tasks.core.problems import UsageError
from tasks.core.text import find_symbol
from tasks.data.readers.options import Kind, ReadOptions
from volcast.printing import Format

Settings = TypeVar("Settings", bound=BaseModel)

Home = Annotated[
    Path | None,
    Parameter(help="Folder of the warehouse and volcast.toml; default: VOLCAST_HOME, else the current one."),
]
OutputFormat = Annotated[Format, Parameter(help="How to print the result.")]
WithPrefect = Annotated[
    bool, Parameter(help="Make it a Prefect flow run, and start a server for it if there is none.")
]
Replace = Annotated[bool, Parameter(help="Also remove their symbols' stored rows that these files lack.")]
AsOf = Annotated[str | None, Parameter(help="Use no data after this date (YYYY-MM-DD).", metavar="DATE")]


@Parameter(name="*", group=Group("How to read the file (only needed where it cannot be detected)"))
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    symbol: str | None = None
    """Name of the instrument, or the one to pick of many; default: the symbol column, else the file name."""
    kind: Kind | None = None
    """What the file holds."""
    calendar: str | None = None
    """Trading calendar: XNYS, XLON, FX, 24/7, ..., or hours like 18:00-17:00@America/New_York."""
    timezone: str | None = None
    """Zone of time stamps that state none: America/New_York, UTC, ..."""
    columns: str | None = None
    """The file's own column names or numbers, as in date=Data,close=Ultimo."""
    layout: Literal["long", "wide"] | None = None
    """long: a row for each symbol and date. wide: a column for each symbol."""
    sheet: str | None = None
    """The one sheet, or file in a zip, to read."""
    stamp: Literal["start", "end"] | None = None
    """Which end of a bar its time stamp marks."""
    unit: Literal["decimal", "percent"] | None = None
    """Unit of implied volatility, of returns, or of those behind realized measures."""
    returns: Literal["simple", "log"] | None = None
    """Whether a file of returns holds simple or log returns."""
    exchange: str | None = None
    """The venue whose ticks are kept; default: each session's busiest."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order of day, month and year in dates like 01/02/2024."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark: a point or a comma."""
    quote_date: Annotated[str | None, Parameter(metavar="DATE")] = None
    """The day of an option chain that states none (YYYY-MM-DD)."""

    def options(self, replace: bool = False) -> ReadOptions:
        return validate_flags(ReadOptions, replace=replace, **asdict(self))


NO_READ_FLAGS = ReadFlags()


def validate_flags(model: type[Settings], defaults: BaseModel | None = None, /, **flags: Any) -> Settings:
    """The flags that were given, over the `defaults`. An invalid one is a usage error that names the flag."""
    given = {name: value for name, value in flags.items() if value is not None}
    with explained(model, as_flags=True):
        return model.model_validate((defaults.model_dump() if defaults else {}) | given)


def parse_date(text: str | None, flag: str = "--as-of") -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{flag}: {text!r} is no date of the form YYYY-MM-DD") from None


def split_list(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def parse_symbols(text: str | None, home: Path) -> list[str] | None:
    """As the warehouse or a portfolio spells them. An unknown one fails here, before a flow starts."""
    from flows.config import load_config
    from warehouse.files import reading
    from warehouse.sources import known_markets

    if not (names := split_list(text)):
        return names
    with reading(home) as db:
        known = {*known_markets(db), *load_config(home).portfolio}
    return [find_symbol(name, known) for name in names]
