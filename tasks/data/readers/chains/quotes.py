"""Read one table of option quotes, a chunk at a time."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.cells import Cells, Table
from tasks.data.readers.chains.columns import find_layout
from tasks.data.readers.chains.rows import QuoteParser
from tasks.data.readers.margins import Margins
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.reading import Reading
from tasks.data.readers.rows import LEAST_ROWS_JUDGED, refuse_if_unreadable
from tasks.data.readers.series import QUOTES, Market
from tasks.data.readers.symbols import refuse_overlong, without_overlong

#: Chains come in a file a day or a month, and all are one symbol's.
DATE_AT_END = r"(?<=[^\W_])[-_. ]+(19|20)\d\d[-_.]?[01]\d([-_.]?[0-3]\d)?$"


def read_chain(
    table: Table, stem: str, chunks: Iterator[Cells], options: ReadOptions, known: Mapping[str, Market]
) -> Iterator[Reading]:
    cells: Cells | None = next(chunks)
    assert cells is not None
    names, layout = table.header.names, find_layout(table.header, cells.frame, options)
    name = table.symbol or re.sub(DATE_AT_END, "", stem).upper()
    is_named = not layout.first.keys().isdisjoint(("symbol", "root", "contract"))
    calendar = options.calendar or known.get(options.symbol or name, Market()).calendar
    parser = QuoteParser(table, layout, cells, stem, options.model_copy(update={"calendar": calendar}))
    only = _only_symbol(table, parser, options.symbol) if is_named else options.symbol or name
    refuse_overlong(only, known)
    dated = [layout.first[role] for role in ("date", "expiration", "strike") if role in layout.first]
    margins = Margins(table.header, dated[0] if dated else layout.first["contract"])
    detected = [f"{table.format}, an option chain", *layout.described(names), *parser.dates.detected]
    detected += ["strikes in thousandths"] if parser.strike_unit > 1 else []
    warnings = []
    if "close" in layout.first:
        warnings.append("there are no bids and asks, so each price stands for both; a last trade may be old")
    is_first = True
    while cells is not None:
        following, rows = next(chunks, None), parser.parse(cells.frame)
        per_line = rows.expiration_date[~rows.index.duplicated()]
        skipped = margins.lines(cells, per_line, following is None)
        rows = _named(rows[~rows.index.isin(skipped)], only)
        ragged = {line: text for line, text in cells.ragged.items() if line not in skipped}
        if is_first or len(rows) + len(ragged) > LEAST_ROWS_JUDGED:
            refuse_if_unreadable(rows[["unreadable"]].assign(line=rows.index), ragged, len(names))
        if options.symbol and not only:
            rows = rows[rows.symbol == options.symbol]
        refused: dict[str, str] = {}
        rows = without_overlong(rows, "symbol", known, refused)
        if ragged:
            faults = list(map(cells.fault, ragged))
            rows = pd.concat([rows, rows[:0].reindex(list(ragged)).assign(unreadable=faults)])
        reading = Reading(
            cells,
            False,
            [*detected, *margins.detected],
            [*warnings, *parser.dates.warnings, *margins.warnings],
            refused=refused,
        )
        reading.tables = {QUOTES: rows} if len(rows) else {}
        for symbol in rows.symbol[rows.unreadable.isna()].unique():
            market = known.get(symbol, Market())
            reading.markets[symbol] = replace(market, calendar=options.calendar or market.calendar)
        yield reading
        cells, is_first = None if margins.has_ended else following, False


def _only_symbol(table: Table, parser: QuoteParser, chosen: str | None) -> str | None:
    """`chosen` renames a file's one underlying, or picks one of many."""
    if chosen is None:
        return None
    parsed = (parser.parse(cells.frame) for cells in table.chunks() if len(cells.frame))
    found = {symbol for rows in parsed for symbol in rows.symbol[rows.unreadable.isna()].dropna().unique()}
    if len(found) > 1 and chosen not in found:
        raise InputError(f"--symbol {chosen} is none of the file's {len(found)} symbols")
    return chosen if len(found) <= 1 else None


def _named(rows: pd.DataFrame, only: str | None) -> pd.DataFrame:
    symbol = pd.Series(only, rows.index, "str") if only else rows.symbol
    # Without a root, only the settlement tells two contracts of one expiration date apart.
    root = rows.root.fillna(rows.symbol.fillna(symbol) + (" " + rows.settlement.str.upper()).fillna(""))
    unreadable = rows.unreadable.mask(rows.unreadable.isna() & symbol.isna(), "no symbol")
    return rows.assign(symbol=symbol, root=root, unreadable=unreadable)
