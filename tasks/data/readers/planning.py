"""Settle what a table holds on its first rows, and each symbol's plan on the symbol's first rows."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.readers import limits, units
from tasks.data.readers.bars import plan_bars
from tasks.data.readers.days import plan_days
from tasks.data.readers.names import plain
from tasks.data.readers.options import Kind, ReadOptions
from tasks.data.readers.rows import RowParser
from tasks.data.readers.series import LONGEST_BAR, Market, Plan
from tasks.data.readers.ticks import TickPlan, are_ticks, plan_ticks

ROWS_JUDGED = 50_000
#: A symbol that begins after this share of a chunk waits for the next, to be judged on enough rows.
LATEST_START = 0.75
STAMP_IN_NAME = {"closetime": "end"} | dict.fromkeys(
    ("opentime", "timeopen", "starttime", "windowstart", "timeperiodstart"), "start"
)


class Planner:
    def __init__(
        self,
        rows: pd.DataFrame,
        parser: RowParser,
        hints: str,
        options: ReadOptions,
        known: Mapping[str, Market],
    ) -> None:
        """`rows` are those of the first chunk. `hints` are the file's name, if it names the symbol."""
        found = {
            "stamp": options.stamp or STAMP_IN_NAME.get(plain(parser.heading("date"))),
            "unit": options.unit or ("percent" if parser.has_percent_signs and "rv" not in rows else None),
        }
        self._options, self._hints, self._known = options.model_copy(update=found), hints, known
        self.plans: dict[str, Plan] = {}
        self.refused: dict[str, str] = {}
        self._detected: list[str] = []
        self._warnings: list[str] = []
        self._kind = options.kind
        self._returns = self._settle_returns(rows, parser) if "return" in rows else None

    def settle(self, rows: pd.DataFrame, first_fresh: int, has_more: bool) -> np.ndarray:
        """Plan for the new symbols, and say which rows wait for the next chunk.

        The rows before `first_fresh` have waited once already.
        """
        if len(rows) and self._kind is None:
            self._kind = _kind_of(rows)
        waits = np.zeros(len(rows), bool)
        for symbol, positions in _positions(rows.symbol).items():
            is_new = symbol not in self.plans and symbol not in self.refused
            may_go_on = has_more and positions[-1] >= first_fresh
            if is_new and may_go_on and positions[0] > max(first_fresh, LATEST_START * len(rows)):
                waits[positions] = True
                continue
            if is_new:
                try:
                    self.plans[symbol] = self._plan(symbol, rows.iloc[positions], may_go_on)
                except InputError as error:
                    self.refused[symbol] = str(error)
            plan = self.plans.get(symbol)
            if may_go_on and isinstance(plan, TickPlan):
                waits[positions] = plan.in_last_session(rows.iloc[positions])
        limits.check(int(waits.sum()), limits.TICKS_A_DAY, "ticks in a session", "split the file by symbol")
        return waits

    def detected(self) -> list[str]:
        ticks = [plan for plan in self.plans.values() if isinstance(plan, TickPlan)]
        dropped = sum((plan.dropped for plan in ticks), Counter[str]())
        return [
            *self._detected,
            *dict.fromkeys(line for plan in self.plans.values() for line in plan.detected),
            *dict.fromkeys(note for plan in ticks for note in plan.notes),
            *(f"dropped {count(number, 'tick')} {rule}" for rule, number in dropped.items()),
        ]

    def warnings(self) -> list[str]:
        symbols: dict[str, list[str]] = {}
        for symbol, plan in self.plans.items():
            for warning in plan.warnings:
                symbols.setdefault(warning, []).append(symbol)
        return self._warnings + [
            f"{names[0] if len(names) == 1 else count(len(names), 'symbol')}: {warning}"
            for warning, names in symbols.items()
        ]

    def _plan(self, symbol: str, rows: pd.DataFrame, has_more: bool) -> Plan:
        options, stored = self._options, self._known.get(symbol, Market())
        market = Market(
            options.calendar or stored.calendar, options.timezone or stored.timezone, stored.bar_stamp
        )
        if rows.wall.isna().all():
            raise InputError(f"line {rows.line.iloc[0]}: {rows.unreadable.iloc[0]}, and no other row has one")
        if self._kind == "ticks":
            return plan_ticks(rows, market, options)
        if self._kind == "intraday":
            return plan_bars(rows, market, options, has_more)
        return plan_days(rows, market, options, self._hints, self._returns)

    def _settle_returns(self, rows: pd.DataFrame, parser: RowParser) -> tuple[str, str] | None:
        """For the whole file, since a quiet series in percent looks like a wild one in decimals."""
        returns, heading = rows["return"], parser.returns_heading()
        try:
            if returns.count() > 20 and not returns.lt(0).any():
                raise InputError("no return is negative, so they look like prices or like 1 + the return")
            kind = self._options.returns or units.return_kind(heading)
            unit = self._options.unit or units.return_unit(returns, heading)
        except InputError as error:
            if "rv" not in rows or self._options.kind == "returns" or "return" in self._options.columns:
                raise
            self._warnings.append(f"the returns were left out: {error}")
            return None
        self._detected.append(f"{kind} returns in {unit} units")
        return unit, kind


def _positions(symbols: pd.Series) -> dict[str, np.ndarray]:
    codes, names = pd.factorize(symbols)
    order = np.argsort(codes.astype(np.min_scalar_type(-len(names) - 1)), kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(names)))
    return dict(zip(names, np.split(order, starts)[1:], strict=True))


def _kind_of(rows: pd.DataFrame) -> Kind:
    if len(rows) > ROWS_JUDGED:
        rows = rows[rows.symbol.isin(rows.symbol.drop_duplicates().head(20))].head(ROWS_JUDGED)
    distinct = rows[["symbol", "wall"]].dropna().drop_duplicates().sort_values("wall")
    gap = distinct.groupby("symbol").wall.diff().median()
    if pd.isna(gap) and (rows.wall > rows.wall.dt.normalize()).any():
        raise InputError("one row with a time of day may be a day or a bar; pass --kind")
    if not gap <= LONGEST_BAR:
        return "daily"
    return "ticks" if are_ticks(rows) else "intraday"
