"""Covariance models, and the risk of portfolios."""

from volmodels.multivariate.api import CovarianceFit, fit
from volmodels.multivariate.matrices import realized_covariance

__all__ = ["CovarianceFit", "fit", "realized_covariance"]
