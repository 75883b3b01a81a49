"""`fit` and `rolling`: the entry points for every univariate model."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from volmodels.core.inputs import build_sample, name_events
from volmodels.core.model import RULE, Fit, Model
from volmodels.core.sample import Sample
from volmodels.core.settings import require_choice, require_horizons, require_whole
from volmodels.core.units import MEASURES, WIDE, check_variance, size_ratio, warn_of_units
from volmodels.core.windows import Windows
from volmodels.models.activity import WithActivity
from volmodels.observed.model import RANGES, STAND_IN
from volmodels.registry import create_model, find_model

#: Columns that measure the variance of the returns, or a large part of it.
VARIANCES = ("rv", "bv", "rv_down", *RANGES)


def fit(
    model: str,
    returns: Any = None,
    *,
    realized: Any = None,
    implied: Any = None,
    events: Any = None,
    activity: Literal["weekly"] | None = None,
    **settings: Any,
) -> Fit:
    """Estimate `model`. Data may come in any unit, and results come back in that unit.

    If no maximum is found there is a RuntimeWarning, `converged` is False and the numbers are NaN.
    """
    chosen, sample = prepare(model, returns, realized, implied, events, activity, settings)
    result = chosen.fit(sample)
    if not result.converged:
        _warn(f"{model} did not converge: its estimates are NaN")
    return result


def rolling(
    model: str,
    returns: Any = None,
    *,
    realized: Any = None,
    implied: Any = None,
    events: Any = None,
    activity: Literal["weekly"] | None = None,
    window: int = 1000,
    refit_every: int = 1,
    horizons: Sequence[int] = (1, 5, 22),
    **settings: Any,
) -> pd.DataFrame:
    """Out-of-sample forecasts: a row per origin, a column per horizon, holding the mean variance over it.

    Origins whose window cannot be fitted get NaN, as does a forecast outside the plausible range, and one
    RuntimeWarning counts them. Models of an observed variance replace an implausible forecast by a fallback.
    """
    chosen, sample = prepare(model, returns, realized, implied, events, activity, settings)
    window = require_whole("window", window, 1)
    if window < chosen.min_observations:
        raise ValueError(
            f"window is too short: {model} needs at least {chosen.min_observations}, got {window}"
        )
    if window > len(sample):
        raise ValueError(f"too few observations: window is {window}, but there are only {len(sample)}")
    ends = np.arange(window - 1, len(sample), require_whole("refit_every", refit_every, 1))
    windows = Windows.ending_at(ends, chosen.window_length(window), len(sample) - 1)
    horizons = require_horizons(horizons)

    rolled = chosen.roll(sample, windows, horizons, warm_start=True)
    origins = windows.origins
    labels = pd.RangeIndex(window - 1, len(sample)) if sample.index is None else sample.index[origins[0] :]

    least, most = chosen.plausible_range(chosen.observed(sample), window, origins)
    is_usable = (rolled.variance > least[:, None]) & (rolled.variance <= most[:, None])
    variance = np.where(is_usable, rolled.variance, np.nan)
    is_absurd = ~is_usable & rolled.converged[windows.window_of_origin, None]
    rows = is_absurd.any(axis=1)
    steps = chosen.stand_in(sample, window, origins[rows], max(horizons)) if rows.any() else None
    if steps is not None:
        variance[is_absurd] = chosen.at_horizons(steps, horizons)[is_absurd[rows]]
        _warn(f"{model}: {_count(labels, rows, 'an absurd forecast')}; {STAND_IN}")
    if (rows := np.isnan(variance).any(axis=1)).any():
        _warn(
            f"{model}: {np.count_nonzero(~rolled.converged)} of {len(windows)} windows could not be fitted; "
            f"{_count(labels, rows, 'NaN forecasts')}. A forecast is also NaN if it is {RULE}"
        )
    return pd.DataFrame(variance, labels, pd.Index(horizons, name="horizon"))


def prepare(
    name: str,
    returns: Any,
    realized: Any,
    implied: Any,
    events: Any,
    activity: str | None,
    settings: dict[str, Any],
) -> tuple[Model, Sample]:
    """Create the named model, and align and check the user's data for it."""
    kind = find_model(name)
    given = {"returns": returns, "realized": realized, "implied": implied}
    if len(kind.targets) > 1 and (target := kind.target_for(given)):
        settings = {"target": target, **settings}
    if events is not None:
        settings = {"events": list(name_events(events)), **settings}
    model = create_model(name, **settings)
    sample = build_sample(returns, realized, implied, events, model.needs, model.uses)
    model.check(sample)
    _check_units(model, sample)
    if "returns" not in model.needs and sample.index is not None and isinstance(returns, pd.Series):
        _warn_if_cut_short(returns.index, sample.index, model.observed_column)
    if "day" in model.uses:
        sample = sample.with_days()
    if activity is None:
        return model, sample
    require_choice("activity", activity, ("weekly",))
    wrapped = WithActivity(model)
    return wrapped, wrapped.with_times(sample)


def _check_units(model: Model, sample: Sample) -> None:
    """Warn of measures in the wrong unit. Regressors may have any unit, as their coefficients absorb it."""
    used = {"rv", *model.needs, *model.uses}
    names = [name for name in dict.fromkeys([*VARIANCES, model.measure]) if name in used]
    measures = {name: sample[name] for name in names if name in sample.columns}
    returns = sample.columns.get("returns")
    for name, values in measures.items():
        if returns is not None:
            check_variance("realized" if name == "rv" else name, values, returns)
        elif name != "rv" and "rv" in model.needs:
            remedy = "Pass both as variances per period, in one unit"
            warn_of_units(name, "rv", size_ratio(values, sample["rv"]), remedy, MEASURES)
    if returns is not None and (presample := getattr(model, "presample", None)):
        remedy = "It is a variance per period, in the square of the returns' unit"
        warn_of_units("presample", "the squared returns", size_ratio(presample, returns**2), remedy, WIDE)


def _warn_if_cut_short(given: pd.Index, used: pd.Index, series: str) -> None:
    if given[-1] != used[-1]:
        warnings.warn(
            f"the sample ends with {series} at {used[-1]}, so the later returns are left out",
            RuntimeWarning,
            stacklevel=4,
        )


def _count(origins: pd.Index, is_counted: Any, what: str) -> str:
    return f"{is_counted.sum()} of {len(origins)} origins have {what}, the first at {origins[is_counted][0]}"


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
