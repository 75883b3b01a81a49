"""Forecasts and scores as commands print them: a column per horizon for people, a row each for programs."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa

from flows.config import Config
from flows.health import newest_forecasts
from tasks.data.behind import is_behind
from tasks.forecasting.frequency import DAILY, WEEKLY, periods_of
from tasks.forecasting.plans import Backtest
from volcast.printing.marks import marks, print_doubts
from volcast.printing.output import Format, print_rows, print_table
from warehouse import listings
from warehouse.backtests import scores_of
from warehouse.files import reading

INTERVAL = "  80% interval"

Row = dict[str, Any]


def print_forecasts(
    home: Path, config: Config, symbols: list[str], as_of: date | None, format: Format
) -> None:
    with reading(home) as db:
        forecasts = newest_forecasts(db, home, config, symbols, as_of)
        newest = listings.newest_date(db)
    if format != "table":
        print_table(forecasts, format)
    elif forecasts.num_rows:
        print("Forecast volatility, annualised, by horizon in trading days\n")
        forecasts, old_notes = _mark_old_origins(forecasts, None if as_of else newest)
        cells = _forecast_cells(forecasts.to_pylist(), headline=config.model_names[0])
        _print_by_horizon(cells, ["symbol", "target", "model", "origin_date"])
        if len(cells) > forecasts.num_rows:
            print(
                f"\nThe volatility that comes true should lie in the {INTERVAL.strip()} four times in five."
            )
        if "fallback" in forecasts["status"].to_pylist():
            print("\n* The model failed here, and the historical volatility stands in.")
        print_doubts(forecasts.to_pylist())
        for note in old_notes:
            print(f"\n(old) {note}")
        if any(forecasts["is_late"].to_pylist()):
            print("\n(late) The data of a later trading day are missing: this is not today's forecast.")


def _forecast_cells(rows: list[Row], headline: str) -> list[Row]:
    """Each row with its `cell`. The headline model's intervals get rows of their own."""
    cells = []
    for row in rows:
        cells.append(row | {"cell": f"{row['volatility']:.1%}{marks(row)}"})
        if row["model"] == headline and row.get("lower_80") is not None:
            low, high = (
                row["volatility"] * (row[end] / row["variance"]) ** 0.5 for end in ("lower_80", "upper_80")
            )
            cells.append(row | {"model": INTERVAL, "cell": f"{100 * low:.1f}-{high:.1%}"})
    return cells


def _mark_old_origins(forecasts: pa.Table, newest: date | None) -> tuple[pa.Table, list[str]]:
    """With the notes that explain the marks. `newest` is the last date of any symbol."""
    rows = forecasts.to_pandas()
    last = rows.groupby("symbol").origin_date.transform("max")
    is_old = rows.origin_date < last
    has_ended = ~rows.is_late & is_behind(last, newest)
    origins = rows.origin_date.astype("str")
    marked = origins.mask(rows.is_late, origins + " (late)").mask(is_old | has_ended, origins + " (old)")
    notes = {
        "The data that this model needs end before the symbol's other data.": is_old.any(),
        f"This symbol's data end before those of others, which go on to {newest}.": has_ended.any(),
    }
    return pa.Table.from_pandas(rows.assign(origin_date=marked)), list(filter(notes.get, notes))


def print_leaderboard(home: Path, backtest: Backtest, symbols: list[str], format: Format) -> None:
    with reading(home) as db:
        scores = (
            listings.leaderboard(db, symbols)
            if backtest.frequency == DAILY
            else scores_of(db, backtest.id, symbols)
        )
    if format != "table":
        print_table(scores, format)
    elif scores.num_rows:
        periods = periods_of(backtest.frequency)
        print(f"Backtest {backtest.id}: QLIKE loss (lower is better) and rank, by horizon in {periods}\n")
        cells = [
            row | {"cell": f"{row['qlike']:.4f} ({row['rank']}){'+' if row['in_mcs'] else ''}"}
            for row in scores.to_pylist()
            if row["qlike"] is not None
        ]
        _print_by_horizon(
            cells, ["symbol", "target", "model"], {DAILY: "d", WEEKLY: "w"}.get(backtest.frequency, "b")
        )
        if any(scores["in_mcs"].to_pylist()):
            print("\n+ In the 90% model confidence set: not shown to be worse than the best.")


def _print_by_horizon(rows: list[Row], keys: Sequence[str], unit: str = "d") -> None:
    lines: dict[tuple[Any, ...], dict[int, str]] = {}
    for row in rows:
        lines.setdefault(tuple(row[key] for key in keys), {})[row["horizon"]] = row["cell"]
    horizons = sorted({row["horizon"] for row in rows})
    printed = [(*key, *map(cells.get, horizons)) for key, cells in lines.items()]
    print_rows([*keys, *(f"{ahead}{unit}" for ahead in horizons)], printed, "table")
