"""Binance's public archives of bars: a zip for each past month, and for each past day."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.feeds.addresses import fill
from tasks.data.feeds.download import download, head_of
from tasks.data.feeds.orders import Delivery, Order, file_name
from tasks.data.feeds.retries import NotFound, PassingFailure

BINANCE = "https://data.binance.vision"
FIRST_MONTH = date(2017, 7, 1)
#: A month's archive follows within a week of its end. Until then there are only its days.
MONTHLY_DELAY = timedelta(days=10)
DAY = timedelta(days=1)
VALUES = ("open", "high", "low", "close", "volume")
SCHEMA = pa.schema([("open_time", pa.timestamp("us", "UTC")), *((name, pa.float64()) for name in VALUES)])
#: In milliseconds this is the year 5138, and in microseconds 1973.
FEWEST_MICROSECONDS = 10**14


class Damaged(PassingFailure):
    """One archive is unusable. The others may be fine."""


def fetch_binance(order: Order) -> Delivery:
    """All archives become one file: a day's alone may hold a single bar, which shows nothing of its kind."""
    kind = "daily" if order.feed.bar_interval == "1d" else "intraday"
    options = {"kind": kind, "calendar": "24/7", "timezone": "UTC", "stamp": "start"}
    delivery = Delivery(order.folder / f"{file_name(order.name)}.parquet", options)
    first, last = order.start or FIRST_MONTH, min(order.end, order.today - DAY)
    days: set[date] = set()
    with parquet.ParquetWriter(delivery.path, SCHEMA) as writer:
        for bars in _Archives(order, delivery.failures).between(first, last):
            dates = bars.open_time.dt.tz_localize(None).dt.normalize()
            is_wanted = dates.between(pd.Timestamp(first), pd.Timestamp(last))
            writer.write_table(pa.Table.from_pandas(bars[is_wanted], SCHEMA, preserve_index=False))
            days.update(dates[is_wanted].drop_duplicates().dt.date)
    if not days:
        nothing = f"no archive has bars from {first} to {last}; check symbols, market and interval"
        raise InputError(next(iter(delivery.failures.values()), nothing))
    missing = sorted(set(pd.date_range(min(days), max(days)).date) - days)
    if missing and not delivery.failures:
        delivery.warnings.append(f"no archive has bars for {count(len(missing), 'day')}, first {missing[0]}")
    return delivery


class _Archives:
    def __init__(self, order: Order, failures: dict[date, str]) -> None:
        self._order, self._failures = order, failures

    def between(self, first: date, last: date) -> Iterator[pd.DataFrame]:
        """Stops at the first failure that is the server's and not one archive's."""
        was_trading = self._order.start is not None
        for month in pd.period_range(first, last, freq="M"):
            begins, ends = month.start_time.date(), month.end_time.date()
            try:
                found = self._read("monthly", begins) if ends < self._order.today else []
                # Long before a listing or after a delisting, 30 requests for days would be in vain.
                may_have_days = was_trading or ends + MONTHLY_DELAY >= min(self._order.today, last)
                if not found and begins not in self._failures and may_have_days:
                    for day in pd.date_range(max(begins, first), min(ends, last)).date:
                        found += self._read("daily", day)
            except InputError as error:
                self._failures[max(begins, first)] = str(error)
                return
            yield from found
            was_trading = bool(found) or begins in self._failures

    def _read(self, period: str, day: date) -> list[pd.DataFrame]:
        """The archive's bars, or none if it is not published or is damaged."""
        order, interval = self._order, self._order.feed.bar_interval
        when = f"{day:%Y-%m}" if period == "monthly" else str(day)
        folder = f"/data/{order.feed.market}/{period}/klines/{{symbol}}/{interval}"
        path = f"{folder}/{{symbol}}-{interval}-{when}.zip"
        address = fill(order.address(BINANCE, path), order.name.upper(), day, day, order.keys.variables)
        archive = order.folder / "archive"
        try:
            return [order.retrying(lambda: self._download(address, archive))]
        except NotFound:
            return []
        except Damaged as error:
            self._failures[day] = f"the archive of {when}: {error}"
            return []
        except InputError as error:
            raise InputError(f"the archive of {when}: {error}") from None
        finally:
            archive.unlink(missing_ok=True)

    def _download(self, address: str, archive: Path) -> pd.DataFrame:
        feed, keys = self._order.feed, self._order.keys
        download(address, archive, feed, keys)
        with archive.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if feed.verify_checksums and digest != self._published_checksum(address):
            raise Damaged("its checksum is missing or does not match; verify_checksums = false accepts that")
        try:
            return _bars_in(archive, feed.max_bytes)
        except (zipfile.BadZipFile, zlib.error, pa.ArrowException, ValueError) as error:
            raise Damaged(f"it cannot be read: {str(error)[:200]}") from None

    def _published_checksum(self, address: str) -> str:
        path = self._order.folder / "checksum"
        try:
            download(f"{address}.CHECKSUM", path, self._order.feed, self._order.keys)
            return head_of(path).split()[0].decode(errors="replace").lower()
        except NotFound:
            return ""
        finally:
            path.unlink(missing_ok=True)


def _bars_in(archive: Path, max_bytes: int) -> pd.DataFrame:
    """Futures archives have a header, and spot archives count microseconds from 2025 on."""
    with zipfile.ZipFile(archive) as zipped:
        (member,) = zipped.infolist()
        if member.file_size > max_bytes:
            raise ValueError("unpacked, it is larger than max_megabytes")
        with zipped.open(member) as file:
            has_header = not file.read(1).isdigit()
            file.seek(0)
            types = {f"f{column}": pa.float64() if column else pa.int64() for column in range(len(SCHEMA))}
            table = csv.read_csv(
                file,
                csv.ReadOptions(autogenerate_column_names=True, skip_rows=int(has_header)),
                convert_options=csv.ConvertOptions(column_types=types, include_columns=list(types)),
            )
    bars = table.rename_columns(SCHEMA.names).to_pandas()
    microseconds = np.where(bars.open_time < FEWEST_MICROSECONDS, bars.open_time * 1000, bars.open_time)
    return bars.assign(open_time=pd.to_datetime(microseconds, unit="us", utc=True))
