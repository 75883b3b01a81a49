"""Judge each large move: a bad print or block comes back, and a split or a change of unit stays."""

from collections.abc import Collection

import numpy as np

from tasks.data.screening.history import DAILY, DAY, Finding, Found, History, noise_of
from tasks.data.screening.splits import (
    EXTREME,
    EXTREME_MOVE,
    ORDINARY,
    Day,
    extreme,
    judge_step,
    round_factor,
    times,
)

#: In standard deviations of the moves before. No smaller move is taken for an error.
LEAST_SURPRISE = 15.0
#: Cents or pence for the currency, percent for decimals, a thousands separator for a decimal mark.
UNITS = np.array([100.0, 1000.0, 10_000.0])
#: Only a frenzy takes a market this far, in logs, and straight back.
ABSURD_MOVE = np.log(4.0)
#: A price in another unit is withheld until it has lasted this long, and is then taken as the new unit.
DAYS_ON_PROBATION = 7
#: In logs. The VXO rose about fourfold on 1987-10-19.
ABSURD_IMPLIED_MOVE = np.log(8.0)
USUAL_IMPLIED = 0.2

BAD_PRINT = Finding("withheld", "a bad print: the price leaps away and the next is back")
BAD_BLOCK = Finding("withheld", "a block on another scale: the prices leap away and later back")
UNCONFIRMED = Finding("flagged", "a leap in the newest price: the next one will tell if it is real")
ADRIFT = Finding("withheld", "a bad print: the first or newest bar is far from the one beside it")
WRONG_UNIT = Finding("withheld", "off by a factor of about 100 or more, as if in another unit")
#: To reject a row for one of these is to call the move into it false.
DOUBTED_MOVES = (EXTREME, UNCONFIRMED.reason, BAD_PRINT.reason, BAD_BLOCK.reason)


def judge_moves(history: History, is_open_ended: bool, false_moves: Collection[int]) -> Found:
    """`history` has no long gap. It is open-ended if no later price is known."""
    moves, found, judged_until = history.moves(), {}, 0
    large = np.flatnonzero(np.abs(moves) >= history.limits.least_move)
    for number, row in enumerate(large.tolist()):
        if row <= judged_until:
            continue
        is_disowned = history.labels[row] in false_moves
        rows, finding = _judge(history, moves, row, large[number + 1 :], is_open_ended, is_disowned)
        if finding:
            found.update(dict.fromkeys(history.labels[rows].tolist(), finding))
            if finding.treatment == "withheld":
                judged_until = rows.stop  # the way back is no new move
    return found


def _judge(
    history: History, moves: np.ndarray, row: int, later: np.ndarray, is_open_ended: bool, is_disowned: bool
) -> tuple[slice, Finding | None]:
    move, itself = moves[row], slice(row, row + 1)
    noise = noise_of(moves[history.recent(row)], history.limits.presumed_noise)
    unit = _unit_factor(move)
    is_surprise = unit is not None or abs(move) >= LEAST_SURPRISE * noise

    if is_surprise or is_disowned:
        deadline = history.seconds[row] + history.limits.days_ahead * DAY
        soon = later[: later.searchsorted(history.seconds.searchsorted(deadline, "right"))]
        back = _way_back(moves, row, soon, noise)
        if back and (is_disowned or _is_false(history, moves, row, back)):
            return slice(row, back), WRONG_UNIT if unit else BAD_PRINT if back == row + 1 else BAD_BLOCK
    is_price = history.table != "implied_volatility"
    if not is_price and is_surprise and abs(move) > ABSURD_IMPLIED_MOVE:
        return _implausible_side(history, moves, row, later, noise), WRONG_UNIT if unit else BAD_BLOCK
    if unit:
        return _judge_unit(history, moves, row, unit, is_open_ended)
    is_newest = is_open_ended and row == len(history) - 1
    if (is_newest or row == 1) and is_surprise and _is_adrift(history, row, move):
        return itself if is_newest else slice(0, 1), ADRIFT
    finding = judge_step(history, moves, row) if is_price else None
    return itself, finding or (UNCONFIRMED if is_surprise and is_newest else None)


def _is_adrift(history: History, row: int, move: float) -> bool:
    """Whether a huge move lies between two bars of one session, so that no trading shows it."""
    is_traded = abs(np.log(history.open[row] / history.close[row - 1])) < abs(move) / 2
    return abs(move) > EXTREME_MOVE and not history.is_overnight(row) and not is_traded


def _unit_factor(move: float) -> float | None:
    """For a move of about a hundredfold or more: the unit that explains it, else the move itself."""
    if abs(move) < np.log(UNITS[0]) - EXTREME_MOVE:
        return None
    misses = np.abs(np.log(UNITS) - abs(move))
    return float(UNITS[misses.argmin()] ** np.sign(move) if misses.min() < EXTREME_MOVE else np.exp(move))


def _way_back(moves: np.ndarray, row: int, candidates: np.ndarray, noise: float) -> int | None:
    """The first row whose move undoes this one's."""
    size = abs(moves[row])
    slack = np.clip(5 * noise, 0.12 * size, 0.25 * size)
    for back in candidates[np.abs(moves[candidates] + moves[row]) <= slack]:
        if abs(np.nansum(moves[row : back + 1])) < size / 2:
            return int(back)
    return None


def _is_false(history: History, moves: np.ndarray, row: int, back: int) -> bool:
    """Whether nothing shows that the market really went there and back."""
    size = abs(moves[row])
    # Trading resumes near a real close.
    resumes = abs(np.log(history.open[back] / history.close[back - 1])) < size / 2
    if size >= ABSURD_MOVE:
        return _unit_factor(moves[row]) is not None or not (resumes and _is_busy(history, moves, row))
    if resumes:
        return False
    if back == row + 1 and history.has_bars:
        return True
    if size < EXTREME_MOVE and back > row + 1:
        return False
    is_round = round_factor(moves[row], Day.at(history, moves, row).noise) is not None
    return not _is_busy(history, moves, row) and (back == row + 1 or is_round)


def _is_busy(history: History, moves: np.ndarray, row: int) -> bool:
    return bool(Day.at(history, moves, row).volume_to_usual > ORDINARY * max(1, np.exp(-moves[row])))


def _judge_unit(
    history: History, moves: np.ndarray, row: int, unit: float, is_open_ended: bool
) -> tuple[slice, Finding]:
    probation = DAYS_ON_PROBATION * DAY
    if is_open_ended and history.seconds[-1] - history.seconds[row] < probation:
        return slice(row, len(history)), WRONG_UNIT
    if history.seconds[row - 1] - history.seconds[0] < probation:
        return slice(0, row), WRONG_UNIT
    day = Day.at(history, moves, row)
    # A collapse goes on; a new unit is calm.
    if day.aftermath > DAILY.least_move or (
        unit < 1 and day.is_ratio_alone and day.has_aftershock(moves[row])
    ):
        return slice(row, row + 1), extreme(unit)
    reason = f"a change of unit: the price is {times(unit)}"
    return slice(row, row + 1), Finding("split", reason, unit, day.is_ratio_alone)


def _implausible_side(
    history: History, moves: np.ndarray, row: int, later: np.ndarray, noise: float
) -> slice:
    """Unlike a price, a volatility has a natural level, which shows which side of a step is wrong."""
    before, after = np.abs(np.log(history.close[row - 1 : row + 1] / USUAL_IMPLIED))
    return (
        slice(0, row) if before > after else slice(row, _way_back(moves, row, later, noise) or len(history))
    )
