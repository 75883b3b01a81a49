"""Charts as data. assets/report.js draws them with Plotly."""

import html
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
GREY, PALE = "#6B7480", "#B9C0C9"
LINE_COLOURS = (ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK, BLUE)
BAR_COLOURS = (BLUE, SKY, GREEN, YELLOW, ORANGE, VERMILION, PURPLE, GREY, PALE)
DASHES, PATTERNS = ("solid", "dash", "dot", "dashdot"), ("", "/", ".", "x")


Style = Literal["line", "thin", "bold", "with_dots", "markers", "band", "bar"]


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
class Trace:
    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE
    #: A band lies between `y` and `upper`.
    style: Style = "line"
    #: A dash for lines, a pattern for bars, and an opacity for bands.
    variant: str | float = ""
    upper: ArrayLike = ()


@dataclass(frozen=True)
class Chart:
    #: What it shows, for those who cannot see it.
    summary: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    #: It opens on this many last years, with buttons for others.
    years: int | None = None

    def specification(self) -> dict[str, Any]:
        """Arrays are stored once, as traces tend to share their dates."""
        arrays: dict[str, int] = {}

        def stored(values: ArrayLike) -> int:
            return arrays.setdefault(_packed(values), len(arrays))

        traces = [
            # Plotly reads tags in any text that it draws.
            {**vars(trace), "name": html.escape(trace.name, quote=False)}
            | {name: stored(getattr(trace, name)) for name in ("x", "y", "upper")}
            for trace in self.traces
        ]
        x, y = ({**vars(axis), "title": html.escape(axis.title, quote=False)} for axis in (self.x, self.y))
        return {"x": x, "y": y, "years": self.years, "traces": traces, "arrays": list(arrays)}


def line_look(number: int) -> dict[str, Any]:
    """Neighbours differ in both colour and dash."""
    return {"colour": LINE_COLOURS[number % len(LINE_COLOURS)], "variant": DASHES[number % len(DASHES)]}


def bar_look(number: int) -> dict[str, Any]:
    turn, place = divmod(number, len(BAR_COLOURS))
    return {"colour": BAR_COLOURS[place], "variant": PATTERNS[turn % len(PATTERNS)], "style": "bar"}


def _packed(values: ArrayLike) -> str:
    """As 32-bit floats, which is several times faster than text. Dates count days from 1970."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[D]").astype(np.int64)
    return b64encode(array.astype("<f4").tobytes()).decode()
