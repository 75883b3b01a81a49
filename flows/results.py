"""Forecasts and scores as commands print them: a column per horizon for people, a row each for programs."""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa

from flows.output import Format, print_rows, print_table
from tasks.frequency import DAILY, WEEKLY, periods_of
from tasks.plans import Backtest
from warehouse import reports
from warehouse.backtests import scores_of
from warehouse.files import reading


def print_forecasts(
    home: Path, symbols: list[str], models: list[str], as_of: date | None, format: Format
) -> None:
    with reading(home) as db:
        forecasts = reports.newest_forecasts(db, symbols, models, as_of)
    if format != "table":
        print_table(forecasts, format)
    elif forecasts.num_rows:
        print("Forecast volatility, annualised, by horizon in trading days\n")
        forecasts, has_old = _mark_old_origins(forecasts)
        _print_by_horizon(
            forecasts,
            ["symbol", "target", "model", "origin_date"],
            lambda row: f"{row['volatility']:.1%}{'*' if row['status'] == 'fallback' else ''}",
        )
        if "fallback" in forecasts["status"].to_pylist():
            print("\n* The model failed here, and the historical volatility stands in.")
        if has_old:
            print("\n(old) The data that this model needs end before the symbol's other data.")


def _mark_old_origins(forecasts: pa.Table) -> tuple[pa.Table, bool]:
    rows = forecasts.to_pandas()
    is_old = rows.origin_date < rows.groupby("symbol").origin_date.transform("max")
    origins = rows.origin_date.astype("str")
    rows["origin_date"] = origins.mask(is_old, origins + " (old)")
    return pa.Table.from_pandas(rows), bool(is_old.any())


def print_leaderboard(home: Path, backtest: Backtest, symbols: list[str], format: Format) -> None:
    with reading(home) as db:
        scores = (
            reports.leaderboard(db, symbols)
            if backtest.frequency == DAILY
            else scores_of(db, backtest.id, symbols)
        )
    if format != "table":
        print_table(scores, format)
    elif scores.num_rows:
        periods = periods_of(backtest.frequency)
        print(f"Backtest {backtest.id}: QLIKE loss (lower is better) and rank, by horizon in {periods}\n")
        _print_by_horizon(
            scores,
            ["symbol", "target", "model"],
            lambda row: (
                None
                if row["qlike"] is None
                else f"{row['qlike']:.4f} ({row['rank']}){'+' if row['in_mcs'] else ''}"
            ),
            {DAILY: "d", WEEKLY: "w"}.get(backtest.frequency, "b"),
        )
        if any(scores["in_mcs"].to_pylist()):
            print("\n+ In the 90% model confidence set: not shown to be worse than the best.")


def _print_by_horizon(
    table: pa.Table, keys: Sequence[str], cell: Callable[[dict[str, Any]], str | None], unit: str = "d"
) -> None:
    lines: dict[tuple[Any, ...], dict[int, str | None]] = {}
    for row in table.to_pylist():
        lines.setdefault(tuple(row[key] for key in keys), {})[row["horizon"]] = cell(row)
    horizons = sorted(set(table["horizon"].to_pylist()))
    rows = [(*key, *map(cells.get, horizons)) for key, cells in lines.items()]
    print_rows([*keys, *(f"{days}{unit}" for days in horizons)], rows, "table")
