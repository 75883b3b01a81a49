"""Splits that rest on their ratio alone, and that nobody has confirmed. Any of them may be a crash."""

from typing import Any

import pandas as pd

COLUMNS = ["symbol", "date", "split_factor", "suspect_id"]


def unconfirmed_among(suspects: pd.DataFrame) -> pd.DataFrame:
    """Of rows like those of `suspect_prices`, oldest first."""
    rows = suspects.reindex(columns=[*COLUMNS, "is_ratio_alone", "decision"])
    is_unconfirmed = rows.is_ratio_alone.fillna(False).astype(bool) & rows.decision.isna()
    return rows.loc[is_unconfirmed, COLUMNS].sort_values(["date", "symbol"])


def describe_split(split: Any) -> str:
    """What was assumed, and how to settle it."""
    factor, name = split.split_factor, split.suspect_id
    move = f"fall of {100 * (1 - factor):.4g}%" if factor < 1 else f"{factor:.4g}-fold rise"
    return (
        f"{split.symbol}'s {move} on {split.date:%Y-%m-%d} is taken for a split on its ratio alone: "
        f"`volcast reject {name}` confirms the split, `volcast release {name}` takes the move as real"
    )
