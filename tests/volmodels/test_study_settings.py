"""What the studies ask of the models. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import volmodels as vm
from tests.volmodels.simulated import returns
from volmodels.core.sample import Sample
from volmodels.family.forecast_error import ForecastError
from volmodels.registry import create_model

R = 100 * returns(1200)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_the_geometric_egarch_forecast_is_the_geometric_mean_of_simulated_paths(dist):
    fit = vm.fit("egarch", R, dist=dist, average="geometric")
    paths = fit.simulate(60, 20_000, seed=0).variance
    assert_allclose(fit.forecast(60), np.exp(np.log(paths).mean(axis=0)), rtol=0.012)
    assert fit.forecast(60)[-1] < 0.95 * vm.fit("egarch", R, dist=dist).forecast(60)[-1]


def test_max_d_binds_like_a_fixed_d():
    bounded = vm.fit("figarch", R, q=0, max_d=0.1)
    assert "d" in bounded.on_boundary
    assert bounded.loglik == pytest.approx(vm.fit("figarch", R, q=0, fixed={"d": 0.1}).loglik)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [("egarch", {"average": "median"}, "average"), ("figarch", {"max_d": 2}, "max_d")],
)
def test_wrong_settings_are_refused(name, settings, cause):
    with pytest.raises(ValueError, match=cause):
        vm.fit(name, R, **settings)


@pytest.mark.parametrize(
    ("name", "components", "horizon", "burn_in"),
    [("lm_agg_lin", 8, 10, 0), ("lm_agg_aff", 8, 1, 30), ("lm_agg_aff", 8, 150, 3), ("lm_agg_aff", 1, 5, 0)],
)
def test_aggregated_forecast_errors_are_those_of_the_iterated_forecast(name, components, horizon, burn_in):
    model = create_model(
        name,
        components=components,
        presample=1.3,
        burn_in=burn_in,
        criterion="forecast_error",
        fit_horizon=horizon,
    )
    sample = Sample({"returns": R})
    points = model.likelihood.space.guesses[:2]
    criterion = ForecastError(model, sample, points[0])
    for point, errors in zip(points, criterion.errors(points), strict=True):
        params = model.likelihood.evaluate(criterion.table, point[None]).params.take(0)
        steps = model.forecast(params, sample, 1, horizon)[burn_in:-horizon]
        assert_allclose(
            (errors + criterion.realized) * criterion.scale, np.sqrt(steps.mean(axis=1)), rtol=1e-9
        )
