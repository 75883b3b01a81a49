"""VaR and expected shortfall of each origin. The Python API, live runs and backtests all use this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from volmodels.core.sample import Array, Positions
from volmodels.core.windows import Windows
from volmodels.risk import methods
from volmodels.risk.return_forecast import ReturnForecast
from volmodels.risk.spec import LEAST_RETURNS, RiskSpec

FIGURES = ["value_at_risk", "expected_shortfall", "short_value_at_risk", "short_expected_shortfall"]
SQRT_TIME = ["sqrt_time_value_at_risk", "short_sqrt_time_value_at_risk"]
LEAST_RESIDUALS = 60


@dataclass(frozen=True)
class Assessment:
    """A row per origin, method, horizon and level in both frames. `origin` and `fit` are positions."""

    #: NaN where the model or the method failed.
    rows: pd.DataFrame
    fallbacks: pd.DataFrame

    def only(self, is_kept: pd.Series) -> "Assessment":
        return Assessment(self.rows[is_kept], self.fallbacks[is_kept])

    def settled(self, is_rejected: np.ndarray) -> pd.DataFrame:
        """The rows with a `status`. Those that are rejected get the fallback figures."""
        figures = {
            name: np.where(is_rejected, values, self.rows[name]) for name, values in self.fallbacks.items()
        }
        status = pd.Categorical.from_codes(is_rejected.astype(np.int8), ["ok", "fallback"])
        return self.rows.assign(**figures, status=status)


def compute_var_es(
    returns: Array,
    windows: Windows,
    return_forecasts: Iterable[ReturnForecast | None],
    spec: RiskSpec,
    days: Positions | None = None,
    wanted: Positions | None = None,
) -> Assessment:
    """VaR and ES at each origin of the windows, or each that is `wanted`, with enough earlier returns.

    `returns` may have gaps. Where the model skips days, `days` are the positions of those that it counts.
    """
    horizons = (1, *spec.horizons)  # one day too, for the square root of time
    is_known = ~np.isnan(returns)
    seen = np.cumsum(is_known)[windows.origins if days is None else days[windows.origins]]
    returns = returns[is_known]
    is_ready = (seen >= LEAST_RETURNS) & (wanted is None or np.isin(windows.origins, wanted))
    origins, newest = windows.origins[is_ready], seen[is_ready] - 1

    by_method = _from_model(windows, return_forecasts, horizons, spec)
    figures = {method: values[is_ready] for method, values in by_method.items()}
    fallback = np.empty((0, len(horizons), len(spec.levels), 2, 2))
    if is_ready.any():
        fallback = methods.fallback(returns, newest, horizons, spec)
        if "historical" in spec.methods:
            figures["historical"] = methods.from_history(returns, newest, horizons, spec)
    own = np.stack([figures.get(method, fallback) for method in spec.methods], axis=1)

    origin, method, horizon, level = np.indices((*own.shape[:2], len(spec.horizons), len(spec.levels)))
    keys = {
        "origin": origins[origin.ravel()],
        "fit": windows.end[windows.window_of_origin][is_ready][origin.ravel()],
        "method": pd.Categorical.from_codes(method.ravel(), spec.methods),
        "horizon": np.array(spec.horizons)[horizon.ravel()],
        "level": np.array(spec.levels)[level.ravel()],
    }
    return Assessment(
        pd.DataFrame({**keys, **_columns(own, spec)}),
        pd.DataFrame(_columns(np.broadcast_to(fallback[:, None], own.shape), spec)),
    )


def _from_model(
    windows: Windows,
    return_forecasts: Iterable[ReturnForecast | None],
    horizons: Sequence[int],
    spec: RiskSpec,
) -> dict[str, Array]:
    bounds = np.append(0, np.cumsum(windows.last_origin - windows.end + 1))
    figures = {
        method: np.full((bounds[-1], len(horizons), len(spec.levels), 2, 2), np.nan)
        for method in spec.methods
        if method != "historical"
    }
    for (first, stop), return_forecast in zip(pairwise(bounds), return_forecasts, strict=True):
        if return_forecast is not None and len(return_forecast.residuals) >= LEAST_RESIDUALS:
            for method, values in methods.from_model(return_forecast, horizons, spec).items():
                figures[method][first:stop] = values
    return figures


def _columns(figures: Array, spec: RiskSpec) -> dict[str, Array]:
    """Flatten an array by origin, method, horizon (one day first), level, position and measure."""
    by_root = figures[:, :, :1, :, :, 0] * np.sqrt(spec.horizons)[:, None, None]
    return {
        **dict(zip(FIGURES, figures[:, :, 1:].reshape(-1, 4).T, strict=True)),
        **dict(zip(SQRT_TIME, by_root.reshape(-1, 2).T, strict=True)),
    }
