"""A portfolio's variances from a covariance model, so that the single-asset VaR methods apply."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from volmodels.core.model import plausible_range
from volmodels.core.sample import Array, Positions
from volmodels.multivariate.matrices import with_days
from volmodels.multivariate.model import CovarianceModel, Params
from volmodels.multivariate.panel import Panel
from volmodels.risk.return_forecast import ReturnForecast


@dataclass(frozen=True)
class Projection:
    """One fit's forecasts for a portfolio."""

    #: Positions in the panel. The arrays below have a row for each.
    origins: Positions
    #: The next day's covariance matrix.
    tomorrow: Array
    #: The Euler contributions to the variance w' H w, by step and holding. A hedge's is negative.
    parts: Array
    #: Whether the mean variance up to each step is in the plausible range.
    is_plausible: np.ndarray
    #: The variance of each day of the window, as expected a day earlier.
    past: Array

    def return_forecast(self, returns: Array) -> ReturnForecast:
        """`returns` are the portfolio's own, on the panel's days."""
        future = np.full((len(returns) - len(self.past) + 1, self.parts.shape[1]), np.nan)
        future[self.origins - len(self.past) + 1] = np.where(
            self.is_plausible, self.parts.sum(axis=2), np.nan
        )
        return ReturnForecast(returns, self.past, future)


def project(
    model: CovarianceModel,
    params: Params,
    panel: Panel,
    fitted: int,
    weights: Array,
    origins: Positions,
    steps: int,
) -> Projection:
    """Forecast from `origins`, which ascend and are no earlier than the last of the `fitted` days."""
    process, past, tomorrow, parts = model.run(params, panel, fitted, steps), [], [], []
    with np.errstate(all="ignore"):  # what explodes is not plausible
        for days, block in with_days(process.blocks):
            past.append(block @ weights @ weights)
            for origin in origins[(days.start <= origins + 1) & (origins + 1 < days.stop)]:
                tomorrow.append(block[origin + 1 - days.start].copy())
                path = islice(process.ahead(tomorrow[-1], origin), steps)
                parts.append([weights * (matrix @ weights) for matrix in path])
        means = np.cumsum(np.sum(parts, axis=2), axis=1) / np.arange(1, steps + 1)

    recorded, synchronous = (
        panel.returns @ weights,
        model.synchronized_panel(params, panel, fitted).returns @ weights,
    )
    least, most = plausible_range(synchronous**2, fitted, origins)
    is_plausible = (means > least[:, None]) & (means <= most[:, None])
    # Residuals use the recorded returns, so scale the variances to those, or they would undo the
    # synchronization.
    to_recorded = recorded[:fitted].var() / synchronous[:fitted].var() if synchronous[:fitted].var() else 1.0
    past_variances = np.concatenate(past)[:fitted] * to_recorded
    return Projection(origins, np.array(tomorrow), np.array(parts), is_plausible, past_variances)
