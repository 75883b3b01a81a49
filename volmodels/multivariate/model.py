"""What every covariance model offers.

As for one asset, a forecast is a pure function of the parameters, their window, and the data since.
Targets, start-up values and the lags between markets all follow from the window again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.core.settings import require_flag
from volmodels.multivariate.matrices import with_ridge
from volmodels.multivariate.panel import Panel
from volmodels.multivariate.synchronization import estimate_lags, synchronized

Params = Mapping[str, float]
#: The loss at a point with no likelihood. Infinity would abort the line search.
IMPOSSIBLE = 1e6


class CovariancePath(NamedTuple):
    """A model's conditional covariances over a panel, and a function for its forecasts."""

    #: The covariance of each day as expected the day before, and of the day after the last; in blocks.
    blocks: Iterator[Array]
    #: Takes the matrix for the day after an origin, and the origin's position. Yields it and the later
    #: forecasts.
    ahead: Callable[[Array, int], Iterator[Array]]


@dataclass(kw_only=True)
class CovarianceModel(ABC):
    """A model with its settings, which are its fields. It holds no data."""

    name: ClassVar[str]
    #: The key of `Panel.measured` that it needs besides the returns, if any.
    needs: ClassVar[str | None] = None
    most_assets: ClassVar[float] = np.inf

    #: Whether to correct for markets that close at different times.
    synchronize: bool = True

    def __post_init__(self) -> None:
        require_flag("synchronize", self.synchronize)

    def least_days(self, assets: int) -> int:
        return max(100, 2 * assets)

    def check_size(self, assets: int) -> None:
        if assets > self.most_assets:
            raise ValueError(f"{self.name} takes at most {self.most_assets} assets, got {assets}; use dcc")

    def estimate(self, window: Panel) -> Params | None:
        """Parameters by name, in the unit of the data; None if the window cannot be fitted."""
        if len(window) < self.least_days(len(window.names)):
            return None
        with np.errstate(all="ignore"):
            params = self._estimate(window)
        return params if params is not None and np.isfinite(list(params.values())).all() else None

    def run(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        """The first `fitted` days are the estimation window. Forecasts reach `steps` days from its end on."""
        blocks, ahead = self._process(params, panel, fitted, steps)
        return CovariancePath(map(with_ridge, blocks), ahead)

    def lags(self, params: Params, window: Panel) -> Array:
        """The matrix M of the correction for closing times."""
        return estimate_lags(window) if self.synchronize else np.zeros((len(window.names),) * 2)

    def synchronized_panel(self, params: Params, panel: Panel, fitted: int) -> Panel:
        """The panel as if all its markets closed together. The forecasts are of these returns."""
        lags = self.lags(params, panel.cut(0, fitted))
        return replace(panel, returns=synchronized(panel.returns, lags, fitted))

    def shocks(self, params: Params, panel: Panel, fitted: int) -> Array:
        returns = self.synchronized_panel(params, panel, fitted).returns
        return returns - returns[:fitted].mean(axis=0)

    def stand_ins(self, params: Params, names: Sequence[str]) -> list[str]:
        """The assets whose own model failed, and whose variance is an EWMA instead."""
        return []

    @abstractmethod
    def _estimate(self, window: Panel) -> Params | None: ...

    @abstractmethod
    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath: ...


def minimize(
    loss: Callable[[Array], Any], start: Array, bounds: Sequence[tuple[float, float]], **options: Any
) -> Array | None:
    """The minimum of a mean negative log-likelihood within a box; None if the search does not end there."""
    tolerances = {"maxiter": 2000, "maxfun": 100_000, "ftol": 1e-10, "gtol": 1e-6, "maxcor": 30}
    found = scipy.optimize.minimize(
        loss, start, method="L-BFGS-B", bounds=bounds, options=tolerances, **options
    )
    # Rounding can fail the last line search just short of the optimum.
    is_flat = np.abs(np.clip(found.x - found.jac, *np.transpose(bounds)) - found.x).max() < 1e-3
    return found.x if (found.success or is_flat) and found.fun < IMPOSSIBLE else None


def per_day(loglik: float, days: int) -> float:
    """The mean negative log-likelihood per day, which is the loss for `minimize`."""
    return -loglik / days if loglik > -IMPOSSIBLE * days else IMPOSSIBLE


def named(name: str, values: Array, assets: Sequence[str], symmetric: bool = False) -> dict[str, float]:
    """A vector or matrix as named parameters, such as `a[SPX]` and `omega[SPX,N225]`."""
    return {
        f"{name}[{','.join(assets[i] for i in place)}]": float(value)
        for place, value in np.ndenumerate(values)
        if not symmetric or place[0] <= place[1]
    }


def read_vector(name: str, params: Mapping[str, float], assets: Sequence[str]) -> Array:
    return np.array([params[f"{name}[{asset}]"] for asset in assets])


def read_matrix(
    name: str, params: Mapping[str, float], assets: Sequence[str], symmetric: bool = False
) -> Array:
    """An element that is not named is zero."""
    cells = [params.get(f"{name}[{row},{column}]", 0.0) for row, column in product(assets, assets)]
    matrix = np.reshape(cells, (len(assets), len(assets)))
    return matrix + np.triu(matrix, 1).T if symmetric else matrix
