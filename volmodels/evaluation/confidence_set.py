"""The model confidence set, by the range statistic (Hansen, Lunde and Nason 2011).

The worst model is dropped for as long as the largest t statistic between any two is significant. Critical
values come from a circular block bootstrap in which each resample is studentised by its own standard error
(Götze and Künsch 1996). With one standard error for all, the set is too small when there are few blocks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.evaluation.inputs import aligned, check_losses, named_columns
from volmodels.evaluation.pairs import loss_differences

HORIZONS_PER_BLOCK = 3
LEAST_BLOCKS = 3


class ConfidenceSet(NamedTuple):
    #: The models that cannot be told from the best.
    included: list[Any]
    #: By model, the largest size at which it is in the set. NaN with too few origins, and then all are in.
    p_values: pd.Series


def model_confidence_set(
    losses: Any,
    horizon: int = 1,
    *,
    size: float = 0.1,
    block_length: int | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> ConfidenceSet:
    """The models that hold the best one with probability 1 - `size`, from a column of losses for each.

    A block is by default three horizons long, and at least the root of the number of origins.
    """
    require_whole("horizon", horizon, 1)
    require_whole("resamples", resamples, 1)
    if not 0 < size < 1:
        raise ValueError(f"size must lie between 0 and 1 (0.1 gives the 90% set), got {size}")
    columns = named_columns(losses, "losses")
    if not columns:
        raise ValueError("losses needs a column for each model, and has none")
    rows = np.array(aligned({f"losses[{name!r}]": values for name, values in columns.items()}))
    check_losses({f"losses[{name!r}]": row for name, row in zip(columns, rows, strict=True)})
    if block_length is None:
        block_length = max(HORIZONS_PER_BLOCK * horizon, math.isqrt(rows.shape[1]))
    require_whole("block_length", block_length, 1)

    p_values = np.full(len(rows), np.nan)
    if rows.shape[1] >= LEAST_BLOCKS * block_length:
        p_values = _eliminate(*_statistics(rows, block_length, resamples, seed))
    included = [name for name, p_value in zip(columns, p_values, strict=True) if not p_value < size]
    return ConfidenceSet(included, pd.Series(p_values, list(columns), name="p_value"))


def _statistics(losses: Array, length: int, resamples: int, seed: int) -> tuple[Array, Array]:
    """For each pair of models: the t statistic of its difference, and the same in each resample."""
    models, origins = losses.shape
    blocks = origins // length
    starts = np.random.default_rng(seed).integers(origins, size=(blocks, resamples))
    observed, resampled = np.zeros((models, models)), np.zeros((models, models, resamples))
    for first, second in zip(*np.triu_indices(models, 1), strict=True):
        differences = loss_differences(losses[first], losses[second])
        means = _block_means(differences - differences.mean(), length)
        drawn = means[starts]
        # The blocks vary about the sample mean, not the true mean, so correct the variance for that bias.
        variance = means.var() * length / (origins - length)
        observed[first, second] = _studentise(differences.mean(), variance)
        resampled[first, second] = _studentise(drawn.mean(axis=0), drawn.var(axis=0, ddof=1) / blocks)
    return observed - observed.T, np.abs(resampled)


def _block_means(values: Array, length: int) -> Array:
    running = np.concatenate([[0.0], values, values[: length - 1]]).cumsum()
    return (running[length:] - running[:-length]) / length


def _studentise(mean: Any, variance: Any) -> Array:
    """Identical losses give 0, and a constant difference infinity."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean == 0, 0.0, mean / np.sqrt(variance))


def _eliminate(observed: Array, resampled: Array) -> Array:
    p_values, left, highest = np.ones(len(observed)), list(range(len(observed))), 0.0
    while len(left) > 1:
        pairs = np.ix_(left, left)
        worst_of_each = observed[pairs].max(axis=1)
        highest = max(highest, np.mean(resampled[pairs].max(axis=(0, 1)) >= worst_of_each.max()))
        p_values[left.pop(worst_of_each.argmax())] = highest
    return p_values
