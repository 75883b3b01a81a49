"""One day's chain, from quotes to composites. All quotes are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import volmodels as vm
from tasks.data.chains.smiles import compute_chain
from tasks.data.settings import OptionSettings
from tests.simulated_chains import DIVIDEND_YIELD, RATE, black, chain


def computed(rows, calendar=None, hour=np.nan, repeats=False, **settings):
    quotes = rows.rename(
        columns={"expiration": "expiration_date", "type": "kind", "spot": "underlying_price"}
    )
    quotes = quotes.assign(root=quotes.get("root", "ABC"), hour=hour, settlement=None, exercise=None)
    tables = compute_chain(quotes.reset_index(drop=True), calendar, repeats, OptionSettings(**settings))
    return tables["option_chains"].iloc[0], tables


def test_a_flat_smile_comes_back_in_every_figure():
    day, tables = computed(chain())
    expiries = tables["option_expiries"]
    assert expiries.forward.to_numpy() == pytest.approx(
        100 * np.exp((RATE - DIVIDEND_YIELD) * expiries.years)
    )
    assert expiries.rate.to_numpy() == pytest.approx(RATE)
    assert expiries.rate_source.tolist() == [*["other_expiries"] * 3, "parity"]
    assert set(expiries.exercise) == {"european"}
    assert tables["option_smiles"].volatility.to_numpy() == pytest.approx(0.2)
    assert day[["at_the_money", "vega_weighted", "least_squares", "vxo"]].tolist() == pytest.approx([0.2] * 4)
    assert day.vix == pytest.approx(0.2, abs=0.0006)
    # 25 and 39 calendar days are 19 and 29 trading days, and 28 lies 3/14 of the way.
    assert day.vxo_trading_day == pytest.approx(0.2 * (11 * np.sqrt(25 / 19) + 3 * np.sqrt(39 / 29)) / 14)
    assert day.note is None


def test_the_composites_of_a_skew_follow_their_definitions():
    day, tables = computed(chain(skew=-0.4))
    smile = tables["option_smiles"].query("expiration_date == @day.expiration_date")
    years = 25 / 365
    forward = 100 * np.exp((RATE - DIVIDEND_YIELD) * years)
    true = 0.2 - 0.4 * np.log(smile.strike / forward)
    assert smile.volatility.to_numpy() == pytest.approx(true)
    assert (smile.kind == "put").equals(smile.strike < forward)
    vega = norm.pdf(np.log(forward / smile.strike) / (true * np.sqrt(years)) + true * np.sqrt(years) / 2)
    grid = np.arange(0.18, 0.22, 1e-5)
    prices = black(forward, smile.strike.to_numpy(), years, RATE, grid[:, None], smile.kind)
    assert day.at_the_money == pytest.approx(0.2, abs=1e-5)
    assert day.vega_weighted == pytest.approx(np.average(true, weights=vega))
    assert day.least_squares == pytest.approx(
        grid[((prices - smile.price.to_numpy()) ** 2).sum(axis=1).argmin()], abs=1e-5
    )


@pytest.mark.parametrize(("calendar", "volatility"), [(None, 0.25), ("XNYS", 0.3)])
def test_the_nearest_expiry_needs_fifteen_working_days(calendar, volatility):
    """The 21 days from 11 March 2024 hold fifteen weekdays, of which one is Good Friday."""
    rows = chain("2024-03-11", days=(17, 21, 25), volatility=(0.2, 0.25, 0.3))
    assert computed(rows, calendar)[0].at_the_money == pytest.approx(volatility, abs=1e-4)


def test_time_runs_from_the_quote_to_the_settlement():
    rows = pd.concat([chain("2013-03-04", days=(11,)).assign(root=root) for root in ("SPX", "SPXW")])
    saturday = chain("2013-03-04", days=(12,)).assign(root="XSP")
    expiries = computed(pd.concat([rows, saturday]), hour=15.0)[1]["option_expiries"].set_index("root")
    assert (expiries.years * 365 * 24 - 11 * 24).to_dict() == pytest.approx(
        {"SPX": -5.5, "SPXW": 1, "XSP": 1}
    )
    assert expiries.working_days.to_dict() == {"SPX": 8, "SPXW": 9, "XSP": 9}


@pytest.mark.parametrize("days", [25, 26, 27, 47])
def test_an_expiry_on_a_day_of_rest_is_taken_at_its_word(days):
    """Good Friday, a Saturday, a Sunday and a third Saturday."""
    assert computed(chain(days=(days,)), "XNYS")[0].at_the_money == pytest.approx(0.2)


@pytest.mark.parametrize("skew", [0.0, -0.4])
@pytest.mark.parametrize("first", [60, 61.5, 63, 64.5])
def test_the_index_is_corrected_for_strikes_far_apart(first, skew):
    """Cboe's sum is 0.01 too high on these."""
    fine = computed(chain(strikes=np.arange(60, 141, 0.25), skew=skew))[0]
    day = computed(chain(strikes=np.arange(first, 141, 5), skew=skew))[0]
    assert day.vix == pytest.approx(fine.vix, abs=0.001)
    assert "vix corrected" in day.note


def test_empty_quotes_do_not_move_the_index():
    rows = chain()
    good = computed(rows)[0]
    rows.loc[(rows.type == "put") & rows.strike.isin([94, 95, 100]), ["bid", "ask"]] = 0.0
    assert computed(rows)[0].vix == pytest.approx(good.vix, abs=1e-6)


def test_a_sound_quote_deep_in_the_money_is_not_called_out_of_bounds():
    rows = chain(days=(25, 102))
    mids = ((rows.bid + rows.ask) / 2).round(2)
    rows = rows.assign(bid=(mids - 0.05).clip(lower=0), ask=mids + 0.05)
    rows.loc[20, ["bid", "ask"]] -= 0.3
    reasons = computed(rows)[1]["option_quotes"].reason
    assert reasons.index[reasons == "out_of_bounds"].tolist() == [20]
    assert set(reasons.dropna()) == {"out_of_bounds", "no_time_value", "no_bid"}


def test_bad_quotes_are_dropped_by_reason_and_move_nothing():
    rows = chain(strikes=range(80, 121))
    good = computed(rows)[0]
    spoiled = {
        "crossed": ("call", 95, 6.0, 5.0),
        "empty": ("put", 104, np.nan, np.nan),
        "no_bid": ("call", 103, 0.0, 0.5),
        "out_of_bounds": ("call", 99, 150.0, 151.0),
    }
    at = {}
    for reason, (kind, strike, *prices) in spoiled.items():
        is_it = (rows.type == kind) & (rows.strike == strike) & (rows.expiration == "2024-03-29")
        rows.loc[is_it, ["bid", "ask"]], at[reason] = prices, is_it.idxmax()
    expired = rows[:2].assign(expiration=rows.date)
    day, tables = computed(pd.concat([rows, expired]))
    reasons = tables["option_quotes"].reason
    assert {reason: reasons[row] for reason, row in at.items()} == {reason: reason for reason in at}
    assert reasons.tail(2).tolist() == ["expired"] * 2
    assert day.dropped_quotes == good.dropped_quotes + 6
    assert day.at_the_money == pytest.approx(0.2)
    assert day.vix == pytest.approx(good.vix, abs=0.0005)


@pytest.mark.parametrize(("strike", "bid", "ask"), [(88, 0.01, 20.0), (88, 5.0, 5.1), (98, 0.01, 0.02)])
def test_a_quote_out_of_order_with_its_neighbours_is_dropped(strike, bid, ask):
    rows = chain()
    good = computed(rows)[0]
    rows.loc[
        (rows.type == "put") & (rows.strike == strike) & (rows.expiration == "2024-03-29"), ["bid", "ask"]
    ] = bid, ask
    day = computed(rows)[0]
    assert day.dropped_quotes == good.dropped_quotes + 1
    assert [day.vix, day.least_squares] == pytest.approx([good.vix, 0.2], abs=0.0005)


@pytest.mark.parametrize(
    ("how", "missing", "note"),
    [
        ({"days": (60,)}, ["vix", "vxo"], "no vix: no usable expiries around 30 days"),
        ({"strikes": range(96, 105)}, ["vix"], "no vix"),
        ({"strikes": range(60, 141, 10)}, ["vix"], "no vix"),
        ({"days": (4, 11)}, ["at_the_money", "vix", "vxo"], "15 working days"),
        ({"days": (32,)}, [], "vix from one expiry, of 32 days"),
    ],
)
def test_what_a_chain_cannot_support_is_missing_with_a_note(how, missing, note):
    day = computed(chain(**how))[0]
    figures = day[["at_the_money", "vix", "vxo"]].astype(float)
    assert figures.index[figures.isna()].tolist() == missing
    assert figures.dropna().to_numpy() == pytest.approx(0.2, abs=0.001)
    assert note in day.note


def test_calls_alone_need_a_rate_and_a_dividend_yield():
    calls = chain().query("type == 'call'")
    day, tables = computed(calls)
    assert "set [options] rate and dividend_yield" in day.note
    assert "option_smiles" not in tables
    assert computed(calls, rate=RATE, dividend_yield=DIVIDEND_YIELD)[0].at_the_money == pytest.approx(0.2)


def test_noise_at_short_expiries_does_not_reach_the_rate():
    rows = chain(days=(2, 4, 25, 193), strikes=range(85, 116))
    noise = np.random.default_rng(0).normal(0, 0.01, len(rows))
    expiries = computed(rows.assign(bid=rows.bid + noise, ask=rows.ask + noise))[1]["option_expiries"]
    assert expiries.rate.to_numpy() == pytest.approx(RATE, abs=0.002)


@pytest.mark.parametrize(
    ("settings", "source", "error"), [({}, "carry", 0.002), ({"rate": 0.05}, "settings", 0.0007)]
)
def test_american_options_are_recognised_and_lose_their_premium(settings, source, error):
    """Read as European, the year's volatility at the money would be 0.007 too high."""
    rows = chain(days=(25, 102, 368), strikes=np.arange(70, 131, 2.5))
    years = (rows.expiration - rows.date).dt.days / 365
    price = vm.options.binomial(100, rows.strike, years, 0.05, 0.2, kind=rows.type, american=True)
    expiries = computed(rows.assign(bid=price, ask=price), **settings)[1]["option_expiries"]
    assert set(expiries.exercise) == {"american"}
    assert set(expiries.rate_source) == {source}
    assert expiries.rate.to_numpy() == pytest.approx(0.05, abs=0.008)
    assert expiries.at_the_money.to_numpy() == pytest.approx(0.2, abs=error)


def test_a_chain_of_a_day_of_rest_is_that_of_the_last_close():
    day = computed(chain("2024-03-08", days=(28, 35)).assign(date=pd.Timestamp("2024-03-09")))[0]
    assert not day.is_trading_day
    assert day.at_the_money == pytest.approx(0.2)
