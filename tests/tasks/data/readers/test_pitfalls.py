"""Layouts in which a plausible reading is the wrong one. All prices are simulated."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tests.tasks.data.readers.files import (
    BARS,
    DAYS,
    OHLC,
    OTHER_DAYS,
    assert_same,
    continental,
    lines,
    shown,
)

PRICES = "{o},{h},{l},{c}"
NEW_YORK_BARS = BARS.assign(ts=BARS.ts.dt.tz_convert("America/New_York"))


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def stamped(shift, zone=None):
    dates = DAYS.date + pd.Timedelta(hours=shift)
    dates = dates.dt.tz_localize(zone).dt.tz_convert("UTC") if zone else dates
    return DAYS.assign(date=dates)


def test_an_opening_time_is_no_date(tmp_path):
    text = ",Symbol,open_time,rv5,close_price\n" + lines("{d:%F} 00:00:00+01:00,.ABC,93001.0,0.0001,{c}")
    assert_same(shown(tmp_path, text), DAYS, ["close"])


@pytest.mark.parametrize(
    "text",
    [
        "date,minute,open,high,low,close\n" + lines("{d:%F,%H:%M}," + PRICES, NEW_YORK_BARS),
        "Date,Timestamp,open,high,low,close\n" + lines("{d:%Y%m%d,%T}," + PRICES, NEW_YORK_BARS),
        "date,timestamp,open,high,low,close\n"
        + lines("{d:%F},{e}," + PRICES, BARS, e=[int(ts.timestamp()) for ts in BARS.ts]),
        lines("{d:%H:%M,%F}," + PRICES, NEW_YORK_BARS),
        "date,open,high,low,close\n" + lines("{d:%Y%m%d-%T}," + PRICES, NEW_YORK_BARS),
        "date,time,open,high,low,close\n" + lines("{d:%F},1899-12-30 {d:%T}," + PRICES, NEW_YORK_BARS),
    ],
    ids=["minute", "timestamp of clocks", "epoch beside the date", "clock first", "FIX", "day zero"],
)
def test_bars_find_their_clock_under_any_name(tmp_path, text):
    assert_same(shown(tmp_path, text), BARS, OHLC)


def test_symbols_under_an_unknown_name_are_not_taken_for_one(tmp_path):
    text = "Date,Market,Close\n" + lines("{d:%F},A,{c}") + lines("{d:%F},B,{c}", OTHER_DAYS)
    with pytest.raises(InputError, match="--columns symbol="):
        shown(tmp_path, text)
    assert_same(shown(tmp_path, text, columns="symbol=Market"), OTHER_DAYS, ["close"], "B")


@pytest.mark.parametrize(
    ("rows", "calendar"),
    [
        (stamped(-7, "America/New_York"), "FX"),
        (stamped(17, "America/New_York"), "FX"),
        (stamped(-2), "FX"),
        (stamped(0, "Europe/London"), "XLON"),
        (stamped(23.99, "UTC"), "XETR"),
    ],
    ids=["start on the eve", "end", "eve without a zone", "local midnight", "end of the UTC day"],
)
def test_a_stamped_daily_bar_is_dated_by_its_trading_day(tmp_path, rows, calendar):
    assert_same(shown(tmp_path, rows, calendar=calendar), DAYS, OHLC)


@pytest.mark.parametrize("rows", [stamped(-2), stamped(0, "Europe/London")], ids=["no zone", "summer only"])
def test_stamps_on_sunday_evenings_need_a_calendar(tmp_path, rows):
    with pytest.raises(InputError, match="--calendar"):
        shown(tmp_path, rows)


def test_evening_stamps_in_midweek_are_settled_by_the_user(tmp_path):
    rows = stamped(-7, "America/New_York")[1:4]
    assert "--stamp start" in shown(tmp_path, rows, calendar="FX").warnings[0]
    assert_same(shown(tmp_path, rows, calendar="FX", stamp="start"), DAYS[1:4], OHLC)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_dates_that_a_spreadsheet_half_swapped_are_refused(tmp_path, is_sorted):
    days = pd.bdate_range("2023-01-02", periods=200)
    swapped = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]
    with pytest.raises(InputError, match="day and month seem swapped"):
        shown(tmp_path, pd.DataFrame({"date": sorted(swapped) if is_sorted else swapped, "close": 10.5}))


def test_rows_in_no_order_are_not_taken_for_swapped(tmp_path):
    assert_same(shown(tmp_path, DAYS.sample(frac=1, random_state=0)), DAYS, OHLC)


@pytest.mark.parametrize(
    ("early", "late"), [("%y-%b-%d", "%y-%b-%d"), ("%d-%b-%y", "%d-%b-%y"), ("%m/%d/%y", "%m/%d/%Y")]
)
def test_two_digit_years(tmp_path, early, late):
    dates = [day.strftime(early if day.day <= 12 else late) for day in DAYS.date]
    assert_same(shown(tmp_path, DAYS.assign(date=dates)), DAYS, OHLC)


def test_six_digit_months_are_not_taken_for_days(tmp_path):
    months = DAYS.assign(date=pd.date_range("2001-01-01", periods=len(DAYS), freq="MS"))
    preview = shown(tmp_path, "date,close\n" + lines("{d:%Y%m},{c}", months))
    assert_same(preview, months, ["close"])
    assert "monthly bars" in preview.warnings[0]


def test_firsts_of_months_are_not_taken_for_a_week_of_january(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        shown(tmp_path, "date,close\n" + "".join(f"0{month}/01/2018,10.5\n" for month in range(1, 6)))


def test_days_counted_from_1970_are_refused(tmp_path):
    with pytest.raises(InputError, match="counted from 1970"):
        shown(tmp_path, DAYS.assign(date=(DAYS.date - pd.Timestamp(0)).dt.days))


@pytest.mark.parametrize(
    "header", ["Date,ABC,Date,XYZ", "Date,ABC,Date.1,XYZ", "Date,ABC,,XYZ", "Date,ABC.Close,Date.1,XYZ.Close"]
)
def test_series_side_by_side_keep_their_own_dates(tmp_path, header):
    later = OTHER_DAYS.assign(date=DAYS.date + pd.Timedelta(weeks=1))
    preview = shown(tmp_path, header + "\n" + lines("{d:%F},{c},{e:%F},{x}", e=later.date, x=later.close))
    assert_same(preview, DAYS, ["close"], "ABC")
    assert_same(preview, later, ["close"], "XYZ")


def test_a_previous_close_is_no_symbol(tmp_path):
    with pytest.raises(InputError, match="--columns close"):
        shown(tmp_path, "Date,CH_CLOSING_PRICE,CH_PREVIOUS_CLS_PRICE\n" + lines("{d:%F},{c},{o}"))


def test_an_unnamed_adjusted_close_is_no_low(tmp_path):
    text = lines("{d:%F},{a:.4f},{c},{h},{l},{o},{v}", a=0.9 * DAYS.close)
    with pytest.raises(InputError, match=r"adjusted close.*--columns"):
        shown(tmp_path, text)


def test_an_unadjusted_volume_is_no_adjusted_close(tmp_path):
    assert_same(shown(tmp_path, "date,close,unadjustedVolume\n" + lines("{d:%F},{c},{v}")), DAYS, ["close"])


def test_a_settlement_beside_the_last_trade_is_pointed_out(tmp_path):
    text = "Date,Last,Settle\n" + lines("{d:%F},{o},{c}")
    assert "--columns close=Settle" in shown(tmp_path, text).warnings[0]
    assert shown(tmp_path, text, columns="close=Settle").warnings == []


def test_whole_prices_that_cross_a_thousand_need_their_mark(tmp_path):
    text = "date\tclose\n2024-02-19\t987\n2024-02-20\t1.012\n"
    with pytest.raises(InputError, match="--decimal"):
        shown(tmp_path, text)
    assert shown(tmp_path, text, decimal=",").rows.close.tolist() == [987, 1012]


def test_the_change_in_percent_tells_the_decimal_mark(tmp_path):
    text = "Fecha;Último;% var.\n" + continental(lines("{d:%F};{c:.3f};0.25%", OTHER_DAYS))
    assert_same(shown(tmp_path, text), OTHER_DAYS, ["close"])


@pytest.mark.parametrize(
    ("header", "line"),
    [('"Date,""Price"""', '"{d:%F},""{c:,}"""'), ("Date,Price;;", "{d:%F},{c};;")],
    ids=["quoted", "padded"],
)
def test_lines_that_a_spreadsheet_saved_as_one_cell(tmp_path, header, line):
    assert_same(shown(tmp_path, header + "\n" + lines(line)), DAYS, ["close"])


@pytest.mark.parametrize(
    "stray",
    [
        "Status report\n\nPause of 70s between 20240219170300 and 20240219170410.\n",
        "Data from 2024-02-19, version 2\n",
        "Date,Dividends\n2024-03-15,1.2\n",
        "Symbol,Date added,CIK\nAAA,1957-03-04,4711\nBBB,2001-03-05,815\n",
    ],
    ids=["report", "read-me", "dividends", "constituents"],
)
def test_a_stray_file_in_a_zip_is_skipped_with_a_warning(tmp_path, stray):
    preview = shown(tmp_path, zipped({"abc.csv": DAYS.to_csv(index=False), "stray.txt": stray}), "all.zip")
    assert_same(preview, DAYS, OHLC)
    assert "stray.txt" in preview.warnings[0]


def test_a_table_for_each_field_is_not_read_as_closes_twice(tmp_path):
    content = zipped({f"{name}.csv": "Date,ABC\n" + lines(f"{{d:%F}},{{{name[0]}}}") for name in OHLC})
    with pytest.raises(InputError, match="--sheet"):
        shown(tmp_path, content, "all.zip")
    assert_same(shown(tmp_path, content, "all.zip", sheet="close.csv"), DAYS, ["close"])


def test_whole_hours_with_am_and_pm(tmp_path):
    hours = BARS.head(96).assign(ts=pd.date_range("2024-03-01", periods=96, freq="h", tz="UTC"))
    preview = shown(tmp_path, "Date,Close\n" + lines("{d:%F %I-%p},{c}", hours), timezone="UTC", stamp="end")
    assert_same(preview, hours, ["close"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,VOLUME\n" + lines("{d:%F},{v}"), "no price"),
        ("Date,Close\n" + lines("{d:%F},110'16"), "no number"),
    ],
    ids=["volume", "32nds"],
)
def test_other_figures_are_not_taken_for_prices(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        shown(tmp_path, text)


@pytest.mark.parametrize("chunk", [4_000, 1_000_000])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{d:%m/%d/%Y};{c};{o}"),
        ("", "{d:%d/%m/%Y};{x};{o}"),
        ("date;open;close\n", "{d:%d/%m/%Y};{o};{c}"),
    ],
    ids=["date order", "decimal mark", "column order"],
)
def test_a_change_of_dialect_is_refused(tmp_path, monkeypatch, chunk, header, line):
    monkeypatch.setattr(limits, "CHUNK_CHARACTERS", chunk)
    early = pd.concat([OTHER_DAYS] * 10).assign(date=pd.bdate_range(end="2024-02-16", periods=400))
    commas = [f"{close:.{2 + row % 2}f}".replace(".", ",") for row, close in enumerate(OTHER_DAYS.close)]
    text = "date;close;open\n" + lines("{d:%d/%m/%Y};{c};{o}", early) + header
    with pytest.raises(InputError, match="split the file"):
        shown(tmp_path, text + lines(line, OTHER_DAYS, x=commas))


def test_the_previous_close_is_not_the_close(tmp_path):
    assert_same(shown(tmp_path, "Date,Close (previous),Last\n" + lines("{d:%F},{o},{c}")), DAYS, ["close"])


@pytest.mark.parametrize(
    ("name", "daily_move", "table", "calendar"),
    [
        ("abc", 0.01, "daily_prices", None),
        ("EUR_USD Historical Data", 0.01, "daily_prices", "FX"),
        ("CBOE Volatility Index Historical Data", 0.06, "implied_volatility", None),
        ("Low Volatility Index", 0.01, "daily_prices", None),
    ],
)
def test_the_name_settles_what_the_rows_leave_open(tmp_path, name, daily_move, table, calendar):
    closes = 20 * np.exp(np.random.default_rng(0).normal(0, daily_move / 1.4, 300))
    path = tmp_path / f"{name}.csv"
    pd.DataFrame({"date": pd.bdate_range("2021-01-04", periods=300), "close": closes}).to_csv(
        path, index=False
    )
    [reading] = read_chunks(path, ReadOptions(), {})
    assert list(reading.tables) == [table]
    assert [market.calendar for market in reading.markets.values()] == [calendar]
