"""A generalized Pareto tail over a high threshold (McNeil and Frey 2000).

Of the losses above the threshold u, a share (1 + shape x / scale)^(-1 / shape) is above u + x.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.risk.inputs import as_levels, as_series
from volmodels.risk.tails import Risk

SHARES = (0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2)
LEAST_EXCESSES = 10
#: Values of shape / scale to start from, for a largest excess of one. At -1 that excess is impossible.
RATIOS = np.expm1(np.arange(-10.5, 16.0))


class TooFewExceedances(ValueError):
    """Too few losses lie above the threshold."""


@dataclass(frozen=True)
class Tail:
    """`excesses` of the `observations` lie above the threshold."""

    threshold: float
    shape: float
    scale: float
    excesses: int
    observations: int

    @property
    def shape_std_error(self) -> float:
        """The asymptotic standard error (Smith 1987); NaN for a shape of -0.5 or less."""
        return (1 + self.shape) / math.sqrt(self.excesses) if self.shape > -0.5 else math.nan

    def risk(self, level: Any = 0.99) -> Risk:
        """VaR and ES; NaN at a level below the threshold. ES is infinite for a shape of one or more."""
        log_tail_ratio = np.log(self.excesses / self.observations / (1 - as_levels(level)))
        excess = self.scale * log_tail_ratio * special.exprel(self.shape * log_tail_ratio)
        excess = np.where(log_tail_ratio > -1e-9, excess, np.nan)[()]
        mean_excess = (self.scale + self.shape * excess) / (1 - self.shape) if self.shape < 1 else math.inf
        return Risk(self.threshold + excess, self.threshold + excess + mean_excess)


def fit_tail(losses: Any, share: float = 0.1, *, shape_bounds: tuple[float, float] = (-1, math.inf)) -> Tail:
    """By maximum likelihood on the largest `share` of the losses. Below a shape of -1 there is no maximum."""
    least, most = shape_bounds
    if not (least <= most and most > -1):
        raise ValueError(f"shape_bounds are the least shape and the largest, above -1, got {shape_bounds}")
    ranked = np.sort(as_series("losses", losses))
    wanted = math.ceil(round(require_number("share", share, 0, 1) * len(ranked), 9))
    threshold = float(ranked[max(len(ranked) - wanted - 1, 0)])
    excesses = ranked[ranked > threshold] - threshold
    if len(excesses) < LEAST_EXCESSES:
        raise TooFewExceedances(
            f"a tail needs {LEAST_EXCESSES} losses above its threshold, but {share:g} of "
            f"{len(ranked)} leaves {len(excesses)}"
        )
    relative = excesses / excesses[-1]
    shape, scale = _maximize(relative)
    if not least <= shape <= most:
        shape = float(np.clip(shape, least, most))
        scale = _best_scale(relative, shape)
    return Tail(threshold, shape, float(scale * excesses[-1]), len(excesses), len(ranked))


def threshold_stability(losses: Any, shares: Sequence[float] = SHARES, level: float = 0.99) -> pd.DataFrame:
    """The tail at each threshold that leaves enough losses, a row per share.

    Where the tail is Pareto, `shape` and `modified_scale` (scale - shape x threshold) stay put. `is_stable`
    says that the shape is within the 95% range of that at every higher threshold.
    """
    if not len(shares):
        raise ValueError("shares must not be empty")
    tails = {}
    for share in sorted(shares):
        try:
            tails[share] = fit_tail(losses, share)
        except TooFewExceedances:
            if share == max(shares):
                raise
    table = pd.DataFrame(
        [
            {
                **vars(tail),
                "shape_std_error": tail.shape_std_error,
                "modified_scale": tail.scale - tail.shape * tail.threshold,
                **tail.risk(level)._asdict(),
            }
            for tail in tails.values()
        ],
        pd.Index(tails, name="share"),
    )
    shapes, errors = table["shape"].to_numpy(), table.shape_std_error.to_numpy()
    departs = np.abs(shapes[:, None] - shapes) > special.ndtri(0.975) * errors
    return table.assign(is_stable=~np.tril(departs).any(axis=1))


def _best_scale(x: Array, shape: float) -> float:
    """The maximum-likelihood scale for a given shape. max(x) is one, so the scale must exceed -shape."""

    def slope(scale: float) -> float:
        return float((1 + shape) * np.mean(x / (scale + shape * x)) - 1)

    return float(scipy.optimize.brentq(slope, max(-shape, 0) + 1e-14, 2, xtol=1e-15))


def _maximize(x: Array) -> tuple[float, float]:
    """Given shape / scale, the best shape is a mean (Grimshaw 1993), so the search is in one dimension."""
    shapes = np.log1p(RATIOS[:, None] * x).mean(axis=1)
    slopes = 1 / RATIOS - (1 + 1 / shapes) * (x / (1 + RATIOS[:, None] * x)).mean(axis=1)

    def slope(ratio: float) -> float:
        if abs(ratio) < 1e-7:  # the limit, as the terms cancel
            return float(x @ x / x.sum() / 2 - x.mean())
        return float(1 / ratio - (1 / len(x) + 1 / np.log1p(ratio * x).sum()) * (x / (1 + ratio * x)).sum())

    # Each is a mean log-likelihood, a shape and a scale. Without an interior maximum the uniform is best.
    candidates = [(0.0, -1.0, 1.0)]
    peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    ratios = [scipy.optimize.brentq(slope, RATIOS[i], RATIOS[i + 1], xtol=1e-10) for i in peaks]
    for ratio in [*ratios, RATIOS[-1]]:
        shape = float(np.log1p(ratio * x).mean())
        scale = shape / ratio if ratio else float(x.mean())
        candidates.append((-math.log(scale) - shape - 1, shape, scale))
    return max(each for each in candidates if each[1] >= -1)[1:]
