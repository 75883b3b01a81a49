"""Choose and weight the expiries for a constant maturity."""

import numpy as np

from volmodels.core.sample import Array

YEAR = 365
#: In days from the target: how far one expiry may lie alone, the nearer of two on one side, and any at all.
ALONE, ONE_SIDED, FARTHEST = 7, 15, 95


class Unsupported(ValueError):
    """The quotes cannot give this figure."""


def constant_maturity(days: Array, target: float) -> tuple[list[int], Array, str]:
    """The positions of the expiries to use, their linear weights, and what is approximate about them."""
    ahead = np.asarray(days, float) - target
    order = [int(i) for i in np.argsort(np.abs(ahead), kind="stable") if abs(ahead[i]) <= FARTHEST]
    before, after = [i for i in order if ahead[i] <= 0], [i for i in order if ahead[i] > 0]
    if before and after:
        return _linear(ahead, before[0], after[0], "")
    nearest = abs(ahead[order[0]]) if order else np.inf
    if nearest < 1e-9:
        return order[:1], np.ones(1), ""
    # From two expiries that lie closer to each other than to the target, a slope is mostly noise.
    partners = [i for i in order[1:] if abs(ahead[i]) >= max(2 * nearest, nearest + 1)]
    if partners and nearest <= ONE_SIDED:
        note = f"extrapolated from {days[order[0]]:.0f} and {days[partners[0]]:.0f} days"
        return _linear(ahead, order[0], partners[0], note)
    if nearest <= ALONE:
        return order[:1], np.ones(1), f"from one expiry, of {days[order[0]]:.0f} days"
    if not len(ahead):
        raise Unsupported("no expiry has enough strikes")
    raise Unsupported(
        f"no usable expiries around {target:g} days; the nearest has {days[np.abs(ahead).argmin()]:.0f}"
    )


def _linear(ahead: Array, one: int, other: int, note: str) -> tuple[list[int], Array, str]:
    return [one, other], np.array([ahead[other], -ahead[one]]) / (ahead[other] - ahead[one]), note
