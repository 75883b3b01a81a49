import numpy as np
import pandas as pd
import pytest

from tasks.core.calendars import canonical_name
from tasks.data.measure.sessions import measure_sessions
from tasks.data.settings import MeasureSettings
from tests.simulated import bars


def rv_of(prices):
    return (np.diff(np.log(prices)) ** 2).sum()


def only_day(frame, calendar="XNYS", **settings):
    (day,) = measure_sessions(
        frame.reset_index(drop=True), calendar, MeasureSettings(**settings)
    ).itertuples()
    return day


@pytest.mark.parametrize("date", ["2024-03-08", "2024-03-11", "2024-11-04"])
def test_only_regular_hours_count_in_winter_and_summer_starting_from_the_open(date):
    extended = bars(date, "04:00", "20:00")
    regular = extended.iloc[66:144].copy()
    extended.loc[66, "open"] = regular.loc[66, "open"] = 97.0  # the opening auction
    returns = np.diff(np.log([97.0, *regular.close]))
    day = only_day(extended)
    assert day.rv == pytest.approx(returns @ returns)
    assert day.bv == pytest.approx(np.pi / 2 * np.abs(returns[1:]) @ np.abs(returns[:-1]))
    assert (day.open, day.close, day.bar_coverage) == (97.0, regular.close.iloc[-1], 1.0)


def test_a_half_day_ends_at_its_early_close_and_is_complete():
    day = bars("2024-11-29")
    assert only_day(day).rv == pytest.approx(rv_of([day.open[0], *day.close[:42]]))


def test_bars_on_a_holiday_make_no_day():
    assert measure_sessions(bars("2024-07-04"), "XNYS").empty


def test_the_grid_takes_the_previous_tick():
    minutes = bars("2024-06-03", minutes=1)
    sparse = minutes.drop(np.random.default_rng(0).choice(np.arange(1, 389), 150, replace=False))
    grid = minutes.ts[4::5]
    expected = [sparse.open[0], *sparse.set_index("ts").close.asof(pd.DatetimeIndex(grid))]
    assert only_day(sparse).rv == pytest.approx(rv_of(expected))


def test_coarser_bars_are_their_own_grid_so_bipower_is_not_zero():
    day = only_day(bars("2024-06-03", minutes=15))
    assert day.grid_minutes == 15
    assert 0.5 < day.bv / day.rv < 1.5


def test_the_lunch_break_is_one_return():
    tokyo = pd.concat(
        [bars("2023-06-05", *hours, zone="Asia/Tokyo") for hours in [("09:00", "11:30"), ("12:30", "15:00")]]
    )
    day = only_day(tokyo, "XTKS")
    assert day.bar_coverage == 1
    assert day.rv == pytest.approx(rv_of([tokyo.open.iloc[0], *tokyo.close]))


def test_the_fx_day_ends_at_five_in_new_york():
    evening, daytime = bars("2024-06-02", "17:00", "23:55"), bars("2024-06-03", "00:00", "17:00")
    day = only_day(pd.concat([evening, daytime]), "FX")
    assert day.Index == pd.Timestamp("2024-06-03")
    assert day.rv == pytest.approx(rv_of([evening.open[0], *evening.close, *daytime.close]))


def test_prices_without_opens_start_from_the_one_at_the_bell():
    points = bars("2024-06-03", "09:25").assign(open=np.nan)
    assert only_day(points).rv == pytest.approx(rv_of(points.close))


@pytest.mark.parametrize(
    ("kept", "has_open", "has_close"),
    [
        (np.r_[12:78], False, True),
        (np.r_[:60], True, False),
        (np.r_[:20, 50:78], True, True),
        ([40], False, False),
    ],
)
def test_a_day_with_too_few_bars_has_no_variance(kept, has_open, has_close):
    day = only_day(bars("2024-06-03").iloc[kept])
    assert np.isnan([day.rv, day.bv, day.high]).all()
    assert day.bar_coverage == pytest.approx(len(kept) / 78)
    assert (pd.notna(day.open), pd.notna(day.close)) == (has_open, has_close)


@pytest.mark.parametrize("volume", [0, np.nan])
def test_bars_filled_forward_are_no_calm_day(volume):
    day = bars("2024-06-03")
    day.loc[6:, ["open", "high", "low", "close", "volume"]] = [*[day.close[5]] * 4, volume]
    measured = only_day(day)
    assert np.isnan([measured.rv, measured.close]).all()
    assert measured.bar_coverage == pytest.approx(6 / 78)


@pytest.mark.parametrize("minutes", [1, 2, 15, 130])
def test_any_grid(minutes):
    day = bars("2024-06-03", minutes=1)
    measured = only_day(day, grid_minutes=minutes)
    assert measured.rv == pytest.approx(rv_of([day.open[0], *day.close[minutes - 1 :: minutes]]))
    assert (measured.grid_minutes, measured.bar_coverage) == (minutes, 1)


def test_subsampling_and_the_signature_use_the_bars_between_grid_points():
    day = bars("2024-06-03", minutes=1)
    path, measured = np.array([day.open[0], *day.close]), only_day(day)
    shifted = [rv_of(path[sorted({0, *range(start, 391, 5), 390})]) for start in range(5)]
    assert measured.rv_subsampled == pytest.approx(np.mean(shifted))
    assert (measured.rv_60s, measured.rv_1800s) == pytest.approx((rv_of(path), rv_of(path[::30])))
    assert np.isnan(measured.rv_30s)


def test_custom_hours_cross_midnight_and_leave_out_the_pause():
    evening, daytime = bars("2024-06-02", "17:00", "23:55"), bars("2024-06-03", "00:00", "18:00", seed=1)
    day = only_day(pd.concat([evening, daytime]), canonical_name("18:00-17:00 America/New_York"))
    assert day.Index == pd.Timestamp("2024-06-03")
    assert day.rv == pytest.approx(rv_of([evening.open[12], *evening.close[12:], *daytime.close[:-12]]))


def test_days_of_other_hours_and_bar_lengths_do_not_disturb_each_other():
    days = [
        bars("2024-11-26", minutes=15),
        bars("2024-11-27", minutes=1),
        bars("2024-11-29"),
        bars("2024-12-02")[:9],
    ]
    together = measure_sessions(pd.concat(days), "XNYS")
    pd.testing.assert_frame_equal(
        together, pd.concat(measure_sessions(day, "XNYS") for day in days), check_freq=False
    )
    assert together.rv.notna().tolist() == [True, True, True, False]
