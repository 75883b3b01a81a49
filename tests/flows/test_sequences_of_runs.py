"""However a home came by its prices, its results are those of a fresh one. The prices are simulated."""

import numpy as np
import pandas as pd
import pytest

from tests.flows.test_point_in_time import scaled
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

SETTINGS = """
models = ["ewma"]
horizons = [1]
report.enabled = false
risk = {horizons = [1], levels = [0.99], historical_days = 100, methods = ["filtered"]}
backtest.min_window = 300
"""
WITH_PORTFOLIO = SETTINGS + 'portfolio.P = {weights = {A = 0.5, X = 0.5}, models = ["ewma"]}'
TABLES = ("forecasts", "risk_forecasts", "portfolio_forecasts", "portfolio_risk")
TABLES += ("backtest_forecasts", "risk_backtest_forecasts")
DAYS, DAY = 330, 310
A, B = (daily_prices(DAYS, seed)[["date", "close"]] for seed in (2, 3))
DATES = A.date.tolist()


def crash(day):
    """A halving that is taken for a split, until the days after it show a crash."""
    rows = scaled(B, day, None, 0.5)
    rows.loc[day + 1 :, "close"] *= np.exp(0.045 * (-1) ** np.arange(DAYS - day - 1))
    return rows


def ingest(home, *flags, **files):
    home(
        "ingest",
        *(home.file(f"{home.path.name}-in/{name}.csv", rows) for name, rows in files.items()),
        *flags,
    )


def results(home):
    return {
        table: home.sql(f"FROM {table} ORDER BY ALL").drop(columns="run_id", errors="ignore")
        for table in TABLES
    }


def assert_same(found, expected):
    assert len(expected["forecasts"])
    for table in TABLES:
        pd.testing.assert_frame_equal(found[table], expected[table], rtol=1e-9, atol=0, obj=table)


@pytest.fixture
def homes(new_home):
    def homes(settings):
        used, fresh = new_home("used"), new_home("fresh")
        for home in (used, fresh):
            home.configure(settings)
        return used, fresh

    return homes


def test_a_revision_on_a_date_whose_verdict_has_changed_is_restated(homes):
    used, fresh = homes(WITH_PORTFOLIO)
    revised = {"A": scaled(A, DAY, DAY, 0.95), "X": scaled(crash(DAY), DAY + 1, DAY + 1, 0.97)}
    ingest(used, A=A, X=crash(DAY))
    used("daily", "--from", DATES[DAY - 3])
    ingest(used, **revised)
    used("daily")
    ingest(fresh, **revised)
    fresh("daily", "--from", DATES[DAY - 3])
    assert_same(results(used), results(fresh))


def test_a_look_back_at_a_false_price_changes_nothing(home):
    """Neither the forecasts from a later false price, nor a fit that falls due soon after it."""
    first = DATES.index("2016-02-29")
    files = {"A": scaled(A, DAY + 10, DAY + 10, 1.7), "X": crash(first)}
    home.configure(WITH_PORTFOLIO)
    for last in (first - 1, DAY + 10, DAYS):
        ingest(home, **{name: rows.loc[:last] for name, rows in files.items()})
        home("daily")
    before = results(home)
    for _ in range(2):
        home("daily", "--as-of", DATES[first])
    assert home.value("SELECT count(*) - count(DISTINCT (symbol, fit_date)) FROM model_fits") == 0
    home("daily")
    assert_same(results(home), before)


def test_a_look_back_to_before_the_first_var_loses_none_that_is_due(homes):
    used, fresh = homes(SETTINGS)
    for home in (used, fresh):
        ingest(home, A=A, X=B[40:])
        home("daily", "--from", DATES[DAY])
        ingest(home, X=scaled(B, 305, 305, 1.01)[40:])
    used("daily", "--as-of", DATES[50])
    for home in (used, fresh):
        home("daily")
    query = "FROM risk_forecasts WHERE symbol = 'X' ORDER BY ALL"
    pd.testing.assert_frame_equal(*(home.sql(query).drop(columns="run_id") for home in (used, fresh)))


@pytest.mark.parametrize(
    ("rows", "decision"), [(crash(DAY), "release"), (scaled(B, DAY, DAY, 1.7), "reject")]
)
def test_a_decision_that_changes_only_the_past_view_of_a_price_is_restated(homes, rows, decision):
    used, fresh = homes(SETTINGS)
    for home in (used, fresh):
        ingest(home, X=rows)
    steps = [("daily", "--from", DATES[DAY - 3]), ("monthly", "--stages", "backtest,risk-backtest")]
    decide = decision, used.value(f"SELECT suspect_id FROM suspect_prices WHERE date = '{DATES[DAY]}'")
    for home, commands in ((used, [*steps, decide, steps[1]]), (fresh, [decide, *steps])):
        for command in commands:
            home(*command)
    assert_same(results(used), results(fresh))


def test_a_model_and_risk_that_were_switched_off_catch_up_without_hindsight(homes):
    both = WITH_PORTFOLIO.replace('models = ["ewma"]\n', 'models = ["ewma", "historical"]\n')
    used, fresh = homes(both)
    for home in (used, fresh):
        ingest(home, A=A, X=crash(DAY - 10))
        home("daily", "--as-of", DATES[DAY - 13])
    used.configure(both.replace('"ewma", ', "").replace("risk = {", "risk = {enabled = false, "))
    used("daily")
    used.configure(both)
    for home in (used, fresh):
        home("daily")
    assert_same(results(used), results(fresh))


def test_a_backfill_issues_nothing_from_a_false_price_even_on_a_day_with_implied_volatility(home):
    home.configure(SETTINGS + 'symbol.X.implied = "VIX"')
    ingest(home, X=scaled(B, DAY, DAY, 1.7), VIX=A.assign(close=A.close / 5))
    home("daily", "--from", DATES[DAY - 1], "--to", DATES[DAY + 1])
    origins = home.sql("FROM forecasts WHERE symbol = 'X' AND target = 'close_to_close'").origin_date
    assert sorted(origins.dt.strftime("%F")) == [DATES[DAY - 1], DATES[DAY + 1]]
