"""Forecasts and inputs that would look right and be wrong."""

import numpy as np
import pandas as pd
import pytest
from arch.data import wti

import volmodels as vm
from tests.market_data import DATA, arch_returns, if_present
from tests.volmodels.simulated import market
from volmodels.registry import create_model

RETURNS = pd.Series(market(600)["returns"], pd.bdate_range("2020-01-01", periods=600))


def percent_returns(symbol):
    if symbol == "wti":
        return 100 * np.diff(np.log(wti.load().iloc[:, 0].dropna()))
    if symbol == "sp500":
        return 100 * arch_returns(symbol).to_numpy()
    rows = pd.read_parquet(DATA / "realized" / "oxfordman_rv_21_indices_2000_2021.parquet")
    return rows[rows.symbol == symbol].ret_pct.dropna().to_numpy()


@pytest.mark.parametrize(("symbol", "window"), [("wti", 250), *if_present(("n225", 500), ("kse", 250))])
def test_an_egarch_filter_that_runs_away_between_estimations_gives_gaps(symbol, window):
    returns = percent_returns(symbol)
    with pytest.warns(RuntimeWarning, match="NaN forecasts"):
        rolled = vm.rolling("egarch", returns, window=window, refit_every=21, horizons=[1])[1]
    assert 0 < rolled.isna().mean() < 0.02
    assert rolled.dropna().between(returns.var() / 500, returns.var() * 200).all()


@pytest.mark.parametrize("symbol", ["sp500", *if_present("dax")])
def test_an_explosive_forecast_comes_with_a_warning(symbol):
    returns = percent_returns(symbol)[-1500:-1000].copy()
    returns[250] = -40
    with pytest.warns(RuntimeWarning, match="do not rely"):
        vm.fit("tgarch", returns).forecast(22)


def test_a_forecast_drawn_to_zero_by_a_halt_comes_with_a_warning():
    with pytest.warns(RuntimeWarning, match="do not rely"):
        vm.fit("ewma", np.append(RETURNS, np.zeros(120))).forecast(1)


@pytest.mark.filterwarnings("error")
def test_inputs_that_the_model_ignores_and_short_lists_of_events_cost_no_returns():
    plain = vm.fit("garch", RETURNS)
    assert (
        vm.fit("garch", RETURNS, realized=RETURNS[:300] ** 2).forecast(5).tolist()
        == plain.forecast(5).tolist()
    )
    listed = vm.fit("garch", RETURNS, events=pd.Series(1, RETURNS.index[::20]))
    assert listed.params.equals(vm.fit("garch", RETURNS, events=np.arange(600) % 20 == 0).params)
    assert vm.fit("garch", RETURNS, fixed=plain.params[["beta"]]).params.beta == plain.params.beta


def test_returns_lost_to_a_regressor_are_counted():
    with pytest.warns(RuntimeWarning, match="100 returns are left out"):
        vm.fit("garch", RETURNS, realized=RETURNS[50:500] ** 2, regressors=["rv"])


@pytest.mark.parametrize(
    "labels", [RETURNS.index.date, RETURNS.index.to_period("D"), RETURNS.index.astype(str)]
)
def test_newest_first_is_refused_however_dates_are_held(labels):
    with pytest.raises(ValueError, match="oldest to newest"):
        vm.fit("garch", RETURNS.set_axis(labels)[::-1])


def test_prices_with_a_zero_and_masked_values_are_refused():
    prices = 100 * np.exp(RETURNS.cumsum().to_numpy())
    prices[300] = 0
    with pytest.raises(ValueError, match="look like prices"):
        vm.fit("garch", prices)
    with pytest.raises(ValueError, match="NaN"):
        vm.fit("garch", np.ma.masked_array(RETURNS, np.arange(600) == 7))


@pytest.mark.parametrize("name", ["egarch", "tgarch", "aparch"])
def test_events_without_a_calendar_are_expected_in_full(name):
    """Simulated earnings days. Random calendars at their frequency must average to the forecast."""
    rng = np.random.default_rng(0)
    earnings = np.arange(3000) % 20 == 0
    returns = rng.standard_normal(3000) * np.where(earnings, 4, 1)
    fit = vm.fit(name, returns, events=earnings)
    calendars = [rng.permutation(earnings[:60]) for _ in range(30)]
    with_calendars = np.mean([fit.forecast(60, events=calendar).mean() for calendar in calendars])
    assert fit.forecast(60).mean() == pytest.approx(with_calendars, rel=0.02)
    assert fit.simulate(60, 5000, seed=1).variance.mean() == pytest.approx(with_calendars, rel=0.03)
    rolled = vm.rolling(name, returns, events=earnings, window=2998, refit_every=2, horizons=[60])
    assert rolled[60].tolist() == pytest.approx([with_calendars] * 3, rel=0.03)


@pytest.mark.parametrize("name", ["ewma", "riskmetrics2006"])
def test_parameters_fixed_by_a_series_release_none_that_the_model_holds(name):
    as_dict, as_series = (
        create_model(name, mean="constant", fixed=held) for held in ({"mu": 0.0}, pd.Series({"mu": 0.0}))
    )
    assert as_series.fixed == as_dict.fixed and len(as_dict.fixed) > 1
