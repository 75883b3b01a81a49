"""An equation's compiled kernels: to estimate, to filter, and for standard errors.

Estimation sees returns divided by the window's standard deviation, so their unit cannot matter. All else
runs in the unit of the data, on the parameters as they are reported.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volmodels.engine.climb import Objective
from volmodels.engine.codegen import compile_scan
from volmodels.engine.expression import Expr, Value, as_expr, clip, mean
from volmodels.engine.lanes import Table, run_windows
from volmodels.engine.scan import Recursion, column_at, input_at, state_at
from volmodels.engine.search import maximise
from volmodels.family.equation import Equation, Presample, State
from volmodels.family.parameters import Values
from volmodels.family.space import Space
from volmodels.family.table import Constants, Row, count_columns, count_constants
from volmodels.sample import Array, Positions


class Optima(NamedTuple):
    """An entry per window: NaN where the search failed."""

    params: Values
    loglik: Array
    point: Array


class Filtered(NamedTuple):
    """An entry per observation: its residual and variance, and the state that it leaves."""

    residual: Array
    variance: Array
    state: State


class _Trace(NamedTuple):
    first: State
    following: State
    residual: Value
    variance: Value
    log_density: Expr


class Likelihood:
    """Each kernel is compiled, or read from disk, when it is first needed."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.space = equation, Space(equation)

    def __reduce__(self) -> tuple[type["Likelihood"], tuple[Equation]]:
        """Pickled without its kernels, whose addresses mean nothing in another process."""
        return Likelihood, (self.equation,)

    def maximise(self, table: Table, warm_start: bool) -> Optima:
        point, value = maximise(self.objective, table, self.space.guesses, warm_start)
        point = point.clip(*self.space.bounds)  # rounding may have left it a hair outside
        constants = Constants.of(self.equation, _columns(table.constants))
        scaled = self._decode(_columns(point), constants)
        params = self.equation.rescale(scaled, constants.scale, constants.regressor_scales)
        params.update(zip(self.equation.fixed, constants.fixed, strict=True))
        loglik = np.where(value > -np.inf, value - table.length * np.log(constants.scale), np.nan)
        return Optima(params, loglik, point)

    def filter(self, table: Table, params: Values, skipped: Positions, kept: Positions) -> Filtered:
        """Run each window from its start, and keep `kept` observations after the first `skipped`."""
        kernel, records = self._filter
        inputs = np.array([params[name] for name in self.space.names], dtype=np.float64).T
        _, (residual, variance, *state) = run_windows(kernel, table, inputs, skipped, kept, 0, records)
        return Filtered(residual, variance, state)

    def scores_and_hessian(self, table: Table, params: Values) -> tuple[Array, Array]:
        """By the free parameters, on a table of one window. The scores have a row per observation."""
        k = len(self.space.free)
        inputs = np.array([[params[each.name] for each in self.space.free]], dtype=np.float64)
        rows, columns = np.tril_indices(k)
        sums, scores = run_windows(
            self._inference, table, inputs, np.zeros(1, np.int64), table.length, len(rows), k
        )
        hessian = np.empty((k, k))
        hessian[rows, columns] = hessian[columns, rows] = sums[0]
        return scores.T, hessian

    @cached_property
    def objective(self) -> Objective:
        point, constants = self._inputs(len(self.space.free))
        trace = self._trace(self._decode(point, constants), constants, scaled=True)
        recursion, scores, hessian = self._differentiate(trace)
        scan = recursion.scan(count_columns(self.equation), sums=[trace.log_density, *scores, *hessian])
        kinked = sum(each in self.space.free for each in self.equation.mean_parameters())
        return Objective(compile_scan(scan), self.space.normals, self.space.limits, kinked)

    @cached_property
    def _filter(self) -> tuple[int, int]:
        values, constants = self._inputs(len(self.space.names))
        trace = self._trace(Values(zip(self.space.names, values, strict=True)), constants, scaled=False)
        scan = Recursion(trace.first, trace.following, 0, 0).scan(
            count_columns(self.equation), records=[trace.residual, trace.variance, *trace.following]
        )
        return compile_scan(scan), len(scan.records)

    @cached_property
    def _inference(self) -> int:
        values, constants = self._inputs(len(self.space.free))
        trace = self._trace(self.space.complete(values, constants.fixed), constants, scaled=False)
        recursion, scores, hessian = self._differentiate(trace)
        return compile_scan(recursion.scan(count_columns(self.equation), sums=hessian, records=scores))

    def _inputs(self, parameters: int) -> tuple[list[Expr], Constants]:
        inputs = [input_at(i) for i in range(parameters + count_constants(self.equation))]
        return inputs[:parameters], Constants.of(self.equation, inputs[parameters:])

    def _decode(self, point: Sequence[Value], constants: Constants) -> Values:
        """The parameters for scaled data at a point of the search, which measures mu from the mean return."""
        free = [each.from_search(x) for each, x in zip(self.space.free, point, strict=True)]
        if self.space.free and self.space.free[0].name == "mu":
            free[0] = free[0] + constants.centre / constants.scale
        p = self.space.complete(free, constants.fixed)
        if not constants.fixed:
            return p
        shrunk = self.equation.rescale(p, 1 / constants.scale, [1 / x for x in constants.regressor_scales])
        return self.space.complete(free, [shrunk[name] for name in self.equation.fixed])

    def _trace(self, p: Values, constants: Constants, scaled: bool) -> _Trace:
        equation, scale = self.equation, constants.scale if scaled else 1.0
        row = Row.of(equation, [column_at(i) for i in range(count_columns(equation))])
        returns = [clip(r, constants.lowest, constants.highest) if equation.trim else r for r in row.returns]
        today, *lags = (r / scale for r in returns)
        regressors = [
            x / size if scaled else x
            for x, size in zip(row.regressors, constants.regressor_scales, strict=True)
        ]

        if equation.presample is None and equation.in_mean == "none":
            residual = today - equation.expected_return(p, lags, None)
            past = Presample(mean(residual**2), residual)
        else:  # in-mean residuals need the variance that is being started
            past = Presample(constants.presample / scale**2)
        first = equation.start(p, past)

        drive = equation.regressor_drive(p, regressors) + equation.event_drive(p, row.events)
        state = equation.driven([state_at(i) for i in range(len(first))], drive)
        variance = equation.variance(p, state)
        e = today - equation.expected_return(p, lags, variance)
        return _Trace(
            first, equation.step(p, state, e), e, variance, as_expr(equation.log_density(p, state, e))
        )

    def _differentiate(self, trace: _Trace) -> tuple[Recursion, list[Expr], list[Expr]]:
        k = len(self.space.free)
        recursion = Recursion(trace.first, trace.following, k, order=2)
        scores = [recursion.derivative(trace.log_density, i) for i in range(k)]
        return recursion, scores, [recursion.derivative(scores[j], i) for i in range(k) for j in range(i + 1)]


def _columns(matrix: Array) -> list[Array]:
    return [matrix[:, i] for i in range(matrix.shape[1])]
