"""Archives, workbooks, folders and patterns; the limits; and streaming."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from tasks.core.problems import InputError, UsageError
from tasks.data.readers import limits
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.paths import find_files
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import Market
from tests.simulated import bars
from tests.tasks.data.readers.files import BARS, DAYS, OHLC, OTHER_DAYS, assert_same, lines, shown

CSV = DAYS.to_csv(index=False).encode()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(sheets, **options):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, **options)
    return content.getvalue()


def old_workbook():
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY")
    sheet = book.add_sheet("Kurse")
    for row, values in enumerate([list(DAYS), *DAYS.to_numpy().tolist()]):
        sheet.write(row, 0, values[0], style)
        for column, value in enumerate(values[1:], 1):
            sheet.write(row, column, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


NOTES = pd.DataFrame({"Notes": ["Date and price, as of the close"], "Price": ["in dollars"]})
CONTAINERS = {
    "abc.csv.gz": lambda: gzip.compress(CSV),
    "abc.csv.bz2": lambda: bz2.compress(CSV),
    "abc.xz": lambda: lzma.compress(CSV),
    "abc.json.gz": lambda: gzip.compress(DAYS.to_json(orient="records", date_format="iso").encode()),
    "download.zip": lambda: zipped(
        {"data/abc.csv": CSV, "README.txt": "Prices.", "__MACOSX/._abc.csv": "\0"}
    ),
    "parquet.zip": lambda: zipped({"abc.parquet": DAYS.to_parquet()}),
    "book.zip": lambda: zipped({"abc.xlsx": workbook({"Sheet1": DAYS})}),
    "abc.xlsx": lambda: workbook({"About": NOTES, "History": DAYS}, startrow=3, startcol=2),
    "abc.xls": old_workbook,
    "ABC.XLS": lambda: DAYS.to_csv(index=False, sep="\t").encode(),
    "abc.zip": lambda: workbook({"2024": DAYS[:20], "2025": DAYS[20:]}),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_are_told_by_their_content(tmp_path, name):
    preview = shown(tmp_path, CONTAINERS[name](), name)
    assert_same(preview, DAYS, [*OHLC, "volume"])
    assert preview.symbols == {"ABC"}


def test_a_workbook_keeps_dates_and_times_in_two_columns(tmp_path):
    local = BARS.ts.dt.tz_convert("America/New_York")
    sheet = (book := openpyxl.Workbook()).active
    for row in [["Date", "Time", "Close"], *zip(local.dt.date, local.dt.time, BARS.close, strict=True)]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    assert_same(shown(tmp_path, content.getvalue(), "abc.xlsx"), BARS, ["close"])


def test_a_number_cell_is_not_taken_for_thousands_beside_cells_of_text(tmp_path):
    closes = pd.Series(["1,25"] * 39 + [1.234], dtype=object)
    preview = shown(tmp_path, workbook({"a": DAYS[["date"]].assign(close=closes)}), "abc.xlsx")
    assert (set(preview.rows.close), preview.fault_count) == ({1.25}, 1)


@pytest.mark.parametrize("is_workbook", [True, False])
def test_each_sheet_or_member_is_a_symbol(tmp_path, is_workbook):
    frames = {"AAA": DAYS, "BBB": OTHER_DAYS}
    members = {f"{name}.csv": frame.to_csv(index=False) for name, frame in frames.items()}
    content = workbook(frames) if is_workbook else zipped(members)
    assert_same(shown(tmp_path, content), OTHER_DAYS, OHLC, "BBB")
    assert_same(shown(tmp_path, content, symbol="BBB"), OTHER_DAYS, OHLC)
    assert_same(shown(tmp_path, content, sheet="AAA" if is_workbook else "AAA.csv"), DAYS, OHLC)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a/prices.csv": CSV, "b/prices.csv": CSV}), "files of one name"),
        (zipped({"a.txt": "Notes", "b.csv": "date,colour\n2024-01-02,1\n"}), "b.csv: no price column"),
        (zipped({"a.png": "x"}), "no data file"),
        (zipped({"a.zip": zipped({"a.csv": CSV})}), "inside an archive"),
        (zipped({"a.csv": CSV})[:-30], "cannot be read"),
        (gzip.compress(CSV)[:-30], "cannot be read"),
        ("1.5,2024-01-02\n1.6,2024-01-03\n", "no header, and its values"),
        (b"%PDF-1.7", "this is a PDF"),
        ('{"Note": "Our standard rate limit is 25 requests a day."}', "no rows.*rate limit"),
        ('{"2024-01-02": 1, "2024-01-02": 2}', "twice"),
        ("[" * 100_000, "nested too deeply"),
        ("date,strike,bid,ask\n2024-01-02,100,1,2\n", "option chain"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and value[0].isalpha() else "",
)
def test_what_holds_no_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        shown(tmp_path, content)


def test_the_name_of_a_folder_is_no_pattern(tmp_path):
    for folder in ("desk [1]", "desk 1"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.csv").touch()
    assert find_files([tmp_path / "desk [1]" / "*.csv"]) == [tmp_path / "desk [1]" / "a.csv"]


def test_folders_and_patterns(tmp_path):
    for name in ("a.csv", "b.xlsx", "~$b.xlsx", "c.dat", "[x].csv", "sub/d.csv.gz", ".git/e.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    def names(path):
        return [file.name for file in find_files([tmp_path / path])]

    assert names("") == names("*") == ["[x].csv", "a.csv", "b.xlsx", "d.csv.gz"]
    assert (names("*.dat"), names("**/*.gz"), names("[x].csv")) == (["c.dat"], ["d.csv.gz"], ["[x].csv"])
    assert names("*.xlsx") == ["b.xlsx"]
    with pytest.raises(UsageError, match="no data file matches"):
        names("*.tsv")


def with_a_far_cell():
    sheet = (book := openpyxl.Workbook()).active
    sheet["A1"], sheet["XFD1048576"] = "date", 1
    book.save(content := io.BytesIO())
    return content.getvalue()


#: Reads each file named, with a cap on the memory that the process can write to.
CAPPED = """
import pathlib, resource, sys
from tasks.core.problems import InputError
from tasks.data.readers.read import ReadOptions, preview_file
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
for name in sys.argv[1:]:
    try:
        print(preview_file(pathlib.Path(name), ReadOptions()).row_count)
    except InputError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_oversized_files_are_refused_or_streamed_under_a_memory_cap(tmp_path):
    row = b"2024-01-02,1\n" * 1_000_000
    files = {
        "bytes unpacked for each byte": zipped({"a.csv": b"date,close\n" + 5 * row}),
        "bytes unpacked for each": gzip.compress(b"date,close\n") + 1000 * gzip.compress(row),
        "line 1 is over the limit": gzip.compress(b"x" * 10_000_000) * 1000,
        "line 42 is over the limit": CSV + b"9" * 40_000_000,
        "line 42 and many more": CSV + b"x\n" * 20_000_000,
        "40": CSV + b",,,,,\n" * 3_000_000 + b"\n" * 40_000_000,
        "20,000 columns": b"date" + b",x" * 100_000 + b"\n2024-01-02" + b",1" * 100_000,
        "cells in a sheet": with_a_far_cell(),
        "values in a JSON document": b"[" + b"[]," * 20_000_000 + b"[]]",
        "64,000 MB for a file": b"",
    }
    paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
    for path, content in zip(paths, files.values(), strict=True):
        path.write_bytes(content)
    with paths[-1].open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    printed = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True
    )
    for message, line in zip(files, printed.stdout.splitlines(), strict=True):
        assert message in line


WEEK = pd.concat([bars(f"2024-03-{day}", seed=day) for day in range(11, 16)]).round(dict.fromkeys(OHLC, 2))
LONG = pd.concat([WEEK.assign(symbol=symbol, ts=WEEK.ts - pd.Timedelta("5min")) for symbol in "ABC"])
TICKS = pd.DataFrame({"ts": WEEK.ts.repeat(3) - pd.to_timedelta(np.tile([7.5, 7.1, 2], len(WEEK)), "s")})
TICKS["price"] = 100 + np.random.default_rng(0).integers(0, 9, len(TICKS)) / 100
STREAMED = {
    "by symbol": LONG.to_csv(index=False),
    "by time": LONG.sort_values("ts").to_csv(index=False),
    "with faults": LONG.to_csv(index=False).replace(",300,C\n", ",300,C\n\nx\n", 3) + "Source: a vendor\n",
    "wide": LONG.pivot(index="ts", columns="symbol", values="close").add_prefix("X").to_csv(),
    "Parquet": LONG.to_parquet(index=False),
    "ticks": TICKS.to_csv(index=False),
    "ticks, newest first": TICKS[::-1].to_csv(index=False),
}


@pytest.fixture
def small_chunks(monkeypatch):
    def shrink(characters=12_000):
        monkeypatch.setattr(limits, "CHUNK_CHARACTERS", characters)
        monkeypatch.setattr(limits, "CHUNK_CELLS", 1_500)

    return shrink


@pytest.mark.parametrize("name", STREAMED)
def test_chunks_give_what_one_piece_gives(tmp_path, small_chunks, name):
    whole = shown(tmp_path, STREAMED[name], calendar="XNYS")
    small_chunks()
    assert len(list(read_chunks(tmp_path / "abc.csv", ReadOptions(calendar="XNYS"), {}))) > 1
    pieces = shown(tmp_path, STREAMED[name], calendar="XNYS")
    pd.testing.assert_frame_equal(pieces.rows.reset_index(drop=True), whole.rows.reset_index(drop=True))
    assert (pieces.faults, pieces.refused, set(pieces.detected)) == (whole.faults, {}, set(whole.detected))


def test_a_later_chunk_settles_the_order_of_dates_and_holds_the_chosen_symbol(tmp_path, small_chunks):
    days = DAYS.assign(date=pd.date_range("2024-04-01", periods=40))
    small_chunks(150)
    text = "symbol,date,close\n" + lines("A,{d:%d/%m/%Y},1.5", days) + lines("B,{d:%d/%m/%Y},{c}", days)
    assert_same(shown(tmp_path, text), days, ["close"], "B")
    assert_same(shown(tmp_path, text, symbol="B"), days, ["close"])


def test_a_stated_symbol_is_taken_unless_the_file_name_has_a_history(tmp_path):
    text = "Price,Close\nTicker,^ABC\nDate,\n" + lines("{d:%F},{c}")
    assert shown(tmp_path, text).symbols == {"^ABC"}
    [reading] = read_chunks(tmp_path / "abc.csv", ReadOptions(), {"ABC": Market()})
    assert list(reading.markets) == ["ABC"]


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("date,close,close\n2024-01-02,1,2\n", "keep or name one, as in --columns close=2"),
        ("date,iv\n2024-01-02,2.5\n", "pass --unit"),
    ],
    ids=["a table is refused", "all symbols are refused"],
)
def test_a_refusal_inside_an_archive_keeps_its_remedy(tmp_path, content, remedy):
    with pytest.raises(InputError) as refusal:
        shown(tmp_path, zipped({"a.csv": content, "b.csv": content}), "both.zip")
    assert refusal.value.remedy == remedy
    assert "--" not in refusal.value.cause
