import numpy as np
import pytest

from tests.simulated import daily_prices, with_measures
from volmodels.core.sample import Sample
from volmodels.registry import create_model


@pytest.mark.parametrize(
    ("name", "settings"),
    [("gjr", {}), ("garch", {"ar": 2}), ("log_har", {}), ("sv", {"draws": 100}), ("lmsv", {})],
)
def test_one_step_continues_the_fit_with_the_forecasts(name, settings):
    days = with_measures(daily_prices(501))
    sample = Sample({"returns": np.diff(np.log(days.close)), "rv": days.rv.to_numpy()[1:]})
    model = create_model(name, **settings)
    fit = model.fit(sample.cut(0, 450))
    variances = model.one_step(dict(fit.params), sample, 450)
    np.testing.assert_allclose(variances[:450], fit.conditional_variance, rtol=1e-9)
    np.testing.assert_allclose(
        variances[450:], model.forecast(dict(fit.params), sample, 450, 1)[:-1, 0], rtol=1e-9
    )
