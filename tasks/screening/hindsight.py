"""Screen a symbol's prices as they stood on a past date. Later rows may since have changed the verdict."""

from dataclasses import dataclass

import pandas as pd

from tasks import calendars
from tasks.screening.screen import WILD_REACH
from tasks.screening.splits import DAYS_AFTER
from tasks.screening.stage import AHEAD, BACK, FOREVER, find_suspects
from tasks.screening.stale import BLANK, COPY, STANDSTILL
from warehouse import screening
from warehouse.database import Database
from warehouse.prices import TIME_COLUMN
from warehouse.screened import divide_splits

ONE_DAY = pd.Timedelta(days=1)
#: A verdict is final this long after the last row that it doubts.
OPEN_FOR = (DAYS_AFTER + 3) * ONE_DAY
#: No later row changes these, or they change no number.
FINAL_AT_ONCE = [finding.reason for finding in (WILD_REACH, BLANK, COPY, STANDSTILL)]

#: What is done to a row, by its stamp: `withheld`, `no_return`, or the factor of its split.
Verdicts = dict[pd.Timestamp, str | float]


@dataclass(frozen=True)
class Prices:
    """A symbol's rows of one table, the withheld ones included."""

    db: Database
    table: str
    symbol: str
    calendar: str | None

    def verdicts_on(self, date: pd.Timestamp) -> tuple[Verdicts, Verdicts]:
        """On the rows up to this date: those of the time, and those of today."""
        end = self._end_of(date)
        since = end - AHEAD if self.has_bars else FOREVER
        rows = screening.received_rows(self.db, self.table, self.symbol, since - BACK, end)
        today = self._verdicts(screening.findings(self.db, self.table, self.symbol))
        today = {stamp: verdict for stamp, verdict in today.items() if stamp <= end}
        then = {stamp: verdict for stamp, verdict in today.items() if stamp < since}
        if len(rows):
            window = rows, rows[self.time] >= since, True
            decisions = screening.decisions_on(self.db, self.symbol)
            then |= self._verdicts(find_suspects(self.table, window, decisions, {self.symbol: self.calendar}))
        return then, today

    def screened(self, verdicts: Verdicts, since: pd.Timestamp, date: pd.Timestamp) -> pd.DataFrame:
        """The rows up to this date as the measures take them."""
        rows = screening.received_rows(self.db, self.table, self.symbol, since, self._end_of(date))
        withheld = [stamp for stamp, verdict in verdicts.items() if verdict == "withheld"]
        splits = [
            {"symbol": self.symbol, self.time: stamp, "split_factor": verdict}
            for stamp, verdict in sorted(verdicts.items())
            if isinstance(verdict, float)
        ]
        return divide_splits(rows[~rows[self.time].isin(withheld)], splits)

    @property
    def has_bars(self) -> bool:
        return self.table == "intraday_prices"

    @property
    def time(self) -> str:
        return TIME_COLUMN[self.table]

    def _end_of(self, date: pd.Timestamp) -> pd.Timestamp:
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
