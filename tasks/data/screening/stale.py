"""Find prices that a feed has stopped updating."""

import numpy as np

from tasks.data.screening.history import DAY, Finding, Found, History

#: A run of repeats is stale if it has this many, and is less likely than this at the rate of the rows before.
FEWEST_REPEATS, LEAST_CHANCE = 4, 1e-7
RATE_ROWS, FEWEST_RATE_ROWS = 120, 20
STANDSTILL_SECONDS = 3600
#: A day without trades is a feed's placeholder where at least this share of the days before had some.
LEAST_SHARE_TRADED = 0.95

STALE = Finding("withheld", "stale: the same price over and over")
COPY = Finding("withheld", "stale: a copy of the day before, volume included")
BLANK = Finding("withheld", "stale: the last close again, without range or volume")
STANDSTILL = Finding("flagged", "stale: the price stands still for an hour, and those bars count as missing")


def find_stale(history: History) -> Found:
    is_repeat = history.moves() == 0
    has_range = history.high > history.low
    is_copy = is_repeat & has_range & _repeats(history.open) & _repeats(history.high) & _repeats(history.low)
    if history.has_bars:
        # Vendors fill whole weekends with flat bars, which the measures pass over: one finding will do.
        flat = [
            run for run in _unlikely_runs(history, is_repeat & ~has_range) if _lasts_an_hour(history, run)
        ]
        found = {int(history.labels[_an_hour_into(history, run)]): STANDSTILL for run in flat}
        # A quiet market bounces between one bid and one ask for minutes.
        runs = [run for run in _unlikely_runs(history, is_copy) if _lasts_an_hour(history, run)]
    else:
        is_copy &= _repeats(history.volume) & (history.volume > 0) & is_weekday(history.seconds)
        found = dict.fromkeys(history.labels[is_copy].tolist(), COPY)
        found |= dict.fromkeys(_placeholders(history, is_repeat & ~has_range), BLANK)
        runs = _unlikely_runs(history, is_repeat & ~(has_range & ~_repeats(history.high)))
    return found | {label: STALE for run in runs for label in history.labels[run].tolist()}


def is_weekday(seconds: np.ndarray) -> np.ndarray:
    return np.is_busday((seconds // DAY).astype("datetime64[D]"))


def _repeats(values: np.ndarray) -> np.ndarray:
    return np.append(False, values[1:] == values[:-1])


def _placeholders(history: History, is_flat: np.ndarray) -> list[int]:
    is_working_day, found = is_weekday(history.seconds), []
    for row in np.flatnonzero(is_flat & (history.volume == 0) & is_working_day).tolist():
        before = history.recent(row)
        traded = history.volume[before][is_working_day[before]] > 0
        if len(traded) >= FEWEST_RATE_ROWS and traded.mean() >= LEAST_SHARE_TRADED:
            found.append(int(history.labels[row]))
    return found


def _unlikely_runs(history: History, is_repeat: np.ndarray) -> list[slice]:
    """A thin or coarsely rounded price repeats all the time, and so needs a longer run."""
    edges = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    is_usual_repeat, runs = is_repeat.copy(), []
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= FEWEST_REPEATS].tolist():
        before = is_usual_repeat[history.recent(start)][-RATE_ROWS:]
        rate = (np.count_nonzero(before) + 1) / (len(before) + 2)
        if len(before) >= FEWEST_RATE_ROWS and rate ** (stop - start) < LEAST_CHANCE:
            runs.append(slice(start, stop))
            is_usual_repeat[start:stop] = False
    return runs


def _an_hour_into(history: History, run: slice) -> int:
    return int(history.seconds.searchsorted(history.seconds[run.start - 1] + STANDSTILL_SECONDS))


def _lasts_an_hour(history: History, run: slice) -> bool:
    return _an_hour_into(history, run) < run.stop
