"""VaR and expected shortfall of each origin. The Python API, live runs and backtests all use this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from volmodels.core.sample import Array, Positions
from volmodels.core.windows import Windows
from volmodels.risk import methods
from volmodels.risk.outlook import Outlook
from volmodels.risk.rules import LEAST_RETURNS, Rules

FIGURES = ["value_at_risk", "expected_shortfall", "short_value_at_risk", "short_expected_shortfall"]
SQRT_TIME = ["sqrt_time_value_at_risk", "short_sqrt_time_value_at_risk"]
LEAST_RESIDUALS = 60


@dataclass(frozen=True)
class Assessment:
    """A row per origin, method, horizon and level in both frames. `origin` and `fit` are positions."""

    #: NaN where the model or the method failed.
    rows: pd.DataFrame
    stand_ins: pd.DataFrame

    def only(self, is_kept: pd.Series) -> "Assessment":
        return Assessment(self.rows[is_kept], self.stand_ins[is_kept])

    def settled(self, is_rejected: np.ndarray) -> pd.DataFrame:
        """The rows with a `status`. Those that are rejected get the fallback figures."""
        figures = {
            name: np.where(is_rejected, values, self.rows[name]) for name, values in self.stand_ins.items()
        }
        status = pd.Categorical.from_codes(is_rejected.astype(np.int8), ["ok", "fallback"])
        return self.rows.assign(**figures, status=status)


def assess(
    returns: Array,
    windows: Windows,
    outlooks: Iterable[Outlook | None],
    rules: Rules,
    days: Positions | None = None,
    wanted: Positions | None = None,
) -> Assessment:
    """VaR and ES at each origin of the windows, or each that is `wanted`, with enough earlier returns.

    `returns` may have gaps. Where the model skips days, `days` are the positions of those that it counts.
    """
    horizons = (1, *rules.horizons)  # one day too, for the square root of time
    is_known = ~np.isnan(returns)
    seen = np.cumsum(is_known)[windows.origins if days is None else days[windows.origins]]
    returns = returns[is_known]
    is_ready = (seen >= LEAST_RETURNS) & (wanted is None or np.isin(windows.origins, wanted))
    origins, newest = windows.origins[is_ready], seen[is_ready] - 1

    by_method = _from_model(windows, outlooks, horizons, rules)
    figures = {method: values[is_ready] for method, values in by_method.items()}
    stand_in = np.empty((0, len(horizons), len(rules.levels), 2, 2))
    if is_ready.any():
        stand_in = methods.stand_in(returns, newest, horizons, rules)
        if "historical" in rules.methods:
            figures["historical"] = methods.from_history(returns, newest, horizons, rules)
    own = np.stack([figures.get(method, stand_in) for method in rules.methods], axis=1)

    origin, method, horizon, level = np.indices((*own.shape[:2], len(rules.horizons), len(rules.levels)))
    keys = {
        "origin": origins[origin.ravel()],
        "fit": windows.end[windows.window_of_origin][is_ready][origin.ravel()],
        "method": pd.Categorical.from_codes(method.ravel(), rules.methods),
        "horizon": np.array(rules.horizons)[horizon.ravel()],
        "level": np.array(rules.levels)[level.ravel()],
    }
    return Assessment(
        pd.DataFrame({**keys, **_columns(own, rules)}),
        pd.DataFrame(_columns(np.broadcast_to(stand_in[:, None], own.shape), rules)),
    )


def _from_model(
    windows: Windows, outlooks: Iterable[Outlook | None], horizons: Sequence[int], rules: Rules
) -> dict[str, Array]:
    bounds = np.append(0, np.cumsum(windows.last_origin - windows.end + 1))
    figures = {
        method: np.full((bounds[-1], len(horizons), len(rules.levels), 2, 2), np.nan)
        for method in rules.methods
        if method != "historical"
    }
    for (first, stop), outlook in zip(pairwise(bounds), outlooks, strict=True):
        if outlook is not None and len(outlook.residuals) >= LEAST_RESIDUALS:
            for method, values in methods.from_model(outlook, horizons, rules).items():
                figures[method][first:stop] = values
    return figures


def _columns(figures: Array, rules: Rules) -> dict[str, Array]:
    """Flatten an array by origin, method, horizon (one day first), level, position and measure."""
    by_root = figures[:, :, :1, :, :, 0] * np.sqrt(rules.horizons)[:, None, None]
    return {
        **dict(zip(FIGURES, figures[:, :, 1:].reshape(-1, 4).T, strict=True)),
        **dict(zip(SQRT_TIME, by_root.reshape(-1, 2).T, strict=True)),
    }
