"""`auto`'s priors: estimates pooled over many markets by benchmarks/auto_priors.py."""

from functools import cache
from io import StringIO

import numpy as np

from volmodels.combined import pooled
from volmodels.combined.features import TERM_GROUPS
from volmodels.core.sample import Array


@cache
def coefficients(measure: str) -> Array:
    """Prior coefficients, a row per horizon bucket. Weekday and earnings terms start at zero."""
    if measure == "parkinson":  # a range is more precise than a squared return, and less so than rv
        return (coefficients("closes") + 2 * coefficients("rv")) / 3
    known = _read(pooled.COEFFICIENTS[measure])
    return np.hstack([known, np.zeros((len(known), len(TERM_GROUPS) - known.shape[1]))])


@cache
def quantiles(kind: str) -> Array:
    """Prior quantiles of outcome over forecast: a row per horizon and a column per bound."""
    return _read(pooled.QUANTILES[kind])


def _read(table: str) -> Array:
    return np.ascontiguousarray(np.loadtxt(StringIO(table)).T)
