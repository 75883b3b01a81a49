"""What the author of a new model gets without stating it, and is told of its likely mistakes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.volmodels.simulated import FAMILY, market
from volmodels.core.settings import Catalogue
from volmodels.family.equation import check_units
from volmodels.family.model import ArchModel
from volmodels.family.parameters import Parameter
from volmodels.models.har import Har
from volmodels.models.qgarch import Qgarch
from volmodels.models.tgarch import Tgarch
from volmodels.observed.regression import HarTerm
from volmodels.registry import create_model


def test_a_parameter_without_its_unit_is_refused():
    class Forgetful(Qgarch):
        def parameters(self):
            return [Parameter("gamma") if each.name == "gamma" else each for each in super().parameters()]

    with pytest.raises(ValueError, match=r"depends on the unit of the returns.*gamma: 0"):
        Forgetful().fit(market())


def test_a_recursion_in_the_volatility_must_say_so_both_ways():
    class OneWay(Tgarch):
        level = ArchModel.level

    with pytest.raises(ValueError, match="`level` must be the inverse of `variance`"):
        OneWay().fit(market())


@pytest.mark.parametrize("name", FAMILY)
def test_no_model_of_the_family_is_refused_for_its_units(name):
    check_units(create_model(name, dist="skewt", ar=1, in_mean="variance"))


def test_a_variant_cannot_take_the_name_of_its_parent():
    class Nameless(Qgarch):
        pass

    with pytest.raises(ValueError, match="Nameless needs a name of its own: 'qgarch' is taken"):
        Catalogue("model", [Qgarch, Nameless])


def test_a_model_without_a_formula_for_its_forecast_gets_the_same_one(monkeypatch):
    fit = Qgarch().fit(market())
    by_formula = fit.forecast(500)
    monkeypatch.setattr(Qgarch, "expected_variances", ArchModel.expected_variances)
    assert not np.array_equal(fit.forecast(500), by_formula)
    assert_allclose(fit.forecast(500), by_formula, rtol=1e-6)


def test_a_term_of_har_cannot_reach_further_back_than_the_days_held_back():
    class Quarterly(Har):
        def terms(self):
            return [*super().terms(), HarTerm("beta_quarter", "own", 66)]

    with pytest.raises(ValueError, match="beta_quarter must span 1 to 22 days"):
        Quarterly().fit(market())
