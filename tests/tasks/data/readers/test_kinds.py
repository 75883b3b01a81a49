"""Returns, realized measures, weekly bars, ticks, and the check on time zones."""

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import preview_file, read_chunks
from tests.market_data import DATA, real_case_of
from tests.simulated import daily_prices
from tests.tasks.data.readers.files import BARS, DAYS, lines, shown

LOG = np.log(DAYS.close / DAYS.open)
SIMPLE = DAYS.close / DAYS.open - 1
DATES = DAYS[["date"]]


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("log_return", LOG, {}),
        ("Log return (%)", 100 * LOG, {}),
        ("pct_change", SIMPLE, {}),
        ("Simple return", (100 * SIMPLE).map("{}%".format), {}),
        ("ret_pct", 100 * LOG, {"returns": "log"}),
        ("return", 100 * SIMPLE, {"returns": "simple"}),
        ("LOGI", SIMPLE, {"returns": "simple"}),
        ("Change %", 100 * SIMPLE, {"kind": "returns"}),
        ("x", LOG, {"columns": "return=x", "returns": "log"}),
    ],
)
def test_returns_come_out_as_decimal_log_returns(tmp_path, name, values, options):
    preview = shown(tmp_path, DATES.assign(**{name: values}), **options)
    assert (preview.tables, list(preview.rows)) == (["supplied_measures"], ["symbol", "date", "log_return"])
    assert preview.rows.log_return.to_numpy() == pytest.approx(LOG.to_numpy(), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("return", LOG, "--returns simple or --returns log"),
        ("LOGI", LOG, "--returns"),
        ("Return (Technology Exchange)", LOG, "--returns"),
        ("log_return", 10 * LOG, "--unit"),
        ("log return %", LOG, "headed percent; pass --unit"),
        ("log_return", LOG[:2], "so few returns"),
        ("simple_return", 1 + SIMPLE, "no return is negative"),
        ("close", LOG, "--kind returns"),
    ],
)
def test_returns_in_doubt_are_refused(tmp_path, name, values, message):
    with pytest.raises(InputError, match=message):
        shown(tmp_path, DATES.assign(**{name: values}))


def test_a_factor_file_has_one_unit_and_ends_at_its_second_table(tmp_path):
    small = (100 * SIMPLE).mask(DAYS.index < 3, -99.99)
    table = ",Mkt-RF,SMB,RF\n" + lines("{d:%Y%m%d}, {m:8.4f}, {s:8.4f}, 0.02", m=100 * SIMPLE, s=small)
    text = f"Made from the 202404 database.\n\n{table}\n  Equal weighted\n{table}\nCopyright 2024\n"
    preview = shown(tmp_path, text)
    returns = preview.rows.groupby("symbol").log_return
    assert returns.count().to_dict() == {"Mkt-RF": 40, "RF": 40, "SMB": 37}
    assert returns.get_group("RF").to_numpy() == pytest.approx(np.log(1.0002))
    assert preview.warnings == ["line 46 starts a second table of the same dates, which was left out"]


def test_returns_beside_prices_are_not_read(tmp_path):
    assert shown(tmp_path, DAYS.assign(log_return="x")).tables == ["daily_prices"]


def realized(scale):
    returns = scale * np.random.default_rng(0).normal(0, 0.001, (40, 78))
    rv, down = (returns**2).sum(axis=1), (returns.clip(max=0) ** 2).sum(axis=1)
    return DATES.assign(
        rv=rv, rq=26 * (returns**4).sum(axis=1), rv_down=down, rv_up=rv - down, medrv=0.9 * rv, rk=1.1 * rv
    )


@pytest.mark.parametrize(("scale", "rq_scale"), [(1, 1), (100, 100), (1, 100)])
def test_measures_come_out_in_decimals(tmp_path, scale, rq_scale):
    rows = (
        realized(scale)
        .assign(rq=realized(rq_scale).rq)
        .drop(columns="rv_up")
        .rename(columns={"rv_down": "rsv"})
    )
    truth = realized(1).drop(columns="date")
    assert shown(tmp_path, rows).rows[list(truth)].to_numpy() == pytest.approx(
        truth.to_numpy(), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(("name", "factor"), [("rq", 1 / 26), ("rq", 1e-4), ("rk", 252)])
def test_a_measure_on_another_scale_is_left_out_with_a_note(tmp_path, name, factor):
    rows = realized(1)
    preview = shown(tmp_path, rows.assign(**{name: factor * rows[name]}))
    assert name not in preview.rows
    assert f"{name} was left out" in preview.warnings[0]


@real_case_of(test_measures_come_out_in_decimals)
def test_real_measures():
    def read(name, **options):
        return preview_file(DATA / "realized" / name, ReadOptions(**options)).rows

    harq = read("harq_sp500_1997_2013.csv")
    assert (harq.rv_up + harq.rv_down).to_numpy() == pytest.approx(harq.rv.to_numpy(), rel=1e-5)
    assert "rq" not in harq
    assert "rq" not in read("spyrm_2014_2019.csv")
    assert read("oxfordman_spx_2000_2019.csv").rv_down.iloc[0] == 9.613343500342575e-05
    aex = read("oxfordman_rv_21_indices_2000_2021.parquet", returns="log", symbol="aex").iloc[0]
    assert (aex.log_return, aex.rv) == pytest.approx((-0.050381, 2.013057e-4), rel=1e-5)


@pytest.mark.parametrize(
    ("period", "frequency", "spelling"),
    [
        ("weekly", "W-FRI", "%F"),
        ("monthly", "BME", "%d.%m.%Y"),
        ("monthly", "MS", "%Y%m"),
        ("monthly", "MS", "%b %Y"),
        ("quarterly", "QE", "%F"),
    ],
)
def test_coarse_bars_are_shown_but_not_stored(tmp_path, period, frequency, spelling):
    days = pd.date_range("1995-01-01", periods=40, freq=frequency)
    preview = shown(tmp_path, DAYS.assign(date=days.strftime(spelling)))
    assert preview.rows.date.tolist() == days.date.tolist()
    assert preview.warnings[0].startswith(f"{period} bars")
    with pytest.raises(InputError, match=f"{period} bars"):
        list(read_chunks(tmp_path / "abc.csv", ReadOptions(kind="daily"), {}))


def test_the_weekly_start_of_a_daily_history_is_set_aside(tmp_path):
    prices = daily_prices(200)
    preview = shown(tmp_path, pd.concat([prices[:100:5], prices[100:]]))
    assert preview.rows.close.tolist() == prices.close[100:].tolist()
    assert "weekly or monthly" in preview.faults[0]


def test_trades_and_quotes_become_bars(tmp_path):
    stamps = BARS.ts - pd.to_timedelta(np.random.default_rng(0).integers(1_000, 200_000, len(BARS)), "ms")
    prices = 100 + BARS.index % 3 / 4
    trades = pd.DataFrame({"time": stamps, "price": prices, "size": 5, "ex": "N"})
    elsewhere = trades[::2].assign(ex="P", price=101.0)
    quotes = pd.DataFrame({"time": stamps, "bid": prices - 0.25, "ask": prices + 0.25})
    for ticks in (pd.concat([trades, elsewhere]), quotes):
        rows = shown(tmp_path, ticks, calendar="XNYS").rows
        assert rows.close.tolist() == prices.tolist()
        assert rows.ts.tolist() == stamps.dt.ceil("s").tolist()
    chosen = shown(tmp_path, pd.concat([trades, elsewhere]), calendar="XNYS", exchange="P")
    assert set(chosen.rows.close) == {101.0}
    assert "dropped 156 ticks from other exchanges (P3)" in chosen.detected
    with pytest.raises(InputError, match="--timezone"):
        shown(tmp_path, trades.assign(time=stamps.dt.tz_localize(None)))


def test_ticks_need_no_options(tmp_path, real_data):
    if real_data:
        path = real_data / "ticks" / "xxx_trades_clean.parquet"
    else:
        path = tmp_path / "simulated_trades.parquet"
        stamps = pd.date_range(
            "2024-06-03 09:30:01", "2024-06-03 15:59", freq="7300ms", tz="America/New_York"
        )
        random = np.random.default_rng(0)
        prices = 100 * np.exp(random.normal(0, 1e-4, len(stamps)).cumsum())
        sizes = random.integers(1, 900, len(stamps))
        pd.DataFrame({"ts": stamps, "price": prices.round(2), "size": sizes}).to_parquet(path)
    preview = preview_file(path, ReadOptions())
    assert "trades, XNYS hours, made into 1-second bars" in preview.detected
    assert preview.rows.volume.sum() == pd.read_parquet(path)["size"].sum()


def new_york_bars(is_fx):
    """Half hours of January and July on New York's clock. Shares move most when their market is open."""
    starts = pd.Series(pd.date_range("2024-01-07 17:00", "2024-07-26 16:30", freq="30min"))
    hours, fx_day = starts.dt.hour + starts.dt.minute / 60, (starts + pd.Timedelta("7h")).dt.day_of_week
    is_open = fx_day < 5 if is_fx else (starts.dt.day_of_week < 5) & hours.between(4, 19.5)
    moves = np.random.default_rng(0).normal(0, np.where(hours.between(9.5, 15.5), 0.003, 0.0005))
    kept = is_open & starts.dt.month.isin([1, 7])
    return pd.DataFrame({"ts": starts[kept], "close": 100 * np.exp(moves[kept].cumsum())})


@pytest.mark.parametrize("calendar", ["XNYS", "FX"])
@pytest.mark.parametrize(
    ("zone", "warning"),
    [
        ("America/New_York", None),
        ("America/Chicago", "1 h later than the hours of {}, so"),
        ("America/Halifax", "1 h earlier than the hours of {}, so"),
        ("Etc/GMT+5", "1 h later than the hours of {} in part of the year"),
    ],
)
def test_activity_that_contradicts_the_zone_gives_a_warning(tmp_path, calendar, zone, warning):
    preview = shown(
        tmp_path, new_york_bars(calendar == "FX"), timezone=zone, calendar=calendar, stamp="start"
    )
    assert [warning.format(calendar) in text for text in preview.warnings] == ([True] if warning else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "calendar"),
    [
        ("eurusd_1min_2018_2019", "FX"),
        ("spxusd_1min_2018_2019", "XNYS"),
        ("spy_5min_2021_2025", "XNYS"),
        ("spx_15min_2008_2020", "XNYS"),
    ],
)
@real_case_of(test_activity_that_contradicts_the_zone_gives_a_warning)
def test_real_bars_contradict_every_zone_but_their_own(name, calendar):
    for zone in ("America/New_York", "Etc/GMT+5", "America/Chicago", "America/Sao_Paulo"):
        options = ReadOptions(timezone=zone, calendar=calendar, stamp="start")
        *_, last = read_chunks(DATA / "intraday" / f"{name}.parquet", options, {})
        assert bool(last.warnings) == (zone != "America/New_York"), zone
