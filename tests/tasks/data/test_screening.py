"""The rules on simulated series with known faults, and on real ones."""

import numpy as np
import pandas as pd
import pytest

from tasks.data.screening.rules import find_anomalies, returns_lost
from tasks.data.screening.suspects import PriceSeries
from tests.simulated import bars, daily_prices, with_measures

OHLC = ["open", "high", "low", "close"]
DAILY, BARS, IMPLIED = "daily_prices", "intraday_prices", "implied_volatility"


def days(count=200, seed=0):
    return daily_prices(count, seed).astype({"date": "datetime64[us]"})


def sessions(count=30):
    """78 bars a day, each day starting where the last ended."""
    parts, level = [], 1.0
    for seed, day in enumerate(pd.bdate_range("2024-04-01", periods=count).date):
        part = bars(day, seed=seed)
        part[OHLC] *= level
        parts.append(part)
        level = part.close.iloc[-1] / 100
    return pd.concat(parts, ignore_index=True)


def implied():
    rows = with_measures(days())
    return rows[["date"]].assign(volatility=rows.iv / 100)


SERIES = {DAILY: days, BARS: sessions, IMPLIED: implied}


def scaled(rows, first, last, factor, columns=(*OHLC, "adj_close", "volatility")):
    rows = rows.copy()
    rows.loc[first:last, rows.columns.intersection(columns)] *= factor
    return rows


def treatments(table, rows):
    return {
        row: finding.treatment for row, finding in find_anomalies(PriceSeries.of(table, rows), {}).items()
    }


@pytest.mark.parametrize("table", SERIES)
@pytest.mark.parametrize("factor", [100, 0.01, 10, 0.001])
@pytest.mark.parametrize(("first", "last"), [(100, 100), (100, 111), (1, 1), (198, 198)])
def test_a_print_or_block_on_another_scale_is_withheld_and_nothing_else(table, factor, first, last):
    rows = scaled(SERIES[table](), first, last, factor)
    assert treatments(table, rows) == dict.fromkeys(range(first, last + 1), "withheld")


@pytest.mark.parametrize("table", SERIES)
def test_another_unit_at_either_end_is_withheld(table):
    rows = SERIES[table]()
    end = len(rows) - 1
    assert treatments(table, scaled(rows, end - 2, end, 0.01)) == dict.fromkeys(
        [end - 2, end - 1, end], "withheld"
    )
    assert treatments(table, scaled(rows, 0, 1, 0.01)) == dict.fromkeys([0, 1], "withheld")


def test_days_of_bars_in_another_unit_are_withheld():
    assert treatments(BARS, scaled(sessions(), 780, 1013, 100)) == dict.fromkeys(range(780, 1014), "withheld")


def test_a_unit_that_lasts_is_a_new_unit_for_a_price_but_not_for_a_volatility():
    [(row, finding)] = find_anomalies(PriceSeries.of(DAILY, scaled(days(), 100, 199, 0.01)), {}).items()
    assert (row, finding.treatment, finding.split_factor) == (100, "split", pytest.approx(0.01))
    assert treatments(IMPLIED, scaled(implied(), 100, 199, 0.01)) == dict.fromkeys(
        range(100, 200), "withheld"
    )
    assert treatments(IMPLIED, scaled(implied(), 0, 99, 0.01)) == dict.fromkeys(range(100), "withheld")


@pytest.mark.parametrize(("column", "factor"), [("high", 100), ("low", 0.01)])
@pytest.mark.parametrize("table", [DAILY, BARS])
def test_one_wild_high_or_low_is_withheld(table, column, factor):
    assert treatments(table, scaled(SERIES[table](), 90, 90, factor, [column])) == {90: "withheld"}


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 7, 1 / 20, 10])
@pytest.mark.parametrize(("table", "row"), [(DAILY, 100), (DAILY, 199), (BARS, 20 * 78)])
def test_a_split_is_found_with_its_ratio(table, row, factor):
    rows = SERIES[table]()
    [(found, finding)] = find_anomalies(
        PriceSeries.of(table, scaled(rows, row, len(rows), factor)), {}
    ).items()
    assert (found, finding.treatment, finding.split_factor) == (row, "split", pytest.approx(factor))


def test_a_split_that_the_adjusted_close_allows_for_is_no_finding():
    rows = days()
    assert treatments(DAILY, scaled(rows.assign(adj_close=rows.close), 100, 199, 0.5, OHLC)) == {}


def test_what_may_be_a_crash_is_only_flagged():
    halved = scaled(days(), 100, 199, 0.5)
    volatile = days()[["date"]].assign(close=(days().close / 100) ** 5)
    doubtful = {
        "heavy volume": scaled(halved, 100, 100, 20, ["volume"]),
        "wide range": scaled(halved, 100, 100, 1.5, ["open", "high"]),
        "no round ratio": scaled(days(), 100, 199, 0.58),
        "a quarter": scaled(days(), 100, 199, 0.75),
        "volatile, closes only": scaled(volatile, 100, 199, 0.5),
    }
    assert {name: treatments(DAILY, rows) for name, rows in doubtful.items()} == {
        name: {100: "flagged"} for name in doubtful
    }
    assert treatments(BARS, scaled(sessions(), 1600, 9999, 0.5)) == {1600: "flagged"}  # in mid-session


def with_move(factor, noise, after=1.0):
    """Closes that move by `factor` on day 100, and `after` times as much as before from then on."""
    moves = noise * np.random.default_rng(0).choice([-1, -0.6, 0.6, 1], 200)
    moves[100], moves[101:] = np.log(factor), after * moves[101:]
    return days()[["date"]].assign(close=100 * np.exp(moves.cumsum()))


@pytest.mark.parametrize(
    ("factor", "noise", "after", "treatment"),
    [
        (1 / 2, 0.015, 1, "split"),
        (1 / 10, 0.04, 1, "split"),
        (10, 0.05, 1, "split"),
        (1 / 4, 0.04, 1, "flagged"),  # a failed drug trial
        (0.4, 0.015, 1, "flagged"),
        (0.475, 0.015, 1, "flagged"),
        (1 / 2, 0.015, 4, "flagged"),  # aftershocks
        (2, 0.015, 0.05, "flagged"),  # a takeover
        (1 / 250, 0.04, 10, "flagged"),  # a coin that collapses
    ],
)
def test_closes_alone_show_a_split_only_where_news_is_unlikely(factor, noise, after, treatment):
    assert treatments(DAILY, with_move(factor, noise, after))[100] == treatment


@pytest.mark.parametrize("fall", [0.5, 0.9, 0.95, 0.96])
def test_the_days_after_a_round_fall_tell_a_crash_from_a_split(fall):
    calm = with_move(1 - fall, 0.015)
    for rows in (calm[:101], calm):
        [finding] = find_anomalies(PriceSeries.of(DAILY, rows), {}).values()
        assert (finding.treatment, finding.is_ratio_alone) == ("split", True)
    crashes = {
        "a further fall the next day": scaled(calm, 101, 199, 0.75)[:102],
        "a further fall in the second week": scaled(calm, 108, 199, 0.75),
        "a rebound": scaled(calm, 102, 199, 1.18),
        "nine wild days": with_move(1 - fall, 0.015, after=10)[:110],
        "a lively week": with_move(1 - fall, 0.015, after=4),
    }
    assert {name: treatments(DAILY, rows)[100] for name, rows in crashes.items()} == dict.fromkeys(
        crashes, "flagged"
    )


def test_heavy_volume_alone_confirms_no_split_but_usual_volume_or_range_does():
    def finding(rows):
        return find_anomalies(PriceSeries.of(DAILY, rows), {})[100]

    split = scaled(days(), 100, 199, 0.1)
    heavy = scaled(split, 100, 100, 15, ["volume"])[["date", "close", "volume"]]
    assert (finding(heavy).treatment, finding(heavy).is_ratio_alone) == ("split", True)
    assert finding(scaled(heavy, 101, 199, 0.75)).treatment == "flagged"
    for borne_out in (split[["date", "close", "volume"]], split.drop(columns="volume")):
        assert (finding(borne_out).treatment, finding(borne_out).is_ratio_alone) == ("split", False)


def test_a_fall_of_99_percent_that_goes_on_is_no_change_of_unit():
    calm = with_move(0.01, 0.015)
    assert find_anomalies(PriceSeries.of(DAILY, calm), {})[100].is_ratio_alone
    assert treatments(DAILY, scaled(calm, 101, 199, 0.75))[100] == "flagged"


def test_a_narrow_range_is_no_sign_of_a_split():
    rows = with_move(2.13, 0.02)
    rows = rows.assign(high=rows.close * 1.015, low=rows.close / 1.015)
    assert treatments(DAILY, rows) == {100: "split"}
    rows.loc[100, ["high", "low"]] = rows.close[100] * np.array([1.003, 0.997])
    assert treatments(DAILY, rows) == {100: "flagged"}


def test_a_frenzy_that_ends_the_next_day_stays():
    rows = scaled(scaled(days(), 100, 100, 4.5, ["high", "close"]), 101, 101, 4.5, ["open", "high"])
    assert treatments(DAILY, rows) == {100: "withheld"}
    assert set(treatments(DAILY, scaled(rows, 100, 101, 50, ["volume"])).values()) == {"flagged"}


def test_a_day_without_trades_is_a_placeholder_unless_such_days_are_common():
    def without_trades(blanks):
        rows = days()
        for row in blanks:
            rows.loc[row, [*OHLC, "volume"]] = [*[rows.close[row - 1]] * 4, 0]
        return treatments(DAILY, rows)

    assert without_trades([199]) == {199: "withheld"}
    assert without_trades(range(3, 200, 7)) == {}


def test_a_bar_that_only_opens_far_away_is_withheld_but_a_gap_stays():
    assert treatments(BARS, scaled(sessions(), 780, 780, 0.8, ["open", "low"])) == {780: "withheld"}
    assert treatments(BARS, scaled(sessions(), 780, 9999, 0.85)) == {}


def test_a_first_or_newest_bar_adrift_is_withheld_unless_trading_led_there():
    assert treatments(BARS, scaled(sessions(), 0, 0, 2)) == {0: "withheld"}
    assert treatments(BARS, scaled(sessions()[:501], 500, 500, 10)) == {500: "withheld"}
    assert treatments(BARS, scaled(sessions()[:501], 500, 500, 0.55, ["low", "close"])) == {500: "flagged"}
    assert treatments(BARS, scaled(sessions()[:1561], 1560, 1560, 0.58)) == {1560: "flagged"}  # overnight


def test_a_flash_crash_stays_because_trading_goes_on_from_it():
    bad_print = scaled(sessions(), 500, 500, 0.93, ["low", "close"])
    assert treatments(BARS, bad_print) == {500: "withheld"}
    assert treatments(BARS, scaled(bad_print, 501, 501, 0.93, ["open", "low"])) == {}
    assert treatments(BARS, bad_print[:501]) == {500: "flagged"}


@pytest.mark.parametrize("table", [DAILY, IMPLIED])
def test_a_stale_run_is_withheld_but_a_short_standstill_is_not(table):
    rows = SERIES[table]().iloc[:, [0, -2 if table == DAILY else -1]]
    rows.iloc[50:53, 1], rows.iloc[100:108, 1] = rows.iloc[50, 1], rows.iloc[100, 1]
    assert treatments(table, rows) == dict.fromkeys(range(101, 108), "withheld")


def test_a_coarsely_rounded_price_is_not_stale():
    rows = days(2000)[["date", "close"]]
    rows["close"] = (rows.close / 2).round()
    assert rows.close.diff().eq(0).rolling(8).sum().max() == 8
    assert treatments(DAILY, rows) == {}


def test_a_copied_day_and_an_hour_of_copied_or_flat_bars_are_stale():
    rows = days()
    rows.iloc[101, 1:] = rows.iloc[100, 1:]
    assert treatments(DAILY, rows) == {101: "withheld"}
    rows = sessions()
    rows.loc[791:810, OHLC] = rows.loc[790, OHLC].to_numpy(float)
    rows.loc[1571:1590, OHLC] = rows.close[1570]
    assert treatments(BARS, rows) == {**dict.fromkeys(range(791, 811), "withheld"), 1582: "flagged"}


def test_a_return_is_lost_after_two_withheld_days_but_not_after_one():
    assert list(returns_lost(PriceSeries.of(DAILY, days()), [0, 1, 50, 100, 101, 198, 199])) == [102]


def test_a_gap_in_implied_volatility_is_flagged():
    assert treatments(IMPLIED, implied().drop(range(50, 70))) == {70: "flagged"}


def test_no_finding_looks_further_ahead_than_documented():
    rng = np.random.default_rng(0)
    for seed in range(40):
        rows = days(300, seed)
        for first in rng.integers(0, 300, 4):
            rows = scaled(
                rows, first, first + rng.choice([0, 3, 25, 60, 300]), rng.choice([100, 0.01, 0.5, 1.3])
            )
        whole, cut = treatments(DAILY, rows), rng.integers(60, 300)
        settled = (rows.date < rows.date[cut] - pd.Timedelta(days=45)).sum()
        early = treatments(DAILY, rows[: cut + 1])
        assert {row: early[row] for row in early if row < settled} == {
            row: whole[row] for row in whole if row < settled
        }


def real_findings(table, rows):
    rows = rows.reset_index(drop=True)
    stamps = rows["ts" if table == BARS else "date"].astype("str")
    return {stamps[row]: treatment for row, treatment in treatments(table, rows).items()}


@pytest.mark.published
def test_real_daily_series_lose_nothing(data):
    for path in [*(data / "daily").glob("*_ohlc_*.csv"), data / "daily" / "vxo_1986_2018.csv"]:
        rows = pd.read_csv(path, parse_dates=["date"])
        if path.name.startswith("v"):
            found = real_findings(IMPLIED, rows[["date"]].assign(volatility=rows.close / 100))
        else:
            found = real_findings(DAILY, rows) | real_findings(DAILY, rows[["date", "close", "volume"]])
        assert found == ({"1987-10-19": "flagged"} if path.name.startswith("spx") else {})


@pytest.mark.published
def test_of_real_bars_only_the_known_bad_prints_are_withheld(data):
    withheld = {}
    for path in (data / "intraday").glob("*.parquet"):
        found = real_findings(BARS, pd.read_parquet(path).drop_duplicates("ts").sort_values("ts"))
        withheld[path.stem] = [stamp for stamp, treatment in found.items() if treatment != "flagged"]
    assert withheld.pop("spx_15min_2008_2020") == ["2010-01-11 16:00:00"]
    after_hours = withheld.pop("spy_5min_2021_2025")
    assert {"2024-08-19 17:00:00", "2025-06-20 17:55:00"} <= set(after_hours)
    assert all(stamp[11:] > "16:00" for stamp in after_hours)
    assert len(withheld) == 4
    assert not any(withheld.values())
