"""Keep a history on one basis when a vendor adjusts it anew for a split or dividend.

A file shows the new basis where it overlaps what is known. The known rows beyond it are staged again on that
basis, so that the merge stores them, and keeps the old ones, as with any other revision.
"""

from typing import Any

import numpy as np
import pandas as pd

from warehouse.database import Database
from warehouse.prices import TIME_COLUMN
from warehouse.screened import IS_WITHHELD, PRICE_COLUMNS

#: The rows at a file's edge that have to agree on the factor. Neighbouring bars often agree by chance.
WITNESSES = {"daily_prices": 2, "intraday_prices": 20}
#: A smaller log factor is rounding.
LEAST_SHIFT = 5e-4


def stage_rescaled_history(db: Database, table: str, spans: pd.DataFrame) -> dict[str, float]:
    """The last factor applied to each symbol that was rescaled."""
    if table not in WITNESSES:
        return {}
    files = (
        spans[~spans.is_incidental & ~spans.replaces]
        .groupby(["file_number", "symbol"], as_index=False)
        .agg(
            first=("first", "min"), last=("last", "max"), rows=("rows", "sum"), chunk=("chunk_number", "max")
        )
    )
    files = files[files.rows > 1]
    rescaled = {}
    for file in files[files.symbol.isin(_symbols_at_odds(db, table, files))].to_dict("records"):
        for edge in ("first", "last"):
            if factors := _factors(_compare_edge(db, table, file, edge), WITNESSES[table]):
                _stage_beyond(db, table, file, edge, factors)
                rescaled[file["symbol"]] = factors["adj_close"]
    return rescaled


def _adjusted(table: str, row: str) -> str:
    return f"{row}.adj_close" if table == "daily_prices" else "CAST(NULL AS DOUBLE)"


def _layers(table: str) -> str:
    """SQL for the stored rows, as file 0, and the staged ones."""
    return f"""(SELECT * EXCLUDE (run_id), 0 AS file_number FROM {table} UNION ALL BY NAME
                SELECT * EXCLUDE (line, chunk_number, is_incidental) FROM staged_{table}
                WHERE NOT is_incidental)"""


def _symbols_at_odds(db: Database, table: str, files: pd.DataFrame) -> list[str]:
    """Those for which the first or last stamp of a file has another price elsewhere."""
    if files.empty:
        return []
    time, prices = TIME_COLUMN[table], ("old.close", _adjusted(table, "old"))
    differ = " OR ".join(f"ln(max({price}) / min({price})) > {LEAST_SHIFT}" for price in prices)
    with db.view("edges", files.melt("symbol", ["first", "last"], value_name=time)):
        return db.frame(
            f"""SELECT DISTINCT symbol FROM {_layers(table)} AS old SEMI JOIN edges USING (symbol, {time})
                GROUP BY symbol, {time} HAVING {differ}"""
        ).symbol.tolist()


def _known(table: str, condition: str) -> str:
    """SQL for the rows of `$symbol` as they stand before the file `$file`."""
    time = TIME_COLUMN[table]
    return f"""(FROM {_layers(table)} WHERE symbol = $symbol AND file_number < $file AND {condition}
                QUALIFY row_number() OVER (PARTITION BY {time} ORDER BY file_number DESC) = 1)"""


def _compare_edge(db: Database, table: str, file: dict[str, Any], edge: str) -> pd.DataFrame:
    """New over old for the shared rows, from the edge inwards; `seam` is the old log step over the edge."""
    time = TIME_COLUMN[table]
    beyond, inwards, outwards = ("<", "ASC", "DESC") if edge == "first" else (">", "DESC", "ASC")
    is_sound = f"""abs(epoch({time}) - epoch($edge)) < 30 * 86400 AND {time} NOT IN (
                       SELECT {time} FROM suspect_prices
                       WHERE symbol = $symbol AND table_name = '{table}' AND {IS_WITHHELD})"""
    price = f"coalesce({_adjusted(table, 'old')}, old.close)"
    return db.frame(
        f"""WITH known AS {_known(table, is_sound)}, neighbour AS (
                SELECT {price} AS price FROM known AS old WHERE {time} {beyond} $edge
                ORDER BY {time} {outwards} LIMIT 1
            )
            SELECT new.close / old.close AS close, new.volume / old.volume AS volume,
                   {_adjusted(table, "new")} / {_adjusted(table, "old")} AS adj_close,
                   ln({price} / neighbour.price) AS seam
            FROM staged_{table} AS new JOIN known AS old USING (symbol, {time}), neighbour
            WHERE new.file_number = $file ORDER BY {time} {inwards} LIMIT {WITNESSES[table]}""",
        symbol=file["symbol"],
        file=file["file_number"],
        edge=file[edge],
    ).astype(float)


def _factors(ratios: pd.DataFrame, witnesses: int) -> dict[str, float] | None:
    """By column, if the shared rows show a new basis, and not a correction or a fault."""
    adjusted, raw = ratios.adj_close.fillna(ratios.close), ratios.close.fillna(ratios.adj_close)
    shifts = np.log(adjusted.to_numpy())
    if not len(shifts) or not abs(shift := shifts[0]) > LEAST_SHIFT:
        return None
    ratio, seam = np.exp(abs(shift)), ratios.seam[0]
    is_round = ratio > 1.4 and abs(2 * ratio - round(2 * ratio)) < 2e-3 * ratio
    is_steady = np.ptp(shifts) < min(0.1 * abs(shift), 0.01) and (len(shifts) == witnesses or is_round)
    mends_a_jump = abs(shift) > 0.1 and abs(seam + shift) < abs(seam) / 2
    # A hundredfold is far more often a file in the wrong unit, which screening deals with.
    if not is_steady or mends_a_jump or ratio > 90:
        return None
    counts_new_shares = abs(ratios.volume[0] * raw[0] - 1) < 0.01
    factors = dict.fromkeys(PRICE_COLUMNS, raw[0]) | {"adj_close": adjusted[0]}
    return factors | {"volume": 1 / raw[0] if counts_new_shares else 1.0}


def _stage_beyond(
    db: Database, table: str, file: dict[str, Any], edge: str, factors: dict[str, float]
) -> None:
    factors = {name: factor for name, factor in factors.items() if name in db.columns(table)}
    scaled = ", ".join(f"{name} * ${name} AS {name}" for name in factors)
    is_beyond = f"{TIME_COLUMN[table]} {'<' if edge == 'first' else '>'} $edge"
    db.execute(
        f"""INSERT INTO staged_{table} BY NAME
            SELECT * REPLACE ({scaled}, $file AS file_number), $chunk AS chunk_number, false AS is_incidental
            FROM {_known(table, is_beyond)}""",
        symbol=file["symbol"],
        file=file["file_number"],
        chunk=file["chunk"],
        edge=file[edge],
        **factors,
    )
