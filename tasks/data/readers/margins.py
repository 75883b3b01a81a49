"""Lines among the rows that are no data and no fault: empty ones, repeated headers and footers."""

import re

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.readers.cells import Cells, Header
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.names import NAMES, word

MOST_FOOTER_LINES = 50


class Margins:
    def __init__(self, header: Header, date_position: int) -> None:
        self._headings = [header.names, *header.others]
        self._date_position = date_position
        self._first_date: pd.Timestamp | None = None
        self.detected: list[str] = []
        self.warnings: list[str] = []
        #: Another table follows, and nothing more is to be read.
        self.has_ended = False

    def lines(self, cells: Cells, dates: pd.Series, is_last: bool) -> pd.Index:
        """The lines of a chunk to pass over."""
        undated = cells.frame[dates.isna()]
        if self._first_date is None and dates.notna().any():
            self._first_date = dates[dates.first_valid_index()]
        if undated.empty and not cells.ragged:
            return undated.index
        text = (
            undated.astype("str").fillna("").apply(lambda column: column.str.strip())
            if len(undated)
            else undated
        )
        is_empty = text.eq("").all(axis=1)
        is_heading = pd.Series(
            np.any([text.eq(row, axis=1).all(axis=1) for row in self._headings], axis=0), text.index
        )
        dates = dates.dropna()
        others = text.index[~is_empty & ~is_heading].union(list(cells.ragged))

        for heading in text.index[is_heading]:
            before, after = dates.loc[:heading], dates.loc[heading:]
            has_title = len(before) > 0 and ((others > before.index[-1]) & (others < heading)).any()
            if has_title and len(after) and after.iloc[0] == self._first_date:
                self.has_ended = True
                self.warnings.append(
                    f"line {heading} starts a second table of the same dates, which was left out"
                )
                rest = cells.frame.index.union(list(cells.ragged))
                return text.index[is_empty | is_heading].union(rest[rest > before.index[-1]])

        if len(text) and len(dates):
            self._refuse_other_header(text[~is_empty & ~is_heading].loc[: dates.index[-1]])
        trailing = others[others > dates.index[-1]] if is_last and len(dates) else others[:0]
        footer = [line for line in trailing[-MOST_FOOTER_LINES:] if self._is_remark(cells, text, line)]
        if footer:
            self.detected.append(f"skipped a footer of {count(len(footer), 'line')} from line {footer[0]}")
        return text.index[is_empty | is_heading].union(footer)

    def _refuse_other_header(self, text: pd.DataFrame) -> None:
        """Files that were joined end to end may have their columns in different orders."""
        usual = [list(map(word, row)) for row in self._headings]
        for line, row in text[text.iloc[:, self._date_position].map(word).isin(NAMES["date"])].iterrows():
            if row.ne("").sum() > 1 and list(map(word, row)) not in usual:
                raise InputError(
                    f"line {line} heads other columns than the first header; split the file there"
                )

    def _is_remark(self, cells: Cells, text: pd.DataFrame, line: int) -> bool:
        """As against a row that was cut short or mistyped."""
        if line == cells.cut_line:
            return False
        if line in cells.ragged:
            pieces = re.split(r"[,;|\t]", cells.ragged[line])
            cell = pieces[self._date_position] if self._date_position < len(pieces) else ""
        else:
            cell = text.loc[line].iloc[self._date_position]
        return not looks_like_date(cell.strip(' "')) and not re.fullmatch(r"[\W\d]*\d[\W\dT]*", cell)
