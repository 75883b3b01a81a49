"""A file's cells under their header, before anything is interpreted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from tasks.core.problems import InputError


class NoTable(InputError):
    """There are no dated rows at all, as in a sheet of notes."""


class NoPrices(InputError):
    """There are dated rows, but of something else, such as dividends."""


@dataclass(frozen=True)
class Header:
    #: The columns' numbers, from 1, if the file has no header.
    names: list[str]
    #: The header's other rows, nearest first: tickers, units or groups.
    others: list[list[str]] = field(default_factory=list)
    is_absent: bool = False


@dataclass(frozen=True)
class Cells:
    #: Indexed by line number (row number in Parquet, JSON and workbooks). Text is not yet trimmed.
    frame: pd.DataFrame
    #: Lines that do not have the header's number of cells, by line number.
    ragged: dict[int, str] = field(default_factory=dict)
    #: The file's last line, if no newline ends it.
    unended: str = ""
    #: That line's number if it seems cut, which puts it among the ragged ones, and why if no cell is missing.
    cut_line: int | None = None
    cut_fault: str = ""
    warning: str = ""

    def fault(self, line: int) -> str:
        """Why a ragged line is not read."""
        too_short = f"the line does not have the header's {self.frame.shape[1]} cells"
        return (line == self.cut_line and self.cut_fault) or too_short

    def as_read(self, lines: pd.Index) -> pd.DataFrame:
        """These lines under distinct column names; a ragged one is whole in the column `text`."""
        repeated = self.frame.columns.duplicated()
        names = [f"{name}#{i + 1}" if repeated[i] else name for i, name in enumerate(self.frame.columns)]
        rows = self.frame.set_axis(names, axis=1).reindex(lines)
        return rows.assign(text=lines.map(self.ragged)) if lines.isin(list(self.ragged)).any() else rows


@dataclass(frozen=True)
class Table:
    #: How it is stored, in words.
    format: str
    header: Header
    #: Reads the rows from the start, in chunks of bounded size.
    chunks: Callable[[], Iterator[Cells]]
    separator: str | None = None
    #: What the file states outside its rows.
    symbol: str | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class Part:
    """A file, a sheet or an archive's member: anything that may hold one table."""

    #: Empty for a plain file.
    label: str
    #: What its symbol is called if nothing else says so.
    stem: str
    open: Callable[[], Table]
