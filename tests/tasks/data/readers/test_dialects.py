"""Prices written in random dialects read back."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tasks.core.problems import InputError
from tests.tasks.data.readers.files import BARS, DAYS, OHLC, assert_same, lines, shown

SEEDED = settings(deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
HEADERS = [
    ["Date", "Open", "High", "Low", "Close"],
    ["<DATE>", "Open Price (USD)", "High*", "px_low", "Close/Last"],
    ["Datum", "Eröffnung", "Hoch", "Tief", "Schlusskurs in EUR"],
    ["Date", "Ouverture", "Plus haut", "Plus bas", "Clôture"],
    ["Fecha", "Apertura", "Máximo", "Mínimo", "Cierre"],
    None,
]
DAY_SPELLINGS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%d-%b-%y",
    "%A, %B %d, %Y",
    "%d%b%Y",
]
dialects = st.fixed_dictionaries(
    {
        "header": st.sampled_from(HEADERS),
        "case": st.sampled_from([str, str.lower, str.upper]),
        "order": st.permutations(range(5)),
        "separator": st.sampled_from(",;\t|"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
        "money": st.sampled_from(["{}", "${}", "{} €", " {} "]),
        "title": st.sampled_from(
            ["", "Société Générale, daily\n\n", "Exported: 2024-05-01\nCurrency: EUR\n"]
        ),
        "footer": st.sampled_from(["", "\n\n", "\nSource: a vendor\n"]),
        "step": st.sampled_from([1, -1]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "packing": st.sampled_from(["", ".gz", ".zip"]),
    }
)


def written(stamps, prices, dialect):
    """The content and the name of a file."""
    marks = str.maketrans(dict(zip(",.", dialect["marks"], strict=True)))
    cells = prices[OHLC].map(lambda price: dialect["money"].format(f"{price:,.2f}".translate(marks)))
    rows = cells.assign(stamp=stamps)[["stamp", *OHLC]][:: dialect["step"]].to_numpy().tolist()
    if dialect["header"]:
        header = list(map(dialect["case"], dialect["header"]))
        rows = [[row[position] for position in dialect["order"]] for row in (header, *rows)]
    table = io.StringIO()
    csv.writer(
        table, delimiter=dialect["separator"], quoting=dialect["quoting"], lineterminator="\n"
    ).writerows(rows)
    text = dialect["title"] + table.getvalue() + dialect["footer"]
    content = text.replace("\n", dialect["newline"]).encode(dialect["encoding"])
    if dialect["packing"] == ".zip":
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("abc.csv", content)
        content = packed.getvalue()
    return gzip.compress(content) if dialect["packing"] == ".gz" else content, "abc.csv" + dialect["packing"]


@settings(SEEDED, max_examples=40)
@given(dialects, st.sampled_from([*DAY_SPELLINGS, "serial", "s", "ms", "us", "ns"]))
def test_daily_prices_read_back(tmp_path, dialect, spelling):
    if spelling == "serial":
        stamps = (DAYS.date - pd.Timestamp("1899-12-30")).dt.days
    else:
        stamps = (
            DAYS.date.dt.strftime(spelling)
            if "%" in spelling
            else DAYS.date.dt.as_unit(spelling).astype("int64")
        )
    preview = shown(tmp_path, *written(stamps, DAYS, dialect))
    assert_same(preview, DAYS, OHLC)
    assert preview.symbols == {"ABC"}


@pytest.mark.slow
@settings(SEEDED, max_examples=40)
@given(
    dialects,
    st.sampled_from(DAY_SPELLINGS),
    st.sampled_from([" %H:%M", " %H:%M:%S.%f", " %I:%M:%S %p", "T%H:%M:%S%z", " %H%M%S"]),
    st.sampled_from(["0min", "5min"]),
)
def test_bars_read_back(tmp_path, dialect, day, clock, before_end):
    stamps = (BARS.ts - pd.Timedelta(before_end)).dt.tz_convert("America/New_York").dt.strftime(day + clock)
    assert_same(shown(tmp_path, *written(stamps, BARS, dialect)), BARS, OHLC)


@pytest.mark.parametrize(("encoding", "header"), [("cp1250", "Data;Zamknięcie"), ("cp1251", "Дата;Закрытие")])
def test_the_code_page_is_the_one_that_spells_the_header(tmp_path, encoding, header):
    assert_same(shown(tmp_path, header + "\n" + lines("{d:%F};{c}"), encoding=encoding), DAYS, ["close"])


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_weekdays_settle_the_order_of_day_and_month(tmp_path, spelling):
    early = DAYS[DAYS.date.between("2024-04-01", "2024-04-12")]
    assert_same(shown(tmp_path, early.assign(date=early.date.dt.strftime(spelling))), early, OHLC)


@pytest.mark.parametrize(
    "days",
    [pd.date_range("2024-04-01", "2024-04-12"), pd.date_range("2020-01-01", periods=36, freq="MS")],
    ids=["every day of the week", "firsts of the month"],
)
def test_an_order_that_weekdays_leave_open_is_refused(tmp_path, days):
    rows = pd.DataFrame({"date": days.strftime("%d/%m/%Y"), "close": np.arange(len(days)) + 1.5})
    with pytest.raises(InputError, match="--date-order"):
        shown(tmp_path, rows)
    assert shown(tmp_path, rows, date_order="dmy").rows.date.tolist() == days.date.tolist()


def test_two_digit_years_are_never_in_the_future(tmp_path):
    days = pd.bdate_range("1962-01-02", periods=30)
    rows = shown(tmp_path, pd.DataFrame({"date": days.strftime("%m/%d/%y"), "close": 1.5})).rows
    assert rows.date.tolist() == days.date.tolist()


def test_serial_numbers_counted_from_1904_are_refused(tmp_path):
    with pytest.raises(InputError, match="1904"):
        shown(tmp_path, DAYS.assign(date=(DAYS.date - pd.Timestamp("1904-01-01")).dt.days))


def test_a_last_line_that_was_cut_short_is_a_fault_and_no_footer(tmp_path):
    preview = shown(tmp_path, "date,close\n" + lines("{d:%F},{c}") + "2024-04-1")
    assert preview.faults == ["line 42: the line does not have the header's 2 cells"]


def test_an_open_quotation_mark_cannot_swallow_rows_unseen(tmp_path):
    text = "date,close,note\n" + lines("{d:%F},{c},{n}", n=np.where(DAYS.index == 30, '"x', ""))
    with pytest.raises(InputError, match="line 32 opens a quotation mark"):
        shown(tmp_path, text)
    assert_same(shown(tmp_path, text.replace('"x', '"two\nlines"')), DAYS, ["close"])


def test_two_thousands_marks_in_one_number_settle_the_decimal_mark(tmp_path):
    rows = shown(tmp_path, "Datum\tSchluss\tVolumen\n2024-01-02\t17.234\t1.234.567\n").rows
    assert (rows.close[0], rows.volume[0]) == (17_234, 1_234_567)


def test_a_zone_of_several_meanings_is_refused_until_named(tmp_path):
    text = "time,close\n" + lines("{e:%F %T %Z},{c}", BARS, e=BARS.ts.dt.tz_convert("America/Chicago"))
    with pytest.raises(InputError, match=r"'CST'.*--timezone"):
        shown(tmp_path, text)
    assert_same(shown(tmp_path, text, timezone="America/Chicago"), BARS, ["close"])
