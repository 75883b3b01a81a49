"""Volatility models and measures: arrays in, arrays out."""

from volmodels import measures
from volmodels.api import fit, rolling
from volmodels.results import Fit

__all__ = ["Fit", "fit", "measures", "rolling"]
