"""Read an option chain into one row for each quote."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.chains.conventions import HOME_CALENDAR, UNDERLYINGS
from tasks.data.readers.chain_columns import (
    KINDS,
    ChainRoles,
    describe_chain_layout,
    find_chain_layout,
    parse_contracts,
)
from tasks.data.readers.dates import ORDERED, AmbiguousOrder
from tasks.data.readers.formats.table import Cells, RawTable
from tasks.data.readers.names import keyword, normalize
from tasks.data.readers.numbers import (
    decimal_mark,
    describe_cells,
    is_missing,
    parse_numbers,
    refuse_two_marks,
)
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import QUOTES, Market, Markets, Reading
from tasks.data.readers.rows import LineFilter, drop_overlong, refuse_overlong, renames_only_symbol
from tasks.data.readers.stamps import Stamps, localize, parse_stamps

#: Chains come as a file per day or month, so a date that ends the name is not part of the symbol.
DATE_AT_END = r"(?<=[^\W_])[-_. ]+(19|20)\d\d[-_.]?[01]\d([-_.]?[0-3]\d)?$"
#: Contract symbols whose start is the underlying, such as BTC-27DEC24-50000-C and NIFTY24MAR22000CE.
WITH_TERMS = r"^([A-Z]+)[-_ ]?\d\S{3,}\d[-_ ]?(?:[CP]E?|[CP][\d.]+)$"
#: A bad number in one of these columns makes the row unreadable; in a minor one it does not.
MAIN_NUMBERS = ("strike", "bid", "ask", "close", "days_to_expiry")
MINOR_NUMBERS = ("volume", "open_interest", "underlying_price", "underlying_bid", "underlying_ask")
SETTLEMENTS = dict.fromkeys(("1", "true", "am", "a"), "am") | dict.fromkeys(("0", "false", "pm", "p"), "pm")
EXERCISES = {"a": "american", "american": "american", "e": "european", "european": "european"}
LONGEST_DAYS = 50_000
NO_QUOTES = "there are no bids and asks, so each price stands for both; a last trade may be old"
#: Cboe's title: `Date: June 11, 2022, 8:47 PM EDT`, and formerly `Apr 25 2019 @ 16:00 ET`.
TITLE = re.compile(r"(?i)^(?:(?:date|datum|as of):? *(.*\d{4}.*)|(.*\d{4}) @( .*))$")
#: Cboe gives the time of the visitor's own clock.
TITLE_ZONES = {"ET": "America/New_York", "CDT": "-05:00", "MDT": "-06:00", "MST": "-07:00", "CST": "-06:00"}
REDATED = "some stamps fall on another day in New York, and were dated so; for another market pass --calendar"
DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")


class ChainReader:
    """Detects a chain's columns and formats in its first chunk, and reads all chunks with them."""

    def __init__(
        self, table: RawTable, first: Cells, stem: str, options: ReadOptions, known: Markets
    ) -> None:
        self._table, self._options, self._known = table, options, known
        self._layout = find_chain_layout(table.header, first.frame, options)
        roles = self._roles = next(iter(self._layout.values()))
        name = options.symbol or table.symbol or re.sub(DATE_AT_END, "", stem).upper()
        calendar = options.calendar or known.get(name, Market()).calendar
        self._dates = _ChainDates(table, roles, stem, options.model_copy(update={"calendar": calendar}))
        positions = [p for side in self._layout.values() for role, p in side.items() if role in MAIN_NUMBERS]
        numeric = [first.frame.iloc[:, position] for position in positions]
        self._decimal = options.decimal or decimal_mark(numeric, table.separator)
        self._spot = _spot_in_title(table, self._decimal)
        self._strike_unit = 1000.0 if self._has_thousandths(first.frame) else 1.0
        #: The symbol of all rows, if there is only one.
        self._only = name if roles.keys().isdisjoint(("symbol", "root", "contract")) else self._renamed()
        refuse_overlong(self._only, known)
        key = next(role for role in ("date", "expiration", "strike", "contract") if role in roles)
        self.line_filter = LineFilter(table.header, roles[key])

    def read(self, cells: Cells, has_more: bool) -> Reading:
        rows, options = self._parse(cells.frame), self._options
        expirations = rows.expiration_date[~rows.index.duplicated()]
        skipped, ragged = self.line_filter.find_skipped(cells, expirations, not has_more)
        rows = _with_symbols(rows[~rows.index.isin(skipped)], self._only)
        self.line_filter.check_readable(rows.unreadable, ragged)
        if options.symbol and not self._only:
            rows = rows[rows.symbol == options.symbol]
        reading = Reading(cells, False, *self._notes())
        rows = drop_overlong(rows, self._known, reading.refused)
        if ragged:
            faults = list(map(cells.fault, ragged))
            rows = pd.concat([rows, rows[:0].reindex(list(ragged)).assign(unreadable=faults)])
        reading.tables = {QUOTES: rows} if len(rows) else {}
        for symbol in rows.symbol[rows.unreadable.isna()].unique():
            market = self._known.get(symbol, Market())
            reading.markets[symbol] = replace(market, calendar=options.calendar or market.calendar)
        return reading

    def _notes(self) -> tuple[list[str], list[str]]:
        """What was detected so far, and the warnings."""
        columns = describe_chain_layout(self._layout, self._table.header.names)
        detected = [f"{self._table.format}, an option chain", *columns, *self._dates.detected]
        detected += ["strikes in thousandths"] if self._strike_unit > 1 else []
        warnings = [*([NO_QUOTES] if "close" in self._roles else []), *self._dates.warnings]
        return detected + self.line_filter.detected, warnings + self.line_filter.warnings

    def _renamed(self) -> str | None:
        """`--symbol`, if it renames the file's only underlying."""
        if (chosen := self._options.symbol) is None:
            return None
        parsed = (self._parse(cells.frame) for cells in self._table.chunks() if len(cells.frame))
        found = {name for rows in parsed for name in rows.symbol[rows.unreadable.isna()].dropna().unique()}
        return chosen if renames_only_symbol(chosen, found) else None

    def _parse(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Indexed by line, which a call and a put may share. `symbol` and `root` may be missing."""
        quoted_at = self._dates.quoted_at(frame)
        sides = [self._parse_side(frame, roles, kind, quoted_at) for kind, roles in self._layout.items()]
        return pd.concat(sides).sort_index(kind="stable") if len(sides) > 1 else sides[0]

    def _parse_side(
        self, frame: pd.DataFrame, roles: ChainRoles, kind: str | None, quoted_at: pd.Series
    ) -> pd.DataFrame:
        cells = {role: frame.iloc[:, position] for role, position in roles.items()}
        no_text, no_number = pd.Series(None, frame.index, "str"), pd.Series(np.nan, frame.index)
        numbers = {
            r: parse_numbers(own, self._decimal)
            for r, own in cells.items()
            if r in MAIN_NUMBERS + MINOR_NUMBERS
        }
        numbers = {role: own.where(np.isfinite(own)) for role, own in numbers.items()}
        text = {
            role: _text(cells[role]) if role in cells else no_text
            for role in ("symbol", "root", "type", "settlement", "exercise")
        }
        contract = parse_contracts(cells["contract"]) if "contract" in cells else None
        dates = quoted_at.dt.normalize()
        if "expiration" in cells:
            expirations = self._dates.expirations(frame, dates)
        elif contract is not None:
            expirations = contract.expiration
        else:
            days = numbers["days_to_expiry"].where(numbers["days_to_expiry"].abs() < LONGEST_DAYS)
            # A fraction counts from the time of the quote, or from the close if there is none.
            ends = quoted_at.where(quoted_at > dates, dates + pd.Timedelta(hours=16))
            expirations = (ends + pd.to_timedelta(days, unit="D")).dt.normalize().dt.as_unit("us")
        if contract is not None:
            text["root"] = contract.root.fillna(text["root"])
            text["type"] = text["type"].fillna(contract.type)
            numbers.setdefault("strike", contract.strike)
        spot = numbers.get("underlying_price")
        if spot is None:
            spot = (numbers.get("underlying_bid", no_number) + numbers.get("underlying_ask", no_number)) / 2
        named = text["symbol"].str.replace(WITH_TERMS, r"\1", regex=True).fillna(text["root"])
        symbol = _translate(named, UNDERLYINGS, str).fillna(named)
        rows = pd.DataFrame(
            {
                "symbol": symbol,
                "date": dates,
                "root": text["root"].fillna(named.where(named != symbol)),
                "expiration_date": expirations,
                "strike": numbers["strike"] / self._strike_unit,
                "kind": no_text.fillna(kind) if kind else _translate(text["type"], KINDS),
                "bid": numbers.get("bid", numbers.get("close")),
                "ask": numbers.get("ask", numbers.get("close")),
                "volume": numbers.get("volume", no_number),
                "open_interest": numbers.get("open_interest", no_number),
                "underlying_price": spot.where(spot > 0).fillna(self._spot),
                "quote_time": quoted_at.where(quoted_at > dates),
                "settlement": _translate(text["settlement"], SETTLEMENTS),
                "exercise": _translate(text["exercise"], EXERCISES),
            }
        )
        return rows.assign(unreadable=self._find_faults(rows, cells, numbers))

    def _find_faults(
        self, rows: pd.DataFrame, cells: dict[str, pd.Series], numbers: dict[str, pd.Series]
    ) -> pd.Series:
        faults = pd.Series(None, rows.index, "str")
        for role in ("bid", "ask", "close"):
            if role in cells and (failed := numbers[role].isna() & ~is_missing(cells[role])).any():
                refuse_two_marks(cells[role], failed, self._decimal)
                faults[failed] = describe_cells(role, cells[role][failed], "is no number")
        for column, sources, complaint in (
            ("kind", ("type", "contract"), "is neither a call nor a put"),
            ("strike", ("strike", "contract"), "gives no strike"),
            ("expiration_date", ("expiration", "contract", "days_to_expiry"), "gives no expiration date"),
            ("date", ("date",), "is no date"),
        ):
            if (failed := rows[column].isna()).any():
                role = next(role for role in sources if role in cells)
                faults[failed] = describe_cells(role, cells[role][failed], complaint)
        return faults

    def _has_thousandths(self, frame: pd.DataFrame) -> bool:
        """OptionMetrics multiplies strikes by 1,000, which its users may have undone."""
        roles = self._roles
        is_optionmetrics = not {"cpflag", "exdate", "bestoffer"}.isdisjoint(
            map(keyword, self._table.header.names)
        )
        if not is_optionmetrics or "strike" not in roles or "ask" not in roles:
            return False
        strike, ask = (parse_numbers(frame.iloc[:, roles[role]], self._decimal) for role in ("strike", "ask"))
        return bool((strike % 500 == 0).mean() > 0.5 and (ask / strike).quantile(0.9) < 0.003)


class _ChainDates:
    """Parses quote and expiration dates. They share one day-month order, so either can show it."""

    def __init__(self, table: RawTable, roles: ChainRoles, stem: str, options: ReadOptions) -> None:
        self._table, self._roles, self._options = table, roles, options
        self._calendar = options.calendar or HOME_CALENDAR
        self._order: str | None = options.date_order
        self._formats: dict[str, str] = {}
        self.detected: list[str] = []
        self.warnings: list[str] = []
        self._file_date = None if "date" in roles else self._find_file_date(stem)
        if "date" in roles and options.quote_date:
            raise InputError("the rows state their own dates", "leave out --quote-date")

    def quoted_at(self, frame: pd.DataFrame) -> pd.Series:
        """On the market's clock where the zone is known, else as written. Midnight means no time."""
        if self._file_date is not None:
            return pd.Series(self._file_date, frame.index, "datetime64[us]")
        stamps = self._parse(frame, "date")
        local = self._on_market_clock(stamps)
        is_moved = local.notna() & local.dt.normalize().ne(stamps.wall.dt.normalize())
        if is_moved.any() and self._options.calendar is None and REDATED not in self.warnings:
            self.warnings.append(REDATED)
        return local

    def expirations(self, frame: pd.DataFrame, dates: pd.Series) -> pd.Series:
        days = self._parse(frame, "expiration").wall.dt.normalize()
        # A year of two digits was read as one in the past.
        return days.mask(days < dates - pd.Timedelta(days=50 * 365), days + pd.DateOffset(years=100))

    def _parse(self, frame: pd.DataFrame, role: str) -> Stamps:
        """Parse each distinct cell once: a chain has few, and repeats would mislead the order's detection."""
        cells = frame.iloc[:, self._roles[role]]
        clocks = frame.iloc[:, self._roles["time"]] if role == "date" and "time" in self._roles else None
        keys = cells if clocks is None else cells.astype("str") + " " + clocks.astype("str")
        codes, is_first = pd.factorize(keys, use_na_sentinel=False)[0], ~keys.duplicated().to_numpy()
        own = (cells[is_first], None if clocks is None else clocks[is_first])
        try:
            stamps = parse_stamps(*own, self._order, self._formats.get(role))
        except AmbiguousOrder:
            self._order = self._order_of_all()
            stamps = parse_stamps(*own, self._order)
        stamps.check_zone(self._options.timezone)
        self._formats[role] = stamps.format
        instants = None if stamps.instants is None else stamps.instants.iloc[codes].set_axis(frame.index)
        return Stamps(stamps.wall.iloc[codes].set_axis(frame.index), instants, stamps.format)

    def _columns(self, *roles: str) -> Iterator[pd.Series]:
        for cells in self._table.chunks():
            for role in self._roles.keys() & set(roles):
                yield cells.frame.iloc[:, self._roles[role]].drop_duplicates()

    def _order_of_all(self) -> str | None:
        days = pd.concat(self._columns("date", "expiration")).astype("str")
        format = parse_stamps(days, None, self._order).format
        return next((order for order, formats in ORDERED.items() if format in formats), None)

    def _on_market_clock(self, stamps: Stamps) -> pd.Series:
        wall, instants, zone = stamps.wall, stamps.instants, self._options.timezone
        if instants is None and zone:
            instants = localize(wall, zone)
        if instants is None:
            return wall
        local = instants.dt.tz_convert(calendars.time_zone(self._calendar)).dt.tz_localize(None)
        return local.where(wall > wall.dt.normalize(), wall)

    def _find_file_date(self, stem: str) -> pd.Timestamp:
        if self._options.quote_date:
            return pd.Timestamp(self._options.quote_date)
        if pd.notna(saved_at := self._time_in_title()):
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
            "the option chain does not say when it was quoted", "pass --quote-date, or --columns date=..."
        )

    def _time_in_title(self) -> pd.Timestamp:
        # Saved without its quotation marks, the title falls apart at its commas.
        lines = (re.split(r",? *Bid\b", ", ".join(filter(None, row)))[0] for row in self._table.header.others)
        for found in filter(None, map(TITLE.match, lines)):
            text = re.sub(r" (at|um|à) ", " ", "".join(filter(None, found.groups()))).replace("\u202f", " ")
            text = re.sub(r"[A-Z]+$", lambda zone: TITLE_ZONES.get(zone[0], zone[0]), text.strip())
            stamps = parse_stamps(pd.Series([text], dtype="str"), None, self._order)
            if stamps.unknown_zone and self._options.timezone is None:
                raise InputError(
                    f"the title's time zone {stamps.unknown_zone!r} is unknown", "pass --timezone"
                )
            return self._on_market_clock(stamps).iloc[0]
        return pd.NaT

    def _last_session(self, saved_at: pd.Timestamp) -> pd.Timestamp:
        """A chain downloaded on a weekend or holiday shows the last close."""
        days = calendars.sessions(self._calendar, pd.Series([saved_at])).index
        day = days[days <= saved_at].max()
        if pd.isna(day) or day == saved_at.normalize():
            self.detected.append(f"quoted at {saved_at:%Y-%m-%d %H:%M}, by the title")
            return saved_at
        self.detected.append(
            f"saved on {saved_at:%A %Y-%m-%d}, so the quotes are the close of {day:%Y-%m-%d}"
        )
        return day


def _with_symbols(rows: pd.DataFrame, only: str | None) -> pd.DataFrame:
    symbol = pd.Series(only, rows.index, "str") if only else rows.symbol
    # Without a root, only the settlement tells two contracts of one expiration date apart.
    root = rows.root.fillna(rows.symbol.fillna(symbol) + (" " + rows.settlement.str.upper()).fillna(""))
    unreadable = rows.unreadable.mask(rows.unreadable.isna() & symbol.isna(), "no symbol")
    return rows.assign(symbol=symbol, root=root, unreadable=unreadable)


def _text(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").str.strip()
    return (text.str.removesuffix(".0") if cells.dtype.kind == "f" else text).mask(text.eq(""))


def _translate(text: pd.Series, words: dict[str, str], spell: Callable[[str], str] = normalize) -> pd.Series:
    codes, distinct = pd.factorize(text)
    meanings = pd.array([words.get(spell(each)) for each in distinct], "str")
    return pd.Series(meanings.take(codes, allow_fill=True), text.index)


def _spot_in_title(table: RawTable, decimal: str) -> float:
    """Cboe's `Last: 3900.86`; formerly the cell after `SPX (S&P 500 INDEX)`."""
    for row in table.header.others:
        for before, cell in pairwise(["", *row]):
            if cell.startswith("Last:") or re.fullmatch(r"[\^$]?[A-Z.]+ \(.*\)", before):
                spot = parse_numbers(pd.Series([cell.removeprefix("Last:")], dtype="str"), decimal).iloc[0]
                return float(spot) if spot > 0 else np.nan
    return np.nan
