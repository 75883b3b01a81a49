"""What a page is made of: cells, tables, charts, and the wording of figures.

Blocks hold plain text, which the templates escape. Charts are data, which assets/report.js draws with Plotly.
"""

import html
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tasks.core.text import count

TARGETS = {"close_to_close": "Close to close", "realized": "Trading hours", "implied": "Implied"}
KINDS_OF_VOLATILITY = {
    "close_to_close": "volatility",
    "realized": "volatility in trading hours",
    "implied": "implied volatility",
}

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "vermilion": "#D55E00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "yellow": "#F0E442",
    "black": "#000000",
    "grey": "#6B7480",
    "pale": "#B9C0C9",
}
LINE_COLOURS = ("orange", "green", "vermilion", "purple", "sky", "black", "blue")
BAR_COLOURS = ("blue", "sky", "green", "yellow", "orange", "vermilion", "purple", "grey", "pale")
DASHES, PATTERNS = ("solid", "dash", "dot", "dashdot"), ("", "/", ".", "x")

Style = Literal["line", "thin", "bold", "with_dots", "markers", "band", "bar"]
Tone = Literal["", "good", "watch", "bad"]


@dataclass(frozen=True)
class Axis:
    #: With the unit.
    title: str
    scale: Literal["linear", "log", "date", "category"] = "linear"
    #: Values are decimal, and shown in percent.
    is_percent: bool = False
    ticks: Sequence[float] = ()
    has_zero: bool = False


DATES = Axis("Date", "date")
VOLATILITY = Axis("Volatility, % a year", is_percent=True, has_zero=True)


@dataclass(frozen=True)
class ChartTrace:
    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str = "blue"
    #: A band lies between `y` and `upper`.
    style: Style = "line"
    #: A dash for lines, a pattern for bars, and an opacity for bands.
    variant: str | float = ""
    upper: ArrayLike = ()


@dataclass(frozen=True)
class Chart:
    #: What it shows, for screen readers.
    summary: str
    x: Axis
    y: Axis
    traces: Sequence[ChartTrace]
    #: It opens on this many last years, with buttons for others.
    years: int | None = None

    def specification(self) -> dict[str, Any]:
        """Arrays are stored once, as traces tend to share their dates."""
        arrays: dict[str, int] = {}

        def stored(values: ArrayLike) -> int:
            return arrays.setdefault(_encode_array(values), len(arrays))

        traces = [
            # Plotly reads tags in any text that it draws.
            {**vars(trace), "name": html.escape(trace.name, quote=False), "colour": COLOURS[trace.colour]}
            | {name: stored(getattr(trace, name)) for name in ("x", "y", "upper")}
            for trace in self.traces
        ]
        x, y = ({**vars(axis), "title": html.escape(axis.title, quote=False)} for axis in (self.x, self.y))
        return {"x": x, "y": y, "years": self.years, "traces": traces, "arrays": list(arrays)}


@dataclass(frozen=True)
class Cell:
    text: str
    #: What its column sorts by, if not by the text.
    value: float | None = None
    #: Small print below the text.
    note: str = ""
    link: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class HtmlTable:
    #: A heading's `note` gives the unit.
    headings: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    #: The numbers of the columns that hold figures.
    figures: Sequence[int] = ()
    is_searchable: bool = False


@dataclass(frozen=True)
class Text:
    text: str
    role: Literal["", "aside", "notice"] = ""


@dataclass(frozen=True)
class Tiles:
    """Headline figures, by their label."""

    tiles: dict[str, Cell]


@dataclass(frozen=True)
class Tabs:
    """One of several views at a time, by its label."""

    views: dict[str, list["Block"]]


@dataclass(frozen=True)
class ChartGrid:
    """Small charts side by side."""

    charts: list[Chart]


Block = HtmlTable | Text | Tiles | Tabs | ChartGrid | Chart


@dataclass(frozen=True)
class PageSection:
    title: str
    blocks: Sequence[Block] = ()
    #: For a section without data, what would fill it. Commands and settings stand between backticks.
    remedy: str = ""


@dataclass(frozen=True)
class HtmlPage:
    title: str
    subtitle: str
    sections: Sequence[PageSection]
    #: What comes before the first section.
    lead: list[Block] = field(default_factory=list)


NO_FIGURE = Cell("\N{EN DASH}")


def by_horizon(headings: dict[int, Cell], lines: list[tuple[str, dict[int, Cell]]]) -> HtmlTable:
    """A line for each model, and a column for each horizon."""
    rows = [[Cell(name), *(cells.get(ahead, NO_FIGURE) for ahead in headings)] for name, cells in lines]
    return HtmlTable([Cell("Model"), *headings.values()], rows, range(1, len(headings) + 1))


def percent(share: float | None, digits: int = 1, note: str = "", tone: Tone = "") -> Cell:
    return NO_FIGURE if share is None else Cell(f"{share:.{digits}%}", share, note, tone=tone)


def line_style(number: int) -> dict[str, Any]:
    """Neighbours differ in both colour and dash."""
    return {"colour": LINE_COLOURS[number % len(LINE_COLOURS)], "variant": DASHES[number % len(DASHES)]}


def bar_style(number: int) -> dict[str, Any]:
    cycle, place = divmod(number, len(BAR_COLOURS))
    return {"colour": BAR_COLOURS[place], "variant": PATTERNS[cycle % len(PATTERNS)], "style": "bar"}


def _encode_array(values: ArrayLike) -> str:
    """As 32-bit floats, which is several times faster than text. Dates count days from 1970."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[D]").astype(np.int64)
    return b64encode(array.astype("<f4").tobytes()).decode()


def format_days(number: int) -> str:
    return count(number, "day")


def format_date(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def format_horizon(horizon: int, target: str) -> str:
    """Implied volatility is forecast for one day, and the other targets as a mean over days."""
    if horizon == 1:
        return "on the next trading day"
    return f"in {horizon} trading days" if target == "implied" else f"over the next {horizon} trading days"


def format_level(confidence: float) -> str:
    return f"{100 * confidence:g}%"
