"""Sort one day's quotes into expiries, without those that are plainly of no use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.data.chains.clock import Clock, Term
from volmodels.options.smile import Expiry, out_of_order


@dataclass(frozen=True)
class Listing:
    """An expiry that has not passed, and where its quotes lie among the chain's."""

    root: str
    expiration_date: pd.Timestamp
    term: Term
    expiry: Expiry
    stated_exercise: str | None
    rows: np.ndarray
    #: Of each of those rows, in `expiry.price`.
    cells: tuple[np.ndarray, np.ndarray]


def list_expiries(quotes: pd.DataFrame, clock: Clock) -> tuple[list[Listing], np.ndarray]:
    """Nearest first; and for each quote why it was dropped, or None."""
    strike, bid, ask = (quotes[name].to_numpy() for name in ("strike", "bid", "ask"))
    side = quotes.kind.eq("put").to_numpy(int)
    reasons = np.full(len(quotes), None, object)
    reasons[~(bid > 0)] = "no_bid"
    reasons[bid > ask] = "crossed"
    reasons[~(ask > 0)] = "empty"
    reasons[(bid < 0) | (ask < 0)] = "out_of_bounds"
    # Only these say that a wing has ended. An empty quote is a hole in the data.
    is_unbid = reasons == "no_bid"

    listings = []
    for (expiration, root), rows in quotes.groupby(["expiration_date", "root"]).indices.items():
        expiration = pd.Timestamp(expiration)
        term = clock.term(root, expiration, _stated(quotes.settlement, rows))
        if term.years <= 0:
            reasons[rows] = "expired"
            continue
        strikes, columns = np.unique(strike[rows], return_inverse=True)
        cells, shape = (side[rows], columns), (2, len(strikes))
        bids, asks, mids = np.full((3, *shape), np.nan)
        is_listed = np.zeros(shape, bool)
        bids[cells], asks[cells], is_listed[cells] = bid[rows], ask[rows], True
        reasons[rows[out_of_order(bids, asks)[cells]]] = "out_of_bounds"
        usable = np.where(pd.isna(reasons[rows]), (bid[rows] + ask[rows]) / 2, np.nan)
        mids[cells] = np.where(is_unbid[rows], 0.0, usable)
        expiry = Expiry(term.years, strikes, mids, is_listed)
        listings.append(Listing(root, expiration, term, expiry, _stated(quotes.exercise, rows), rows, cells))
    return sorted(listings, key=lambda listing: (listing.term.years, listing.root)), reasons


def _stated(column: pd.Series, rows: np.ndarray) -> str | None:
    first = column.array[rows[0]]
    return first if isinstance(first, str) else None
