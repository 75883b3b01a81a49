"""What a page is made of. Blocks hold plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from tasks.report.charts import Chart

Tone = Literal["", "good", "watch", "bad"]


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
class Table:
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
class Grid:
    """Small charts side by side."""

    charts: list[Chart]


Block = Table | Text | Tiles | Tabs | Grid | Chart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class LeftOut:
    """A section without data."""

    title: str
    #: What would fill it. Commands and settings stand between backticks.
    remedy: str


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    parts: Sequence[Section | LeftOut]
    #: What comes before the first section.
    lead: list[Block] = field(default_factory=list)

    @property
    def sections(self) -> list[Section]:
        return [part for part in self.parts if isinstance(part, Section)]

    @property
    def left_out(self) -> list[LeftOut]:
        return [part for part in self.parts if isinstance(part, LeftOut)]


NO_FIGURE = Cell("\N{EN DASH}")


def by_horizon(headings: dict[int, Cell], lines: list[tuple[str, dict[int, Cell]]]) -> Table:
    """A line for each model, and a column for each horizon."""
    rows = [[Cell(name), *(cells.get(ahead, NO_FIGURE) for ahead in headings)] for name, cells in lines]
    return Table([Cell("Model"), *headings.values()], rows, range(1, len(headings) + 1))


def percent(share: float | None, digits: int = 1, note: str = "", tone: Tone = "") -> Cell:
    return NO_FIGURE if share is None else Cell(f"{share:.{digits}%}", share, note, tone=tone)
