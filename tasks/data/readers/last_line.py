"""Tell a file that was cut inside its last line from one that only lacks its final newline."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.chain_columns import find_chain_layout, is_chain
from tasks.data.readers.columns import TEXT_ROLES
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.formats.table import Cells, RawTable
from tasks.data.readers.layouts import find_layout, select_columns
from tasks.data.readers.numbers import decimal_mark, is_missing, parse_numbers
from tasks.data.readers.options import ReadOptions

STAMP_ROLES = ("date", "time", "expiration", "contract")
WORD_ROLES = (*TEXT_ROLES, "root", "type", "settlement", "exercise")
COUNT_ROLES = ("volume", "open_interest", "bid_size", "ask_size")
OHLC = ("open", "high", "low", "close")
#: How many rows are used to learn a column's format and its moves, and the fewest that suffice.
ROWS_COMPARED, MOVES_COMPARED, FEWEST_ROWS = 1_000, 60, 5
#: A number counts as cut at these odds against its being whole. Where trailing zeros are dropped,
#: 50 is 100 times rarer than 50.xx, yet must be accepted unless its move is unusual too.
LEAST_ODDS = 200
#: From these odds on it is read with a warning. One dropped zero, as in 49.9, stays below them.
DOUBTFUL_ODDS = 20
#: A cut that changes the order of magnitude does more harm, so it needs only a tenth of these odds.
MAGNITUDE_WEIGHT = 10
#: Of the Student's t that describes the moves.
DEGREES_OF_FREEDOM = 5
REMEDY = "Read the complete file, or if this line is whole, end it with a newline and read the file again"


def hold_back_cut_line(table: RawTable, options: ReadOptions, stored: Collection[str]) -> RawTable:
    """The table, with a cut last line moved to the ragged lines, so that detection ignores it too."""

    def chunks() -> Iterator[Cells]:
        for number, cells in enumerate(table.chunks()):
            if cells.unended:
                first = next(table.chunks()) if number else cells
                cells = _check_last_line(table, first.frame, cells, options, stored)
            yield cells

    return replace(table, chunks=chunks)


def _check_last_line(
    table: RawTable, first: pd.DataFrame, cells: Cells, options: ReadOptions, stored: Collection[str]
) -> Cells:
    frame, last = cells.frame, cells.frame.shape[1] - 1
    if cells.ragged and (frame.empty or max(cells.ragged) > frame.index[-1]):
        is_row = table.separator is None or frame.empty or _begins_like_a_row(cells.unended, frame)
        return _hold_back(cells, max(cells.ragged), options) if is_row else cells
    line, cell = int(frame.index[-1]), frame.iloc[-1, last]
    has_open_quote = cell.endswith("\n")
    if cells.unended.endswith('"') and not has_open_quote:
        return cells
    has_more, above = first is not frame, first.iloc[:-1] if len(first) > FEWEST_ROWS else first
    try:
        layout = _find_roles(table, above, options, has_more)
    except InputError:  # the layout cannot be detected without the last row
        layout = _find_roles(table, first, options, has_more)
    roles = next((roles for roles in layout if last in roles.values()), None)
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
        is_cut = is_cut or _is_cut_stamp(rows[role].tail(ROWS_COMPARED), _rows_of_last_symbol(rows)[role])
    elif not is_cut:
        odds = _odds_of_cut_number(rows, role, options.decimal or _guess_decimal(rows, table.separator))
    if not is_cut and odds <= LEAST_ODDS:
        if len(frame) <= FEWEST_ROWS:
            doubt = "too few rows above it to show that it is whole"
        elif odds > DOUBTFUL_ODDS:
            doubt = f"its last cell, {cell.strip()[:40]!r}, is short enough to have been cut"
        else:
            return cells
        return replace(cells, warning=f"line {line} has no final newline, and {doubt}; it was read")
    if len(layout) > 1 and role not in STAMP_ROLES:  # in a wide table, the other symbols' cells are whole
        frame = frame.copy()
        frame.iloc[-1, [position for role, position in roles.items() if role not in STAMP_ROLES]] = ""
    else:
        frame = frame.iloc[:-1]
    fault = f"the file seems to be cut inside its last cell, {cell.strip()[:40]!r}"
    return _hold_back(replace(cells, frame=frame, cut_reason=fault), line, options)


def _hold_back(cells: Cells, line: int, options: ReadOptions) -> Cells:
    cause = f"the file has no final newline and seems to be cut inside line {line}, {cells.unended[-60:]!r}"
    if options.replace:
        raise InputError(f"{cause}, so --replace would remove the stored rows from there on. {REMEDY}")
    what = "its last symbol" if line in cells.frame.index else "that line"
    warning = f"{cause}; {what} was held back. {REMEDY}"
    return replace(cells, ragged=cells.ragged | {line: cells.unended}, cut_line=line, warning=warning)


def _begins_like_a_row(text: str, frame: pd.DataFrame) -> bool:
    """Whether it is a row and not a footer: apart from its digits, its first cell is like one above."""
    start = re.sub(r"\d+", "9", text.strip(' "'))
    above = frame.iloc[-ROWS_COMPARED:, 0].str.strip().str.replace(r"\d+", "9", regex=True).unique()
    return any(cell.startswith(start) or re.match(rf'{re.escape(cell)}"?[,;|\t]', start) for cell in above)


def _find_roles(
    table: RawTable, frame: pd.DataFrame, options: ReadOptions, has_more: bool
) -> list[Mapping[Any, int]]:
    """The columns that are read: of each symbol in a wide table, else of all."""
    if is_chain(table.header, frame, options):
        sides = find_chain_layout(table.header, frame, options).values()
        return [max(sides, key=lambda roles: max(roles.values()))]
    layout = select_columns(find_layout(table.header, frame, options, has_more), frame, options)
    return [each.roles for each in layout]


def _guess_decimal(rows: pd.DataFrame, separator: str | None) -> str:
    numeric = rows.drop(columns=[*STAMP_ROLES, *WORD_ROLES], errors="ignore").tail(ROWS_COMPARED)
    with suppress(InputError):  # the parser will detect it, or say why it cannot
        return decimal_mark([cells for _, cells in numeric.items()], separator)
    return "."


def _rows_of_last_symbol(rows: pd.DataFrame) -> pd.DataFrame:
    """The newest rows of the last row's symbol."""
    return (rows[rows.symbol == rows.symbol.iloc[-1]] if "symbol" in rows else rows).tail(ROWS_COMPARED)


def _is_cut_word(rows: pd.DataFrame, role: str, stored: Collection[str]) -> bool:
    """AAP among rows of AAPL is cut. C, if a known symbol too, is cut only where CAT is due next."""
    words, last = rows[role].iloc[:-1], rows[role].iloc[-1]
    seen = {*words.unique(), *stored}
    longer = {other for other in seen if other.startswith(last) and other != last}
    stamps = rows[rows.columns.intersection(["date", "time"])]
    if role == "symbol" and last and "strike" not in rows and not rows[[role, *stamps]].duplicated().any():
        longer -= set(
            rows.symbol[stamps.eq(stamps.iloc[-1]).all(axis=1)]
        )  # these already have a row at this time
    if last not in seen or words.empty:
        return last not in seen and bool(longer)
    successors = words[words.shift() == words.iloc[-1]]
    return role == "symbol" and len(successors) > 0 and successors.iloc[-1] in longer


def _is_cut_stamp(cells: pd.Series, own: pd.Series) -> bool:
    """A stamp is cut if it has fewer parts than those above, or a shorter last part."""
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
    own, cell = _rows_of_last_symbol(rows), rows[role].iloc[-1]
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
    # A cut may remove decimals, digits before the mark, an exponent, or a K, M or B.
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
    """The next value's density: returns vary about 0, counts about their median, prices about the last."""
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
