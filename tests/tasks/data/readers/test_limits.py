"""Files that unpack to far more than they hold, and symbols that are too long."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from tasks.core.problems import InputError, UsageError
from tasks.core.text import find_symbol
from tasks.data.readers import limits
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import Market
from tests.tasks.data.readers.files import DAYS, assert_same, lines, shown
from tests.tasks.data.readers.test_containers import workbook, zipped

RATIO = "200 bytes unpacked for each byte packed"
PRICES = {"date": DAYS.date, "close": DAYS.close}


@pytest.fixture
def small_limits(monkeypatch):
    """So that the files can be small, and do no harm if they are read."""
    monkeypatch.setattr(limits, "PACKING_FREE_BYTES", 500_000)
    monkeypatch.setattr(limits, "WHOLE_BYTES", limits.MB)


def parquet(columns, **options):
    pq.write_table(pa.table(columns), content := io.BytesIO(), **{"compression": "zstd", **options})
    return content.getvalue()


def equal_rows(rows, **options):
    return parquet({"date": np.full(rows, np.datetime64("2024-01-02")), "close": np.ones(rows)}, **options)


def with_notes(**options):
    return parquet(PRICES | {"note": ["x" * 90_000] * len(DAYS)}, **options)


def understated():
    """The footer gives the notes, and their row group, a size of 0."""
    content = with_notes(use_dictionary=False)
    metadata = pq.read_metadata(io.BytesIO(content))
    start, group = len(content) - 8 - metadata.serialized_size, metadata.row_group(0)
    footer = content[start:]
    for size in (group.total_byte_size, group.column(2).total_uncompressed_size):
        spelled = bytes((2 * size >> shift) & 127 | 128 * (shift < 21) for shift in (0, 7, 14, 21))
        footer = footer.replace(spelled, b"\x80\x80\x80\x00")
    content = content[:start] + footer
    assert pq.read_metadata(io.BytesIO(content)).row_group(0).total_byte_size == 0
    return content


def with_shared_text():
    with zipfile.ZipFile(io.BytesIO(workbook({"a": DAYS}))) as book:
        members = {name: book.read(name) for name in book.namelist()}
    rows = "".join(f'<row r="{row}"><c r="A{row}" t="s"><v>0</v></c></row>' for row in range(1, 100))
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(members | {"xl/sharedStrings.xml": f"<sst><si><t>{'x' * 30_000}</t></si></sst>"})


def old_with_shared_text():
    sheet = (book := xlwt.Workbook()).add_sheet("a")
    for row in range(100):
        sheet.write(row, 0, "x" * 30_000 if row else "€" * 9_000)
    book.save(content := io.BytesIO())
    return content.getvalue()


OVERSIZED = {
    "equal rows": (lambda: equal_rows(100_000), RATIO),
    "many row groups": (lambda: equal_rows(100_000, row_group_size=1_000), RATIO),
    "dictionary": (with_notes, RATIO),
    "plain text": (lambda: with_notes(use_dictionary=False), RATIO),
    "shared beginnings": (
        lambda: with_notes(
            use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}, data_page_version="2.0"
        ),
        RATIO,
    ),
    "understated": (understated, RATIO),
    "lists": (lambda: parquet(PRICES | {"x": [[0] * 10_000] * 40}), RATIO),
    "fixed width": (lambda: parquet(PRICES | {"x": pa.nulls(40, pa.binary(100_000))}), RATIO),
    "packed twice": (
        lambda: gzip.compress(equal_rows(100_000, compression="none", row_group_size=50_000)),
        RATIO,
    ),
    "many in a zip": (
        lambda: zipped({f"{number}.parquet": equal_rows(30_000) for number in range(2)}),
        RATIO,
    ),
    "xlsx": (with_shared_text, "the text in a workbook's cells"),
    "xls": (old_with_shared_text, "the text in a workbook's cells"),
    "JSON by symbol": (
        lambda: json.dumps(dict.fromkeys(["X" * 50_000, "A"], [{"date": "2024-01-02", "close": 1}] * 40)),
        "the symbols of all rows",
    ),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_what_unpacks_beyond_the_limits_is_refused(tmp_path, small_limits, name):
    make, message = OVERSIZED[name]
    with pytest.raises(InputError, match=f"over the limit of .*{message}"):
        shown(tmp_path, make())


def test_a_long_text_that_all_rows_share_is_refused(tmp_path):
    with pytest.raises(InputError, match="over the limit of 100,000 bytes in a cell of 'symbol'"):
        shown(tmp_path, parquet(PRICES | {"symbol": ["X" * 100_001] * 40}))


def test_a_footer_is_refused_by_its_stated_length(tmp_path):
    with pytest.raises(InputError, match="64 MB for a Parquet footer"):
        shown(tmp_path, equal_rows(2)[:-8] + (65 << 20).to_bytes(4, "little") + b"PAR1")


def test_a_damaged_page_is_named(tmp_path):
    with pytest.raises(InputError, match="header of a Parquet page is damaged"):
        shown(tmp_path, b"PAR1\xff\xff" + equal_rows(2)[6:])


def test_nested_columns_are_passed_over_without_being_loaded(tmp_path):
    others = {
        "list": [["x" * 200_000]] * 40,
        "a.b": pd.Categorical(["a"] * 40),
        "pair": [{"a": 1, "b": "c"}] * 40,
    }
    path = tmp_path / "abc.parquet"
    assert_same(shown(tmp_path, parquet(others | PRICES), path.name), DAYS, ["close"])
    [reading] = read_chunks(path, ReadOptions(), {})
    assert reading.cells.frame.count().tolist() == [0, 40, 0, 40, 40]


def test_well_packed_prices_are_read(tmp_path, small_limits):
    rows = 50_000
    ticks = np.random.default_rng(0).choice([-1, 0, 1], rows, p=[0.2, 0.6, 0.2]).cumsum()
    ts = pd.date_range("2024-01-01", periods=rows, freq="min", tz="UTC")
    bars = {"ts": ts, "symbol": ["ABC"] * rows, "close": 100 + ticks / 100, "volume": np.zeros(rows)}
    content = parquet(
        bars, use_dictionary=["symbol", "volume"], column_encoding={"ts": "DELTA_BINARY_PACKED"}
    )
    assert len(content) < rows
    assert shown(tmp_path, content, calendar="24/7").row_count == rows


LONG = "X" * 101
CHAIN = "symbol,quote_date,expiration,type,strike,bid,ask\n{},2024-03-01,2024-04-19,call,100,1.5,1.6\n"
NAMED = {
    "cell": ("a.csv", "date,close,symbol\n" + lines("{d:%F},{c}," + LONG), {}),
    "ticker row": ("a.csv", f"Price,Close\nTicker,{LONG}\nDate,\n" + lines("{d:%F},{c}"), {}),
    "wide": ("a.csv", f"date,{LONG},{LONG}Y\n" + lines("{d:%F},{c},{o}"), {"layout": "wide"}),
    "JSON": ("a.json", json.dumps({"symbol": LONG, "data": [{"date": "2024-01-02", "close": 1}]}), {}),
    "file name": (f"{LONG}.csv", "date,close\n" + lines("{d:%F},{c}"), {}),
    "option": ("a.csv", "date,close\n" + lines("{d:%F},{c}"), {"symbol": LONG}),
    "chain": ("a.csv", CHAIN.format(LONG), {}),
}


@pytest.mark.parametrize("source", NAMED)
def test_a_long_symbol_is_refused_unless_it_is_stored(tmp_path, source):
    name, text, options = NAMED[source]
    with pytest.raises(InputError, match="of 101 characters, is over the limit of 100") as refusal:
        shown(tmp_path, text, name, **options)
    assert LONG not in str(refusal.value)
    [reading] = read_chunks(tmp_path / name, ReadOptions(**options), {LONG: Market()})
    assert list(reading.markets) == [LONG]


@pytest.mark.parametrize(
    "text",
    [
        "date,close,symbol\n" + lines("{d:%F},{c},ABC\n{d:%F},{c}," + LONG),
        f"date,ABC,{LONG}\n" + lines("{d:%F},{c},{o}"),
        CHAIN.format("ABC") + CHAIN.format(LONG).partition("\n")[2],
    ],
    ids=["long", "wide", "chain"],
)
def test_a_long_symbol_stops_no_other(tmp_path, text):
    preview = shown(tmp_path, text, layout="wide" if text.startswith("date,ABC") else None)
    assert (preview.symbols, list(preview.refused)) == ({"ABC"}, ["X" * 30 + "..."])


def test_a_long_symbol_is_found_if_stored_and_else_not_printed_whole():
    assert find_symbol(LONG, [LONG]) == LONG
    with pytest.raises(UsageError, match=r"no symbol 'X{30}\.\.\.' in"):
        find_symbol(LONG, ["ABC"])
