"""From a chain's cells to one row for each quote."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.data.readers.cells import Cells, Table
from tasks.data.readers.chains import roots
from tasks.data.readers.chains.columns import KINDS, Layout, Roles
from tasks.data.readers.chains.contracts import parse_contracts, without_terms
from tasks.data.readers.chains.dating import ChainDates
from tasks.data.readers.names import plain, word
from tasks.data.readers.numbers import decimal_mark, is_missing, parse_numbers, refuse_two_marks
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.rows import quoted

#: A cell of the first that is no number costs the row.
WEIGHTY = ("strike", "bid", "ask", "close", "days_to_expiry")
MINOR = ("volume", "open_interest", "underlying_price", "underlying_bid", "underlying_ask")
SETTLEMENTS = dict.fromkeys(("1", "true", "am", "a"), "am") | dict.fromkeys(("0", "false", "pm", "p"), "pm")
EXERCISES = {"a": "american", "american": "american", "e": "european", "european": "european"}
LONGEST_DAYS = 50_000


class QuoteParser:
    """Settles the spellings on a chain's first chunk, and holds the later ones to them."""

    def __init__(self, table: Table, layout: Layout, first: Cells, stem: str, options: ReadOptions) -> None:
        self._layout, self._names = layout, table.header.names
        self.dates = ChainDates(table, layout.first, stem, options)
        figures = [
            first.frame.iloc[:, position]
            for roles in layout.sides.values()
            for role, position in roles.items()
            if role in WEIGHTY
        ]
        self._decimal = options.decimal or decimal_mark(figures, table.separator)
        self._spot = _spot_in_title(table, self._decimal)
        self.strike_unit = 1000.0 if self._has_thousandths(first.frame) else 1.0

    def parse(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Indexed by line, which a call and a put may share. `symbol` and `root` may be missing."""
        quoted_at = self.dates.quoted_at(frame)
        sides = [self._side(frame, roles, kind, quoted_at) for kind, roles in self._layout.sides.items()]
        return pd.concat(sides).sort_index(kind="stable") if len(sides) > 1 else sides[0]

    def _side(
        self, frame: pd.DataFrame, roles: Roles, kind: str | None, quoted_at: pd.Series
    ) -> pd.DataFrame:
        cells = {role: frame.iloc[:, position] for role, position in roles.items()}
        no_text, no_number = pd.Series(None, frame.index, "str"), pd.Series(np.nan, frame.index)
        numbers = {r: parse_numbers(own, self._decimal) for r, own in cells.items() if r in WEIGHTY + MINOR}
        numbers = {role: own.where(np.isfinite(own)) for role, own in numbers.items()}
        text = {
            role: _text(cells[role]) if role in cells else no_text
            for role in ("symbol", "root", "type", "settlement", "exercise")
        }
        contract = parse_contracts(cells["contract"]) if "contract" in cells else None
        dates = quoted_at.dt.normalize()
        if "expiration" in cells:
            expirations = self.dates.expirations(frame, dates)
        elif contract is not None:
            expirations = contract.expiration
        else:
            days = numbers["days_to_expiry"].where(numbers["days_to_expiry"].abs() < LONGEST_DAYS)
            # A fraction counts from the time of the quote, or from the close if there is none.
            ends = quoted_at.where(quoted_at > dates, dates + pd.Timedelta(hours=16))
            expirations = (ends + pd.to_timedelta(days, unit="D")).dt.normalize().dt.as_unit("us")
        if contract is not None:
            text["root"], text["type"] = (
                contract.root.fillna(text["root"]),
                text["type"].fillna(contract.type),
            )
            numbers.setdefault("strike", contract.strike)
        spot = numbers.get("underlying_price")
        if spot is None:
            spot = (numbers.get("underlying_bid", no_number) + numbers.get("underlying_ask", no_number)) / 2
        named = without_terms(text["symbol"]).fillna(text["root"])
        symbol = _translated(named, roots.UNDERLYINGS, str).fillna(named)
        rows = pd.DataFrame(
            {
                "symbol": symbol,
                "date": dates,
                "root": text["root"].fillna(named.where(named != symbol)),
                "expiration_date": expirations,
                "strike": numbers["strike"] / self.strike_unit,
                "kind": no_text.fillna(kind) if kind else _translated(text["type"], KINDS),
                "bid": numbers.get("bid", numbers.get("close")),
                "ask": numbers.get("ask", numbers.get("close")),
                "volume": numbers.get("volume", no_number),
                "open_interest": numbers.get("open_interest", no_number),
                "underlying_price": spot.where(spot > 0).fillna(self._spot),
                "quote_time": quoted_at.where(quoted_at > dates),
                "settlement": _translated(text["settlement"], SETTLEMENTS),
                "exercise": _translated(text["exercise"], EXERCISES),
            }
        )
        return rows.assign(unreadable=self._faults(rows, cells, numbers))

    def _faults(
        self, rows: pd.DataFrame, cells: dict[str, pd.Series], numbers: dict[str, pd.Series]
    ) -> pd.Series:
        faults = pd.Series(None, rows.index, "str")
        for role in ("bid", "ask", "close"):
            if role in cells and (failed := numbers[role].isna() & ~is_missing(cells[role])).any():
                refuse_two_marks(cells[role], failed, self._decimal)
                faults[failed] = quoted(role, cells[role][failed]) + " is no number"
        for column, sources, complaint in (
            ("kind", ("type", "contract"), "is neither a call nor a put"),
            ("strike", ("strike", "contract"), "gives no strike"),
            ("expiration_date", ("expiration", "contract", "days_to_expiry"), "gives no expiration date"),
            ("date", ("date",), "is no date"),
        ):
            if (failed := rows[column].isna()).any():
                role = next(role for role in sources if role in cells)
                faults[failed] = quoted(role, cells[role][failed]) + f" {complaint}"
        return faults

    def _has_thousandths(self, frame: pd.DataFrame) -> bool:
        """OptionMetrics multiplies strikes by 1,000, which its users may have undone."""
        roles = self._layout.first
        is_vendors = not {"cpflag", "exdate", "bestoffer"}.isdisjoint(map(word, self._names))
        if not is_vendors or "strike" not in roles or "ask" not in roles:
            return False
        strike, ask = (parse_numbers(frame.iloc[:, roles[role]], self._decimal) for role in ("strike", "ask"))
        return bool((strike % 500 == 0).mean() > 0.5 and (ask / strike).quantile(0.9) < 0.003)


def _text(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").str.strip()
    return (text.str.removesuffix(".0") if cells.dtype.kind == "f" else text).mask(text.eq(""))


def _translated(text: pd.Series, words: dict[str, str], spell: Callable[[str], str] = plain) -> pd.Series:
    codes, spelled = pd.factorize(text)
    meanings = pd.array([words.get(spell(each)) for each in spelled], "str")
    return pd.Series(meanings.take(codes, allow_fill=True), text.index)


def _spot_in_title(table: Table, decimal: str) -> float:
    """Cboe's `Last: 3900.86`; formerly the cell after `SPX (S&P 500 INDEX)`."""
    for row in table.header.others:
        for before, cell in pairwise(["", *row]):
            if cell.startswith("Last:") or re.fullmatch(r"[\^$]?[A-Z.]+ \(.*\)", before):
                spot = parse_numbers(pd.Series([cell.removeprefix("Last:")], dtype="str"), decimal).iloc[0]
                return float(spot) if spot > 0 else np.nan
    return np.nan
