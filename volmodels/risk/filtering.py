"""Run a model over its windows, for the variances behind VaR and expected shortfall."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from volmodels.core.model import Model, plausible_range
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows
from volmodels.family.parameters import Values
from volmodels.risk.return_forecast import ReturnForecast

#: None for a window that could not be fitted.
Params = Mapping[str, float] | None
#: A window's parameters, and its forecasts by origin and step.
Forecasts = tuple[Mapping[str, float], Array] | None


def return_forecasts(
    model: Model,
    sample: Sample,
    windows: Windows,
    length: int,
    steps: int,
    stored: Sequence[Params] | None = None,
) -> list[ReturnForecast | None]:
    """An `ReturnForecast` for each window of at most `length` days, or None. Implausible forecasts are NaN.

    Without `stored` parameters, each window is estimated.
    """
    sample = sample.cut(0, windows.last_origin[-1] + 1)
    first = windows.end[0]
    least, most = plausible_range(model.observed(sample), length, np.arange(first, len(sample)))
    # An online model's past forecasts are the same for every window, so compute them once.
    seen = sample if stored is None else sample.cut(0, windows.end[-1] + 1)
    one_step = model.one_step({}, seen, len(seen)) if model.expands else None
    made = (
        _forecast_in_one_pass(model, sample, windows, steps)
        if model.expands and stored is None
        else _forecast_each_window(model, sample, windows, steps, stored)
    )
    found: list[ReturnForecast | None] = []
    memo = None if stored is None else sample.memo  # only a stored fit is used again on later days
    for start, end, last, forecasts in zip(
        windows.start, windows.end, windows.last_origin, made, strict=True
    ):
        if forecasts is None:
            found.append(None)
            continue
        (params, future), window = forecasts, sample.cut(start, end + 1)
        past = model.one_step(params, window, len(window)) if one_step is None else one_step[start : end + 1]
        with np.errstate(invalid="ignore"):
            mean_variances = model.at_horizons(future, range(1, steps + 1))
        served = slice(end - first, last - first + 1)
        is_plausible = (mean_variances > least[served, None]) & (mean_variances <= most[served, None])
        returns = sample["returns"][start : last + 1]
        found.append(
            ReturnForecast(returns, past, np.where(is_plausible, future, np.nan), model, Values(params), memo)
        )
    return found


def _forecast_each_window(
    model: Model, sample: Sample, windows: Windows, steps: int, stored: Sequence[Params] | None
) -> Iterator[Forecasts]:
    if stored is None:
        stored = model.estimate_each(sample, windows)
    for start, end, last, params in zip(windows.start, windows.end, windows.last_origin, stored, strict=True):
        seen = sample.cut(start, last + 1)
        yield None if params is None else (params, model.forecast(params, seen, end - start + 1, steps))


def _forecast_in_one_pass(model: Model, sample: Sample, windows: Windows, steps: int) -> Iterator[Forecasts]:
    """Forecast all windows in one pass. Estimating each would go through the whole history again."""
    days = np.arange(1, steps + 1)
    rolled = model.roll(sample, windows, days.tolist(), warm_start=False)
    by_step = rolled.variance if model.target == "implied" else np.diff(rolled.variance * days, prepend=0)
    blocks = np.split(by_step, np.cumsum(windows.last_origin - windows.end + 1)[:-1])
    for block, converged in zip(blocks, rolled.converged, strict=True):
        yield ({}, block) if converged else None
