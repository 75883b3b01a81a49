"""What the backtest stage reads and writes."""

from dataclasses import dataclass
from datetime import date

import pandas as pd
import pyarrow as pa

from warehouse.database import Database
from warehouse.due import EVER
from warehouse.scores import THIS_ONE, score_backtest
from warehouse.screened import undo_splits


@dataclass(frozen=True)
class Extension:
    """A symbol's new backtest rows, computed with data up to `through_date`."""

    symbol: str
    #: The stored rows that they replace: those of each `target` and `horizon` from its `first_origin` on.
    scope: pd.DataFrame
    through_date: date
    rows: pd.DataFrame


@dataclass(frozen=True)
class Progress:
    """How far a backtest has come. By default it has not begun."""

    #: The last date that it has used, and the first with data that is new to it.
    through: pd.Timestamp = EVER
    first_unseen: pd.Timestamp = EVER

    @property
    def has_begun(self) -> bool:
        return self.through > EVER

    def last_wanted(self, as_of: date | None) -> date | None:
        """An earlier `as_of` does not take back what is stored."""
        return as_of and max(as_of, self.through.date())

    def is_behind(self, last_date: pd.Timestamp) -> bool:
        """Whether data up to `last_date`, or any that it has used, are new to it."""
        return self.first_unseen <= max(last_date, self.through)


def progress(db: Database, backtest_id: str) -> dict[str, Progress]:
    rows = db.execute(
        """SELECT symbol, through_date, least(due_from, through_date + 1)
           FROM backtests WHERE backtest_id = $id""",
        id=backtest_id,
    ).fetchall()
    return {symbol: Progress(*map(pd.Timestamp, dates)) for symbol, *dates in rows}


def all_bars(db: Database, symbol: str) -> pd.DataFrame:
    """Oldest first, and free of splits."""
    bars = db.frame(
        """SELECT ts, open, high, low, close, volume, bar_seconds FROM intraday_prices
           WHERE symbol = $symbol ORDER BY ts""",
        symbol=symbol,
    )
    return undo_splits(db, "intraday_prices", bars.assign(symbol=symbol))


def extend(
    db: Database, backtest_id: str, settings: str, frequency: str, version: str, extension: Extension
) -> None:
    key = {"backtest_id": backtest_id, "symbol": extension.symbol}
    table, origin = (
        ("backtest_forecasts", "origin_date")
        if frequency == "daily"
        else ("nondaily_backtest_forecasts", "coalesce(origin_ts, origin_date)")
    )
    if db.scalar(f"DELETE FROM backtests WHERE {THIS_ONE}", **key):
        with db.view("scope", extension.scope):
            db.execute(
                f"""DELETE FROM {table} AS old USING scope WHERE {THIS_ONE} AND old.target = scope.target
                    AND old.horizon = scope.horizon AND {origin} >= first_origin""",
                **key,
            )
    db.append(table, extension.rows.assign(backtest_id=backtest_id, frequency=frequency))
    db.execute(
        """INSERT INTO backtests BY NAME
           SELECT $backtest_id AS backtest_id, $symbol AS symbol, $settings AS settings, false AS is_latest,
                  $through AS through_date, $version AS volcast_version, $frequency AS frequency""",
        settings=settings,
        through=extension.through_date,
        version=version,
        frequency=frequency,
        **key,
    )
    score_backtest(db, backtest_id, extension.symbol)


def scored_symbols(db: Database, backtest_id: str, symbols: list[str]) -> list[str]:
    scored = db.frame(
        """SELECT DISTINCT symbol FROM backtest_scores
           WHERE backtest_id = $id AND symbol IN (SELECT unnest($symbols)) ORDER BY symbol""",
        id=backtest_id,
        symbols=symbols,
    )
    return list(scored.symbol)


def show_on_leaderboard(db: Database, backtest_id: str, symbols: list[str]) -> None:
    db.execute(
        "UPDATE backtests SET is_latest = (backtest_id = $id) WHERE symbol IN (SELECT unnest($symbols))",
        id=backtest_id,
        symbols=symbols,
    )


def scores_of(db: Database, backtest_id: str, symbols: list[str]) -> pa.Table:
    """The columns of `leaderboard` and the frequency, for any backtest."""
    return db.table(
        f"""SELECT {", ".join(db.columns("leaderboard"))}, frequency
            FROM backtest_scores JOIN backtests USING (backtest_id, symbol)
            WHERE backtest_id = $id AND symbol IN (SELECT unnest($symbols))
            ORDER BY symbol, target, horizon, rank""",
        id=backtest_id,
        symbols=symbols,
    )
