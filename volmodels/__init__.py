"""Volatility models and measures: arrays in, arrays out."""

from volmodels.api import fit, rolling
from volmodels.core.model import Fit

from . import evaluation, measures, multivariate, options, risk

__all__ = ["Fit", "evaluation", "fit", "measures", "multivariate", "options", "risk", "rolling"]
