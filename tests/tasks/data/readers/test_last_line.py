"""A file that is cut inside its last line, and one that only lacks its final newline."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tests.tasks.data.readers.files import BARS, DAYS, OTHER_DAYS, lines, shown

CLOSES = "date,close\n" + lines("{d:%F},{c:.2f}")
NOISE = np.random.default_rng(0).normal(size=len(DAYS))
CHAIN = "quote_date,expiration,type,strike,bid,ask\n" + "".join(
    f"2024-03-01,2024-04-19,call,{strike},{141 - strike:.2f},{141.25 - strike:.2f}\n"
    for strike in range(90, 120)
)
#: Each with the numbers of characters to cut from its end, and its options.
FILES = {
    "closes": (CLOSES, [1, 2, 3, 4, 8], {}),
    "CRLF": (CLOSES.replace("\n", "\r\n"), [1], {}),
    "decimal commas": ("date;close\n" + lines("{d:%F};{c:.2f}").replace(".", ","), [1, 2], {}),
    "quotes": ("date,close\n" + lines('{d:%F},"{c:,.2f}"'), [1, 5], {}),
    "spaces, no header": (lines("{d:%F}  {c:.2f}"), [1], {}),
    "volume": ("date,close,volume\n" + lines("{d:%F},{c},{n}", n=(5e6 + 5e5 * NOISE).astype(int)), [1], {}),
    "millions": ("date,close,volume\n" + lines("{d:%F},{c},{n:.1f}M", n=50 + NOISE), [1], {}),
    "date": ("close,date\n" + lines("{c},{d:%F}"), [1, 12], {}),
    "year": ("close,date\n" + lines("{c},{d:%m/%d/%Y}"), [2], {}),
    "symbol": ("date,close,symbol\n" + lines("{d:%F},{c},ABC"), [1], {"symbol": "X"}),
    "another's symbol": ("date,close,symbol\n" + lines("{d:%F},9.5,C\n{d:%F},{c},CAT"), [2], {}),
    "bars": ("ts,close\n" + lines("{d:%FT%TZ},{c:.2f}", BARS), [1], {}),
    "zone": ("close,ts\n" + lines("{c},{d:%FT%T}+00:00", BARS), [6], {}),
    "ticks": ("ts,price\n" + lines("{d:%FT%TZ},{c:.2f}", BARS[:-1]), [1], {"kind": "ticks"}),
    "returns": ("date,log_return\n" + lines("{d:%F},{n:.4f}", n=NOISE / 100), [1, 5], {}),
    "exponents": ("date,rv\n" + lines("{d:%F},{n:.3e}", n=np.exp(NOISE / 2 - 10)), [1, 2, 4], {}),
    "chain": (CHAIN, [1, 8], {}),
    "JSON lines": (lines('{{"date": "{d:%F}", "close": {c}}}'), [1], {}),
}  # fmt: skip


def assert_held(preview, expected, line):
    pd.testing.assert_frame_equal(preview.rows.reset_index(drop=True), expected.rows.reset_index(drop=True))
    assert [fault.partition(":")[0] for fault in preview.faults] == [f"line {line}"]
    assert "held back" in preview.warnings[-1]
    assert "end it with a newline" in preview.warnings[-1]


@pytest.mark.parametrize("name", FILES)
def test_a_cut_line_is_held_back_and_a_whole_one_is_read(tmp_path, name):
    text, losses, options = FILES[name]
    whole = shown(tmp_path, text := text.rstrip(), **options)
    without = shown(tmp_path, text[: text.rindex("\n") + 1], **options)
    assert (whole.row_count, whole.faults, whole.warnings) == (without.row_count + 1, [], without.warnings)
    for lost in losses:
        assert_held(shown(tmp_path, text[:-lost], **options), without, text.count("\n") + 1)


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("abc.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped, lambda text: text.decode().encode("utf-16")])
def test_a_cut_is_found_in_packed_and_wide_text(tmp_path, pack):
    without = shown(tmp_path, CLOSES[: CLOSES.rindex("\n", 0, -1) + 1])
    assert_held(shown(tmp_path, pack(CLOSES[:-2].encode())), without, 41)


def test_a_cut_is_found_at_the_start_of_a_chunk(tmp_path, monkeypatch):
    above = CLOSES[: CLOSES.rindex("\n", 0, -1) + 1]
    without = shown(tmp_path, above)
    monkeypatch.setattr(limits, "CHUNK_CHARACTERS", len(above) - len("date,close\n") - 1)
    assert_held(shown(tmp_path, CLOSES[:-2]), without, 41)


def test_in_a_wide_file_only_the_last_symbol_is_held_back(tmp_path):
    preview = shown(tmp_path, ("date,AAA,BBB\n" + lines("{d:%F},{c:.2f},{n:.2f}", n=OTHER_DAYS.close))[:-2])
    closes = preview.rows.groupby("symbol").close.agg(list)
    assert (DAYS.close.tolist(), OTHER_DAYS.close.tolist()[:-1]) == (closes.AAA, closes.BBB)
    assert preview.fault_count == 1


@pytest.mark.parametrize(
    ("level", "spelling", "last", "is_read"),
    [
        (49.9, "{n:g}", "49.9", True),
        (49.9, "{n:g}", "50", True),
        (49.9, "{n:g}", "4.99", True),  # a crash is for screening to judge
        (49.9, "{n:g}", "49", False),
        (49.9, "{n:g}", "49.", False),
        (149.9, "{n:g}", "14", False),
        (0.87, "{n:g}", "0", False),
        (49.9, "{n:.2f}", "49.9", False),
        (14_987, "{n:.0f}", "14990", True),
        (14_987, "{n:.0f}", "1499", False),
    ],
)
def test_the_column_and_the_move_are_the_evidence(tmp_path, level, spelling, last, is_read):
    text = "date,close\n" + lines("{d:%F}," + spelling, n=(level * (1 + NOISE / 300)).round(2))
    closes = shown(tmp_path, f"{text}2024-04-15,{last}").rows.close
    assert closes.tolist()[len(DAYS) :] == ([float(last)] if is_read else [])


@pytest.mark.parametrize(("last", "is_doubted"), [("50", True), ("49.9", False)])
def test_a_number_that_may_have_lost_all_its_decimals_is_read_with_a_warning(tmp_path, last, is_doubted):
    text = "date,close\n" + lines("{d:%F},{n:g}", n=(49.9 * (1 + NOISE / 50)).round(2))
    preview = shown(tmp_path, f"{text}2024-04-15,{last}")
    assert preview.rows.close.iloc[-1] == float(last)
    assert ["short enough to have been cut" in warning for warning in preview.warnings] == [True] * is_doubted


@pytest.mark.parametrize(("low", "is_read"), [(48.5, True), (49.01, False)])
def test_the_high_and_low_are_evidence_too(tmp_path, low, is_read):
    text = "date,high,low,close\n" + lines("{d:%F},55,45,{n:g}", n=(49.5 + NOISE).round(2))
    assert shown(tmp_path, f"{text}2024-04-15,50.2,{low},49").row_count == len(DAYS) + is_read


def test_a_footer_and_a_column_that_is_not_read_cost_no_row(tmp_path):
    for text in (CLOSES + "Source: a vendor", "date,close,other\n" + lines("{d:%F},{c},1.25")[:-3]):
        preview = shown(tmp_path, text)
        assert (preview.row_count, preview.faults, preview.warnings) == (len(DAYS), [], [])


def test_a_lone_row_is_read_with_a_warning_unless_it_is_plainly_cut(tmp_path):
    preview = shown(tmp_path, "date,close\n2024-01-02,1.19")
    assert preview.rows.close.tolist() == [1.19]
    assert "too few rows above it" in preview.warnings[0]
    with pytest.raises(InputError, match="cut inside line 2"):
        shown(tmp_path, "date,close\n2024-01-02,1.")
