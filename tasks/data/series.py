"""The series catalogue: all that a model can be given, and the date from which each value was known."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Literal

#: A new kind of series is a `SeriesSource` in a file of its own, and a line here.
SOURCES = [
    "tasks.data.series:MEASURED",
    "tasks.data.series:IMPLIED",
]


@dataclass(frozen=True)
class SeriesSource:
    #: The name of each series, and what messages call it.
    titles: Mapping[str, str]
    #: SQL for `symbol`, `known_date` and a column for each series. A value counts from that day's close.
    query: str
    #: The ledger's name for it: a change in this table makes the results of its users due.
    table: str
    #: Whether its dates are days of a symbol's history. If not, a day has the last value known by then.
    has_days: bool = False
    #: What a week's value is.
    weekly: Literal["sum", "last"] = "last"


MEASURES = (
    "overnight_return", "rv", "bv", "jump", "rv_subsampled", "medrv", "minrv", "rk", "tsrv", "rv_up",
    "rv_down", "rq", "parkinson", "garman_klass", "rogers_satchell",
)  # fmt: skip

MEASURED = SeriesSource(
    {name: f"the series {name}" for name in ("returns", *MEASURES)}
    | {"rv": "realized variance", "parkinson": "the high-low range"},
    "SELECT *, date AS known_date, log_return AS returns FROM daily_measures",
    table="daily_measures",
    has_days=True,
    weekly="sum",
)
#: As a variance per trading day. The series is the symbol's own, or the one that the settings link to it.
IMPLIED = SeriesSource(
    {"implied": "implied volatility"},
    """SELECT s.symbol, date AS known_date, volatility * volatility / days_per_year AS implied
       FROM symbols AS s LEFT JOIN implied_series USING (symbol)
       JOIN implied_volatility AS i ON i.symbol = coalesce(implied_symbol, s.symbol)""",
    table="implied_series",
    has_days=True,
)
#: The targets are made of these, so every history has them.
TARGET_SERIES = ("returns", "overnight_return", "rv", "implied")


@cache
def catalogue() -> dict[str, SeriesSource]:
    """The source of each series, by its name."""
    return {name: source for source in map(resolve_name, SOURCES) for name in source.titles}


def sources_of(series: Collection[str]) -> list[tuple[SeriesSource, list[str]]]:
    """Each source with its part of these series and of the `TARGET_SERIES`. Unknown names are passed over."""
    by_table: dict[str, tuple[SeriesSource, list[str]]] = {}
    for name, source in catalogue().items():
        if name in series or name in TARGET_SERIES:
            by_table.setdefault(source.query, (source, []))[1].append(name)
    return list(by_table.values())


def tables_of(series: Collection[str] = ()) -> list[str]:
    """What a stage `reads` that loads histories with these series."""
    return [*dict.fromkeys(source.table for source, _ in sources_of(series)), "symbols"]
