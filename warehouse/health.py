"""What is still open in a warehouse: failed runs, findings, suspect prices and fallbacks."""

import pyarrow as pa

from warehouse.database import Database
from warehouse.listings import OPEN_SUSPECTS


def open_findings(db: Database) -> pa.Table:
    """What failed when it was last checked for a symbol, among the last runs of the flows."""
    return db.table(
        """WITH last_runs AS (
               SELECT run_id, run_number FROM runs
               QUALIFY row_number() OVER (PARTITION BY flow ORDER BY run_number DESC) = 1
           ), last_checks AS (
               FROM quality_checks JOIN last_runs USING (run_id)
               QUALIFY run_number = max(run_number) OVER (PARTITION BY stage, symbol)
           )
           SELECT stage, severity, count(DISTINCT symbol) AS symbols, sum(failed_rows) AS rows, finding,
                  max(concat_ws(', ', symbol, example)) AS example
           FROM last_checks WHERE NOT success
               AND (stage <> 'freshness' OR symbol IN (SELECT symbol FROM freshness WHERE missing_days > 0))
           GROUP BY ALL ORDER BY severity, stage, finding"""
    )


def fallbacks(db: Database, models: list[str]) -> pa.Table:
    """Newest forecasts that stand in for one of `models`. `is_first` if it is the symbol's first model."""
    return db.table(
        """WITH latest AS (
               SELECT symbol, model, target, origin_date, count(*) FILTER (status = 'fallback') AS horizons,
                      list_position($models, model) AS position
               FROM latest_forecasts WHERE position IS NOT NULL GROUP BY ALL
           )
           SELECT symbol, model, target, origin_date, horizons,
                  position = min(position) OVER (PARTITION BY symbol, target) AS is_first
           FROM latest QUALIFY horizons > 0 ORDER BY is_first DESC, symbol, position, target""",
        models=models,
    )


def undecided_prices(db: Database) -> pa.Table:
    """By `symbol`, how many `prices` are set aside and await a decision, and the `last_date` of one."""
    return db.table(
        f"""SELECT symbol, count(*) AS prices, max(date) AS last_date FROM ({OPEN_SUSPECTS})
            WHERE id IS NOT NULL AND status <> 'flagged' GROUP BY symbol ORDER BY symbol"""
    )
