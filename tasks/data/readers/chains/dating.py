"""The day and time of a chain's quotes, and the dates of its expiries."""

import re
from collections.abc import Iterator

import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.cells import Table
from tasks.data.readers.chains.columns import Roles
from tasks.data.readers.chains.roots import HOME_CALENDAR
from tasks.data.readers.dates import ORDERED, AmbiguousOrder
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.stamps import Stamps, parse_stamps
from tasks.data.readers.zones import localize

#: Cboe's title: `Date: June 11, 2022, 8:47 PM EDT`, and formerly `Apr 25 2019 @ 16:00 ET`.
TITLE = re.compile(r"(?i)^(?:(?:date|datum|as of):? *(.*\d{4}.*)|(.*\d{4}) @( .*))$")
#: Cboe gives the time of the visitor's own clock.
TITLE_ZONES = {"ET": "America/New_York", "CDT": "-05:00", "MDT": "-06:00", "MST": "-07:00", "CST": "-06:00"}
MOVED = "some stamps fall on another day in New York, and were dated so; for another market pass --calendar"
DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")


class ChainDates:
    """Quote and expiration dates are written in one order, so either can settle it for both."""

    def __init__(self, table: Table, roles: Roles, stem: str, options: ReadOptions) -> None:
        self._table, self._roles, self._options = table, roles, options
        self._zone = calendars.time_zone(options.calendar or HOME_CALENDAR)
        self._order: str | None = options.date_order
        self._spellings: dict[str, str] = {}
        self.detected: list[str] = []
        self.warnings: list[str] = []
        self._whole = None if "date" in roles else self._of_whole_file(stem)
        if "date" in roles and options.quote_date:
            raise InputError("the rows state their own dates; leave out --quote-date")

    def quoted_at(self, frame: pd.DataFrame) -> pd.Series:
        """On the market's clock where the zone is known, else as written. Midnight means no time."""
        if self._whole is not None:
            return pd.Series(self._whole, frame.index, "datetime64[us]")
        stamps = self._parse(frame, "date")
        local = self._on_market_clock(stamps)
        is_moved = local.notna() & local.dt.normalize().ne(stamps.wall.dt.normalize())
        if is_moved.any() and self._options.calendar is None and MOVED not in self.warnings:
            self.warnings.append(MOVED)
        return local

    def expirations(self, frame: pd.DataFrame, dates: pd.Series) -> pd.Series:
        days = self._parse(frame, "expiration").wall.dt.normalize()
        # A year of two digits was read as one in the past.
        return days.mask(days < dates - pd.Timedelta(days=50 * 365), days + pd.DateOffset(years=100))

    def _parse(self, frame: pd.DataFrame, role: str) -> Stamps:
        """Each distinct cell once: a chain has few, and their steps say nothing of the order."""
        cells = frame.iloc[:, self._roles[role]]
        clocks = frame.iloc[:, self._roles["time"]] if role == "date" and "time" in self._roles else None
        keys = cells if clocks is None else cells.astype("str") + " " + clocks.astype("str")
        codes, is_first = pd.factorize(keys, use_na_sentinel=False)[0], ~keys.duplicated().to_numpy()
        own = (cells[is_first], None if clocks is None else clocks[is_first])
        try:
            stamps = parse_stamps(*own, self._order, self._spellings.get(role))
        except AmbiguousOrder:
            self._order = self._order_of_all()
            stamps = parse_stamps(*own, self._order)
        if stamps.unknown_zone and self._options.timezone is None:
            raise InputError(
                f"the time zone {stamps.unknown_zone!r} is unknown or has several meanings; pass --timezone"
            )
        self._spellings[role] = stamps.spelling
        instants = None if stamps.instants is None else stamps.instants.iloc[codes].set_axis(frame.index)
        return Stamps(stamps.wall.iloc[codes].set_axis(frame.index), instants, stamps.spelling)

    def _columns(self, *roles: str) -> Iterator[pd.Series]:
        for cells in self._table.chunks():
            for role in self._roles.keys() & set(roles):
                yield cells.frame.iloc[:, self._roles[role]].drop_duplicates()

    def _order_of_all(self) -> str | None:
        days = pd.concat(self._columns("date", "expiration")).astype("str")
        spelling = parse_stamps(days, None, self._order).spelling
        return next((order for order, spellings in ORDERED.items() if spelling in spellings), None)

    def _on_market_clock(self, stamps: Stamps) -> pd.Series:
        wall, instants, zone = stamps.wall, stamps.instants, self._options.timezone
        if instants is None and zone:
            instants = localize(wall, zone)
        if instants is None:
            return wall
        return instants.dt.tz_convert(self._zone).dt.tz_localize(None).where(wall > wall.dt.normalize(), wall)

    def _of_whole_file(self, stem: str) -> pd.Timestamp:
        if self._options.quote_date:
            return pd.Timestamp(self._options.quote_date)
        if pd.notna(saved_at := self._in_title()):
            return self._last_session(saved_at)
        if "last_trade" in self._roles:
            latest = max(
                self._on_market_clock(parse_stamps(cells, None, self._order)).dropna().max()
                for cells in self._columns("last_trade")
            )
            if pd.notna(latest):
                self.warnings.append(f"dated {latest:%Y-%m-%d}, by the latest trade; else pass --quote-date")
                return latest.normalize()
        named = DATE_IN_NAME.search(stem)
        if named and pd.notna(day := pd.to_datetime("-".join(named.groups()), errors="coerce")):
            self.warnings.append(f"dated {day:%Y-%m-%d}, by the file's name; else pass --quote-date")
            return day
        raise InputError(
            "the option chain does not say when it was quoted; pass --quote-date, or --columns date=..."
        )

    def _in_title(self) -> pd.Timestamp:
        # Saved without its quotation marks, the title falls apart at its commas.
        lines = (re.split(r",? *Bid\b", ", ".join(filter(None, row)))[0] for row in self._table.header.others)
        for found in filter(None, map(TITLE.match, lines)):
            text = re.sub(r" (at|um|à) ", " ", "".join(filter(None, found.groups()))).replace("\u202f", " ")
            text = re.sub(r"[A-Z]+$", lambda zone: TITLE_ZONES.get(zone[0], zone[0]), text.strip())
            stamps = parse_stamps(pd.Series([text], dtype="str"), None, self._order)
            if stamps.unknown_zone and self._options.timezone is None:
                raise InputError(f"the title's time zone {stamps.unknown_zone!r} is unknown; pass --timezone")
            return self._on_market_clock(stamps).iloc[0]
        return pd.NaT

    def _last_session(self, saved_at: pd.Timestamp) -> pd.Timestamp:
        """What is downloaded on a day of rest shows the last close."""
        days = calendars.sessions(self._options.calendar or HOME_CALENDAR, pd.Series([saved_at])).index
        day = days[days <= saved_at].max()
        if pd.isna(day) or day == saved_at.normalize():
            self.detected.append(f"quoted at {saved_at:%Y-%m-%d %H:%M}, by the title")
            return saved_at
        self.detected.append(
            f"saved on {saved_at:%A %Y-%m-%d}, so the quotes are the close of {day:%Y-%m-%d}"
        )
        return day
