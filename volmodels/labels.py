"""Why the labels of two inputs do not match."""

import pandas as pd

KINDS = {
    "datetime64": "time stamps",
    "datetime": "time stamps",
    "date": "date objects",
    "string": "text",
    "integer": "whole numbers",
}


def mismatch(name: str, labels: pd.Index, other: str, others: pd.Index, shared: int) -> str | None:
    """The cause, if no label was `shared`, or if time zones part days that both have; else None."""
    for each, index in ((name, labels), (other, others)):
        if index.empty:
            return f"{each} is empty"
    if shared == min(len(labels), len(others)):
        return None
    if isinstance(labels, pd.DatetimeIndex) and isinstance(others, pd.DatetimeIndex):
        clock, other_clock = labels.tz_localize(None), others.tz_localize(None)
        days, other_days = clock.normalize(), other_clock.normalize()
        shared_days = int(days.isin(other_days).sum())
        # Midnight in London is midnight in UTC in winter only, so half the days would be lost.
        parted = days.is_unique and other_days.is_unique and clock.isin(other_clock).sum() > 1.1 * shared
        if str(labels.tz) != str(others.tz) and shared_days and (parted or not shared):
            return (
                f"the time zones differ: {name} is {_zone(labels)} and {other} is {_zone(others)}. "
                "For daily data, label both with .tz_localize(None).normalize()"
            )
        if shared_days and not shared:
            return (
                f"the times of day differ: {name} is stamped {clock[0].time()} and {other} "
                f"{other_clock[0].time()}. For daily data, label both with .normalize()"
            )
    if shared:
        return None
    if _kind(labels) != _kind(others):
        return (
            f"{name} is labelled with {_kind(labels)}, such as {labels[0]}, and {other} with "
            f"{_kind(others)}, such as {others[0]}: give both one kind of index"
        )
    return (
        f"{name} shares no date with {other}: it runs from {labels[0]} to {labels[-1]}, "
        f"and {other} from {others[0]} to {others[-1]}"
    )


def _zone(stamps: pd.DatetimeIndex) -> str:
    return "without a zone" if stamps.tz is None else f"in {stamps.tz}"


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of {labels.freqstr}"
    if isinstance(labels, pd.MultiIndex):
        return f"{labels.nlevels} levels"
    return KINDS.get(labels.inferred_type, f"{labels.inferred_type} values")
