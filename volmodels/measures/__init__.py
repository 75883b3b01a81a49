"""Measures of a day's variance from its prices. Log returns in, variances in the same unit squared out.

Intraday returns run along the last axis: one day, or a row per day. Missing inputs (NaN) give missing
results, and so does a day with too few returns for the formula.
"""

from volmodels.measures.jumps import jump_statistic, jump_variation, lee_mykland, signed_jump
from volmodels.measures.noise import realized_kernel, signature, subsampled_variance, two_scale_variance
from volmodels.measures.ranges import garman_klass, parkinson, rogers_satchell, yang_zhang
from volmodels.measures.realized import (
    bipower_variation,
    medrv,
    minrv,
    realized_quarticity,
    realized_variance,
    semivariances,
    tripower_quarticity,
)

__all__ = [
    "bipower_variation",
    "garman_klass",
    "jump_statistic",
    "jump_variation",
    "lee_mykland",
    "medrv",
    "minrv",
    "parkinson",
    "realized_kernel",
    "realized_quarticity",
    "realized_variance",
    "rogers_satchell",
    "semivariances",
    "signature",
    "signed_jump",
    "subsampled_variance",
    "tripower_quarticity",
    "two_scale_variance",
    "yang_zhang",
]
