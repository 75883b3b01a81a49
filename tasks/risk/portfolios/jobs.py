"""A job is one covariance model on one portfolio. Live forecasts and backtests both go through it."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.forecasting.plans import ModelPlan
from tasks.risk.figures import labelled
from tasks.risk.portfolios.holdings import Holdings
from volmodels.core.sample import Positions
from volmodels.core.windows import Windows, window_starts
from volmodels.multivariate.ewma import Ewma
from volmodels.multivariate.model import CovarianceModel, Params
from volmodels.multivariate.panel import Panel
from volmodels.multivariate.portfolio import Projection, project
from volmodels.multivariate.registry import create_covariance_model
from volmodels.risk.assessment import Assessment, assess
from volmodels.risk.outlook import Outlook
from volmodels.risk.rules import Rules

NEEDED = {None: "returns", "rv": "realized variance", "rcov": "intraday prices in shared hours"}


class PortfolioJob:
    """Positions count the common days on which the model has all that it needs."""

    def __init__(self, holdings: Holdings, plan: ModelPlan, due_from: pd.Timestamp = pd.NaT) -> None:
        """Live results from `due_from` on rest on data or weights that have changed."""
        self.holdings, self.plan = holdings, plan
        self.model = create_covariance_model(plan.kind, **plan.options)
        self.dates, self.panel = holdings.panel(self.model.needs)
        self.returns = holdings.total[self.dates].to_numpy()
        self.first_origin = plan.min_window - 1
        self.first_revised = int(self.dates.to_numpy().searchsorted(due_from.to_datetime64()))

    def __str__(self) -> str:
        return f"{self.plan.name} on the portfolio {self.holdings.portfolio}"

    @property
    def settings(self) -> str:
        """Everything that decides a fit's result, as JSON. The weights do not."""
        return json.dumps(json.loads(self.plan.settings) | {"holdings": self.panel.names}, sort_keys=True)

    def start(self, end: int) -> int:
        return int(window_starts(np.array(end), self.plan.window))

    def window(self, end: int) -> Panel:
        return self.panel.cut(self.start(end), end + 1)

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

    def outlook(self, projection: Projection, end: int) -> Outlook:
        return projection.outlook(self.returns[self.start(end) :][: projection.origins[-1] + 1])

    def assess(
        self, windows: Windows, outlooks: Sequence[Outlook | None], rules: Rules, model: str
    ) -> Assessment:
        return labelled(
            assess(self.returns, windows, outlooks, rules), self.holdings.portfolio, model, self.dates
        )


def on_covariances(rules: Rules) -> Rules:
    """Plain historical simulation makes no use of a covariance, so it could not be split by one."""
    return replace(
        rules, methods=tuple(each for each in rules.methods if each != "historical") or ("filtered",)
    )
