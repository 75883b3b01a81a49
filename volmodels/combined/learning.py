"""Learning on QLIKE as outcomes arrive. What is known at an origin is all that its forecast rests on."""

import numpy as np

from volmodels.core.sample import Array, Positions
from volmodels.engine.caching import compiled

#: An outcome counts as at most this many times its forecast, so that one crash does not undo the rest.
LARGEST_SURPRISE = 30.0


def regress(terms: Array, ratios: Array, ends: Positions, prior: Array, variances: Array) -> Array:
    """Forecasts of `ratios` as exp(terms @ coefficients), a column per stretch.

    The coefficients start at `prior`, a row per stretch, and are believed to lie within `variances` of it.
    This is recursive least squares for a gamma regression, whose deviance is QLIKE.
    """
    return resume(terms, ratios, ends, np.vstack([prior, np.diag(variances)]), 0, 0)[0]


@compiled
def resume(
    terms: Array, ratios: Array, ends: Positions, state: Array, first: int, mark: int
) -> tuple[Array, Array]:
    """`regress` from the row `first` on, and the state from which to resume at the row `mark`.

    A state is the coefficients above their covariance. The covariance lags by the last of the `ends`, and
    the rows must begin that far before `first`, as their outcomes have yet to arrive.
    """
    marked, stretches = np.empty(state.shape), len(ends)
    gains, leverages = _gains(terms, state[stretches:].copy(), max(mark - ends[-1], 0), marked[stretches:])
    forecasts = np.empty((len(terms) - first, stretches))
    coefficients = state[:stretches].copy()
    for t in range(first, len(terms)):
        if t == mark:
            marked[:stretches] = coefficients
        for stretch in range(stretches):
            origin, own = t - ends[stretch], coefficients[stretch]
            if origin >= 0 and leverages[origin] > 0 and not np.isnan(ratios[origin, stretch]):
                surprise = ratios[origin, stretch] * np.exp(-_dot(terms[origin], own))
                step = _implicit_step(min(surprise, LARGEST_SURPRISE), leverages[origin])
                for i in range(len(own)):
                    own[i] += step * gains[origin, i]
            forecasts[t - first, stretch] = np.exp(_dot(terms[t], own))
    return forecasts, marked


@compiled
def _gains(terms: Array, covariance: Array, mark: int, marked: Array) -> tuple[Array, Array]:
    """A gamma regression's information does not depend on its outcomes, so all stretches share these."""
    gains, leverages = np.zeros(terms.shape), np.empty(len(terms))
    for t in range(len(terms)):
        if t == mark:
            marked[:] = covariance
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
def _implicit_step(surprise: float, leverage: float) -> float:
    """The loss's slope where the step ends, not where it starts, so that no step overshoots."""
    step = 0.0
    for _ in range(3):
        left = surprise * np.exp(-leverage * step)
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
    """Weights by origin, stretch and member, like the `forecasts`, which are NaN where a member has none.

    The exponentiated gradient: a member gains when more of it would have lowered the mixture's QLIKE, and
    neither gains nor loses while it has no forecast. What was learnt fades, back to `start`, over `memory`.
    """
    origins, stretches, members = forecasts.shape
    weights = np.empty(forecasts.shape)
    for stretch in range(stretches):
        credit = np.zeros(members)
        for t in range(origins):
            origin = t - ends[stretch]
            if origin >= 0:
                made, weight, mixture, awake = forecasts[origin, stretch], weights[t - 1, stretch], 0.0, 0.0
                for member in range(members):
                    if not np.isnan(made[member]):
                        mixture, awake = mixture + weight[member] * made[member], awake + weight[member]
                mixture /= awake
                surprise = min(outcomes[origin, stretch] / mixture, LARGEST_SURPRISE) - 1
                for member in range(members):
                    gain = surprise * min(made[member] / mixture - 1, 3.0)
                    if not np.isnan(gain):
                        credit[member] += rates[stretch] * gain - credit[member] / memory
            total = 0.0
            for member in range(members):
                weights[t, stretch, member] = start[member] * np.exp(min(max(credit[member], -20.0), 20.0))
                total += weights[t, stretch, member]
            for member in range(members):
                weights[t, stretch, member] /= total
    return weights


def mix(forecasts: Array, weights: Array) -> Array:
    """Over the last axis. The members that have a forecast share the weight of those that have none."""
    weights = np.where(np.isnan(forecasts), 0.0, weights)
    with np.errstate(invalid="ignore"):
        return (weights * np.nan_to_num(forecasts)).sum(axis=-1) / weights.sum(axis=-1)
