"""All rules on one symbol. The outcome depends on its rows alone, not on how they arrived."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from tasks.core.calendars import LONGEST_GAP
from tasks.data.screening.history import DAY, Finding, Found, History, noise_of
from tasks.data.screening.moves import LEAST_SURPRISE, judge_moves
from tasks.data.screening.stale import find_stale, is_weekday

#: In logs. A real opening can be off by less, and come back within its bar.
LEAST_STRAY_OPEN = 0.1

WILD_REACH = Finding("withheld", "the open, high or low is far beyond the closes around it")
AFTER_WITHHELD = Finding("no_return", "no return: the days before it are withheld")
AFTER_GAP = Finding("flagged", f"a gap: no value for over {LONGEST_GAP} days before it")


def screen(
    history: History, rejected: Found, is_open_ended: bool = True, false_moves: Collection[int] = ()
) -> Found:
    """A history is open-ended if no later price is known.

    `rejected` rows are withheld in any case. So are those that one of the `false_moves` leads to, if the
    price comes back.
    """
    found = find_stale(history) | rejected
    rest = history.without(_withheld(found))
    edges = [0, *np.flatnonzero(np.diff(rest.seconds) > LONGEST_GAP * DAY) + 1, len(rest)]
    for start, stop in pairwise(edges):
        found |= judge_moves(rest[start:stop], is_open_ended and stop == len(rest), false_moves)
    if history.table == "implied_volatility":
        return dict.fromkeys(rest.labels[edges[1:-1]].tolist(), AFTER_GAP) | found
    return found | dict.fromkeys(_wild_reaches(history.without(_withheld(found)), found), WILD_REACH)


def returns_lost(history: History, withheld: Collection[int]) -> Found:
    """The days whose return would span three or more, since the rows between are withheld."""
    if history.table != "daily_prices":
        return {}
    is_withheld = np.isin(history.labels, list(withheld))
    days_missed = np.diff(np.cumsum(is_withheld & is_weekday(history.seconds))[~is_withheld])
    return dict.fromkeys(history.labels[~is_withheld][1:][days_missed >= 2].tolist(), AFTER_WITHHELD)


def _withheld(found: Found) -> list[int]:
    return [label for label, finding in found.items() if finding.treatment == "withheld"]


def _wild_reaches(history: History, found: Found) -> list[int]:
    previous, reach = np.append(np.nan, history.close[:-1]), history.limits.wildest_reach
    is_wild = (np.fmax(history.high, history.open) > reach * np.fmax(history.close, previous)) | (
        np.fmin(history.low, history.open) < np.fmin(history.close, previous) / reach
    )
    if history.has_bars:
        is_wild[_stray_opens(history, previous)] = True
    # A split must stay with the first row on its new basis.
    return [label for label in history.labels[is_wild].tolist() if label not in found]


def _stray_opens(history: History, previous: np.ndarray) -> list[int]:
    """Bars that open far away and close where the last did. A session's first open enters its rv."""
    leaps, moves = np.abs(np.log(history.open / previous)), history.moves()
    return [
        row
        for row in np.flatnonzero((leaps >= LEAST_STRAY_OPEN) & (np.abs(moves) < leaps / 4)).tolist()
        if leaps[row] >= LEAST_SURPRISE * noise_of(moves[history.recent(row)], history.limits.presumed_noise)
    ]
