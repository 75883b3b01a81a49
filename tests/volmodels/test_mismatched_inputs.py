"""Two inputs in different units, or with labels that do not match. Simulated, unless `real_data` is used."""

import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from tests.market_data import arch_range_variance, arch_returns
from tests.volmodels.simulated import market
from volmodels import evaluation as ev
from volmodels import measures, multivariate, risk

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAYS = pd.DataFrame(dict(market(600).columns), pd.bdate_range("2020", periods=600))
R, RV = DAYS.returns, DAYS.rv
FORECAST, VAR = RV.ewm(alpha=0.2).mean(), 2.33 * RV.ewm(alpha=0.2).mean() ** 0.5
PAIR = pd.DataFrame({"a": R, "b": market(600, 2)["returns"]})
PAIR_RV = pd.DataFrame({"a": RV, "b": market(600, 2)["rv"]})
LOW = 100 * np.exp(R.cumsum())

#: Each takes the function that puts one of its variances in another unit.
OF_VARIANCES = {
    "fit": lambda unit: vm.fit("har", R, realized=unit(RV)),
    "rolling": lambda unit: vm.rolling("har", R, realized=unit(RV), window=590),
    "arrays": lambda unit: vm.fit("realized_garch", R.to_numpy(), realized=unit(RV).to_numpy()),
    "range": lambda unit: vm.fit("har", R, realized=unit(DAYS[["parkinson"]]), measure="parkinson"),
    "bipower": lambda unit: vm.fit("har_cj", realized=DAYS[["rv"]].assign(bv=unit(DAYS.bv))),
    "presample": lambda unit: vm.fit("ewma", R, presample=unit(1e-4)),
    "risk": lambda unit: risk.forecast("har", R, realized=unit(RV), methods="parametric", horizons=1),
    "covariance": lambda unit: multivariate.fit("ewma", PAIR, realized=PAIR_RV.assign(b=unit(PAIR_RV.b))),
    "qlike": lambda unit: ev.qlike(R**2, unit(FORECAST)),
    "loss": lambda unit: ev.loss(unit(RV), FORECAST, "mse"),
    "theil_u": lambda unit: ev.theil_u(RV, FORECAST, unit(FORECAST)),
    "proportion_explained": lambda unit: ev.proportion_explained(RV, unit(FORECAST)),
    "mincer_zarnowitz": lambda unit: ev.mincer_zarnowitz(RV, unit(FORECAST)),
    "encompassing": lambda unit: ev.encompassing(RV, FORECAST, unit(DAYS.implied)),
    "mrae": lambda unit: ev.mrae(RV[:30], unit(FORECAST[:30])),
}
#: And these the factor on one input.
OF_LEVELS = {
    "backtest": lambda k: risk.backtest(R, k * VAR, expected_shortfall=1.15 * k * VAR),
    "constant": lambda k: risk.kupiec(R, 0.025 * k),
    "conditional_coverage": lambda k: risk.conditional_coverage(k * R, VAR),
    "quantile_loss": lambda k: risk.quantile_loss(R, k * VAR),
    "capital_charge": lambda k: risk.capital_charge(R, k * VAR, 3.2 * k * VAR),
    "ten_day": lambda k: risk.capital_charge(R, VAR, 3.2 * k * VAR),
    "diebold_mariano": lambda k: ev.diebold_mariano(ev.loss(RV, FORECAST, "mae"), k**2 * abs(RV - DAYS.bv)),
    "confidence_set": lambda k: ev.model_confidence_set({"a": RV, "b": k**2 * DAYS.bv}, resamples=10),
    "garman_klass": lambda k: measures.garman_klass(1.01 * LOW, 1.02 * LOW, LOW, k * LOW),
    "jump_variation": lambda k: measures.jump_variation(RV, k**2 * DAYS.bv),
}


def assert_one_warning(call, argument):
    with pytest.warns(RuntimeWarning) as caught:
        call(argument)
    assert [each.filename for each in caught if "different units" in str(each.message)] == [__file__]


@pytest.mark.parametrize("entry", OF_VARIANCES)
def test_a_variance_in_another_unit_is_noticed(entry):
    OF_VARIANCES[entry](lambda v: 0.6 * v)  # as without the night
    for unit in (np.sqrt, lambda v: 252 * v, lambda v: 1e4 * v, lambda v: v / 1e4):
        assert_one_warning(OF_VARIANCES[entry], unit)


@pytest.mark.parametrize("entry", OF_LEVELS)
def test_percent_against_decimals_is_noticed(entry):
    OF_LEVELS[entry](1)
    for factor in (100, 0.01):
        assert_one_warning(OF_LEVELS[entry], factor)


def test_a_shortfall_in_another_unit_is_not_called_swapped():
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="in different units"):
        risk.joint_loss(100 * R, 100 * VAR, 1.15 * VAR)


def test_one_bad_row_and_many_zero_returns_raise_no_alarm():
    vm.fit("har", R, realized=RV.mask(RV.index == RV.index[9], 50.0))
    vm.fit("har", R.where(np.arange(600) % 3 == 0, 0.0), realized=RV / 3)


def test_implied_volatility_needs_no_warning_as_its_unit_does_not_matter():
    daily, yearly = (vm.fit("implied", R, implied=k * DAYS.implied**0.5).forecast(5) for k in (1, 1587))
    assert yearly == pytest.approx(daily, rel=1e-5)


def test_real_realized_variance_raises_no_alarm_unless_it_is_a_volatility(real_data):
    if real_data:
        rows = pd.read_parquet(real_data / "realized/oxfordman_rv_21_indices_2000_2021.parquet")
        indices = [days for _, days in rows.groupby("symbol")]
    else:
        indices = [
            pd.DataFrame({"ret_pct": 100 * arch_returns(name), "rv_pct2": 1e4 * arch_range_variance(name)})
            for name in ("sp500", "nasdaq")
        ]
    for days in indices:
        days = days[days.rv_pct2 > 0].dropna()
        vm.fit("random_walk", days.ret_pct, realized=days.rv_pct2)
        with pytest.warns(RuntimeWarning, match="different units"):
            vm.fit("random_walk", days.ret_pct / 100, realized=days.rv_pct2**0.5 / 100)


#: Each takes the functions that relabel its two inputs.
ALIGNING = {
    "fit": lambda first, second: vm.fit("har", first(R), realized=second(RV)),
    "events": lambda first, second: vm.fit("garch", first(R), events=second(DAYS.monday)),
    "evaluation": lambda first, second: ev.qlike(first(RV), second(FORECAST)),
    "backtest": lambda first, second: risk.backtest(first(R), second(VAR)),
    "covariance": lambda first, second: multivariate.fit("ewma", first(PAIR), realized=second(PAIR_RV)),
}


def same(x):
    return x


def in_zone(zone):
    return lambda x: x.tz_localize(zone)


@pytest.mark.parametrize("entry", ALIGNING)
@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (lambda x: x[:0], same, "is empty"),
        (same, lambda x: x[:0], "is empty"),
        (in_zone("America/New_York"), in_zone("UTC"), "zones differ.* UTC .* America/New_York"),
        (same, in_zone("UTC"), "zones differ.*without a zone"),
        (in_zone("Europe/London"), in_zone("UTC"), "zones differ"),  # which agree in winter
        (same, lambda x: x.shift(16, "h"), "times of day differ.*16:00"),
        (same, lambda x: x.reset_index(drop=True), "whole numbers.*time stamps"),
        (same, lambda x: x.to_period("D"), "periods.*time stamps"),
        (same, lambda x: x.shift(2000, "D"), "shares no date.*from 2025.*from 2020"),
    ],
)
def test_labels_that_do_not_match_are_explained(entry, first, second, cause):
    with pytest.raises(ValueError, match=cause):
        ALIGNING[entry](first, second)


def test_the_same_instants_match_in_any_zone():
    r, rv = R.tz_localize("UTC"), RV.tz_localize("UTC").tz_convert("America/New_York")
    assert vm.fit("har", r, realized=rv).params.equals(vm.fit("har", R, realized=RV).params)


def test_an_optional_input_in_another_zone_is_left_out_with_the_cause():
    with pytest.warns(RuntimeWarning, match="implied is left out.*zones differ"):
        vm.api.prepare("auto", R, None, DAYS.implied.tz_localize("UTC"), None, None, {})


def test_a_missing_column_of_realized_is_named():
    with pytest.raises(ValueError, match="realized has no column 'b'"):
        multivariate.fit("ewma", PAIR, realized=PAIR_RV[["a"]])
