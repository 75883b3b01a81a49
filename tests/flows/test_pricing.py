"""`volcast price` and the monthly pricing stage, through the command line. All prices are simulated."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import volmodels as vm
from tasks.analysis.pricing.market import Chain, OptionMarket, Rates, Underlying
from tasks.analysis.pricing.price import Pricing
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

SETTINGS = """models = ["ewma"]
horizons = [1]
[risk]
enabled = false
[pricing]
paths = 2000
months = [1, 3, 12]
moneyness = [0.95, 1.05]
"""
PRICES = daily_prices(420)[["date", "close"]]
LAST_DATE, LAST_CLOSE = PRICES.iloc[-1]
RATE, DIVIDEND_YIELD = 0.03, 0.01


def quoted_volatility(moneyness):
    return 0.2 - 0.3 * np.log(moneyness)


def chain(date, spot):
    """Black's prices on one skew, at four expiries up to half a year."""
    rows = pd.MultiIndex.from_product([[14, 42, 98, 182], np.arange(0.8, 1.2, 0.01), [1, -1]]).to_frame()
    days, strike, sign = rows[0], (spot * rows[1]).round(2), rows[2]
    years = days / 365
    forward = spot * np.exp((RATE - DIVIDEND_YIELD) * years)
    deviation = quoted_volatility(strike / forward) * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    price = (
        sign * np.exp(-RATE * years) * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    )
    quotes = {"type": sign.map({1: "call", -1: "put"}), "strike": strike, "bid": price, "ask": price}
    expiration = pd.Timestamp(date) + pd.to_timedelta(days, "D")
    return pd.DataFrame({"quote_date": date, "expiration": expiration, **quotes})[price > 0.001]


def priced(home, *flags):
    return pd.read_csv(io.StringIO(home("price", "ABC", "--format", "csv", *flags).out))


def stored(home, columns="* EXCLUDE (run_id)"):
    return {
        table: home.sql(f"SELECT {columns} FROM {table} ORDER BY ALL").to_csv() for table in Pricing.writes
    }


def test_prices_from_returns_alone(home, monkeypatch):
    adjusted = PRICES.assign(adj_close=PRICES.close / 2)
    home("ingest", home.file("abc.csv", adjusted), "--calendar", "24/5")
    monkeypatch.setenv("PREFECT_API_URL", "")  # it needs no server
    shown = home("price", "abc", "--paths", 2000).out
    for text in ("egarch (short)", "fiegarch (long)", "Smiles", "taken as zero", "no option chain"):
        assert text in shown

    home.configure(SETTINGS + "[options]\nrate = 0.05\ndividend_yield = 0.02")
    per_year, returns = home.value("SELECT days_per_year FROM symbols"), np.diff(np.log(PRICES.close))
    grid = priced(home, "--models", "gjr")
    assert per_year == 261
    assert sorted(set(grid.days)) == [22, 65, 261]
    terms = LAST_CLOSE, grid.strike, grid.days, 0.05, 0.02
    expected = vm.options.monte_carlo(vm.fit("gjr", returns), *terms, days_per_year=261, paths=2000)
    assert list(grid.call_price) == pytest.approx(list(expected.price), rel=1e-5)
    assert list(grid.strike / expected.forward) == pytest.approx([0.95, 1, 1.05] * 3)

    flags = "--as-of", "2016-07-03", "--expiry", "2016-07-11", "--strike", 49, "--spot", 50, "--rate", 0.1
    (put, _), (call, _) = (
        json.loads(home("price", "ABC", *flags, "--kind", kind, "--format", "json").out)
        for kind in ("put", "call")
    )
    assert (put["valuation_date"], put["days"], put["years"]) == ("2016-07-01", 6, 10 / 365)
    assert (put["rate_source"], put["forward_source"], put["market_price"]) == ("flags", "settings", None)
    parity = 50 * np.exp(-0.02 * 10 / 365) - 49 * np.exp(-0.1 * 10 / 365)
    assert call["price"] - put["price"] == pytest.approx(parity)

    for wrong, code, message in [
        (["XYZ"], 2, "no symbol 'XYZ'"),
        (["ABC", "--strike", 100], 2, "either --expiry DATE or --days N"),
        (["ABC", "--days", 5, "--strike", "nan"], 2, "--strike must be"),
        (["ABC", "--days", 0], 2, "--days must be"),
        (["ABC", "--expiry", LAST_DATE], 2, "after the valuation date"),
        (["ABC", "--expiry", "9999-01-01"], 2, "after the valuation date"),
        (["ABC", "--expiry", "soon"], 2, "no date"),
        (["ABC", "--rate", 5], 2, "for 5%, write 0.05"),
        (["ABC", "--rate", -1], 2, "--rate"),
        (["ABC", "--models", "har"], 2, "--models"),
        (["ABC", "--as-of", "2015-03-01"], 1, "has 41 returns by 2015-03-01"),
    ]:
        assert message in home("price", *wrong, expect=code).err
    home.configure('[pricing.model.gjr]\nregressors = ["rv"]')
    assert "regressors" in home("price", "ABC", expect=2).err


@pytest.mark.parametrize("age", [0, 1])
@pytest.mark.parametrize(
    ("source", "chains_rate", "growth"), [("parity", 0.03, 0.04), ("carry", 0.02, 0.02), ("none", 0.0, 0.02)]
)
def test_a_rate_is_not_added_to_forwards_that_already_hold_it(source, chains_rate, growth, age):
    day, years = pd.Timestamp(LAST_DATE), np.array([0.25, 1.0])
    smiles = pd.DataFrame({"years": years, "forward": 50 * np.exp(0.02 * years), "rate": chains_rate})
    quoted = Chain(day - pd.Timedelta(days=age), smiles.assign(rate_source=source, strike=50, volatility=0.2))
    underlying = Underlying(
        "ABC", day, pd.Series(), None, 252, 50.0, "close", quoted, pd.DatetimeIndex([]), pd.DataFrame()
    )
    terms = pd.DataFrame({"days": [252], "years": 1.0, "moneyness": 1.0})
    [row] = OptionMarket(underlying, Rates(), Rates(rate=0.05)).complete(terms).rows.itertuples()
    assert (row.rate, row.forward) == (0.05, pytest.approx(50 * np.exp(growth)))


def test_what_could_make_a_price_wrong_is_said(home):
    crashed = PRICES.close.mask(PRICES.index >= 300, PRICES.close * 0.58)
    home.file("in/crash.csv", PRICES.assign(close=crashed))
    home.file("in/adjusted.csv", PRICES.rename(columns={"close": "adj_close"}))
    home.file("in/sparse.csv", PRICES[PRICES.index % 3 > 0])
    home("ingest", home.file("in/abc.csv", PRICES).parent)

    def said(*words):
        return home("price", *words, "--days", 5, "--models", "garch", "--paths", 1000).err

    assert "pricing" not in said("ABC", "--strike", 100, "--rate", 0.05, "--dividend-yield", 0.02)
    assert "1 doubtful return as real, the largest -4" in said("CRASH")
    assert "doubtful" not in said("CRASH", "--as-of", PRICES.date[299])
    assert "adjusted close" in said("ADJUSTED", "--strike", 100)
    assert "adjusted close" not in said("ADJUSTED", "--strike", 100, "--spot", 100)
    assert "174 returns a year" in said("SPARSE")
    assert f"lives count from {LAST_DATE}" in said("ABC", "--as-of", "2020-01-01")
    assert "rate is 50% a year" in said("ABC", "--rate", 0.5)
    assert "yield is 50% a year: for 0.5%, write 0.005" in said("ABC", "--dividend-yield", 0.5)


def test_the_market_stands_beside_the_models_and_monthly_stores_both(home):
    day, close = PRICES.iloc[399]
    home.configure(SETTINGS + 'symbols = ["ABC"]')
    home("ingest", home.file("abc.csv", PRICES))
    home("ingest", home.file("chain.csv", chain(day, 1.01 * close)), "--symbol", "ABC")

    grid = priced(home, "--as-of", day)
    within = grid[grid.days < 252]
    assert list(within.market_volatility) == pytest.approx(
        list(quoted_volatility(within.moneyness)), abs=1e-3
    )
    assert grid.market_volatility[grid.days == 252].isna().all()
    assert list(grid.forward) == pytest.approx(list(1.01 * close * np.exp(0.02 * grid.years)), rel=1e-3)
    assert list(grid.rate) == pytest.approx([RATE] * 18, abs=1e-3)
    quote = chain(day, 1.01 * close).iloc[-41]
    one = "--strike", quote.strike, "--expiry", quote.expiration.date(), "--kind", quote.type
    assert list(priced(home, "--as-of", day, *one).market_price) == pytest.approx([quote.bid] * 2, rel=1e-4)

    later = priced(home, "--as-of", PRICES.date[401])
    assert set(zip(later.chain_date, later.forward_source, strict=True)) == {(day, "chain_carry")}
    assert list(later.forward) == pytest.approx(
        list(PRICES.close[401] * np.exp(0.02 * later.years)), rel=1e-3
    )
    assert priced(home, "--as-of", PRICES.date[398]).market_volatility.isna().all()
    assert "the same shares" in home("price", "ABC", "--as-of", day, "--days", 5, "--spot", close / 2).err
    assert f"pass --as-of {day}" in home("price", "ABC").out

    home("monthly", "--as-of", day)
    rows = home.sql("FROM latest_option_prices ORDER BY model, days, moneyness")
    shared = ["strike", "call_price", "put_price", "std_error", "volatility", "market_volatility"]
    assert rows[shared].to_numpy() == pytest.approx(grid[shared].to_numpy(), nan_ok=True)
    assert home.value("SELECT bool_and(success) FROM quality_checks WHERE stage = 'pricing'")
    before = stored(home, "*")
    home("monthly", "--as-of", day)
    assert stored(home, "*") == before


def test_a_valuation_sees_nothing_later_and_follows_revised_prices(new_home):
    revised = PRICES.assign(close=PRICES.close.mask(PRICES.index == 100, PRICES.close * 1.03))
    live, fresh = new_home("live"), new_home("fresh")
    live.configure(SETTINGS + 'symbols = ["ABC"]')
    live("ingest", live.file("first/abc.csv", PRICES))
    live("monthly", "--as-of", PRICES.date[299])
    live("ingest", live.file("second/abc.csv", revised))
    live.configure(SETTINGS + 'symbols = ["ABC"]\nseed = 1')
    live("monthly")

    for seed, days in enumerate((300, 420)):
        fresh.configure(SETTINGS + f'symbols = ["ABC"]\nseed = {seed}')
        fresh("ingest", fresh.file(f"{days}/abc.csv", revised[:days]))
        fresh("monthly")
    assert stored(live) == stored(fresh)
    assert live.value("SELECT count(*) FROM option_valuations") == 4
    assert live.value("SELECT count(*) FROM revisions WHERE table_name = 'option_prices'") == 18


def test_a_bad_print_counts_until_the_next_price_has_shown_it_up(new_home):
    prices = PRICES.assign(close=PRICES.close.mask(PRICES.index == 400, PRICES.close * 1.5))
    found = []
    for days in (401, 420):
        home = new_home(f"home{days}")
        home.configure(SETTINGS)
        home("ingest", home.file(f"{days}/abc.csv", prices[:days]))
        found.append(priced(home, "--as-of", prices.date[400], "--models", "garch", "--days", 5))
    assert home.value("SELECT count(*) FROM daily_prices") == 419
    pd.testing.assert_frame_equal(*found)


def test_one_model_or_symbol_that_fails_stops_no_other(home):
    explosive = "risk_premium = 0.25\n[pricing.model.gjr]\nfixed = {alpha = 0.0, gamma = 0.3, beta = 0.849}"
    home.configure(SETTINGS + f'symbols = ["ABC", "NEW", "XYZ"]\nmodels = ["gjr", "egarch"]\n{explosive}')
    home.file("in/new.csv", PRICES[:150])
    home("ingest", home.file("in/abc.csv", PRICES).parent)
    said = home("monthly", expect=1).err
    assert "no symbol 'XYZ'" in said
    assert "NEW has fewer than 250 returns" in said
    assert home.value("SELECT count(*) FROM option_prices WHERE model = 'egarch'") == 9
    assert "explosive" in home.value("SELECT reason FROM quarantine WHERE stage = 'pricing'")
    outcome = home("price", "ABC", expect=1)
    assert "with gjr: it is explosive" in outcome.err
    assert "egarch (short)" in outcome.out
