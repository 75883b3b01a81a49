"""Simulated markets for the tests, made without any code of the package."""

from functools import cache

import numpy as np

from volmodels.core.sample import Sample
from volmodels.family.model import ArchModel
from volmodels.registry import MODELS

FAMILY = [name for name, model in MODELS.items() if issubclass(model, ArchModel)]
DISTS = ["normal", "t", "skewt", "ged"]


@cache
def market(n=3000, seed=1):
    """Decimal returns with two components, leverage and fat tails, and noisy views of their variance."""
    random = np.random.default_rng(seed)
    z = random.standard_t(9, n) * np.sqrt(7 / 9)
    variance, slow, fast = np.empty(n), 1.0, 1.0
    for t in range(n):
        variance[t] = 0.08 + 0.42 * slow + 0.5 * fast
        square = variance[t] * z[t] ** 2
        slow = 0.98 * slow + 0.02 * square
        fast = 0.72 * fast + 0.28 * square * (1.5 if z[t] < 0 else 0.5)
    variance *= 1e-4
    rv = variance * random.lognormal(-0.08, 0.4, n)
    return Sample(
        {
            "returns": 3e-4 + np.sqrt(variance) * z,
            "rv": rv,
            "implied": np.append(variance[1:], variance[-1]) * random.lognormal(0.2, 0.2, n),
            "bv": rv * random.lognormal(-0.08, 0.15, n),
            "rq": rv**2 * random.lognormal(0.3, 0.4, n),
            "rv_down": rv * random.beta(12 - 2 * np.sign(z), 12),
            "parkinson": variance * random.gamma(2.5, 0.3, n),
            "monday": (np.arange(n) % 5 == 0) * 1.0,
            "unused": np.where(np.arange(n) % 7 == 0, np.nan, 1.0),
        }
    )


def returns(n=3000, seed=1):
    return market(n, seed)["returns"].copy()


def in_unit(sample, factor):
    """The same market with returns multiplied by `factor`."""
    powers = {"returns": 1, "rq": 4} | dict.fromkeys(["rv", "implied", "bv", "rv_down", "parkinson"], 2)
    return Sample({name: values * factor ** powers.get(name, 0) for name, values in sample.columns.items()})
