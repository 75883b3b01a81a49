"""Option chains through the command line. Quotes and prices are simulated, but for the last test's."""

import numpy as np
import pandas as pd
import pytest

from tests.simulated import daily_prices
from tests.simulated_chains import chain

pytestmark = pytest.mark.slow

IMPLIED = "SELECT volatility FROM implied_volatility ORDER BY date"


def chains(dates, volatilities, **how):
    return pd.concat(
        [chain(date, volatility=level, **how) for date, level in zip(dates, volatilities, strict=True)],
        ignore_index=True,
    )


def test_chains_are_stored_once_revised_and_recomputed(home):
    rows = chains(["2024-03-04", "2024-03-05"], [0.2, 0.3], days=(24, 38), strikes=range(70, 131), skew=-0.2)
    rows.loc[60, "bid"] = 99
    repeated = rows[rows.date == "2024-03-05"].assign(date=pd.Timestamp("2024-03-06"))
    twice = rows[:1].assign(strike=1.0)
    path = home.file("quotes.csv", pd.concat([rows, repeated, twice, twice.assign(ask=500)]))
    assert "1 crossed" in home("ingest", path).err
    assert home.sql(IMPLIED).volatility.tolist() == pytest.approx([0.2, 0.3], abs=0.004)
    counts = home.sql("SELECT reason, sum(quotes) AS n FROM dropped_option_counts GROUP BY 1").set_index(
        "reason"
    )
    assert counts.n[["crossed", "stale"]].tolist() == [1, len(repeated)]
    assert home.value("SELECT count(*) FROM quarantine") == 2
    before = home.results()
    home("ingest", path)
    assert home.results() == before

    revised = chain("2024-03-05", days=(24, 38), volatility=0.25, strikes=range(70, 131))
    home.configure('[options]\nimplied = "at_the_money"\nrate = 0.04')
    assert "changes from vix to at_the_money" in home("ingest", home.file("revised.csv", revised)).err
    implied = home.sql(IMPLIED).volatility
    assert implied[:2].tolist() == pytest.approx([0.2, 0.25], abs=1e-5)
    assert len(implied) == 3  # the third day no longer repeats the second
    assert set(home.sql("FROM option_expiries").rate_source) == {"settings"}
    changed = (revised.ask.to_numpy() != repeated.ask.to_numpy()).sum()
    kept = home.sql("SELECT table_name, count(*) AS n FROM revisions GROUP BY 1").set_index("table_name").n
    assert kept.to_dict() == {"option_quotes": changed, "implied_volatility": 2}

    own = home.file("own.csv", "date,symbol,iv\n2024-03-04,ABC,0.5\n2024-03-05,ABC,0.51\n")
    assert "takes the place of the one from its chains" in home("ingest", own).err
    assert "keeps its ingested implied series" in home("ingest", path).err
    assert home.sql(IMPLIED).volatility.tolist() == [0.5, 0.51]

    home.configure("[options]\nreplace_ingested = true")
    assert "moves to revisions" in home("ingest", home.file("revised.csv", revised), "--replace").err
    assert home.sql(IMPLIED).volatility.tolist() == pytest.approx([0.25], abs=0.001)
    assert home.value("SELECT count(DISTINCT date) FROM option_smiles") == 1
    assert home.value("SELECT count(*) FROM ledger WHERE stage = 'chains' AND due_from IS NOT NULL") == 0


def test_chains_feed_the_implied_models_and_the_premium(home):
    prices = daily_prices(200)
    dates = pd.to_datetime(prices.date)[-130:-30]
    levels = 0.2 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(dates)).cumsum())
    home.configure(
        'models = ["ewma", "flat"]\n[model.flat]\nkind = "mean"\ntarget = "implied"\n'
        '[[feeds]]\npath = "../in"\nsettle_seconds = 0'
    )
    home.file("in/quotes.csv", chains(dates, levels, days=(28, 35), strikes=range(76, 131, 2)))
    home("daily")
    assert home.value("SELECT max(origin_date) FROM forecasts WHERE target = 'implied'") == dates.iloc[-1]

    home.file("in/abc.csv", prices)
    home("daily", "--as-of", f"{dates.iloc[-1]:%F}")
    row = home.sql("FROM variance_risk_premium WHERE model = 'ewma'").iloc[0]
    forecast = home.value("SELECT volatility FROM forecasts WHERE model = 'ewma' AND horizon = 22")
    realized = 252 * (np.log(prices.close).diff()[-30:-8] ** 2).mean()
    assert (row.date, row.horizon, row.implied_source) == (dates.iloc[-1], 22, "vix")
    assert row.implied_volatility == pytest.approx(levels[-1], abs=0.003)
    assert row.expected_premium == pytest.approx(row.implied_volatility**2 - forecast**2)
    assert row.realized_premium == pytest.approx(row.implied_volatility**2 - realized)
    assert home.value("SELECT count(realized_volatility) FROM variance_risk_premium") == len(dates)


def test_the_backtest_supplies_past_forecasts_at_any_span(home):
    prices = daily_prices(330)
    dates = pd.to_datetime(prices.date)[[252, 254]]
    rows = [chain(date, days=(days,)) for date, days in zip(dates, (30, 63), strict=True)]
    home.configure('models = ["garch"]\nhorizons = [5, 22, 66]\n[options]\nimplied = "at_the_money"')
    home("ingest", home.file("abc.csv", prices), home.file("quotes.csv", pd.concat(rows)))
    assert home.value("SELECT count(model) FROM variance_risk_premium") == 0
    home("backtest")
    made = home.sql("FROM backtest_forecasts WHERE target = 'close_to_close'")
    first, second = (made[made.origin_date == date].set_index("horizon").variance for date in dates)
    between = np.interp(43, [22, 66], [22 * second[22], 66 * second[66]]) / 43
    shown = home.sql("FROM variance_risk_premium ORDER BY date")
    assert shown.horizon.tolist() == [22, 43]
    assert (shown.forecast_volatility**2 / 252).tolist() == pytest.approx([first[22], between])
    assert shown.realized_volatility[1] ** 2 == pytest.approx(
        252 * (np.log(prices.close).diff()[255:298] ** 2).mean()
    )


def test_a_file_whose_name_is_not_utf8_stops_no_other(home):
    folder = home.file("in/abc.csv", daily_prices(30)).parent
    odd = home.file("in/caf\udce9.csv", daily_prices(30, seed=1))
    assert "not UTF-8" in home("ingest", folder, expect=1).err
    assert home.value("SELECT count(*) FROM daily_prices") == 30
    assert "not UTF-8" in home("ingest", odd, expect=2).err


@pytest.mark.published
def test_the_index_follows_the_vix_on_the_chains_of_2019(home, data):
    home("ingest", data / "options")
    ours = home.sql(
        "SELECT date, 100 * volatility AS vix FROM implied_volatility WHERE symbol = 'SPX' ORDER BY 1"
    )
    closes = pd.read_csv(
        data / "daily" / "vix_ohlc_1990_2026.csv", parse_dates=["date"], index_col="date"
    ).close
    misses = (ours.set_index("date").vix - closes[ours.date]).abs()
    assert len(misses["2019":"2019"]) == 56  # of 58 days, two are holidays
    assert misses["2019":"2019"].median() < 0.3
    assert misses["2022-06-10"] < 0.3
    assert home.value("SELECT count(*) FROM implied_volatility WHERE symbol <> 'SPX'") == 2
    assert home.value("SELECT count(*) FROM quarantine") == 0
