"""What the backtest stage reads and writes."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from warehouse.database import Database
from warehouse.screened import undo_splits

THIS_ONE = "backtest_id = $backtest_id AND symbol = $symbol"


@dataclass(frozen=True)
class Extension:
    """A symbol's backtest rows from `from_date` on, computed with data up to `through_date`."""

    symbol: str
    from_date: date
    through_date: date
    rows: pd.DataFrame


def progress(db: Database, backtest_id: str) -> dict[str, tuple[date, date | None]]:
    """By symbol: the last date that the backtest has used, and the first that has changed since."""
    rows = db.execute(
        "SELECT symbol, through_date, due_from FROM backtests WHERE backtest_id = $id", id=backtest_id
    ).fetchall()
    return {symbol: (through, due) for symbol, through, due in rows}


def all_bars(db: Database, symbol: str) -> pd.DataFrame:
    """Oldest first, and free of splits."""
    bars = db.frame(
        """SELECT ts, open, high, low, close, volume, bar_seconds FROM intraday_prices
           WHERE symbol = $symbol ORDER BY ts""",
        symbol=symbol,
    )
    return undo_splits(db, "intraday_prices", bars.assign(symbol=symbol))


def extend(db: Database, backtest_id: str, settings: str, version: str, extension: Extension) -> None:
    key = {"backtest_id": backtest_id, "symbol": extension.symbol}
    db.execute(
        f"DELETE FROM backtest_forecasts WHERE {THIS_ONE} AND origin_date >= $start",
        start=extension.from_date,
        **key,
    )
    db.append("backtest_forecasts", extension.rows.assign(backtest_id=backtest_id))
    db.execute(f"DELETE FROM backtests WHERE {THIS_ONE}", **key)
    db.execute(
        """INSERT INTO backtests
           VALUES ($backtest_id, $symbol, $settings, $through, NULL, false, $version, 'daily')""",
        settings=settings,
        through=extension.through_date,
        version=version,
        **key,
    )
    _score(db, key)


def _score(db: Database, key: dict[str, str]) -> None:
    # An outcome of zero (an unchanged price) has no logarithm. That term is the same for every model,
    # so it is averaged over the positive outcomes alone, and no day drops out of the comparison.
    db.execute(f"DELETE FROM backtest_scores WHERE {THIS_ONE}", **key)
    db.execute(
        f"""INSERT INTO backtest_scores BY NAME
            WITH made AS (FROM backtest_forecasts WHERE {THIS_ONE}),
            shared AS (
                SELECT target, horizon, origin_date FROM made GROUP BY target, horizon, origin_date
                QUALIFY count(*) = max(count(*)) OVER (PARTITION BY target, horizon)
            ),
            scores AS (
                SELECT backtest_id, symbol, target, horizon, model,
                       round(avg(actual / variance + ln(variance) ORDER BY origin_date)
                             - avg(ln(nullif(actual, 0)) ORDER BY origin_date) - 1, 12) AS qlike,
                       avg(pow(variance - actual, 2) ORDER BY origin_date) AS mse,
                       count(*) AS origins,
                       count(*) FILTER (status = 'fallback') AS fallbacks
                FROM made SEMI JOIN shared USING (target, horizon, origin_date)
                GROUP BY ALL
            )
            SELECT *, rank() OVER (PARTITION BY target, horizon ORDER BY qlike) AS rank FROM scores""",
        **key,
    )


def show_on_leaderboard(db: Database, backtest_id: str, symbols: list[str]) -> list[str]:
    """Make this the latest backtest of those symbols that it has scores for, and return them."""
    scored = db.frame(
        """SELECT DISTINCT symbol FROM backtest_scores
           WHERE backtest_id = $id AND symbol IN (SELECT unnest($symbols)) ORDER BY symbol""",
        id=backtest_id,
        symbols=symbols,
    ).symbol.tolist()
    db.execute(
        "UPDATE backtests SET is_latest = (backtest_id = $id) WHERE symbol IN (SELECT unnest($symbols))",
        id=backtest_id,
        symbols=scored,
    )
    return list(scored)
