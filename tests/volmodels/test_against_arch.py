"""The arch package as a peer: on simulated returns, and on the Dow 30. Both start from the same variance."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch import univariate as peer
from numpy.testing import assert_allclose

import volmodels as vm
from tests.market_data import DATA, arch_prices, real_case_of
from tests.volmodels.simulated import returns
from volmodels.core.sample import Sample
from volmodels.core.windows import Windows
from volmodels.registry import create_model

# arch counts the lags of the shock with p and those of the variance with q, the reverse of Bollerslev.
SHARED = {
    "arch(3)": ("arch", {"q": 3}, lambda: peer.ARCH(3)),
    "garch": ("garch", {}, peer.GARCH),
    "garch(2,1)": ("garch", {"p": 2}, lambda: peer.GARCH(p=1, q=2)),
    "garch(1,2)": ("garch", {"q": 2}, lambda: peer.GARCH(p=2, q=1)),
    "ewma": ("ewma", {"decay": "estimate", "mean": "constant"}, lambda: peer.EWMAVariance(None)),
    "gjr": ("gjr", {}, lambda: peer.GARCH(o=1)),
    "tgarch": ("tgarch", {}, lambda: peer.GARCH(o=1, power=1.0)),
    "aparch": ("aparch", {}, peer.APARCH),
    "egarch": ("egarch", {}, lambda: peer.EGARCH(o=1)),
    "egarch(1,2)": ("egarch", {"q": 2}, lambda: peer.EGARCH(p=2, o=2, q=1)),
}
ERRORS = {"normal": peer.Normal, "t": peer.StudentsT, "skewt": peer.SkewStudent, "ged": peer.GeneralizedError}
#: Where arch, like us, forecasts more than one step without simulation.
LINEAR = ("arch", "garch", "ewma", "gjr")

pytestmark = pytest.mark.filterwarnings("ignore:::arch")


@cache
def dow():
    prices = pd.read_parquet(DATA / "daily" / "dow30_adjclose_1962_2015.parquet")
    prices = prices.set_index(pd.to_datetime(prices["date"])).groupby("symbol")["adj_close"]
    return {symbol: np.log(closes) for symbol, closes in prices}


def compare(case, dist, r):
    """Check the forecasts at our estimates; return our log-likelihood less that at arch's estimates."""
    name, settings, volatility = SHARED[case]
    process = volatility()
    process.backcast = lambda residuals: process.backcast_transform(r.var())  # its forecasts start anew
    if case == "egarch(1,2)":
        # arch clips the variance. After the bad price of KO in 1965 that makes it another likelihood.
        process.variance_bounds = lambda residuals, power=2.0: np.tile([1e-100, 1e100], (len(residuals), 1))
    model = peer.ConstantMean(r, volatility=process, distribution=ERRORS[dist](), rescale=False)
    theirs = model.fit(disp="off", backcast=r.var(), show_warning=False)
    ours = vm.fit(name, r, dist=dist, presample=r.var(), **settings)
    # arch takes half of the variance to come from falls, which skewed errors belie.
    steps = 22 if name in LINEAR and (name, dist) != ("gjr", "skewt") else 1
    forecast = model.forecast(ours.params.to_numpy(), horizon=steps).residual_variance.iloc[-1]
    assert_allclose(ours.forecast(steps), forecast, rtol=1e-8)
    return ours.loglik - theirs.loglikelihood


@pytest.mark.parametrize(
    ("case", "dist"), [(case, "normal") for case in SHARED] + [("gjr", d) for d in list(ERRORS)[1:]]
)
def test_same_maximum_and_forecasts_on_simulated_returns(case, dist):
    assert -1e-6 < compare(case, dist, 100 * returns()) < 1e-3


@pytest.mark.parametrize("case", ["tgarch", "aparch", "egarch", "egarch(1,2)"])
def test_our_exact_forecast_is_the_mean_of_the_paths_that_arch_simulates(case):
    name, settings, volatility = SHARED[case]
    r = 100 * returns()
    ours = vm.fit(name, r, **settings)
    model = peer.ConstantMean(r, volatility=volatility(), distribution=peer.Normal(seed=1))
    theirs = model.fix(ours.params.to_numpy()).forecast(horizon=22, method="simulation", simulations=40_000)
    assert_allclose(ours.forecast(22), theirs.residual_variance.iloc[-1], rtol=0.012)


def test_same_autoregressive_mean():
    r = 100 * returns()
    theirs = peer.ARX(r, lags=2, volatility=peer.GARCH()).fit(disp="off", backcast=1.0)
    ours = vm.fit("garch", r, ar=2, presample=1.0)
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=1e-5)
    assert_allclose(ours.params, theirs.params, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dist", ERRORS)
@pytest.mark.parametrize("case", SHARED)
@real_case_of(test_same_maximum_and_forecasts_on_simulated_returns)
def test_never_below_arch_on_the_dow(case, dist):
    gaps = pd.Series({symbol: compare(case, dist, 100 * np.diff(prices)) for symbol, prices in dow().items()})
    assert len(gaps) == 30
    assert (gaps > -1e-3).all(), gaps[~(gaps > -1e-3)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["garch", "igarch", "egarch"])
def test_two_year_windows_of_weekly_returns_hardly_ever_fail(real_data, name):
    indices = (np.log(arch_prices(index).close) for index in ("sp500", "nasdaq"))
    usable = []
    for prices in dow().values() if real_data else indices:
        weekly = np.diff(prices.resample("W-WED").last().dropna())
        ends = np.arange(103, len(weekly), 26)
        rolled = create_model(name).roll(
            Sample({"returns": weekly}), Windows(ends - 103, ends, ends), (1, 260), False
        )
        usable.extend(rolled.converged & (np.isfinite(rolled.variance) & (rolled.variance > 0)).all(axis=1))
    assert len(usable) > (2000 if real_data else 70)
    assert np.mean(usable) >= 0.99
