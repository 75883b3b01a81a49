"""Covariance models, and the risk of portfolios."""

from volmodels.multivariate.api import CovarianceFit, fit
from volmodels.multivariate.panel import common_returns
from volmodels.multivariate.realized import realized_covariance

__all__ = ["CovarianceFit", "common_returns", "fit", "realized_covariance"]
