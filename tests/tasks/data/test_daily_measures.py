import numpy as np
import pandas as pd
import pytest

from tasks.data.measure.daily import OHLC, SUPPLIED, combine_measures
from tasks.data.measure.sessions import measure_sessions
from tasks.data.settings import MeasureSettings
from tests.simulated import daily_prices, sessions_of_bars
from volmodels import measures

NOTHING = pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]"))
NEED_OPENS = ["overnight_return", "garman_klass", "rogers_satchell", "yang_zhang"]


def combined(daily=NOTHING, supplied=NOTHING, sessions=NOTHING, calendar=None):
    daily, supplied = daily.reindex(columns=[*OHLC, "adj_close"]), supplied.reindex(columns=SUPPLIED)
    return combine_measures(daily, sessions, supplied, NOTHING.index, calendar, MeasureSettings()).set_index(
        "date"
    )


@pytest.fixture
def prices():
    rows = daily_prices(400)
    return rows.set_index(pd.to_datetime(rows.pop("date")))


def opening_at_last_close(prices):
    opens = prices.close.shift()
    return prices.assign(open=opens, high=np.fmax(prices.high, opens), low=np.fmin(prices.low, opens))


def test_real_prices_get_every_range_measure_whatever_their_splits(prices):
    split = prices.assign(adj_close=prices.close)
    split.iloc[200:, :4] /= 4
    rows, ohlc = combined(split), prices[OHLC].to_numpy().T
    assert rows.withheld.isna().all()
    assert rows.rogers_satchell.to_numpy() == pytest.approx(measures.rogers_satchell(*ohlc))
    assert rows.yang_zhang.to_numpy() == pytest.approx(measures.yang_zhang(*ohlc), nan_ok=True)


@pytest.mark.parametrize("spoil", [opening_at_last_close, lambda prices: prices.assign(open=prices.close)])
def test_false_opens_are_withheld_from_the_fifth_day_without_touching_the_past(prices, spoil):
    rows = combined(pd.concat([prices[:200], spoil(prices)[200:]]))
    pd.testing.assert_frame_equal(rows[:200], combined(prices[:200]), check_freq=False)
    assert rows.withheld[204:].eq("opens").all()
    assert rows[NEED_OPENS][204:].isna().all(axis=None)
    assert rows.parkinson.notna().all()


def test_a_market_that_never_closes_may_open_at_its_last_close(prices):
    assert combined(opening_at_last_close(prices), calendar="FX")[NEED_OPENS][30:].notna().all(axis=None)


@pytest.mark.parametrize(
    "ranges",
    [
        lambda p: {"high": p.high * 1.02, "low": p.low / 1.02},
        lambda p: {"high": np.maximum(p.open, p.close), "low": np.minimum(p.open, p.close)},
    ],
)
def test_false_ranges_are_withheld(prices, ranges):
    rows = combined(prices.assign(**ranges(prices)))[60:]
    assert rows.withheld.eq("ranges").all()
    assert rows[["parkinson", "garman_klass", "rogers_satchell", "yang_zhang"]].isna().all(axis=None)
    assert rows.overnight_return.notna().all()


def test_bars_stand_in_for_false_daily_prices():
    sessions = measure_sessions(sessions_of_bars(30, 5).assign(volume=1.0, bar_seconds=300), "XNYS")
    rows = combined(opening_at_last_close(sessions[OHLC]), sessions=sessions, calendar="XNYS")[5:]
    from_bars = combined(sessions=sessions, calendar="XNYS")[5:]
    assert rows.withheld.eq("opens").all()
    pd.testing.assert_frame_equal(rows[NEED_OPENS[:3]], from_bars[NEED_OPENS[:3]])


@pytest.mark.published
def test_the_index_is_withheld_where_its_history_is_known_to_be_false_and_the_fund_never(data):
    index, fund = (
        combined(pd.read_csv(data / "daily" / name, index_col="date", parse_dates=True))
        for name in ("spx_ohlc_1950_2025.csv", "spy_ohlc_1999_2022.csv")
    )
    assert index.parkinson[:"1981"].notna().mean() < 0.06
    assert index.parkinson["1984":].notna().all()
    assert index[NEED_OPENS][:"2005"].notna().mean().max() < 0.01
    assert index[NEED_OPENS]["2015":].notna().all(axis=None)
    assert fund.withheld.isna().all()


def test_supplied_measures_and_returns_fill_what_prices_do_not_give(prices):
    supplied = pd.DataFrame({"log_return": 0.01, "rv": 5e-5, "rv_down": 1e-5, "rq": 3e-9}, prices.index[:6])
    rows = combined(prices.iloc[[0, 1, 4, 5]], supplied)
    returns = np.log(prices.close).diff()
    assert rows.log_return.tolist() == pytest.approx(
        [0.01, returns.iloc[1], 0.01, 0.01, 0.01, returns.iloc[5]]
    )
    assert rows[["rv_up", "signed_jump", "rq"]].iloc[3].tolist() == pytest.approx([4e-5, 3e-5, 3e-9])


def test_weekends_that_were_filled_in_are_no_days(prices):
    filled = prices[["close"]].asfreq("D").ffill()
    pd.testing.assert_frame_equal(combined(filled), combined(prices[["close"]]), check_freq=False)


def test_sunday_evening_is_part_of_monday_in_currencies(prices):
    sunday, monday = pd.to_datetime(["2015-01-11", "2015-01-12"])
    evening = pd.DataFrame({"open": 100.0, "high": 110.0, "low": 100.0, "close": 101.0}, [sunday])
    rows = combined(pd.concat([prices, evening]).sort_index(), calendar="FX")
    assert rows.log_return.to_numpy() == pytest.approx(np.log(prices.close).diff(), nan_ok=True)
    assert rows.parkinson[monday] == pytest.approx(measures.parkinson(110, min(100, prices.low[monday])))


def test_without_a_calendar_a_break_is_a_gap_if_the_year_before_had_none_like_it(prices):
    def has_return(*breaks):
        rows = prices.drop([day for first, count in breaks for day in prices.index[first : first + count]])
        return combined(rows).log_return.notna()[prices.index[sum(breaks[-1])]]

    assert not has_return((300, 6))
    assert not has_return((300, 6), (350, 6))
    assert has_return((300, 4))
    assert has_return((100, 6))  # too early to know
    assert has_return((100, 5), (300, 6))  # as in Shanghai
