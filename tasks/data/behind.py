"""Figures from data that end before those of the home's other symbols. It needs no clock and no calendar."""

from typing import Any

import numpy as np

#: One market may be closed for a week while another trades.
HOLIDAY_DAYS = np.timedelta64(7, "D")


def is_behind(dates: Any, newest: Any) -> Any:
    """For a date or several: whether it is too long before the `newest` for holidays to explain."""
    return np.asarray(dates, "datetime64[D]") < np.datetime64(newest, "D") - HOLIDAY_DAYS
