"""A sample laid out for the kernels: a row per observation, and a few constants per window."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array, Positions, Sample
from volmodels.engine.batch import WindowTable
from volmodels.engine.caching import compiled
from volmodels.engine.expression import Value
from volmodels.family.equation import Equation


class Row(NamedTuple):
    """The data in one observation's likelihood."""

    returns: Sequence[Value]  # the current return, then its lags
    regressors: Sequence[Value]  # of the period before
    events: Sequence[Value]

    @classmethod
    def of(cls, equation: Equation, columns: Sequence[Value]) -> "Row":
        split = 1 + equation.ar + len(equation.regressors)
        return cls(columns[: 1 + equation.ar], columns[1 + equation.ar : split], columns[split:])


class Constants(NamedTuple):
    """Statistics of a window that are computed before estimation, in the unit of the data."""

    centre: Value
    scale: Value
    lowest: Value  # the limits of trimming
    highest: Value
    presample: Value
    regressor_scales: Sequence[Value]
    fixed: Sequence[Value]

    @classmethod
    def of(cls, equation: Equation, values: Sequence[Value]) -> "Constants":
        centre, scale, lowest, highest, presample, *rest = values
        split = len(equation.regressors)
        return cls(centre, scale, lowest, highest, presample, rest[:split], rest[split:])


def count_columns(equation: Equation) -> int:
    return 1 + equation.ar + len(equation.regressors) + len(equation.events)


def count_constants(equation: Equation) -> int:
    return 5 + len(equation.regressors) + len(equation.fixed)


def build_table(equation: Equation, sample: Sample, start: Positions, end: Positions) -> WindowTable:
    """The windows `start` to `end`, inclusive. One without variance gets a NaN scale, and so fails."""
    # A writable, contiguous copy: any other kind of array would be one more signature to compile.
    returns, back = np.array(sample["returns"], dtype=np.float64), equation.held_back
    lagged = [(returns, lag) for lag in range(equation.ar + 1)]
    lagged += [(sample[name], 1) for name in equation.regressors] + [
        (sample[name], 0) for name in equation.events
    ]
    rows = np.empty((len(returns) - back, len(lagged)))
    for column, (values, lag) in enumerate(lagged):
        rows[:, column] = values[back - lag : len(values) - lag]

    start, end = np.array(start, dtype=np.int64), np.array(end, dtype=np.int64)
    constants = np.empty((len(start), count_constants(equation)))
    constants[:, 2:4] = -np.inf, np.inf
    if equation.trim:
        for window, (first, last) in enumerate(zip(start, end, strict=True)):
            constants[window, 2:4] = np.quantile(
                returns[first : last + 1], [equation.trim, 1 - equation.trim]
            )
    _fill_moments(returns, start, end, constants)
    constants[:, 4] = equation.presample or constants[:, 1] ** 2
    for column, name in enumerate(equation.regressors, 5):
        values = sample[name]
        constants[:, column] = [values[a : b + 1].mean() or 1.0 for a, b in zip(start, end, strict=True)]
    constants[:, 5 + len(equation.regressors) :] = list(equation.fixed.values())
    return WindowTable(rows, start, end - start + 1 - back, constants)


@partial(compiled, fastmath={"reassoc", "contract"})
def _fill_moments(returns: Array, start: Positions, end: Positions, constants: Array) -> None:
    for window in range(len(start)):
        values = returns[start[window] : end[window] + 1]
        lowest, highest = constants[window, 2], constants[window, 3]
        centre = squares = 0.0
        for t in range(len(values)):
            centre += min(max(values[t], lowest), highest)
        centre /= len(values)
        for t in range(len(values)):
            deviation = min(max(values[t], lowest), highest) - centre
            squares += deviation * deviation
        scale = np.sqrt(squares / len(values))
        constants[window, 0] = centre
        constants[window, 1] = scale if scale > 1e-10 * abs(centre) else np.nan
