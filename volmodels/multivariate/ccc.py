"""A variance model for each asset, joined by constant correlations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np

from volmodels.core.sample import Array, Sample
from volmodels.models.ewma import RISKMETRICS
from volmodels.multivariate.matrices import BLOCK, correlation, outer, second_moment, with_days
from volmodels.multivariate.model import CovarianceModel, CovariancePath, Params
from volmodels.multivariate.panel import Panel
from volmodels.registry import create_model

#: The parameter that marks an asset whose model failed and was replaced by an EWMA.
STAND_IN = "stand_in"


@dataclass(kw_only=True)
class Ccc(CovarianceModel):
    """Constant conditional correlation (Bollerslev 1990): H[t] = D[t] R D[t].

    D[t] holds each asset's volatility from its own model, and R is the correlation of the standardized
    shocks. A subclass lets R move, or takes the volatilities from elsewhere.
    """

    name = "ccc"
    #: Any model of returns alone, and its settings.
    margin: str = "gjr"
    margin_settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.margin_settings, Mapping):
            raise ValueError(f"margin_settings must be a table of settings, got {self.margin_settings!r}")
        self._margin = create_model(self.margin, **self.margin_settings)
        if self._margin.needs != ("returns",):
            raise ValueError(f"margin must be a model of returns alone; {self.margin} needs more")

    def least_days(self, assets: int) -> int:
        return max(super().least_days(assets), self._margin.min_observations)

    def stand_ins(self, params: Params, names: Sequence[str]) -> list[str]:
        return [name for name in names if f"{STAND_IN}[{name}]" in params]

    def _estimate(self, window: Panel) -> Params | None:
        window = self.synchronized_panel({}, window, len(window))
        params = self._estimate_variances(window)
        if params is None:
            return None
        standardized = _standardized(window, self._variances(params, window, len(window), 1)[0], len(window))
        dynamics = self._estimate_correlations(standardized) if np.isfinite(standardized).all() else None
        return None if dynamics is None else {**dynamics, **params}

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        panel = self.synchronized_panel(params, panel, fitted)
        variances, forecasts = self._variances(params, panel, fitted, steps)
        correlations = self._correlations(params, _standardized(panel, variances, fitted), fitted)
        volatilities = np.sqrt(np.vstack([variances, forecasts[-1, 0]]))

        def ahead(tomorrow: Array, origin: int) -> Iterator[Array]:
            expected = correlations.ahead(correlation(tomorrow), origin)
            for step, matrix in zip(forecasts[origin - fitted + 1], expected, strict=False):
                yield matrix * outer(np.sqrt(step))

        blocks = (block * outer(volatilities[days]) for days, block in with_days(correlations.blocks))
        return CovariancePath(blocks, ahead)

    def _estimate_variances(self, window: Panel) -> Params | None:
        params: dict[str, float] = {}
        for name, sample in _samples(window):
            estimate = self._margin.estimate(sample)
            own = estimate.params if estimate.converged else {STAND_IN: 1.0}
            params |= {f"{key}[{name}]": float(value) for key, value in own.items()}
        return None if len(self.stand_ins(params, window.names)) == len(window.names) else params

    def _variances(self, params: Params, panel: Panel, fitted: int, steps: int) -> tuple[Array, Array]:
        """One-step variances by day and asset, and forecasts by origin, step and asset."""
        by_asset: dict[str, dict[str, float]] = {name: {} for name in panel.names}
        for key, value in params.items():
            parameter, _, name = key.partition("[")
            if name:
                by_asset[name[:-1]][parameter] = value
        variances, forecasts = [], []
        for name, sample in _samples(panel):
            model, own = self._margin, by_asset[name]
            if STAND_IN in own:
                model, own = create_model("ewma"), {"decay": RISKMETRICS}
            forecast = model.forecast(own, sample, fitted, steps)
            past = model.one_step(own, sample, fitted)[:fitted]
            past = np.where(np.isnan(past), sample["returns"][:fitted].var(), past)
            variances.append(np.append(past, forecast[:-1, 0]))
            forecasts.append(forecast)
        return np.stack(variances, axis=-1), np.stack(forecasts, axis=-1)

    def _estimate_correlations(self, standardized: Array) -> Params | None:
        return {}

    def _correlations(self, params: Params, standardized: Array, fitted: int) -> CovariancePath:
        constant, days = correlation(second_moment(standardized[:fitted])), len(standardized) + 1
        size = max(BLOCK // constant.size, 1)
        blocks = (np.tile(constant, (min(size, days - first), 1, 1)) for first in range(0, days, size))
        return CovariancePath(blocks, lambda _, __: repeat(constant))


def _samples(panel: Panel) -> Iterator[tuple[str, Sample]]:
    for name, returns in zip(panel.names, panel.returns.T, strict=True):
        yield name, Sample({"returns": np.ascontiguousarray(returns)})


def _standardized(panel: Panel, variances: Array, fitted: int) -> Array:
    return (panel.returns - panel.returns[:fitted].mean(axis=0)) / np.sqrt(variances)
