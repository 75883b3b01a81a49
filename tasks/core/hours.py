"""Trading hours as a user spells them: `18:00-17:00 America/New_York`, `09:00-11:30,12:30-15:00 XTKS`."""

import re
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
DAY = 24 * 60
CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d|24:00"
SPAN = rf"(?:{CLOCK})-(?:{CLOCK})"
WEEKDAY = "|".join(WEEKDAYS)
SPELLING = re.compile(
    rf"(?P<spans>{SPAN}(?:, ?{SPAN})?)[ @]+(?P<place>[^ @]+)(?:[ @]+(?P<days>(?:{WEEKDAY})-(?:{WEEKDAY})))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Hours:
    """A session is dated by the day on which it closes."""

    #: Open, start and end of a break if there is one, and close: minutes after the date's midnight.
    bells: tuple[int, ...]
    #: A time zone, or an exchange that lends its zone and trading days.
    place: str
    days: str = "Mon-Fri"

    @classmethod
    def parse(cls, text: str) -> "Hours":
        match = SPELLING.fullmatch(text.strip())
        if not match:
            raise ValueError(
                f"cannot read the hours {text!r}; write them like '18:00-17:00 America/New_York', "
                "'09:00-11:30,12:30-15:00 XTKS' or '10:00-15:00 Asia/Riyadh Sun-Thu'"
            )
        clocks = [60 * int(h) + int(m) for h, m in re.findall(r"(\d+):(\d+)", match["spans"])]
        bells = [clocks[-1] or DAY]
        for earlier, later in reversed(list(pairwise(clocks))):
            bells.insert(0, bells[0] - ((later - earlier) % DAY or DAY))
        if bells[-1] - bells[0] > DAY:
            raise ValueError(f"the hours {text!r} overlap, or span more than a day")
        return cls(tuple(bells), match["place"], (match["days"] or cls.days).title())

    def __str__(self) -> str:
        clocks = [
            f"{bell // 60 if bell == DAY else bell // 60 % 24:02}:{bell % 60:02}" for bell in self.bells
        ]
        spans = ",".join(f"{start}-{end}" for start, end in zip(clocks[::2], clocks[1::2], strict=True))
        return f"{spans} {self.place}" + ("" if self.days == Hours.days else f" {self.days}")

    def dates(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
        first, last = (WEEKDAYS.index(day) for day in self.days.split("-"))
        dates = pd.date_range(start, end)
        return dates[(dates.day_of_week - first) % 7 <= (last - first) % 7]

    def schedule(self, dates: pd.DatetimeIndex, zone: str) -> pd.DataFrame:
        """Bells follow the wall clock. One that a clock change repeats rings the first time."""
        opens, *pause, closes = (
            (dates + pd.Timedelta(minutes=bell)).tz_localize(
                zone, ambiguous=True, nonexistent="shift_forward"
            )
            for bell in self.bells
        )
        break_start, break_end = pause or (pd.NaT, pd.NaT)
        return pd.DataFrame(
            {"open": opens, "close": closes, "break_start": break_start, "break_end": break_end}, dates
        )
