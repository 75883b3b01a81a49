import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import Market
from tests.simulated import bars, daily_prices

PRICES = daily_prices(40)
AT_TOKYO_MIDNIGHT = PRICES.assign(date=pd.to_datetime(PRICES.date, utc=True) - pd.Timedelta(hours=9))
WEEK = ["2024-03-06", "2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]  # across a clock change


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="abc.csv", encoding="utf-8", known=None, **options):
        path = folder / name
        if name.endswith(".parquet"):
            content.to_parquet(path)
        else:
            path.write_bytes(
                (content if isinstance(content, str) else content.to_csv(index=False)).encode(encoding)
            )
        [reading] = read_chunks(path, ReadOptions(**options), known or {})
        return reading

    return read


def test_parquet_with_the_date_as_its_index(read):
    indexed = PRICES.drop(columns="date").set_index(pd.DatetimeIndex(PRICES.date.to_numpy(), tz="Asia/Tokyo"))
    rows, _ = read(indexed, "abc.parquet").preview()
    assert rows.date.astype(str).tolist() == PRICES.date.tolist()


def test_the_symbol_comes_from_the_option_the_column_or_the_file_name(read):
    two = pd.concat([PRICES.assign(Ticker="NA"), PRICES.assign(Ticker="0700")])
    assert set(read(PRICES).markets) == {"ABC"}
    assert set(read(PRICES, symbol="x").markets) == {"x"}
    assert set(read(two).markets) == {"NA", "0700"}
    assert len(read(two, symbol="NA").tables["daily_prices"]) == len(PRICES)


def test_columns_can_be_named(read):
    rows, _ = read(
        PRICES.rename(columns={"date": "Data", "close": "Ultimo"}), columns="date=Data,close=ultimo"
    ).preview()
    assert rows.close.tolist() == PRICES.close.tolist()


def test_faults_carry_their_line(read):
    text = "title\n\ndate,close\n2020-01-02,1\n\n2020-01-03,x\n2020-01-06,2,3\n2020-13-45,4\n2020-01-08,\n"
    _, faults = read(text + "".join(f"2020-02-{day},5\n" for day in range(10, 15))).preview()
    assert faults.to_dict() == {
        6: "close 'x' is no number",
        7: "the line does not have the header's 2 cells",
        8: "date '2020-13-45' is no date",
        9: "no value",
    }


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    ("name", "column"), [("vix_history.csv", "close"), ("abc.csv", "VIXCLS"), ("abc.csv", "iv")]
)
def test_implied_volatility_comes_out_in_decimals(read, name, column, scale):
    levels = np.tile([0.25, 0.3], 20)
    reading = read(pd.DataFrame({"date": PRICES.date, column: levels * scale}), name)
    assert list(reading.tables) == ["implied_volatility"]
    assert reading.tables["implied_volatility"].volatility.to_numpy() == pytest.approx(levels)


@pytest.mark.parametrize("scale", [1, 1e4])
def test_realized_measures_come_out_in_decimals_beside_their_prices(read, scale):
    tables = read(PRICES.assign(RV1=1.0, RV5=1e-4 * scale, BPV5=9e-5 * scale)).tables
    assert tables["supplied_measures"][["rv", "bv"]].to_numpy() == pytest.approx(
        np.tile([1e-4, 9e-5], (40, 1))
    )
    assert len(tables["daily_prices"]) == 40


def test_weekend_rows_mean_a_market_that_never_closes(read):
    every_day = PRICES.assign(date=pd.date_range("2020-01-01", periods=40))
    assert [read(rows).markets["ABC"].calendar for rows in (PRICES, every_day)] == [None, "24/7"]


@pytest.mark.parametrize("before_end", ["0s", "1ms", "1min", "5min"])
@pytest.mark.parametrize("hours", [("09:30", "16:00"), ("04:00", "20:00")])
@pytest.mark.parametrize("spelling", ["utc", "offset", "naive", "two columns", "epoch"])
def test_bars_come_out_stamped_with_their_end(read, before_end, hours, spelling):
    true = pd.concat([bars(day, *hours) for day in WEEK], ignore_index=True)
    stamps = (true.ts - pd.Timedelta(before_end)).dt.tz_convert("America/New_York")
    is_regular = true.ts.dt.tz_convert("America/New_York").dt.strftime("%H:%M").between("09:35", "16:00")
    columns = {
        "utc": {"ts": stamps.dt.tz_convert("UTC")},
        "offset": {"Datetime": stamps},
        "naive": {"date": stamps.dt.tz_localize(None)},
        "two columns": {"Date": stamps.dt.date, "Time": stamps.dt.time},
        "epoch": {"time": stamps.dt.as_unit("ms").astype("int64")},
    }[spelling]
    frame = pd.DataFrame({**columns, "close": true.close, "volume": np.where(is_regular, 900, 10)})
    reading = read(frame, timezone="America/New_York")
    assert reading.tables["intraday_prices"].ts.tolist() == true.ts.tolist()
    assert reading.markets["ABC"].calendar == "XNYS"


@pytest.mark.parametrize("before_end", ["0s", "5min"])
@pytest.mark.parametrize("hours", [("09:30", "11:00"), ("13:00", "16:00")])
def test_part_of_a_day_is_placed_by_the_bell_it_touches(read, hours, before_end):
    true = bars("2024-06-03", *hours)
    reading = read(true.assign(ts=true.ts - pd.Timedelta(before_end)), calendar="XNYS")
    assert reading.tables["intraday_prices"].ts.tolist() == true.ts.tolist()


def test_a_stored_calendar_serves_later_files(read):
    london = bars("2024-06-03", "08:00", "16:30", zone="Europe/London")
    naive = london.assign(ts=london.ts.dt.tz_convert("Europe/London").dt.tz_localize(None))
    assert (
        read(naive, known={"ABC": Market("XLON")}).tables["intraday_prices"].ts.tolist() == london.ts.tolist()
    )


def test_a_stored_zone_and_stamp_serve_later_files(read):
    true = bars("2024-06-03", "11:00", "13:00")
    reading = read(true.assign(ts=true.ts.dt.tz_localize(None)), known={"ABC": Market("XNYS", "UTC", "end")})
    assert reading.tables["intraday_prices"].ts.tolist() == true.ts.tolist()
    rows, _ = read(AT_TOKYO_MIDNIGHT, known={"ABC": Market("XTKS")}).preview()
    assert rows.date.astype(str).tolist() == PRICES.date.tolist()


def test_each_symbol_of_a_file_is_judged_on_its_own(read):
    closes = PRICES[["date", "close"]]
    parts = {"KO": closes, "WEEKLY": closes[::5], "^VIX": closes.assign(close=20.0)}
    reading = read(pd.concat(rows.assign(symbol=symbol) for symbol, rows in parts.items()))
    assert {table: set(rows.symbol) for table, rows in reading.tables.items()} == {
        "daily_prices": {"KO"},
        "implied_volatility": {"^VIX"},
    }
    assert list(reading.refused) == ["WEEKLY"]


def test_one_bar_or_one_absurd_date_stops_no_other(read):
    day = bars("2024-06-03").astype({"ts": str})
    day.loc[5, "ts"] = "9999-12-31 23:59:00+00:00"
    reading = read(pd.concat([day.assign(symbol="A"), day[:1].assign(symbol="B")]))
    rows, faults = reading.preview()
    assert (len(rows), faults.index.tolist(), list(reading.refused)) == (77, [7], ["B"])


def naive(*hours):
    return bars("2024-06-03", *hours, zone="UTC").assign(ts=lambda frame: frame.ts.dt.tz_localize(None))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,close\n", {}, "no rows"),
        ("<html>Too many requests</html>", {}, "no header"),
        ("date,colour\n2020-01-02,1\n", {}, "no price column.*--columns"),
        ("date,close,close\n2020-01-02,1,2\n", {}, "2 columns could be the close"),
        (PRICES, {"columns": "close=Ultimo"}, "close=Ultimo must match"),
        ("date,close\nsoon,1\nlater,2\n", {}, "line 2: date 'soon' is no date"),
        ("date,close\n01/02/2024,1\n02/02/2024,2\n", {}, "line 2.*--date-order"),
        (
            "date,close\n" + "".join(f"{d}/01/2024,1\n01/{d}/2023,1\n" for d in (15, 16, 17)),
            {},
            "most dates are",
        ),
        ('date,close\n2024-01-02,"1,234"\n', {}, "line 2.*--decimal"),
        ('date,close,volume\n2024-01-02,"1,5\n2024-01-03,2,5\n', {}, "line 2 opens a quotation"),
        (PRICES.assign(**{"Adj. for splits": 1}), {}, "may be the adjusted close"),
        ("date,RET\n2020-01-02,1.01\n", {}, "--returns"),
        (PRICES[["date"]].assign(close=PRICES.close.pct_change()), {}, "look like returns"),
        (PRICES, {"name": "spy_ex_vix.csv"}, "look like prices"),
        (AT_TOKYO_MIDNIGHT, {}, "never on Fridays"),
        (naive("14:30", "21:00"), {"calendar": "XNYS"}, "--timezone"),
        (naive("09:00", "17:00"), {"timezone": "America/New_York"}, "--calendar"),
        (naive("11:00", "13:00"), {"calendar": "XNYS"}, "--stamp"),
        (PRICES[::5], {}, "7 days apart"),
        (PRICES[["date"]].assign(iv=2.5), {}, "--unit"),
        (PRICES[["date"]].assign(rv=0.01), {}, "--unit"),
        (PRICES, {"kind": "realized"}, "need an rv column"),
        (PRICES, {"kind": "intraday"}, "no day has two bars"),
        (naive("08:00", "16:30"), {}, "--timezone"),
        (naive("08:00", "16:30"), {"timezone": "Europe/London"}, "--calendar"),
        (naive("09:00", "16:00"), {"timezone": "Asia/Tokyo", "calendar": "XNYS"}, "hardly any bar"),
        (naive("09:30", "16:00"), {"kind": "daily"}, "hours apart"),
    ],
)
def test_what_could_only_be_guessed_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
