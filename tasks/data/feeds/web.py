"""Sources that are one address per symbol: the user's own template, Cboe and FRED."""

from datetime import date
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from tasks.data.feeds.addresses import fill
from tasks.data.feeds.download import download, head_of
from tasks.data.feeds.orders import IMPLIED_IN_PERCENT, VOLATILITY_INDEX, Delivery, Order, file_name

CBOE, FRED = "https://cdn.cboe.com", "https://fred.stlouisfed.org"
#: Stands for "the whole history" in a template. Many servers refuse a negative Unix time.
EPOCH = date(1970, 1, 1)
BINARY_SUFFIXES = {
    b"PAR1": ".parquet",
    b"PK\x03\x04": ".zip",
    b"\x1f\x8b": ".gz",
    b"BZh": ".bz2",
    b"\xfd7zXZ": ".xz",
    b"\xd0\xcf\x11\xe0": ".xls",
}


def fetch_url(order: Order) -> Delivery:
    return _fetch(order, str(order.feed.url), {})


def fetch_cboe(order: Order) -> Delivery:
    """Cboe has only the whole history."""
    template = order.address(CBOE, "/api/global/us_indices/daily_prices/{symbol}_History.csv")
    unit = IMPLIED_IN_PERCENT if VOLATILITY_INDEX.fullmatch(order.name) else {}
    return _fetch(order, template, {"date_order": "mdy", "decimal": ".", **unit})


def fetch_fred(order: Order) -> Delivery:
    window = "&cosd={start}&coed={end}" if order.start else "&coed={end}"
    template = order.address(FRED, "/graph/fredgraph.csv?id={symbol}" + window)
    is_implied = order.name.endswith("CLS") and VOLATILITY_INDEX.fullmatch(order.name.removesuffix("CLS"))
    return _fetch(order, template, {"decimal": ".", **(IMPLIED_IN_PERCENT if is_implied else {})})


def _fetch(order: Order, template: str, options: dict[str, Any]) -> Delivery:
    address = fill(template, order.name, order.start or EPOCH, order.end, order.keys.variables)
    path = order.folder / _stem(order, template)
    order.retrying(lambda: download(address, path, order.feed, order.keys))
    head = head_of(path)
    suffix = next((suffix for magic, suffix in BINARY_SUFFIXES.items() if head.startswith(magic)), None)
    if suffix is None:
        order.keys.mask_in_file(path)
        suffix = ".json" if head.lstrip().startswith((b"{", b"[")) else ".csv"
    return Delivery(path.rename(path.with_suffix(suffix)), options)


def _stem(order: Order, template: str) -> str:
    """Like any file, a reply that names no symbol is named after its file."""
    last_part = PurePosixPath(urlsplit(template).path).name.partition(".")[0]
    return file_name(order.name or (last_part if last_part and "{" not in last_part else order.feed.label))
