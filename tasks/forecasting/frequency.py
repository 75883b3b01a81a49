"""How far apart a backtest's returns are: `daily`, `weekly`, or a bar length such as `60min`."""

import re

DAILY, WEEKLY = "daily", "weekly"
MOST_MINUTES = 12 * 60


def canonical_frequency(text: str) -> str:
    """One spelling for each, so that `1h` and `60min` are the same backtest."""
    spelled = text.strip().lower()
    if spelled in (DAILY, WEEKLY):
        return spelled
    match = re.fullmatch(r"([0-9]{1,4}) ?(min|h)", "1h" if spelled == "hourly" else spelled)
    minutes = int(match[1]) * (60 if match[2] == "h" else 1) if match else 0
    if not 1 <= minutes <= MOST_MINUTES:
        raise ValueError(f"expected daily, weekly, or a bar length from 1min to 12h, got {text!r}")
    return f"{minutes}min"


def minutes_of(frequency: str) -> int | None:
    """None unless it is intraday."""
    return None if frequency in (DAILY, WEEKLY) else int(frequency.removesuffix("min"))


def periods_of(frequency: str) -> str:
    """What its windows and horizons count."""
    return {DAILY: "trading days", WEEKLY: "weeks"}.get(
        frequency
    ) or f"bars of {minutes_of(frequency)} minutes"
