"""Which symbol each row belongs to."""

from collections.abc import Container

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.core.symbols import overlong_symbols, shortened
from tasks.data.readers.cells import Table
from tasks.data.readers.rows import RowParser


class Naming:
    """`chosen` renames a file's one symbol, or picks one of many."""

    def __init__(
        self, table: Table, parser: RowParser, stem: str, chosen: str | None, stored: Container[str]
    ) -> None:
        block = parser.blocks[0]
        stated = block.symbol or table.symbol
        self._chosen, self._stored = chosen, stored
        #: Symbols that are too long, shortened, with the cause.
        self.refused: dict[str, str] = {}
        #: The one symbol of all rows, if there is only one.
        self._only: str | None = None
        self.is_by_file = False
        #: Words that may tell what kind of instrument it is.
        self.hints = ""
        if "symbol" in block.roles and chosen:
            position = block.roles["symbol"]
            found = {
                s
                for cells in table.chunks()
                for s in cells.frame.iloc[:, position].astype("str").str.strip().dropna().unique()
            }
            found -= {"", table.header.names[position]}
            if len(found) > 1 and chosen not in found:
                raise InputError(f"--symbol {chosen} is none of the file's {len(found)} symbols")
            self._only = chosen if len(found) <= 1 else None
        elif "symbol" not in block.roles and not parser.is_wide:
            # A history that is stored under the file's name goes on under it.
            self.is_by_file = chosen is None and (
                stated is None or (stem.upper() in stored and stated not in stored)
            )
            self._only = chosen or (stem.upper() if self.is_by_file else stated)
            self.hints = f"{stem} {shortened(stated or '')}"
            refuse_overlong(self._only, stored)
        elif parser.is_wide:
            # Before the rows are parsed, as each would repeat the name.
            overlong = overlong_symbols((block.symbol or "" for block in parser.blocks), stored)
            self.refused = {shortened(name): cause for name, cause in overlong.items()}
            parser.blocks = [block for block in parser.blocks if block.symbol not in overlong]
            if not parser.blocks:
                raise InputError(next(iter(overlong.values())))

    def name(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self._only:
            return rows.assign(
                symbol=pd.Series([self._only], dtype="str").array.take(np.zeros(len(rows), int))
            )
        if self._chosen:
            return rows[rows.symbol == self._chosen]
        rows = without_overlong(rows, "symbol", self._stored, self.refused)
        is_empty = rows.symbol.eq("")
        return rows.assign(symbol=rows.symbol.mask(is_empty)) if is_empty.any() else rows


def refuse_overlong(symbol: str | None, stored: Container[str]) -> None:
    for cause in overlong_symbols([symbol or ""], stored).values():
        raise InputError(cause)


def without_overlong(
    rows: pd.DataFrame, column: str, stored: Container[str], refused: dict[str, str]
) -> pd.DataFrame:
    """The symbols that are left out are added to `refused`."""
    overlong = overlong_symbols(rows[column].dropna().unique(), stored)
    refused |= {shortened(name): cause for name, cause in overlong.items()}
    return rows[~rows[column].isin(list(overlong))] if overlong else rows
