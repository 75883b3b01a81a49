"""The roles of columns that have no names."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.columns import Roles
from tasks.data.readers.contents import (
    ROWS_JUDGED,
    as_numbers,
    holds_clocks,
    holds_dates,
    holds_numbers,
    some_values,
)
from tasks.data.readers.dates import AmbiguousOrder
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.stamps import parse_stamps


def roles_without_header(frame: pd.DataFrame, chosen: Roles, options: ReadOptions) -> Roles:
    top, roles = frame.head(ROWS_JUDGED), dict(chosen)

    def free() -> list[int]:
        positions = range(min(top.shape[1], 20))
        return [p for p in positions if p not in roles.values() and len(some_values(top.iloc[:, p]))]

    if "date" not in roles:
        dated = [p for figures in (False, True) for p in free()[:3] if holds_dates(top.iloc[:, p], figures)]
        if not dated:
            raise _refusal("none of its first columns holds dates")
        roles["date"] = dated[0]
    date = roles["date"]
    if "time" not in roles and date + 1 in free() and _holds_clocks(top.iloc[:, date + 1], top.iloc[:, date]):
        roles["time"] = date + 1
    elif "time" not in roles and date - 1 in free() and holds_clocks(top.iloc[:, date - 1]):
        roles["time"] = date - 1
    words = [position for position in free() if not holds_numbers(top.iloc[:, position])]
    if "symbol" not in roles and words and words[0] <= roles.get("time", date) + 1:
        roles["symbol"] = words[0]
    if set(roles) - {"date", "time", "symbol"}:
        return roles
    figures = [position for position in free() if position > date and position not in words]
    if len(figures) == 1:
        return roles | {"close": figures[0]}
    if len(figures) < 4:
        raise _refusal("its values do not show what the columns are")

    clocks = top.iloc[:, roles["time"]] if "time" in roles else None
    order = pd.DataFrame({"symbol": top.iloc[:, roles["symbol"]] if "symbol" in roles else ""}, top.index)
    try:
        order["wall"] = parse_stamps(top.iloc[:, date], clocks, options.date_order).wall
    except AmbiguousOrder:  # it is settled later, and either order leaves most rows beside their neighbours
        order["wall"] = parse_stamps(top.iloc[:, date], clocks, "dmy").wall
    numbers = as_numbers(top, figures, options).loc[order.sort_values(["symbol", "wall"]).index]
    return roles | _bar_roles(numbers[numbers.iloc[:, :4].gt(0).all(axis=1)])


def _holds_clocks(cells: pd.Series, dates: pd.Series) -> bool:
    if holds_clocks(cells):
        return True
    sample = some_values(cells)
    is_compact = sample.str.fullmatch(r"[012]?\d[0-5]\d(00)?|0").all()
    return bool(is_compact and (dates.duplicated().mean() > 0.5 or sample.str.fullmatch("0+").all()))


def _bar_roles(numbers: pd.DataFrame) -> Roles:
    prices = numbers.iloc[:, :4]
    roles = _price_roles(prices)
    close, high, low = (numbers[roles[role]] for role in ("close", "high", "low"))
    for position in numbers.columns[4:6]:
        to_close = np.log((numbers[position] / close).where(lambda ratio: ratio > 0))
        if len(prices) > 2 and to_close.diff().abs().median() <= 0.2 * np.log(close).diff().abs().median():
            roles.setdefault("adj_close", position)
        elif numbers[position].between(low, high).mean() < 0.9:  # else it is an average price
            roles.setdefault("volume", position)
    return roles


def _price_roles(prices: pd.DataFrame) -> Roles:
    """The high and the low enclose the other two, and it is the open that lies by the close before."""
    highest, lowest, usual = prices.max(axis=1), prices.min(axis=1), tuple(prices.columns[1:3])
    extremes = [
        (high, low)
        for high, low in permutations(prices.columns, 2)
        if prices[high].eq(highest).mean() > 0.9 and prices[low].eq(lowest).mean() > 0.9
    ]
    if not (highest / lowest).median() < 1.5 or not (len(extremes) == 1 or usual in extremes):
        raise _refusal("its first four numbers are no open, high, low and close")
    if _include_adjusted(prices):
        raise _refusal("one of its first four numbers looks like an adjusted close")
    high, low = usual if usual in extremes else extremes[0]
    first, second = (position for position in prices.columns if position not in (high, low))
    logs = np.log(prices)
    first_opens = (logs[first] - logs[second].shift()).abs().mean()
    second_opens = (logs[second] - logs[first].shift()).abs().mean()
    if len(prices) > 10 and second_opens < 0.8 * first_opens:
        first, second = second, first
    elif (high, low) != usual and not first_opens < 0.8 * second_opens:
        raise _refusal("its values do not tell the open from the close")
    return {"open": first, "high": high, "low": low, "close": second}


def _include_adjusted(prices: pd.DataFrame) -> bool:
    """It lies below the others, as a low does, but keeps its ratio to the close and to no other price."""
    logs = np.log(prices)
    move = logs.diff().abs().median().min()
    gaps = [logs[one] - logs[other] for one, other in combinations(logs.columns, 2)]
    steady = [gap for gap in gaps if gap.diff().abs().median() < 0.02 * move]
    return len(prices) > 10 and len(steady) == 1 and bool(steady[0].abs().median() > 0)


def _refusal(cause: str) -> InputError:
    return InputError(
        f"the file has no header, and {cause}; add one, or number the columns as in --columns date=1,close=5"
    )
