"""One covariance model on one portfolio, as the walk-forward runs it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tasks.core.run import Run
from tasks.core.validation import Findings
from tasks.data.holdings import Holdings
from tasks.data.portfolios import find_mistake
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.walk_forward import Job, Segment
from tasks.risk.settings import PortfolioSettings
from volmodels.core.sample import Array, Positions
from volmodels.core.windows import window_starts
from volmodels.multivariate.ewma import Ewma
from volmodels.multivariate.model import CovarianceModel, Params
from volmodels.multivariate.panel import Panel
from volmodels.multivariate.portfolio import Projection, project
from volmodels.multivariate.registry import create_covariance_model
from volmodels.risk.return_forecast import ReturnForecast
from volmodels.risk.spec import RiskSpec

NEEDED = {None: "returns", "rv": "realized variance", "rcov": "intraday prices in shared hours"}


class PortfolioJob(Job):
    #: Its returns are on its own days, and not on a longer history's.
    days = None

    def __init__(self, holdings: Holdings, plan: ModelPlan) -> None:
        self.holdings, self.plan, self.key = holdings, plan, (holdings.symbol, plan.name)
        self.model = create_covariance_model(plan.kind, **plan.options)
        self.dates, self.panel = holdings.panel(self.model.needs)
        self.made_on, self.returns = self.dates, holdings.total[self.dates].to_numpy()
        self.window, self.first_origin = plan.window, plan.min_window - 1

    def __str__(self) -> str:
        return f"{self.plan.name} on the portfolio {self.holdings.symbol}"

    def start(self, end: int) -> int:
        return int(window_starts(np.array(end), self.plan.window))

    def panel_of(self, end: int) -> Panel:
        return self.panel.cut(self.start(end), end + 1)

    def inputs(self, last: int) -> list[Array]:
        seen = self.panel.cut(0, last + 1)
        return [self.holdings.weights, seen.closes, seen.returns, *seen.measured.values()]

    def estimate(self, end: int, findings: Findings) -> dict[str, Any]:
        window, first = self.panel_of(end), self.dates[self.start(end)]
        params, least = self.model.estimate(window), self.model.least_days(len(window.names))
        failure = None
        if params is None:
            failure = f"it needs {least} common days" if len(window) < least else "the fit did not converge"
        model, used = self.stand_in() if params is None else (self.model, params)
        stand_ins = ", ".join(model.stand_ins(used, window.names)) or None
        early = np.array(window.names)[model.lags(used, window).any(axis=1)]
        return {
            "symbol": self.holdings.symbol,
            "model": self.plan.name,
            "fit_date": self.dates[end],
            "status": "fallback" if failure else "partial" if stand_ins else "ok",
            "params": None if params is None else json.dumps(params),
            "window_start_date": first,
            "observations": len(window),
            "early_closers": ", ".join(early) or None,
            "settings": fit_settings(self.plan, self.holdings),
            "message": failure or (stand_ins and f"the variance model failed for {stand_ins}"),
            "failure": failure,
            "stand_ins": stand_ins,
            "days_a_year": (len(window) - 1) * 365.25 / (self.dates[end] - first).days,
        }

    def days_per_year(self, end: int) -> float:
        return self.holdings.days_per_year(self.dates[self.start(end)], self.dates[end])

    def stand_in(self) -> tuple[CovarianceModel, Params]:
        ewma = Ewma(synchronize=self.model.synchronize)
        return ewma, {"decay": float(ewma.decay)}

    def project(
        self, model: CovarianceModel, params: Params, end: int, origins: Positions, steps: int
    ) -> Projection:
        """From the estimation that ends at `end`."""
        start = self.start(end)
        seen = self.panel.cut(start, origins[-1] + 1)
        return project(model, params, seen, end - start + 1, self.holdings.weights, origins - start, steps)

    def return_forecast(self, projection: Projection, end: int) -> ReturnForecast:
        return projection.return_forecast(self.returns[self.start(end) :][: projection.origins[-1] + 1])

    def return_forecasts(self, segment: Segment, steps: int) -> list[ReturnForecast | None]:
        """What VaR needs of each estimation of a backtest."""
        found = []
        for end, last in zip(segment.windows.end, segment.windows.last_origin, strict=True):
            params, origins = self.model.estimate(self.panel_of(end)), np.arange(end, last + 1)
            found.append(
                None
                if params is None
                else self.return_forecast(self.project(self.model, params, end, origins, steps), end)
            )
        return found


def portfolio_jobs(holdings: Holdings, plans: Sequence[ModelPlan]) -> Iterator[PortfolioJob]:
    """The jobs that the common days allow."""
    return (job for plan in plans if (job := PortfolioJob(holdings, plan)).first_origin < len(job.dates))


def fit_settings(plan: ModelPlan, holdings: Holdings) -> str:
    """Everything that decides a fit's result, as JSON. The weights do not."""
    return json.dumps(json.loads(plan.settings) | {"holdings": list(holdings.symbols.index)}, sort_keys=True)


def portfolios_of(run: Run, portfolios: Mapping[str, PortfolioSettings]) -> list[str]:
    return [
        name
        for name, settings in portfolios.items()
        if {name, *settings.weights} & set(run.symbols)
        and name not in run.blocked
        and not find_mistake(run.db, name, settings)
    ]


def on_covariances(spec: RiskSpec) -> RiskSpec:
    """Plain historical simulation makes no use of a covariance, so it could not be split by one."""
    return replace(
        spec, methods=tuple(each for each in spec.methods if each != "historical") or ("filtered",)
    )
