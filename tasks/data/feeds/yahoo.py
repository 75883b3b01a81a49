"""Fetch one symbol from Yahoo Finance. yfinance is optional, so only a Yahoo feed loads this module."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import pandas as pd
import yfinance
from curl_cffi import CurlECode, CurlError, CurlOpt, requests
from yfinance.data import YfData
from yfinance.exceptions import YFDataException, YFPricesMissingError, YFTickerMissingError

from tasks.core.problems import InputError
from tasks.data.feeds.download import (
    HEAD_BYTES,
    FetchRequest,
    FetchResult,
    NotFound,
    TransientError,
    error_for_status,
    excerpt,
    file_name,
)
from tasks.data.feeds.settings import fill_template
from tasks.data.feeds.sources import DAY, daily_options

#: Yahoo keeps bars for 30, 60 or 730 days, to the second. Two days less hold in every time zone.
LOOK_BACK_DAYS = {"1m": 28, "2m": 58, "5m": 58, "15m": 58, "30m": 58, "1h": 728}
#: Yahoo gives at most eight days of one-minute bars at a time.
MINUTE_BAR_DAYS = 7
FIRST_DAY = date(1920, 1, 1)


def fetch_yahoo(request: FetchRequest) -> FetchResult:
    interval = request.feed.bar_interval
    result = FetchResult(request.folder / f"{file_name(request.name)}.csv", _options(request))
    parts: list[pd.DataFrame] = []
    with _client(request) as session:
        for first, last in _windows(request):
            try:
                parts.append(request.retry(partial(_history, request, session, first, last)))
            except InputError as error:
                # The oldest days of several may lie before the listing, or be a weekend.
                if parts or last == request.end or not isinstance(error, NotFound):
                    result.failures[first] = InputError(f"{first} to {last}: {error.cause}", error.remedy)
    if not parts:
        raise next(iter(result.failures.values()))
    bars = pd.concat(parts)
    if interval == "1d":
        bars.index = bars.index.date
    else:
        bars = bars.drop(columns="Adj Close")
    bars.to_csv(result.path, index_label="Date")
    return result


def _options(request: FetchRequest) -> dict[str, Any]:
    if request.feed.bar_interval != "1d":
        return {"kind": "intraday", "stamp": "start", "decimal": "."}
    return daily_options(request.name[1:].upper() if request.name.startswith("^") else "")


def _windows(request: FetchRequest) -> list[tuple[date, date]]:
    """First and last day of each request, oldest first. Only the oldest can be short."""
    interval = request.feed.bar_interval
    oldest = request.today - LOOK_BACK_DAYS[interval] * DAY if interval in LOOK_BACK_DAYS else FIRST_DAY
    if request.end < oldest:
        raise InputError(f"Yahoo keeps no {interval} bars from before {oldest}")
    start = max(request.start or oldest, oldest)
    span = (request.end - start).days + 1
    days = MINUTE_BAR_DAYS if interval == "1m" else span
    ends = [request.end - back * DAY for back in reversed(range(0, span, days))]
    return [(max(start, end - (days - 1) * DAY), end) for end in ends]


class _Session(requests.Session):
    """Keeps the last reply with prices, as yfinance does not pass on its status or Retry-After."""

    def __init__(self, request: FetchRequest, cookies: Any) -> None:
        limit = {CurlOpt.MAXFILESIZE_LARGE: request.feed.max_bytes}
        super().__init__(impersonate="chrome", cookies=cookies, curl_options=limit)
        self._base = fill_template(request.base_url(""), "", request.end, request.end, request.keys.variables)
        self.last_reply: Any = None

    def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
        parts = urlsplit(url)
        if self._base:
            url = self._base + url.removeprefix(f"{parts.scheme}://{parts.netloc}")
        reply = super().request(method, url, *arguments, **options)
        if "/finance/chart/" in parts.path:
            self.last_reply = reply
        return reply


@contextmanager
def _client(request: FetchRequest) -> Iterator[_Session]:
    """yfinance has one session and one set of settings per process. Swap in ours, then restore them."""
    theirs, debug = YfData()._session, yfinance.config.debug
    # Share the cookie jar, as yfinance asks for Yahoo's cookie only once.
    session = _Session(request, getattr(theirs.cookies, "jar", theirs.cookies))
    hides, debug.hide_exceptions = debug.hide_exceptions, False  # or a failure looks like no data
    try:
        yield session
    finally:
        debug.hide_exceptions = hides
        YfData(session=theirs)
        session.close()


def _history(request: FetchRequest, session: _Session, first: date, last: date) -> pd.DataFrame:
    """One try. The prices are as traded but for splits, with the adjusted close beside them."""
    YfData.cache_get.cache_clear()  # it would repeat a failed or outdated reply
    session.last_reply = None
    try:
        ticker = yfinance.Ticker(_escaped(request.name), session=session)
        bars = ticker.history(
            start=first,
            end=last + DAY,
            interval=request.feed.bar_interval,
            auto_adjust=False,
            actions=False,
            timeout=request.feed.timeout_seconds,
        )
    except Exception as error:
        raise _failure(error, session.last_reply, request) from None
    bars = _finished(bars, request.feed.bar_interval, ticker.history_metadata)
    if bars.empty:
        raise NotFound("Yahoo sent no prices")
    return bars


def _escaped(name: str) -> str:
    """yfinance puts the ticker into the address as it is."""
    return "".join(f"%{ord(letter):02X}" if letter in "/\\?#% " else letter for letter in name)


def _failure(error: Exception, reply: Any, request: FetchRequest) -> InputError:
    code = error.code if isinstance(error, CurlError) else None
    if code == CurlECode.FILESIZE_EXCEEDED:
        return InputError(f"the reply is larger than max_megabytes = {request.feed.max_megabytes:g}")
    if code == CurlECode.OPERATION_TIMEDOUT:
        return TransientError(f"no complete reply within timeout_seconds = {request.feed.timeout_seconds:g}")
    words = excerpt(reply.content[:HEAD_BYTES], request.keys) if reply is not None else ""
    if reply is not None and reply.status_code != 200:
        return error_for_status(reply.status_code, reply.headers.get("Retry-After"), words)
    if isinstance(error, YFPricesMissingError):
        return NotFound(f"Yahoo sent no prices{f': {error.yahoo_reason}' if error.yahoo_reason else ''}")
    if isinstance(error, YFTickerMissingError):
        return InputError(f"Yahoo does not know the symbol: {words!r}")
    if reply is None or code or isinstance(error, YFDataException):
        return TransientError(request.keys.masked(f"the request failed: {error}"))
    return InputError(f"the reply is not Yahoo's data: {words!r}" if words else "the reply is empty")


def _finished(bars: pd.DataFrame, interval: str, about: Any) -> pd.DataFrame:
    """Without the day or bar that is still trading, whose last price is no close."""
    now, hours = pd.Timestamp.now("UTC"), about.get("currentTradingPeriod", {}).get("regular")
    if bars.empty or not hours or not hours["start"] <= now < hours["end"]:
        return bars
    if interval == "1d":
        return bars[bars.index.date < now.tz_convert(bars.index.tz).date()]
    return bars[bars.index + pd.Timedelta(interval.replace("m", "min")) <= now]
