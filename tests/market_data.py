"""Real market data: the series that the arch package ships, and a folder that cannot be redistributed."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("VOLCAST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def if_present(*cases):
    """Further cases of a test, which read DATA. Without that folder they do not exist."""
    return list(cases) if DATA.is_dir() else []


def real_case_of(other_test):
    """Collect this test only where DATA is present, as `other_test` checks the same without it."""

    def decorate(test):
        test.__test__ = DATA.is_dir()
        return test

    assert other_test.__name__.startswith("test_") and getattr(other_test, "__test__", True)
    return decorate


def arch_prices(name):
    """Daily "sp500" or "nasdaq", 1999 to 2018, with open, high, low and close."""
    from arch.data import nasdaq, sp500

    return {"sp500": sp500, "nasdaq": nasdaq}[name].load().rename(columns=str.lower)


def arch_returns(name):
    return np.log(arch_prices(name).close).diff().dropna()


def arch_range_variance(name):
    """Parkinson's estimate, on the days of `arch_returns`."""
    prices = arch_prices(name)[1:]
    return np.log(prices.high / prices.low) ** 2 / np.log(16)


def arch_vix():
    """Closes, 2014 to 2018."""
    from arch.data import vix

    return vix.load().vix.dropna()[:"2018"]
