"""Fetch one symbol into a file: from the user's own address, Cboe, FRED or Binance."""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.feeds.download import (
    FetchRequest,
    FetchResult,
    NotFound,
    TransientError,
    download,
    file_name,
    read_head,
)
from tasks.data.feeds.settings import fill_template

DAY = timedelta(days=1)
#: Cboe's indices of implied volatility. Others of its indices, such as SKEW or VXTH, are something else.
VOLATILITY_INDEX = re.compile(r"VIX(\d+[DMY])?|VX(?!TH$)[A-Z]+|VVIX|RVX|OVX|GVZ|EVZ")
CBOE, FRED = "https://cdn.cboe.com", "https://fred.stlouisfed.org"
BINARY_SUFFIXES = {
    b"PAR1": ".parquet",
    b"PK\x03\x04": ".zip",
    b"\x1f\x8b": ".gz",
    b"BZh": ".bz2",
    b"\xfd7zXZ": ".xz",
    b"\xd0\xcf\x11\xe0": ".xls",
}
BINANCE = "https://data.binance.vision"
FIRST_MONTH = date(2017, 7, 1)
#: A month's archive follows within a week of its end. Until then there are only its days.
MONTHLY_DELAY = timedelta(days=10)
BAR_VALUES = ("open", "high", "low", "close", "volume")
SCHEMA = pa.schema([("open_time", pa.timestamp("us", "UTC")), *((name, pa.float64()) for name in BAR_VALUES)])
#: Smaller stamps are milliseconds: this is the year 5138 in milliseconds, and 1973 in microseconds.
FEWEST_MICROSECONDS = 10**14


def fetch_url(request: FetchRequest) -> FetchResult:
    return _fetch_address(request, str(request.feed.url), {})


def fetch_cboe(request: FetchRequest) -> FetchResult:
    """Cboe has only the whole history."""
    template = request.base_url(CBOE) + "/api/global/us_indices/daily_prices/{symbol}_History.csv"
    return _fetch_address(request, template, daily_options(request.name) | {"date_order": "mdy"})


def fetch_fred(request: FetchRequest) -> FetchResult:
    window = "&cosd={start}&coed={end}" if request.start else "&coed={end}"
    template = request.base_url(FRED) + "/graph/fredgraph.csv?id={symbol}" + window
    index = request.name.removesuffix("CLS") if request.name.endswith("CLS") else ""
    return _fetch_address(request, template, daily_options(index))


def daily_options(index: str) -> dict[str, Any]:
    """How to read a preset's daily file. `index` is its name at Cboe, if it has one."""
    implied = {"kind": "implied", "unit": "percent"} if VOLATILITY_INDEX.fullmatch(index) else {}
    return {"decimal": ".", **implied}


def _fetch_address(request: FetchRequest, template: str, options: dict[str, Any]) -> FetchResult:
    # A reply that names no symbol is named after its file, like any other.
    stem = PurePosixPath(urlsplit(template).path).name.partition(".")[0]
    name = request.name or (stem if stem and "{" not in stem else request.feed.label)
    path = request.folder / file_name(name)
    request.retry(lambda: download(request, request.address(template), path))
    head = read_head(path)
    suffix = next((suffix for magic, suffix in BINARY_SUFFIXES.items() if head.startswith(magic)), None)
    if suffix is None:
        request.keys.mask_in_file(path)
        suffix = ".json" if head.lstrip().startswith((b"{", b"[")) else ".csv"
    return FetchResult(path.rename(path.with_suffix(suffix)), options)


class CorruptArchive(TransientError):
    """One archive is unusable. The others may be fine."""


def fetch_binance(request: FetchRequest) -> FetchResult:
    """Binance has a zip for each past month and day. They are joined, as one may hold only a single bar."""
    kind = "daily" if request.feed.bar_interval == "1d" else "intraday"
    options = {"kind": kind, "calendar": "24/7", "timezone": "UTC", "stamp": "start"}
    result = FetchResult(request.folder / f"{file_name(request.name)}.parquet", options)
    first, last = request.start or FIRST_MONTH, min(request.end, request.today - DAY)
    days: set[date] = set()
    with parquet.ParquetWriter(result.path, SCHEMA) as writer:
        for bars in _read_archives(request, first, last, result.failures):
            dates = bars.open_time.dt.tz_localize(None).dt.normalize()
            is_wanted = dates.between(pd.Timestamp(first), pd.Timestamp(last))
            writer.write_table(pa.Table.from_pandas(bars[is_wanted], SCHEMA, preserve_index=False))
            days.update(dates[is_wanted].drop_duplicates().dt.date)
    if not days:
        cause = f"no archive has bars from {first} to {last}"
        raise next(iter(result.failures.values()), InputError(cause, "check symbols, market and interval"))
    missing = sorted(set(pd.date_range(min(days), max(days)).date) - days)
    if missing and not result.failures:
        result.warnings.append(f"no archive has bars for {count(len(missing), 'day')}, first {missing[0]}")
    return result


def _read_archives(
    request: FetchRequest, first: date, last: date, failures: dict[date, InputError]
) -> Iterator[pd.DataFrame]:
    """Stops at the first failure of the server. A corrupt archive is only skipped."""
    was_trading = request.start is not None
    for month in pd.period_range(first, last, freq="M"):
        begins, ends = month.start_time.date(), month.end_time.date()
        try:
            found = _read_archive(request, "monthly", begins, failures) if ends < request.today else []
            # Long before a listing or after a delisting, 30 requests for days would be in vain.
            may_have_days = was_trading or ends + MONTHLY_DELAY >= min(request.today, last)
            if not found and begins not in failures and may_have_days:
                for day in pd.date_range(max(begins, first), min(ends, last)).date:
                    found += _read_archive(request, "daily", day, failures)
        except InputError as error:
            failures[max(begins, first)] = error
            return
        yield from found
        was_trading = bool(found) or begins in failures


def _read_archive(
    request: FetchRequest, period: str, day: date, failures: dict[date, InputError]
) -> list[pd.DataFrame]:
    """The archive's bars, or none if it is not published or is corrupt."""
    interval, when = request.feed.bar_interval, f"{day:%Y-%m}" if period == "monthly" else str(day)
    folder = f"{request.base_url(BINANCE)}/data/{request.feed.market}/{period}/klines/{{symbol}}/{interval}"
    template = f"{folder}/{{symbol}}-{interval}-{when}.zip"
    address = fill_template(template, request.name.upper(), day, day, request.keys.variables)
    try:
        return [request.retry(lambda: _download_archive(request, address))]
    except NotFound:
        return []
    except InputError as error:
        failure = InputError(f"the archive of {when}: {error.cause}", error.remedy)
        if not isinstance(error, CorruptArchive):
            raise failure from None
        failures[day] = failure
        return []
    finally:
        for name in ("archive", "checksum"):
            (request.folder / name).unlink(missing_ok=True)


def _download_archive(request: FetchRequest, address: str) -> pd.DataFrame:
    archive = request.folder / "archive"
    download(request, address, archive)
    with archive.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if request.feed.verify_checksums and digest != _download_checksum(request, address):
        remedy = "verify_checksums = false accepts that"
        raise CorruptArchive("its checksum is missing or does not match", remedy)
    try:
        return _bars_in(archive, request.feed.max_bytes)
    except (zipfile.BadZipFile, zlib.error, pa.ArrowException, ValueError) as error:
        raise CorruptArchive(f"it cannot be read: {str(error)[:200]}") from None


def _download_checksum(request: FetchRequest, address: str) -> str:
    try:
        download(request, f"{address}.CHECKSUM", request.folder / "checksum")
    except NotFound:
        return ""
    return read_head(request.folder / "checksum").split()[0].decode(errors="replace").lower()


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
