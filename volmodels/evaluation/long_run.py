"""Long-run (HAC) covariance of a mean over origins whose horizons overlap.

| method | estimate |
|---|---|
| cosine | mean square of the slowest cosine waves (Lazarus, Lewis, Stock and Watson 2018) |
| hansen_hodrick | the autocovariances up to `lags`, in full (Hansen and Hodrick 1980) |
| newey_west | the same with weights that fall linearly (Newey and West 1987) |

Tests with the last two ignore the estimate's sampling error, and so reject too often. The first is a sum of
few squares, and its tests use Student's t with that many degrees of freedom.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import fft, special

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.stats.inference import invert

Method = Literal["cosine", "hansen_hodrick", "newey_west"]

#: Origins per cosine term, in horizons. Overlap damps higher frequencies, which would understate the
#: variance.
HORIZONS_PER_WAVE = 3


@dataclass(frozen=True)
class LongRunCovariance:
    origins: int
    horizon: int
    method: Method = "cosine"
    lags: int | None = None

    def __post_init__(self) -> None:
        require_whole("horizon", self.horizon, 1)
        if self.method not in get_args(Method):
            raise ValueError(f"no method {self.method!r}; choose from {', '.join(get_args(Method))}")
        if self.lags is not None:
            require_whole("lags", self.lags, 0)
            if self.method == "cosine":
                raise ValueError("lags go with method='newey_west' or 'hansen_hodrick'")

    @property
    def waves(self) -> int:
        return int(min(0.4 * self.origins ** (2 / 3), self.origins / (HORIZONS_PER_WAVE * self.horizon)))

    def covariance(self, series: Array) -> Array:
        """The covariance of the row means of `series`. NaN if there are too few origins."""
        unknown = np.full((len(series), len(series)), np.nan)
        if self.method == "cosine":
            waves = fft.dct(series, norm="ortho")[:, 1 : self.waves + 1]
            return waves @ waves.T / (self.waves * self.origins) if self.waves else unknown
        lags = self._lags()
        if max(lags + 1, self.horizon) >= self.origins:
            return unknown
        weights = 1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1) * (self.method == "newey_west")
        centred = series - series.mean(axis=1, keepdims=True)
        smoothed = np.array([np.convolve(row, weights)[lags : lags + self.origins] for row in centred])
        return centred @ smoothed.T / self.origins**2

    def t_tests(self, series: Array) -> tuple[Array, Array]:
        """For each row, the statistic and two-sided p-value of its mean being zero.

        Autocovariances get the small-sample correction of Harvey, Leybourne and Newbold (1997).
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # a negative variance is no evidence: NaN
            statistics = series.mean(axis=1) / np.sqrt(np.diag(self.covariance(series)))
        freedom = self.waves
        if self.method != "cosine":
            apart = self.origins - self.horizon
            statistics *= np.sqrt(apart * (apart + 1)) / self.origins
            freedom = self.origins - 1
        is_zero = ~series.any(axis=1)
        p_values = 2 * special.stdtr(freedom, -np.abs(statistics))
        return np.where(is_zero, 0.0, statistics), np.where(is_zero, 1.0, p_values)

    def joint_p_value(self, series: Array) -> float:
        """The p-value for all means being zero, by Hotelling's test on the cosine terms."""
        series = series[series.any(axis=1)]
        means, freedom = series.mean(axis=1), self.waves - len(series) + 1
        if not len(series):
            return 1.0
        if freedom < 1:
            return np.nan
        squared = means @ invert(self.covariance(series)) @ means
        return float(special.fdtrc(len(series), freedom, squared * freedom / (len(series) * self.waves)))

    def _lags(self) -> int:
        if self.lags is not None:
            return self.lags
        least = int(np.ceil(self.origins ** (1 / 3))) if self.method == "newey_west" else 0
        return max(self.horizon - 1, least)
