"""`fit`, and the fitted covariance model that it returns."""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_whole
from volmodels.core.windows import Windows
from volmodels.multivariate.matrices import correlation, normal_loglik
from volmodels.multivariate.model import CovarianceModel, CovariancePath, Params
from volmodels.multivariate.panel import Panel, build_panel
from volmodels.multivariate.portfolio import project
from volmodels.multivariate.registry import create_covariance_model
from volmodels.risk.assessment import compute_var_es
from volmodels.risk.spec import LEAST_RETURNS, RiskSpec


def fit(
    model: str,
    returns: Any,
    *,
    realized: Any = None,
    closes: Mapping[Any, float] | None = None,
    **settings: Any,
) -> "CovarianceFit":
    """Estimate `model` on a column of returns per asset. Results come back in the unit of the data.

    `realized` holds realized variances like the returns, or a realized covariance matrix per day.
    `closes` gives the hour in UTC at which assets close; for the others the returns must show it.
    """
    chosen, panel = create_covariance_model(model, **settings), build_panel(returns, realized, closes)
    chosen.check_size(len(panel.names))
    if chosen.needs and chosen.needs not in panel.measured:
        what = {"rv": "each asset's realized variances", "rcov": "a realized covariance matrix per day"}
        raise ValueError(f"{model} needs realized= with {what[chosen.needs]}")
    if len(panel) < (least := chosen.least_days(len(panel.names))):
        raise ValueError(f"too few observations: {model} needs at least {least} here, got {len(panel)}")
    params = chosen.estimate(panel)
    if params is None:
        warnings.warn(f"{model} did not converge: it has no estimates", RuntimeWarning, stacklevel=2)
    elif failed := chosen.stand_ins(params, panel.names):
        message = f"{model}: the variance model failed for {', '.join(failed)}, where an EWMA stands in"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return CovarianceFit(chosen, panel, params)


class CovarianceFit:
    """The result of `volmodels.multivariate.fit`. Matrices follow the order of the returns' columns."""

    def __init__(self, model: CovarianceModel, panel: Panel, params: Params | None) -> None:
        self._model, self._panel, self._found = model, panel, params

    @property
    def converged(self) -> bool:
        return self._found is not None

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._found or {}, name="params", dtype=float)

    @property
    def lags(self) -> pd.DataFrame:
        """M: how much of the column's shock shows in the row's return a day later."""
        names = list(self._panel.names)
        return pd.DataFrame(self._model.lags(self._params, self._panel), names, names)

    @cached_property
    def loglik(self) -> float:
        """The full normal log-likelihood of the returns, whichever was maximised."""
        shocks = self._model.shocks(self._params, self._panel, len(self._panel))
        log_jacobian = np.linalg.slogdet(np.eye(shocks.shape[1]) + self.lags.to_numpy()).logabsdet
        return float(normal_loglik(self._run(1).blocks, shocks) + len(shocks) * log_jacobian)

    @property
    def conditional_covariance(self) -> Array:
        """The matrix of each observation, as expected one period earlier."""
        return np.concatenate(list(self._run(1).blocks))[:-1]

    @property
    def conditional_correlation(self) -> Array:
        return correlation(self.conditional_covariance)

    def forecast(self, horizon: int) -> Array:
        """The expected covariance matrix of each of the next `horizon` periods."""
        steps = require_whole("horizon", horizon, 1)
        blocks, ahead = self._run(steps)
        [last] = deque(blocks, maxlen=1)
        return np.array(list(islice(ahead(last[-1], len(self._panel) - 1), steps)))

    def risk(self, weights: Any, level: float = 0.99, horizon: int = 1, method: str = "evt") -> pd.DataFrame:
        """Each holding's part of the portfolio's volatility, VaR and ES over the horizon; columns add up.

        The portfolio's return is the weighted sum of the returns, so weights may also be amounts of money.
        """
        require_choice("method", method, ("evt", "filtered", "parametric"))
        spec, held, days = RiskSpec((method,), (level,), (horizon,)), self._weights(weights), len(self._panel)
        if days < LEAST_RETURNS:
            raise ValueError(f"too few observations: VaR needs at least {LEAST_RETURNS} returns, got {days}")
        windows, returns = Windows.ending_at(np.array([days - 1]), days, days - 1), self._panel.returns @ held
        ahead = project(self._model, self._params, self._panel, days, held, windows.end, horizon)
        total = compute_var_es(returns, windows, [ahead.return_forecast(returns)], spec).rows.iloc[0]
        if not total.value_at_risk > 0:  # a column of NaN would add up to a risk of zero
            raise ValueError(
                f"{method} gives no figure: the returns do not reach {level}, or the forecast is absurd"
            )
        parts = ahead.parts[0].sum(axis=0)
        shares = parts / parts.sum()
        figures = {name: shares * total[name] for name in ("value_at_risk", "expected_shortfall")}
        columns = {"weight": held, "variance_share": shares, "volatility": shares * np.sqrt(parts.sum())}
        return pd.DataFrame(columns | figures, list(self._panel.names))

    def __repr__(self) -> str:
        days, assets = self._panel.returns.shape
        outcome = "" if self.converged else ": not converged"
        return f"<CovarianceFit of {self._model.name} on {assets} assets and {days} observations{outcome}>"

    @property
    def _params(self) -> Params:
        if self._found is None:
            raise ValueError(f"{self._model.name} did not converge, so it has no results")
        return self._found

    def _run(self, steps: int) -> CovariancePath:
        return self._model.run(self._params, self._panel, len(self._panel), steps)

    def _weights(self, weights: Mapping[Any, float] | Sequence[float]) -> Array:
        names = self._panel.names
        if isinstance(weights, Mapping | pd.Series):
            by_name = {str(name): weight for name, weight in weights.items()}
            if unknown := sorted(set(by_name) - set(names)):
                raise ValueError(f"weights names {unknown[0]!r}, which is not a column of returns")
            weights = [by_name.get(name, 0.0) for name in names]
        held = np.asarray(weights, float)
        if held.shape != (len(names),) or not np.isfinite(held).all() or not held.any():
            raise ValueError(f"weights must be {len(names)} finite numbers, not all zero, got {weights!r}")
        return held
