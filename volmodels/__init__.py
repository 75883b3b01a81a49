"""Volatility models and measures: arrays in, arrays out."""

from volmodels.api import fit, rolling
from volmodels.results import Fit

__all__ = ["Fit", "evaluation", "fit", "measures", "multivariate", "options", "risk", "rolling"]
