"""What the chains stage's rows must satisfy."""

import pandas as pd

from tasks.core.rules import Suite, never, positive, present
from tasks.data.chains.day import COMPOSITES
from volmodels.options.smile import HIGHEST_VOLATILITY

DROPPED = {
    "expired": "expired",
    "empty": "no ask",
    "crossed": "the bid is above the ask",
    "no_bid": "no bid",
    "out_of_bounds": "the price is outside its bounds",
    "no_time_value": "the price is all intrinsic value",
    "no_forward": "the expiry has no forward",
    "stale": "the chain repeats the one before",
}


def dropped_suite(quotes: pd.DataFrame) -> Suite:
    """Warnings, since every chain has such quotes, and they would flood the quarantine."""
    is_kept = quotes.reason.isna()
    kept = quotes.symbol[is_kept].value_counts().rename("stands_for").reset_index()
    rows = pd.concat([quotes[~is_kept].assign(stands_for=1), kept], ignore_index=True)
    flags = {f"is_{reason}": rows.reason.eq(reason) for reason in DROPPED}
    return rows.assign(**flags), [
        never(f"is_{reason}", f"option quote dropped: {finding}", "warning")
        for reason, finding in DROPPED.items()
    ]


def chain_suite(chains: pd.DataFrame) -> Suite:
    rows = chains.assign(is_day_of_rest=~chains.is_trading_day, note=chains.note.fillna(""))
    return rows, [
        *(positive(name, f"{name} is not between 0 and 1,000%", HIGHEST_VOLATILITY) for name in COMPOSITES),
        never("is_day_of_rest", "the chain is dated on a day of rest, and feeds no series", "warning"),
        present("at_the_money", "the chain gives no at-the-money volatility", "warning"),
        present("vix", "the chain gives no index by the VIX method", "warning"),
    ]
