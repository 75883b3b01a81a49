"""`forecast` and `rolling`: VaR and expected shortfall on top of any model of the registry."""

import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from volmodels.api import prepare
from volmodels.core.inputs import build_sample
from volmodels.core.model import Model
from volmodels.core.sample import Sample
from volmodels.core.settings import require_whole
from volmodels.core.windows import Windows
from volmodels.registry import create_model
from volmodels.risk.assessment import compute_var_es
from volmodels.risk.filtering import return_forecasts
from volmodels.risk.spec import LEAST_RETURNS, METHODS, RiskSpec


def forecast(
    model: str,
    returns: Any,
    *,
    realized: Any = None,
    implied: Any = None,
    methods: str | Sequence[str] = METHODS,
    levels: float | Sequence[float] = RiskSpec.levels,
    horizons: int | Sequence[int] = RiskSpec.horizons,
    **settings: Any,
) -> pd.DataFrame:
    """Estimate on all the data and forecast: a row per method, horizon and level, in the returns' unit.

    `settings` are the model's, and `historical_days`, `tail_size` and `multi_day`.
    """
    chosen, sample, spec = _set_up(model, returns, realized, implied, (methods, levels, horizons), settings)
    return _figures(chosen, sample, returns, len(sample), 1, spec).droplevel("origin")


def rolling(
    model: str,
    returns: Any,
    *,
    realized: Any = None,
    implied: Any = None,
    window: int = 1000,
    refit_every: int = 22,
    methods: str | Sequence[str] = METHODS,
    levels: float | Sequence[float] = RiskSpec.levels,
    horizons: int | Sequence[int] = RiskSpec.horizons,
    **settings: Any,
) -> pd.DataFrame:
    """As `forecast`, out of sample: a row per method, horizon, level and origin, the last day used."""
    chosen, sample, spec = _set_up(model, returns, realized, implied, (methods, levels, horizons), settings)
    require_whole("window", window, max(chosen.min_observations, LEAST_RETURNS), len(sample))
    return _figures(chosen, sample, returns, window, require_whole("refit_every", refit_every, 1), spec)


def _set_up(
    name: str, returns: Any, realized: Any, implied: Any, wanted: tuple[Any, ...], settings: dict[str, Any]
) -> tuple[Model, Sample, RiskSpec]:
    own = {each.name: settings.pop(each.name) for each in fields(RiskSpec) if each.name in settings}
    spec = RiskSpec(*wanted, **own)
    model, sample = prepare(name, returns, realized, implied, settings.pop("events", None), None, settings)
    known = sample.columns.get("returns", np.empty(0))
    known = known[~np.isnan(known)]
    if len(known) < LEAST_RETURNS:
        raise ValueError(
            f"too few observations: VaR needs at least {LEAST_RETURNS} returns, got {len(known)}"
        )
    if "returns" not in model.needs:
        create_model("ewma").check(Sample({"returns": known}))  # as any model of returns would
    return model, sample, spec


def _figures(
    model: Model, sample: Sample, returns: Any, window: int, refit_every: int, spec: RiskSpec
) -> pd.DataFrame:
    length = model.window_length(window)
    windows = Windows.ending_at(np.arange(window - 1, len(sample), refit_every), length, len(sample) - 1)
    ahead = return_forecasts(model, sample, windows, length, max(spec.horizons))
    whole, days = build_sample(returns), None
    if whole.index is not None and len(whole) > len(sample):  # the model lacks a measure on some days
        days = whole.index.get_indexer(sample.index)
    assessment = compute_var_es(whole["returns"], windows, ahead, spec, days)
    has_failed = ~(assessment.rows[assessment.fallbacks.columns] > 0).all(axis=1).to_numpy()
    if has_failed.any():
        warnings.warn(
            f"{model.name}: the model or the method failed in {has_failed.sum()} of {len(has_failed)} rows, "
            "whose status is fallback: Student's t on the historical volatility stands in",
            RuntimeWarning,
            stacklevel=3,
        )
    rows = assessment.settled(has_failed).drop(columns="fit").astype({"method": "str", "status": "str"})
    rows = rows.set_index(["method", "horizon", "level", "origin"]).sort_index()
    if sample.index is None:
        return rows
    origins = rows.index.get_level_values("origin")
    return rows.droplevel("origin").set_index(sample.index[origins].rename("origin"), append=True)
