"""Cut the files at any date, and every stage stores the same rows up to it. The prices are simulated."""

import shutil

import numpy as np
import pandas as pd
import pytest

from flows.config import Config
from flows.definitions import data_stages, live_stages, monthly_stages
from tests.flows.test_point_in_time import scaled
from tests.market_data import arch_prices
from tests.simulated import daily_prices, sessions_of_bars
from tests.simulated_chains import chain

pytestmark = pytest.mark.slow

DAYS, BARS_A_DAY, FAULT = 270, 13, 262
SETTINGS = """
models = ["ewma", "garch"]
horizons = [1, 3]
report.enabled = false
symbol.A.implied = "VIX"
risk = {horizons = [1], levels = [0.99], historical_days = 100, methods = ["filtered", "historical"]}
pricing = {symbols = ["X"], models = ["garch"], paths = 1000}
portfolio.P = {weights = {A = 0.5, X = 0.5}, models = ["ewma"]}
portfolio.Q = {weights = {BARS = 0.5, MORE = 0.5}, models = ["ewma"]}
[backtest]
min_window = 240
"""
OTHER_FREQUENCIES = [
    'frequency = "weekly"\nwindow = 40\nmodels = ["ewma"]\nhorizons = [1]\nsymbols = ["A", "X", "P"]',
    'frequency = "60min"\nwindow = 1500\nmodels = ["ewma"]\nhorizons = [1]\nsymbols = ["BARS"]',
]
#: What is issued on a date. The other tables hold prices and outcomes as they are screened today.
ISSUED = {
    *("model_fits", "forecasts", "risk_forecasts", "option_valuations", "option_prices", "implied_study"),
    *("portfolio_fits", "portfolio_forecasts", "portfolio_correlations", "portfolio_variance_shares"),
    *("portfolio_risk", "diagnoses", "memory_estimates", "autocorrelation_sums", "variance_regimes"),
    "risk_tails",
}
#: Forecasts as issued, each of which is stored only beside its outcome.
BACKTESTED = {"backtest_forecasts", "nondaily_backtest_forecasts", "risk_backtest_forecasts"}


def simulated_files():
    """Each has a fault at FAULT, whose verdict the days after it change."""
    bars, more = (sessions_of_bars(DAYS, minutes=30, seed=seed) for seed in (0, 1))
    dates = bars.ts.dt.strftime("%F").unique()
    last_bar = (FAULT + 1) * BARS_A_DAY - 1
    halved = scaled(daily_prices(DAYS, 3)[["close"]], FAULT, None, 0.5)
    halved.loc[FAULT + 1 :, "close"] *= np.exp(0.045 * (-1) ** np.arange(DAYS - FAULT - 1))
    earlier = pd.bdate_range(end=dates[0], periods=701)[:-1].strftime("%F")
    vix = (daily_prices(DAYS + 700, 4)[["close"]] / 5).round(2)
    files = {
        "bars": scaled(bars, last_bar, last_bar, 1.08),
        "more": more,
        "a": scaled(daily_prices(DAYS, 2), FAULT, FAULT, 1.7).assign(date=dates),
        "x": halved.assign(date=dates),
        "vix": scaled(vix, 700 + FAULT, 700 + FAULT, 2.5).assign(date=[*earlier, *dates]),
        "chains": pd.concat(chain(day, days=(11, 39), strikes=range(80, 121)) for day in dates[[255, 266]]),
    }
    return dates, files


DATES, FILES = simulated_files()


def ingest(home, last):
    home.configure(SETTINGS)
    paths = []
    for name, rows in FILES.items():
        [time] = rows.columns.intersection(["date", "ts"])
        paths.append(
            home.file(f"{home.path.name}-in/{name}.csv", rows[rows[time].astype(str).str[:10] <= last])
        )
    home("ingest", *paths)


def run_every_stage(home, day):
    home("daily", "--from", DATES[day - 4], "--to", DATES[day])
    home("monthly", "--as-of", DATES[day])
    for backtest in OTHER_FREQUENCIES:
        home.configure(SETTINGS + backtest)
        home("monthly", "--as-of", DATES[day], "--stages", "backtest,evaluate")
    home("study", "implied", "--symbols", "VIX", "--origins", "2", "--as-of", DATES[day])


def rows_up_to(home, table, last):
    rows = home.sql(f"FROM {table} ORDER BY ALL").drop(columns=["run_id"], errors="ignore")
    if "ts" in rows and "date" not in rows:
        return rows[rows.ts.dt.strftime("%F") <= last]
    return rows[rows.date <= last] if "date" in rows else rows


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    return tmp_path_factory.mktemp("whole") / "home"


@pytest.mark.parametrize("day", [FAULT, *np.random.default_rng(0).integers(FAULT + 1, FAULT + 4, 1)])
def test_cut_at_any_date_every_stage_has_the_same_rows_up_to_it(new_home, ingested, day):
    cut, whole, last = new_home("cut"), new_home("whole"), DATES[day]
    if not ingested.exists():
        ingest(whole, DATES[-1])
        shutil.copytree(whole.path, ingested)
    shutil.copytree(ingested, whole.path, dirs_exist_ok=True)
    ingest(cut, last)
    for home in (cut, whole):
        run_every_stage(home, day)

    verdicts = f"SELECT symbol, date, treatment FROM suspect_prices WHERE date <= '{last}'"
    disputed = set(pd.concat(home.sql(verdicts) for home in (cut, whole)).drop_duplicates(keep=False).symbol)
    assert day != FAULT or disputed == {"A", "X", "BARS", "VIX"}
    disputed |= {
        user for user, used in (("A", "VIX"), ("P", "A"), ("P", "X"), ("Q", "BARS")) if used in disputed
    }

    stages = [*data_stages(Config()), *live_stages(Config()), *monthly_stages(Config())]
    for table in sorted(
        {"daily_prices", "intraday_prices", *ISSUED, *(t for stage in stages for t in stage.writes)}
    ):
        one, other = (rows_up_to(home, table, last) for home in (cut, whole))
        assert len(one) or table in ("intraday_jumps", "risk_capital"), table
        if table in BACKTESTED:
            one, other = (
                rows.drop(columns=["actual", "log_return"], errors="ignore") for rows in (one, other)
            )
            keys = [name for name in one if one[name].dtype != float or name == "level"]
            keys = [name for name in keys if name not in ("status", "fit_date")]
            both = one[keys].merge(other[keys])
            assert len(both) >= len(one) - (0 if not disputed else len(one) // 5), table
            one, other = (both.merge(rows) for rows in (one, other))
        elif table not in ISSUED:
            owner = "portfolio" if "portfolio" in one else "symbol"
            one, other = (rows[~rows[owner].isin(disputed)] for rows in (one, other))
        one, other = (rows.reset_index(drop=True) for rows in (one, other))
        pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=0, obj=table)


def test_a_portfolio_of_a_crash_taken_for_a_split_keeps_what_it_published(new_home, real_data):
    """X halves on Friday 2014-06-13, and then moves 7 to 11% a day for a week."""
    if real_data:
        dow = pd.read_parquet(real_data / "daily" / "dow30_adjclose_1962_2015.parquet")
        closes = dow.pivot(index="date", columns="symbol", values="adj_close").set_axis(
            pd.to_datetime(np.sort(dow.date.unique()))
        )["2010":"2014-07"]
        other, x = closes.KO, closes.AAPL.copy()
    else:
        other, x = (arch_prices(name).close["2012":"2014-07"].copy() for name in ("sp500", "nasdaq"))
    x["2014-06-13":] *= 0.5
    for day, move in zip(x["2014-06-16":].index, (0.07, -0.09, 0.11, -0.08, 0.1), strict=False):
        x[day:] *= 1 + move
    rows = pd.concat({"KO": other, "X": x}, names=["symbol", "date"]).reset_index(name="close")
    cut, whole = new_home("cut"), new_home("whole")
    for home, last in ((cut, "2014-06-16"), (whole, "2014-12-31")):
        home.configure(
            'models = ["garch"]\nreport.enabled = false\nportfolio.P.weights = {KO = 0.5, X = 0.5}'
        )
        home("ingest", home.file(f"{home.path.name}.csv", rows[rows.date <= last]))
        home("daily", "--as-of", "2014-06-16")
    verdict = "SELECT treatment FROM suspect_prices WHERE date = '2014-06-13'"
    assert (cut.value(verdict), whole.value(verdict)) == ("split", "flagged")

    tables = ("forecasts", "risk_forecasts", "portfolio_forecasts", "portfolio_risk")
    query = "FROM {} WHERE origin_date = '2014-06-16' ORDER BY ALL"
    published = {table: cut.sql(query.format(table)) for table in tables}
    assert published["portfolio_risk"].query("horizon == 1").value_at_risk.max() < 0.15
    assert set(published["portfolio_risk"].status) == {"unconfirmed_split"}
    for table, expected in published.items():
        found = whole.sql(query.format(table))
        pd.testing.assert_frame_equal(
            *(each.drop(columns="run_id") for each in (found, expected)), rtol=1e-10
        )

    cut("run", cut.file("later.csv", rows))
    for table, expected in published.items():
        pd.testing.assert_frame_equal(cut.sql(query.format(table)), expected, check_exact=True)
    later = "FROM portfolio_risk WHERE origin_date = '2014-06-23' AND model = 'ewma'"
    assert cut.sql(later).value_at_risk.min() > 0.05  # by then, the fall counts
