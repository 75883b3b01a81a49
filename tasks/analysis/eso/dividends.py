"""Dividends, from the steps in the ratio of the adjusted close to the quoted one."""

import numpy as np
import pandas as pd

YEAR = pd.Timedelta(days=365)
#: Ex-dates drift by some days, so a plain year would now and then hold five quarters, or three.
DRIFT = pd.Timedelta(days=15)
#: In logs. A larger step is a split or a spin-off, and a smaller one is rounding.
LARGEST, SMALLEST = 0.15, 2e-5
#: Noise above this could hide a usual dividend.
MOST_NOISE = 0.002


def last_years_dividends(closes: pd.DataFrame) -> pd.Series | None:
    """Each as a log share of the price, by ex-date. None without a year of both closes that can tell.

    A later dividend or split rescales all these adjusted closes alike, and so changes no step.
    """
    ratio = np.log(closes.adj_close / closes.close).dropna()
    last = closes.index[-1]
    if ratio.empty or ratio.index[0] > last - YEAR or ratio.index[-1] < last - DRIFT:
        return None
    steps = ratio.diff()[last - 2 * YEAR :]
    steps = steps[steps.abs() < LARGEST]
    # Only rounding makes the ratio fall, and it raises it about as much.
    noise = max(SMALLEST, -2 * steps.min())
    paid = steps[steps > noise]
    if noise > MOST_NOISE and (paid.empty or paid.median() < 2 * noise):
        return None
    if paid.empty or paid.index[-1] < last - YEAR - DRIFT:
        return paid[:0]
    return paid[paid.index[-1] - YEAR + DRIFT :]
