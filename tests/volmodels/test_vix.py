import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from tests.simulated_chains import RATE, chain


def wide(**how):
    rows = chain(**how)
    rows["years"] = (rows.expiration - rows.date).dt.days / 365
    rows = rows.pivot(index=["years", "strike"], columns="type", values=["bid", "ask"])
    return rows.set_axis([f"{kind}_{side}" for side, kind in rows], axis=1).reset_index().assign(rate=RATE)


@pytest.mark.published
def test_the_worked_example_of_cboe(data):
    quotes = pd.read_csv(data / "benchmarks" / "vix_whitepaper_weeklys_inputs.csv")
    quotes["years"] = quotes.minutes_to_expiry / 525_600
    assert vm.options.vix(quotes) == pytest.approx(13.685821, abs=5e-7)
    assert vm.options.vix(quotes.sample(frac=1, random_state=0)) == vm.options.vix(quotes)


@pytest.mark.parametrize("days", [(25, 39), (4, 25, 39, 102), (35, 63)])
def test_total_variance_is_linear_between_the_nearest_expiries(days):
    def variance(left):
        return (0.0005 + 0.04 * left / 365) / (left / 365)

    quotes = wide(days=days, volatility=np.sqrt(variance(np.array(days))), strikes=np.arange(50, 170, 0.25))
    assert vm.options.vix(quotes) == pytest.approx(100 * np.sqrt(variance(30)), abs=0.01)


def test_the_strip_ends_at_two_zero_bids_in_a_row():
    quotes = wide(days=(30,))
    gap, wild = quotes.strike.isin([85, 86]), quotes.strike == 70
    quotes.loc[gap, "put_bid"] = 0
    plain = vm.options.vix(quotes)
    quotes.loc[wild, ["put_bid", "put_ask"]] = 1.0
    assert vm.options.vix(quotes) == plain


def test_a_price_above_its_ceiling_is_passed_over():
    quotes = wide(days=(30,))
    is_spoiled = quotes.strike.isin([92, 108])
    without = vm.options.vix(quotes[~is_spoiled])
    quotes.loc[quotes.strike == 92, ["put_bid", "put_ask"]] = 150.0
    quotes.loc[quotes.strike == 108, ["call_bid", "call_ask"]] = 150.0
    assert vm.options.vix(quotes) == without


@pytest.mark.parametrize(
    ("strikes", "doubt"), [(range(96, 105), "end too soon"), (range(60, 141, 10), "too far apart")]
)
def test_thin_strikes_give_a_warning(strikes, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert abs(vm.options.vix(wide(days=(30,), strikes=strikes)) - 20) > 0.5


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda quotes: quotes.drop(columns="put_ask"), "missing: put_ask"),
        (lambda quotes: quotes[quotes.years > 0.2], "the nearest has 102"),
        (lambda quotes: quotes.assign(put_bid=0.0), "no strike has both"),
        (lambda quotes: quotes.assign(rate=4.0), "must be decimal"),
        (lambda quotes: quotes.assign(years=np.nan), "finite years"),
        (lambda quotes: pd.concat([quotes, quotes.assign(put_ask=99.0)]), "same years and strike"),
        (lambda quotes: quotes[:0], "no VIX"),
    ],
)
def test_quotes_that_give_no_index_say_why(spoil, cause):
    with pytest.raises(ValueError, match=cause):
        vm.options.vix(spoil(wide()))
