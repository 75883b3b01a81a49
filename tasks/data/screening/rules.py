"""The rules of screening: stale runs, bad prints and blocks, changes of unit, and outlying ranges.

A bad print or block is reversed, while a split or a change of unit stays. The outcome depends on a symbol's
rows alone, not on the order in which they arrived.
"""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from tasks.core.calendars import LONGEST_GAP
from tasks.data.screening.splits import (
    EXTREME,
    EXTREME_MOVE,
    ORDINARY,
    DayProfile,
    describe_factor,
    extreme,
    judge_step,
    round_factor,
)
from tasks.data.screening.suspects import DAILY, DAY, Anomalies, Anomaly, PriceSeries, estimate_noise

#: In logs. A real opening can be off by less, and come back within its bar.
LEAST_OUTLYING_OPEN = 0.1

OUTLYING_RANGE = Anomaly("withheld", "the open, high or low is far beyond the closes around it")
AFTER_WITHHELD = Anomaly("no_return", "no return: the days before it are withheld")
AFTER_GAP = Anomaly("flagged", f"a gap: no value for over {LONGEST_GAP} days before it")

#: In standard deviations of the moves before. No smaller move is taken for an error.
LEAST_SURPRISE = 15.0
#: Cents or pence for the currency, percent for decimals, a thousands separator for a decimal mark.
UNITS = np.array([100.0, 1000.0, 10_000.0])
#: In logs. A real market hardly ever moves this far and straight back.
ABSURD_MOVE = np.log(4.0)
#: A price in another unit is withheld until it has lasted this long, and is then taken as the new unit.
DAYS_TO_CONFIRM_UNIT = 7
#: In logs. The VXO rose about fourfold on 1987-10-19.
ABSURD_IMPLIED_MOVE = np.log(8.0)
USUAL_IMPLIED = 0.2

BAD_PRINT = Anomaly("withheld", "a bad print: the price leaps away and the next is back")
BAD_BLOCK = Anomaly("withheld", "a block on another scale: the prices leap away and later back")
UNCONFIRMED = Anomaly("flagged", "a leap in the newest price: the next one will tell if it is real")
BAD_EDGE_BAR = Anomaly("withheld", "a bad print: the first or newest bar is far from the one beside it")
WRONG_UNIT = Anomaly("withheld", "off by a factor of about 100 or more, as if in another unit")
#: A user who rejects a row with one of these reasons declares the move into it false.
DOUBTED_MOVES = (EXTREME, UNCONFIRMED.reason, BAD_PRINT.reason, BAD_BLOCK.reason)

#: A run of repeats is stale if it has this many, and is less likely than this at the rate of the rows before.
FEWEST_REPEATS, LEAST_CHANCE = 4, 1e-7
RATE_ROWS, FEWEST_RATE_ROWS = 120, 20
STANDSTILL_SECONDS = 3600
#: A day without trades is a feed's placeholder where at least this share of the days before had some.
LEAST_SHARE_TRADED = 0.95

STALE = Anomaly("withheld", "stale: the same price over and over")
COPY = Anomaly("withheld", "stale: a copy of the day before, volume included")
BLANK = Anomaly("withheld", "stale: the last close again, without range or volume")
STANDSTILL = Anomaly("flagged", "stale: the price stands still for an hour, and those bars count as missing")


def find_anomalies(
    series: PriceSeries, rejected: Anomalies, is_open_ended: bool = True, false_moves: Collection[int] = ()
) -> Anomalies:
    """A series is open-ended if no later price is known.

    `rejected` rows are withheld in any case. So are those that one of the `false_moves` leads to, if the
    price comes back.
    """
    found = find_stale(series) | rejected
    rest = series.without(_withheld(found))
    edges = [0, *np.flatnonzero(np.diff(rest.seconds) > LONGEST_GAP * DAY) + 1, len(rest)]
    for start, stop in pairwise(edges):
        found |= judge_moves(rest[start:stop], is_open_ended and stop == len(rest), false_moves)
    if series.table == "implied_volatility":
        return dict.fromkeys(rest.labels[edges[1:-1]].tolist(), AFTER_GAP) | found
    return found | dict.fromkeys(_outlying_ranges(series.without(_withheld(found)), found), OUTLYING_RANGE)


def returns_lost(series: PriceSeries, withheld: Collection[int]) -> Anomalies:
    """The days whose return would span three or more, since the rows between are withheld."""
    if series.table != "daily_prices":
        return {}
    is_withheld = np.isin(series.labels, list(withheld))
    days_missed = np.diff(np.cumsum(is_withheld & is_weekday(series.seconds))[~is_withheld])
    return dict.fromkeys(series.labels[~is_withheld][1:][days_missed >= 2].tolist(), AFTER_WITHHELD)


def _withheld(found: Anomalies) -> list[int]:
    return [label for label, anomaly in found.items() if anomaly.treatment == "withheld"]


def _outlying_ranges(series: PriceSeries, found: Anomalies) -> list[int]:
    previous, widest = np.append(np.nan, series.close[:-1]), series.thresholds.widest_range
    is_outlying = (np.fmax(series.high, series.open) > widest * np.fmax(series.close, previous)) | (
        np.fmin(series.low, series.open) < np.fmin(series.close, previous) / widest
    )
    if series.has_bars:
        is_outlying[_outlying_opens(series, previous)] = True
    # A row that carries a split is kept, or the split would be lost with it.
    return [label for label in series.labels[is_outlying].tolist() if label not in found]


def _outlying_opens(series: PriceSeries, previous: np.ndarray) -> list[int]:
    """Bars that open far away and close where the last did. A session's first open enters its rv."""
    gaps, moves = np.abs(np.log(series.open / previous)), series.moves()
    return [
        row
        for row in np.flatnonzero((gaps >= LEAST_OUTLYING_OPEN) & (np.abs(moves) < gaps / 4)).tolist()
        if gaps[row]
        >= LEAST_SURPRISE * estimate_noise(moves[series.recent(row)], series.thresholds.presumed_noise)
    ]


def judge_moves(series: PriceSeries, is_open_ended: bool, false_moves: Collection[int]) -> Anomalies:
    """`series` has no long gap. It is open-ended if no later price is known."""
    moves, found, judged_until = series.moves(), {}, 0
    large = np.flatnonzero(np.abs(moves) >= series.thresholds.least_move)
    for number, row in enumerate(large.tolist()):
        if row <= judged_until:
            continue
        is_rejected = series.labels[row] in false_moves
        rows, anomaly = _judge(series, moves, row, large[number + 1 :], is_open_ended, is_rejected)
        if anomaly:
            found.update(dict.fromkeys(series.labels[rows].tolist(), anomaly))
            if anomaly.treatment == "withheld":
                judged_until = rows.stop  # the reversal is no new move
    return found


def _judge(
    series: PriceSeries,
    moves: np.ndarray,
    row: int,
    later: np.ndarray,
    is_open_ended: bool,
    is_rejected: bool,
) -> tuple[slice, Anomaly | None]:
    move, itself = moves[row], slice(row, row + 1)
    noise = estimate_noise(moves[series.recent(row)], series.thresholds.presumed_noise)
    unit = _unit_factor(move)
    is_surprise = unit is not None or abs(move) >= LEAST_SURPRISE * noise

    if is_surprise or is_rejected:
        deadline = series.seconds[row] + series.thresholds.days_ahead * DAY
        soon = later[: later.searchsorted(series.seconds.searchsorted(deadline, "right"))]
        back = _find_reversal(moves, row, soon, noise)
        if back and (is_rejected or _is_false(series, moves, row, back)):
            return slice(row, back), WRONG_UNIT if unit else BAD_PRINT if back == row + 1 else BAD_BLOCK
    is_price = series.table != "implied_volatility"
    if not is_price and is_surprise and abs(move) > ABSURD_IMPLIED_MOVE:
        return _implausible_side(series, moves, row, later, noise), WRONG_UNIT if unit else BAD_BLOCK
    if unit:
        return _judge_unit(series, moves, row, unit, is_open_ended)
    is_newest = is_open_ended and row == len(series) - 1
    if (is_newest or row == 1) and is_surprise and _is_untraded_jump(series, row, move):
        return itself if is_newest else slice(0, 1), BAD_EDGE_BAR
    anomaly = judge_step(series, moves, row) if is_price else None
    return itself, anomaly or (UNCONFIRMED if is_surprise and is_newest else None)


def _is_untraded_jump(series: PriceSeries, row: int, move: float) -> bool:
    """Whether a huge move lies between two bars of one session, so that no trading shows it."""
    is_traded = abs(np.log(series.open[row] / series.close[row - 1])) < abs(move) / 2
    return abs(move) > EXTREME_MOVE and not series.is_overnight(row) and not is_traded


def _unit_factor(move: float) -> float | None:
    """For a move of about a hundredfold or more: the unit that explains it, else the move itself."""
    if abs(move) < np.log(UNITS[0]) - EXTREME_MOVE:
        return None
    misses = np.abs(np.log(UNITS) - abs(move))
    return float(UNITS[misses.argmin()] ** np.sign(move) if misses.min() < EXTREME_MOVE else np.exp(move))


def _find_reversal(moves: np.ndarray, row: int, candidates: np.ndarray, noise: float) -> int | None:
    """The first row whose move undoes this one's."""
    size = abs(moves[row])
    slack = np.clip(5 * noise, 0.12 * size, 0.25 * size)
    for back in candidates[np.abs(moves[candidates] + moves[row]) <= slack]:
        if abs(np.nansum(moves[row : back + 1])) < size / 2:
            return int(back)
    return None


def _is_false(series: PriceSeries, moves: np.ndarray, row: int, back: int) -> bool:
    """Whether nothing shows that the market really went there and back."""
    size = abs(moves[row])
    # Trading resumes near a real close.
    resumes = abs(np.log(series.open[back] / series.close[back - 1])) < size / 2
    if size >= ABSURD_MOVE:
        return _unit_factor(moves[row]) is not None or not (resumes and _has_heavy_volume(series, moves, row))
    if resumes:
        return False
    if back == row + 1 and series.has_bars:
        return True
    if size < EXTREME_MOVE and back > row + 1:
        return False
    is_round = round_factor(moves[row], DayProfile.at(series, moves, row).noise) is not None
    return not _has_heavy_volume(series, moves, row) and (back == row + 1 or is_round)


def _has_heavy_volume(series: PriceSeries, moves: np.ndarray, row: int) -> bool:
    return bool(DayProfile.at(series, moves, row).volume_to_usual > ORDINARY * max(1, np.exp(-moves[row])))


def _judge_unit(
    series: PriceSeries, moves: np.ndarray, row: int, unit: float, is_open_ended: bool
) -> tuple[slice, Anomaly]:
    confirmation = DAYS_TO_CONFIRM_UNIT * DAY
    if is_open_ended and series.seconds[-1] - series.seconds[row] < confirmation:
        return slice(row, len(series)), WRONG_UNIT
    if series.seconds[row - 1] - series.seconds[0] < confirmation:
        return slice(0, row), WRONG_UNIT
    day = DayProfile.at(series, moves, row)
    # A crash is followed by large moves, and a change of unit is not.
    if day.aftermath > DAILY.least_move or (
        unit < 1 and day.is_ratio_alone and day.has_aftershock(moves[row])
    ):
        return slice(row, row + 1), extreme(unit)
    reason = f"a change of unit: the price is {describe_factor(unit)}"
    return slice(row, row + 1), Anomaly("split", reason, unit, day.is_ratio_alone)


def _implausible_side(
    series: PriceSeries, moves: np.ndarray, row: int, later: np.ndarray, noise: float
) -> slice:
    """Unlike a price, a volatility has a natural level, which shows which side of a step is wrong."""
    before, after = np.abs(np.log(series.close[row - 1 : row + 1] / USUAL_IMPLIED))
    return (
        slice(0, row)
        if before > after
        else slice(row, _find_reversal(moves, row, later, noise) or len(series))
    )


def find_stale(series: PriceSeries) -> Anomalies:
    is_repeat = series.moves() == 0
    has_range = series.high > series.low
    is_copy = is_repeat & has_range & _repeats(series.open) & _repeats(series.high) & _repeats(series.low)
    if series.has_bars:
        # Vendors fill whole weekends with flat bars, which the measures skip: report each run once.
        flat = _unlikely_runs(series, is_repeat & ~has_range)
        found = {int(series.labels[_an_hour_into(series, run)]): STANDSTILL for run in flat}
        # A quiet market bounces between one bid and one ask for minutes.
        runs = _unlikely_runs(series, is_copy)
    else:
        is_copy &= _repeats(series.volume) & (series.volume > 0) & is_weekday(series.seconds)
        found = dict.fromkeys(series.labels[is_copy].tolist(), COPY)
        found |= dict.fromkeys(_placeholders(series, is_repeat & ~has_range), BLANK)
        runs = _unlikely_runs(series, is_repeat & ~(has_range & ~_repeats(series.high)))
    return found | {label: STALE for run in runs for label in series.labels[run].tolist()}


def is_weekday(seconds: np.ndarray) -> np.ndarray:
    return np.is_busday((seconds // DAY).astype("datetime64[D]"))


def _repeats(values: np.ndarray) -> np.ndarray:
    return np.append(False, values[1:] == values[:-1])


def _placeholders(series: PriceSeries, is_flat: np.ndarray) -> list[int]:
    is_working_day, found = is_weekday(series.seconds), []
    for row in np.flatnonzero(is_flat & (series.volume == 0) & is_working_day).tolist():
        before = series.recent(row)
        traded = series.volume[before][is_working_day[before]] > 0
        if len(traded) >= FEWEST_RATE_ROWS and traded.mean() >= LEAST_SHARE_TRADED:
            found.append(int(series.labels[row]))
    return found


def _unlikely_runs(series: PriceSeries, is_repeat: np.ndarray) -> list[slice]:
    """A thin or coarsely rounded price repeats all the time, and so needs a longer run. Bars need an hour."""
    edges = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    is_usual_repeat, runs = is_repeat.copy(), []
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= FEWEST_REPEATS].tolist():
        before = is_usual_repeat[series.recent(start)][-RATE_ROWS:]
        rate = (np.count_nonzero(before) + 1) / (len(before) + 2)
        if len(before) >= FEWEST_RATE_ROWS and rate ** (stop - start) < LEAST_CHANCE:
            runs.append(slice(start, stop))
            is_usual_repeat[start:stop] = False
    return [run for run in runs if not series.has_bars or _an_hour_into(series, run) < run.stop]


def _an_hour_into(series: PriceSeries, run: slice) -> int:
    return int(series.seconds.searchsorted(series.seconds[run.start - 1] + STANDSTILL_SECONDS))
