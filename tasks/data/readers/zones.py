"""From a wall clock to instants, and whether the market's activity bears the zone out."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.data.readers.options import check_time_zone

HALF_HOUR = pd.Timedelta(minutes=30)
SLOTS = 48
LEAST_DAYS = 3
#: Moved by the suspected error, the hours must hold this much more of the day's activity.
LEAST_GAIN = 0.03


def zone_in(name: str) -> str | None:
    """The zone that a column's name or a document states: `Gmt time`, `Time (UTC)`, `US/Eastern`."""
    for candidate in re.findall(r"[A-Z][A-Za-z]+/[A-Za-z_/]+", name):
        with suppress(ValueError):
            return check_time_zone(candidate)
    if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?\d)", name):
        return "UTC"
    return calendars.NEW_YORK if re.search(r"\bET\b", name) else None


def localize(wall: pd.Series, zone: str, symbols: pd.Series | None = None) -> pd.Series:
    """NaT for a time that the clock skipped, or showed twice unless the file's order tells which."""
    instants = wall.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert("UTC")
    unplaced = wall[instants.isna() & wall.notna()]
    keys = [unplaced.dt.normalize(), *([] if symbols is None else [symbols[unplaced.index]])]
    for _, night in unplaced.groupby(keys):
        steps = np.sign(night.diff().dropna().dt.total_seconds())
        in_order = night[::-1] if steps.sum() < 0 else night
        with suppress(ValueError):
            placed = in_order.dt.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
            instants[placed.index] = placed.dt.tz_convert("UTC")
    return instants


def contradiction(starts: pd.Series, activity: pd.Series, calendar: str) -> str | None:
    """What speaks against the zone. Seasons are judged apart, as a clock may only lack daylight saving."""
    sessions = calendars.sessions(calendar, starts)
    if sessions.empty or (len(sessions) > 1 and (sessions.open.array[1:] == sessions.close.array[:-1]).all()):
        return None
    is_round_the_clock = (sessions.close - sessions.open).median() > pd.Timedelta(hours=20)
    utc, local = (
        starts.dt.tz_convert(zone).dt.tz_localize(None) for zone in ("UTC", calendars.time_zone(calendar))
    )
    findings = {}
    for _, own in starts.groupby(local - utc):
        if own.dt.normalize().nunique() >= LEAST_DAYS:
            hours = (
                _weekend_overrun(own, sessions)
                if is_round_the_clock
                else _shift(own, activity[own.index], sessions)
            )
            findings[own.min()] = hours
    wrong = {start: hours for start, hours in findings.items() if hours}
    if not wrong:
        return None
    start, hours = min(wrong.items())
    season = "" if len(wrong) == len(findings) else f" in part of the year (as from {start:%Y-%m-%d})"
    return (
        f"trading runs {abs(hours):g} h {'later' if hours > 0 else 'earlier'} than the hours of "
        f"{calendar}{season}, so the time zone seems wrong; check --timezone and --calendar"
    )


def _shift(starts: pd.Series, activity: pd.Series, sessions: pd.DataFrame) -> float:
    """Hours by which the day's sharpest rise in activity, and its bulk, miss the opening bell."""
    session = (sessions.open.searchsorted(starts, side="right") - 1).clip(min=0)
    slot = (starts.array - sessions.open.array[session]) // HALF_HOUR % SLOTS
    profile = np.bincount(slot, activity.clip(upper=activity.quantile(0.99)).fillna(0), SLOTS)
    if not profile.sum() > 0:
        return 0.0
    length = (sessions.close - sessions.open).median() // HALF_HOUR
    shares = np.array([np.roll(profile, -shift)[:length].sum() for shift in range(SLOTS)]) / profile.sum()
    rises = profile - np.roll(profile, 1)
    is_better = (shares > shares[0] + LEAST_GAIN) & (rises > 2 * max(rises[0], 0))
    if not is_better.any():
        return 0.0
    best = int(np.argmax(np.where(is_better, rises, -np.inf)))
    return (best if best <= SLOTS // 2 else best - SLOTS) / 2


def _weekend_overrun(starts: pd.Series, sessions: pd.DataFrame) -> float:
    """Hours that trading runs past Friday's close, or (negative) begins before Sunday's open."""
    ordered = starts.sort_values()
    is_pause = ordered.diff().between(pd.Timedelta(hours=36), pd.Timedelta(hours=60))
    if not is_pause.any():
        return 0.0
    last, first = ordered.shift()[is_pause], ordered[is_pause]
    middle = last + (first - last) / 2
    following = sessions.open.searchsorted(middle).clip(1, len(sessions) - 1)
    late = pd.Series(last.array - sessions.close.array[following - 1]).median() / pd.Timedelta(hours=1)
    early = pd.Series(sessions.open.array[following] - first.array).median() / pd.Timedelta(hours=1)
    return 0.0 if max(late, early) < 0.2 else float(np.ceil(late) if late > early else -np.ceil(early))
