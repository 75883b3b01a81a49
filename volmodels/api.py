"""`fit` and `rolling`: the two ways into every model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from volmodels.model import Model
from volmodels.registry import create_model, find_model
from volmodels.results import Fit
from volmodels.sample import Sample, build_sample
from volmodels.windows import Windows


def fit(
    model: str, returns: Any = None, *, realized: Any = None, implied: Any = None, **settings: Any
) -> Fit:
    """Estimate `model`. Data may come in any unit, and results come back in that unit."""
    chosen, sample = _prepare(model, returns, realized, implied, settings)
    return chosen.fit(sample)


def rolling(
    model: str,
    returns: Any = None,
    *,
    realized: Any = None,
    implied: Any = None,
    window: int = 1000,
    refit_every: int = 1,
    horizons: Sequence[int] = (1, 5, 22),
    **settings: Any,
) -> pd.DataFrame:
    """Out-of-sample forecasts: a row per origin, a column per horizon, holding the mean variance over it."""
    chosen, sample = _prepare(model, returns, realized, implied, settings)
    if not chosen.min_observations <= window <= len(sample):
        raise ValueError(f"window must lie between {chosen.min_observations} and {len(sample)}, got {window}")
    windows = Windows.ending_at(np.arange(window - 1, len(sample), refit_every), window, len(sample) - 1)
    rolled = chosen.roll(sample, windows, horizons, warm_start=True)
    origins = windows.origins if sample.index is None else sample.index[window - 1 :]
    return pd.DataFrame(rolled.variance, origins, list(horizons))


def _prepare(
    name: str, returns: Any, realized: Any, implied: Any, settings: dict[str, Any]
) -> tuple[Model, Sample]:
    if realized is None and implied is not None and "implied" in find_model(name).targets:
        settings = {"target": "implied", **settings}
    model = create_model(name, **settings)
    sample = build_sample(returns, realized, implied)
    model.check(sample)
    return model, sample
