"""Online learning under QLIKE loss. A forecast uses only the outcomes known at its origin."""

import numpy as np

from volmodels.core.sample import Array, Positions
from volmodels.engine.caching import compiled

#: The ratio of an outcome to its forecast is capped at this, so that one crash cannot dominate.
LARGEST_RATIO = 30.0


def regress(terms: Array, ratios: Array, ends: Positions, prior: Array, variances: Array) -> Array:
    """Forecasts of `ratios` as exp(terms @ coefficients), a column per horizon bucket.

    The coefficients have the prior mean `prior`, a row per bucket, and the prior `variances`. This is
    recursive least squares for a gamma regression, whose deviance is QLIKE.
    """
    return resume(terms, ratios, ends, np.vstack([prior, np.diag(variances)]), 0, 0)[0]


@compiled
def resume(
    terms: Array, ratios: Array, ends: Positions, state: Array, first: int, checkpoint: int
) -> tuple[Array, Array]:
    """`regress` from the row `first` on. Also returns the state at the row `checkpoint`, to resume from.

    A state is the coefficients stacked above their covariance. The covariance lags by the last of the `ends`,
    and the rows must begin that far before `first`, as their outcomes are not yet known.
    """
    saved, buckets = np.empty(state.shape), len(ends)
    gains, leverages = _gains(terms, state[buckets:].copy(), max(checkpoint - ends[-1], 0), saved[buckets:])
    forecasts = np.empty((len(terms) - first, buckets))
    coefficients = state[:buckets].copy()
    for t in range(first, len(terms)):
        if t == checkpoint:
            saved[:buckets] = coefficients
        for bucket in range(buckets):
            origin, own = t - ends[bucket], coefficients[bucket]
            if origin >= 0 and leverages[origin] > 0 and not np.isnan(ratios[origin, bucket]):
                ratio = ratios[origin, bucket] * np.exp(-_dot(terms[origin], own))
                step = _implicit_step(min(ratio, LARGEST_RATIO), leverages[origin])
                for i in range(len(own)):
                    own[i] += step * gains[origin, i]
            forecasts[t - first, bucket] = np.exp(_dot(terms[t], own))
    return forecasts, saved


@compiled
def _gains(terms: Array, covariance: Array, checkpoint: int, saved: Array) -> tuple[Array, Array]:
    """Kalman gains and leverages. They do not depend on the outcomes, so all buckets share them."""
    gains, leverages = np.zeros(terms.shape), np.empty(len(terms))
    for t in range(len(terms)):
        if t == checkpoint:
            saved[:] = covariance
        gain = gains[t]
        for i in range(len(gain)):
            for j in range(len(gain)):
                gain[j] += covariance[i, j] * terms[t, i]
        leverages[t] = _dot(gain, terms[t])
        for i in range(len(gain)):
            share = gain[i] / (1 + leverages[t])
            for j in range(len(gain)):
                covariance[i, j] -= share * gain[j]
    return gains, leverages


@compiled
def _implicit_step(ratio: float, leverage: float) -> float:
    """An implicit gradient step: it uses the slope at its end point, and so cannot overshoot."""
    step = 0.0
    for _ in range(3):
        left = ratio * np.exp(-leverage * step)
        step += (left - 1 - step) / (1 + leverage * left)
    return step


@compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def learn_weights(
    forecasts: Array, outcomes: Array, ends: Positions, start: Array, rates: Array, memory: float
) -> Array:
    """Weights by origin, bucket and member. `forecasts` has that shape, with NaN where a member has none.

    Exponentiated gradient: a member gains weight when more of it would have lowered the mixture's QLIKE, and
    is not updated while it has no forecast. The weights decay back to `start` over `memory` days.
    """
    origins, buckets, members = forecasts.shape
    weights = np.empty(forecasts.shape)
    for bucket in range(buckets):
        log_weights = np.zeros(members)
        for t in range(origins):
            origin = t - ends[bucket]
            if origin >= 0:
                by_member, weight, mixture, total_weight = (
                    forecasts[origin, bucket],
                    weights[t - 1, bucket],
                    0.0,
                    0.0,
                )
                for member in range(members):
                    if not np.isnan(by_member[member]):
                        mixture, total_weight = (
                            mixture + weight[member] * by_member[member],
                            total_weight + weight[member],
                        )
                mixture /= total_weight
                error = min(outcomes[origin, bucket] / mixture, LARGEST_RATIO) - 1
                for member in range(members):
                    gain = error * min(by_member[member] / mixture - 1, 3.0)
                    if not np.isnan(gain):
                        log_weights[member] += rates[bucket] * gain - log_weights[member] / memory
            total = 0.0
            for member in range(members):
                weights[t, bucket, member] = start[member] * np.exp(
                    min(max(log_weights[member], -20.0), 20.0)
                )
                total += weights[t, bucket, member]
            for member in range(members):
                weights[t, bucket, member] /= total
    return weights


def mix(forecasts: Array, weights: Array) -> Array:
    """The weighted mean over the last axis, with the weights rescaled over the members that are not NaN."""
    weights = np.where(np.isnan(forecasts), 0.0, weights)
    with np.errstate(invalid="ignore"):
        return (weights * np.nan_to_num(forecasts)).sum(axis=-1) / weights.sum(axis=-1)
