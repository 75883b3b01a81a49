"""Tell a file that was cut inside its last line from one that only lacks its final newline."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.cells import Cells, Table
from tasks.data.readers.chains.columns import find_layout, is_chain
from tasks.data.readers.columns import TEXT_ROLES
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.layouts import find_blocks
from tasks.data.readers.needs import needed
from tasks.data.readers.numbers import decimal_mark, is_missing, parse_numbers
from tasks.data.readers.options import ReadOptions

STAMP_ROLES = ("date", "time", "expiration", "contract")
WORD_ROLES = (*TEXT_ROLES, "root", "type", "settlement", "exercise")
COUNT_ROLES = ("volume", "open_interest", "bid_size", "ask_size")
OHLC = ("open", "high", "low", "close")
#: The rows that show how a column is written, those that show how it moves, and the fewest that show either.
ROWS_COMPARED, MOVES_COMPARED, FEWEST_ROWS = 1_000, 60, 5
#: A number is cut if that is so many times as likely as its being whole. Where trailing zeros are dropped,
#: 50 is a hundred times rarer than 50.xx, and must pass unless the move speaks against it too.
LEAST_ODDS = 200
#: From these odds on it is read with a warning. One dropped zero, as in 49.9, stays below them.
DOUBTFUL_ODDS = 20
#: A cut that changes the order of magnitude does more harm, so it needs only a tenth of these odds.
MAGNITUDE_WEIGHT = 10
#: Of the Student's t that describes the moves.
DEGREES_OF_FREEDOM = 5
REMEDY = "Read the complete file, or if this line is whole, end it with a newline and read the file again"


def holding_cut_line(table: Table, options: ReadOptions, stored: Collection[str]) -> Table:
    """The table with a cut last line among the ragged ones, so that nothing is detected from it either."""

    def chunks() -> Iterator[Cells]:
        for number, cells in enumerate(table.chunks()):
            if cells.unended:
                first = next(table.chunks()) if number else cells
                cells = _judged(table, first.frame, cells, options, stored)
            yield cells

    return replace(table, chunks=chunks)


def _judged(
    table: Table, first: pd.DataFrame, cells: Cells, options: ReadOptions, stored: Collection[str]
) -> Cells:
    frame, last = cells.frame, cells.frame.shape[1] - 1
    if cells.ragged and (frame.empty or max(cells.ragged) > frame.index[-1]):
        is_row = table.separator is None or frame.empty or _begins_like_a_row(cells.unended, frame)
        return _held(cells, max(cells.ragged), options) if is_row else cells
    line, cell = int(frame.index[-1]), frame.iloc[-1, last]
    has_open_quote = cell.endswith("\n")
    if cells.unended.endswith('"') and not has_open_quote:
        return cells
    try:
        blocks = _roles(
            table, first.iloc[:-1] if len(first) > FEWEST_ROWS else first, options, first is not frame
        )
    except InputError:  # only with its last row is the layout clear
        blocks = _roles(table, first, options, first is not frame)
    roles = next((roles for roles in blocks if last in roles.values()), None)
    if roles is None or (
        roles.get("date", last) != last and not looks_like_date(frame.iloc[-1, roles["date"]].strip())
    ):
        return cells  # the column is not read, or the line is a footer

    role = next(role for role, position in roles.items() if position == last)
    rows = pd.DataFrame({role: frame.iloc[:, position].str.strip() for role, position in roles.items()})
    # A cut inside a character leaves a replacement mark.
    is_cut, odds = has_open_quote or cell.endswith("\ufffd"), 0.0
    if role in WORD_ROLES:
        is_cut = is_cut or _is_cut_word(rows, role, stored if role == "symbol" else ())
    elif role in STAMP_ROLES:
        is_cut = is_cut or _is_cut_stamp(rows[role].tail(ROWS_COMPARED), _own(rows)[role])
    elif not is_cut:
        odds = _odds_of_cut_number(rows, role, options.decimal or _decimal(rows, table.separator))
    if not is_cut and odds <= LEAST_ODDS:
        if len(frame) <= FEWEST_ROWS:
            doubt = "too few rows above it to show that it is whole"
        elif odds > DOUBTFUL_ODDS:
            doubt = f"its last cell, {cell.strip()[:40]!r}, is short enough to have been cut"
        else:
            return cells
        return replace(cells, warning=f"line {line} has no final newline, and {doubt}; it was read")
    if len(blocks) > 1 and role not in STAMP_ROLES:  # in a wide table, the other symbols' cells are whole
        frame = frame.copy()
        frame.iloc[-1, [position for role, position in roles.items() if role not in STAMP_ROLES]] = ""
    else:
        frame = frame.iloc[:-1]
    fault = f"the file seems to be cut inside its last cell, {cell.strip()[:40]!r}"
    return _held(replace(cells, frame=frame, cut_fault=fault), line, options)


def _held(cells: Cells, line: int, options: ReadOptions) -> Cells:
    cause = f"the file has no final newline and seems to be cut inside line {line}, {cells.unended[-60:]!r}"
    if options.replace:
        raise InputError(f"{cause}, so --replace would remove the stored rows from there on. {REMEDY}")
    what = "its last symbol" if line in cells.frame.index else "that line"
    warning = f"{cause}; {what} was held back. {REMEDY}"
    return replace(cells, ragged=cells.ragged | {line: cells.unended}, cut_line=line, warning=warning)


def _begins_like_a_row(text: str, frame: pd.DataFrame) -> bool:
    """As against a footer. But for its digits, its first cell is like one above."""
    start = re.sub(r"\d+", "9", text.strip(' "'))
    above = frame.iloc[-ROWS_COMPARED:, 0].str.strip().str.replace(r"\d+", "9", regex=True).unique()
    return any(cell.startswith(start) or re.match(rf'{re.escape(cell)}"?[,;|\t]', start) for cell in above)


def _roles(
    table: Table, frame: pd.DataFrame, options: ReadOptions, has_more: bool
) -> list[Mapping[Any, int]]:
    """The columns that are read: of each symbol in a wide table, else of all."""
    if is_chain(table.header, frame, options):
        sides = find_layout(table.header, frame, options).sides.values()
        return [max(sides, key=lambda roles: max(roles.values()))]
    blocks = needed(find_blocks(table.header, frame, options, has_more), frame, options)
    return [block.roles for block in blocks]


def _decimal(rows: pd.DataFrame, separator: str | None) -> str:
    figures = rows.drop(columns=[*STAMP_ROLES, *WORD_ROLES], errors="ignore").tail(ROWS_COMPARED)
    with suppress(InputError):  # the parser will settle it, or say why it cannot
        return decimal_mark([cells for _, cells in figures.items()], separator)
    return "."


def _own(rows: pd.DataFrame) -> pd.DataFrame:
    """The newest rows of the last row's symbol."""
    return (rows[rows.symbol == rows.symbol.iloc[-1]] if "symbol" in rows else rows).tail(ROWS_COMPARED)


def _is_cut_word(rows: pd.DataFrame, role: str, stored: Collection[str]) -> bool:
    """AAP beside AAPL is cut. C beside CAT is cut only where it is CAT's turn."""
    words, word = rows[role].iloc[:-1], rows[role].iloc[-1]
    seen = {*words.unique(), *stored}
    longer = {other for other in seen if other.startswith(word) and other != word}
    stamps = rows[rows.columns.intersection(["date", "time"])]
    if role == "symbol" and word and "strike" not in rows and not rows[[role, *stamps]].duplicated().any():
        longer -= set(rows.symbol[stamps.eq(stamps.iloc[-1]).all(axis=1)])  # these have had their row
    if word not in seen or words.empty:
        return word not in seen and bool(longer)
    successors = words[words.shift() == words.iloc[-1]]
    return role == "symbol" and len(successors) > 0 and successors.iloc[-1] in longer


def _is_cut_stamp(cells: pd.Series, own: pd.Series) -> bool:
    """It has fewer parts than those above, or a shorter last part."""
    parts = (re.findall(r"\d+|[^\W\d]+|\S", cell) for cell in cells)
    *above, extent = ((len(each), len("".join(each[-1:]))) for each in parts)
    if extent >= max(above, default=extent):
        return False
    if extent not in above:
        return True
    # Where days are not padded, 2024-1-2 is cut if it goes back to an earlier day.
    *earlier, cell = own
    return bool(earlier) and cell != earlier[-1] and (cell in earlier or earlier[-1].startswith(cell))


def _odds_of_cut_number(rows: pd.DataFrame, role: str, mark: str) -> float:
    """How many times likelier the last cell is to be cut than to be whole."""
    own, cell = _own(rows), rows[role].iloc[-1]
    above = (own if len(own) > FEWEST_ROWS else rows.tail(ROWS_COMPARED))[role].iloc[:-1]
    if len(above) < FEWEST_ROWS and role in OHLC:  # the row's other prices are written alike
        above = pd.concat([above, *(own[name] for name in OHLC if name in own and name != role)])
    values = parse_numbers(own[role], mark, allows_percent=True)
    if np.isnan(values.iloc[-1]) and not is_missing(own[role]).iloc[-1]:
        return np.inf
    if not cell[-1:].isdigit():
        shape, shapes = re.sub(r"\d+", "9", cell), set(above.str.replace(r"\d+", "9", regex=True))
        is_begun = shape.endswith(f"9{mark}") or any(other.startswith(shape) for other in shapes)
        return np.inf if is_begun and shape not in shapes else 0.0
    zeros, above = above.eq(cell).mean() * (values.iloc[-1] == 0), above[above.str.contains("[1-9]")]
    history = values.iloc[:-1].dropna()
    if history.empty:
        history = parse_numbers(above, mark, allows_percent=True).dropna()
    if history.empty or above.empty or not np.isfinite(values.iloc[-1]):
        return 0.0

    prices = {name: parse_numbers(own[name].tail(1), mark).iloc[0] for name in own if name in OHLC}
    low, high = prices.get("low", np.nan), prices.get("high", np.nan)
    bounds = {"open": (low, high), "close": (low, high), "high": (max(prices.values(), default=0), np.inf)}
    floor, ceiling = bounds.get(role, (np.nan, np.nan))

    def probability(start: float, width: float, step: float) -> float:
        """`width` times the mean density from `start` to `step` further from zero."""
        points = start + (-step if cell.startswith("-") else step) * np.arange(100) / 100
        is_outside = (points < floor) | (points > ceiling if ceiling > 0 else False)
        density = _density(points, history.to_numpy(), role) * np.where(is_outside, 1e-3, 1)
        return float(density.mean() * width)

    value = float(values.iloc[-1])
    decimals = len(match[1]) if (match := re.search(rf"[{mark}](\d+)", cell)) else 0
    if exponent := re.search(r"\d[eE][-+]?(\d+)$", cell):
        if len(exponent[1]) > 1:
            return 0.0
        unit, as_many, more = abs(value) * 10.0**-decimals, 1.0, 0.0
    else:
        unit, (as_many, more) = 10.0**-decimals, _shares_of_decimals(above, decimals, mark)
    whole = zeros or as_many * probability(value, unit, 0)
    # What is lost may be decimals, digits before the mark, or an exponent or a K, M or B.
    may_lack_power = above.str.contains(r"(?i)\d ?[ekmb]").any() or history.abs().median() < 0.1
    powers = (
        range(-12, 13) if exponent or (may_lack_power and abs(value) >= 1) else range(13 * (not decimals))
    )
    scales = [10.0**power for power in powers if power and value]
    rescaled = sum(probability(value * scale, unit * scale, unit * scale) for scale in scales)
    cut = more * probability(value, unit, unit) + MAGNITUDE_WEIGHT * rescaled
    return cut / whole if whole else np.inf if cut else 0.0


def _shares_of_decimals(above: pd.Series, decimals: int, mark: str) -> tuple[float, float]:
    """How often the column has just so many decimals, and how often more."""
    fractions = above.str.extract(rf"[{mark}](\d+)", expand=False).fillna("")
    counts = fractions.str.len().to_numpy()
    # A writer that drops trailing zeros gives each shorter length a tenth as often, if not yet in this file.
    by_chance = (10.0 ** (decimals - counts[counts > decimals])).sum() / len(counts)
    if counts.max() < decimals:
        by_chance = 1
    elif counts.min() == counts.max():
        by_chance *= 0 if fractions.str.endswith("0").any() else 0.9 ** len(counts)
    elif decimals == 0 and fractions.eq("0").any():  # it writes 50.0
        by_chance = 0
    return max((counts == decimals).mean(), by_chance), (counts > decimals).mean()


def _density(points: np.ndarray, history: np.ndarray, role: str) -> np.ndarray:
    """Of the next value: a return varies about zero, a count about its median, the rest about the last."""
    levels = history[history > 0][-MOVES_COMPARED:]
    if role == "return" or (history < 0).any() or not len(levels):
        moves, distances, slope = history[-MOVES_COMPARED:], points, np.ones(len(points))
        usual = np.abs(moves).mean() or 1.0
    else:
        points = np.where(points > 0, points, np.inf)  # where the density is zero
        center = np.median(levels) if role in COUNT_ROLES else levels[-1]
        moves = np.log(levels / center) if role in COUNT_ROLES else np.diff(np.log(levels))
        distances, slope = np.log(points / center), 1 / points
        presumed = 0.02 if role in (*OHLC, "adj_close") else 0.5
        usual = np.abs(moves).mean() if len(moves) >= FEWEST_ROWS and moves.any() else presumed
    tails = (1 + (distances / usual) ** 2 / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)
    return np.asarray(0.38 * tails * slope / usual)  # 0.38 makes it integrate to one
