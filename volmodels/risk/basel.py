"""The zones, the multiplier and the capital charge of the Basel Committee (1996)."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from volmodels.core.settings import require_whole
from volmodels.risk.inputs import aligned, as_level, refuse_newest_first

LEVEL, HOLDING_DAYS, TESTED_DAYS, AVERAGED_DAYS = 0.99, 10, 250, 60
#: The capital multiplier by number of exceptions. The last is for ten or more.
MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)
#: The cumulative probabilities at which the zones begin.
YELLOW, RED = 0.95, 0.9999


class TrafficLight(NamedTuple):
    zone: str
    #: NaN except for 250 days at 99%, the only case that Basel defines.
    multiplier: float
    #: The probability of this many exceptions or fewer, if the VaR is right.
    cumulative_probability: float


def traffic_light(exceptions: int, observations: int = TESTED_DAYS, level: float = LEVEL) -> TrafficLight:
    """The zone of a number of exceptions. None at all is green, however few the observations."""
    observations = require_whole("observations", observations, 1)
    exceptions, level = require_whole("exceptions", exceptions, 0, observations), as_level(level)
    probability = float(special.bdtr(exceptions, observations, 1 - level))
    zone = "green" if probability < YELLOW or not exceptions else "yellow" if probability < RED else "red"
    is_set = (observations, level) == (TESTED_DAYS, LEVEL)
    multiplier = MULTIPLIERS[min(exceptions, len(MULTIPLIERS) - 1)] if is_set else math.nan
    return TrafficLight(zone, multiplier, probability)


def capital_charge(returns: Any, one_day: Any, ten_day: Any) -> pd.DataFrame:
    """A row for the close of each day from the 250th on.

    `one_day` is the 99% VaR that was made for that day's return, and `ten_day` the one made at its close.
    The charge is the latter, or the multiplier times its mean over 60 days if that is more.
    """
    refuse_newest_first(returns)
    losses, one_days, ten_days = aligned(returns, one_day=one_day, ten_day=ten_day)
    labels = returns.index if isinstance(returns, pd.Series) else None
    days = pd.DataFrame({"hit": losses > one_days, "value_at_risk": ten_days}, labels)
    counts = days.hit.rolling(TESTED_DAYS).sum().dropna().astype(np.int64)
    lights = {count: traffic_light(count) for count in counts.unique()}
    multipliers = np.array([lights[count].multiplier for count in counts])
    average = days.value_at_risk.rolling(AVERAGED_DAYS).mean().to_numpy()[TESTED_DAYS - 1 :]
    return pd.DataFrame(
        {
            "exceptions": counts,
            "zone": [lights[count].zone for count in counts],
            "multiplier": multipliers,
            "value_at_risk": ten_days[TESTED_DAYS - 1 :],
            "capital_charge": np.maximum(ten_days[TESTED_DAYS - 1 :], multipliers * average),
        }
    )
