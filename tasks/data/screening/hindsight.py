"""Screen a symbol's prices as they stood on a past date. Later rows may since have changed the verdict."""

from functools import cached_property

import pandas as pd

from tasks.core import calendars
from tasks.data.screening.screen import WILD_REACH
from tasks.data.screening.splits import DAYS_AFTER
from tasks.data.screening.stage import AHEAD, BACK, NONE_FOUND, find_suspects
from tasks.data.screening.stale import BLANK, COPY, STANDSTILL
from tasks.data.screening.unconfirmed import unconfirmed_among
from warehouse import screening
from warehouse.database import Database
from warehouse.ledger import EVER
from warehouse.prices import TIME_COLUMN
from warehouse.screened import divide_splits

ONE_DAY = pd.Timedelta(days=1)
#: A verdict is final this long after the last row that it doubts.
OPEN_FOR = (DAYS_AFTER + 3) * ONE_DAY
#: No later row changes these, or they change no number.
FINAL_AT_ONCE = [finding.reason for finding in (WILD_REACH, BLANK, COPY, STANDSTILL)]

#: What is done to a row, by its stamp: `withheld`, `no_return`, or the factor of its split.
Verdicts = dict[pd.Timestamp, str | float | None]


class ReceivedPrices:
    """A symbol's rows of one table, the withheld ones included."""

    def __init__(self, db: Database, table: str, symbol: str, calendar: str | None) -> None:
        self.db, self.table, self.symbol, self.calendar = db, table, symbol, calendar
        self.time, self.has_bars = TIME_COLUMN[table], table == "intraday_prices"
        self._decisions = screening.decisions_on(db, symbol)
        self._findings = screening.findings(db, table, symbol)
        self._today = self._verdicts(self._findings)

    def changes(self, date: pd.Timestamp) -> Verdicts:
        """The verdicts of that date that are not today's; None where a row was then used as it is."""
        since, end = self._open_span(date)
        then = self._verdicts(self._screen(since, end))
        return {
            stamp: then.get(stamp)
            for stamp in then | self._today
            if since <= stamp <= end and then.get(stamp) != self._today.get(stamp)
        }

    def unconfirmed_splits(self, date: pd.Timestamp) -> pd.DataFrame:
        """As they stood on that date, with those that later days have shown to be crashes."""
        since, end = self._open_span(date)
        settled = self._findings[self._findings[self.time] < since]
        return pd.concat([unconfirmed_among(settled), unconfirmed_among(self._screen(since, end))])

    def screened(self, changes: Verdicts, since: pd.Timestamp, date: pd.Timestamp) -> pd.DataFrame:
        """The rows up to this date as the measures took them, with `has_no_return`."""
        rows, verdicts = self._received(since, self.end_of(date)), self._today | changes
        splits = [
            {"symbol": self.symbol, self.time: stamp, "split_factor": verdict}
            for stamp, verdict in sorted(verdicts.items())
            if isinstance(verdict, float)
        ]
        verdict = rows[self.time].map(pd.Series(verdicts, dtype=object))
        return divide_splits(rows.assign(has_no_return=verdict == "no_return")[verdict != "withheld"], splits)

    def end_of(self, date: pd.Timestamp) -> pd.Timestamp:
        """The last stamp that belongs to this trading date or an earlier one."""
        if not self.has_bars:
            return date
        calendar = self.calendar or "24/7"
        if calendars.is_round_the_clock(calendar):
            return calendars.sessions(calendar, pd.Series([date - 30 * ONE_DAY, date])).close[:date].iloc[-1]
        zone = calendars.time_zone(calendar)
        return (
            (date + ONE_DAY).tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")
        )

    def _open_span(self, date: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The stamps whose verdicts on that date may have been other than today's."""
        end = self.end_of(date)
        return end - AHEAD if self.has_bars else EVER, end

    def _screen(self, since: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        rows = self._received(since - BACK, end)
        if rows.empty:
            return NONE_FOUND
        window = rows, rows[self.time] >= since, True
        return find_suspects(self.table, window, self._decisions, {self.symbol: self.calendar})

    def _received(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        if self.has_bars:
            return screening.received_rows(self.db, self.table, self.symbol, first, last)
        return self._days[self._days.date.between(first, last)]

    @cached_property
    def _days(self) -> pd.DataFrame:
        return screening.received_rows(self.db, self.table, self.symbol, EVER, pd.Timestamp("2200-01-01"))

    def _verdicts(self, suspects: pd.DataFrame) -> Verdicts:
        verdicts: Verdicts = {}
        for row in suspects.to_dict("records"):
            is_split = row["treatment"] == "split" or row["decision"] == "rejected"
            if row["decision"] == "released":
                continue
            if row["treatment"] in ("withheld", "no_return"):
                verdicts[row[self.time]] = row["treatment"]
            elif is_split and row["split_factor"] > 0:
                verdicts[row[self.time]] = row["split_factor"]
        return verdicts
