"""An equation's compiled kernels: to estimate, to filter, and for standard errors.

Estimation sees returns divided by the window's standard deviation, so their unit cannot matter. All else
runs in the unit of the data, on the parameters as they are reported.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array, Positions
from volmodels.engine.batch import WindowTable, run_windows
from volmodels.engine.codegen import compile_scan
from volmodels.engine.expression import Expr, Value
from volmodels.engine.newton import Objective
from volmodels.engine.scan import input_at, state_at
from volmodels.engine.search import maximize_windows
from volmodels.family.equation import Equation, State, check_units
from volmodels.family.parameters import Values
from volmodels.family.space import Space
from volmodels.family.table import Constants, count_constants
from volmodels.family.trace import SymbolicStep, trace_step


class Optima(NamedTuple):
    """An entry per window: NaN where the search failed."""

    params: Values
    loglik: Array
    point: Array


class Filtered(NamedTuple):
    """An entry per observation: its residual and variance, and the state that it leaves.

    Of a queue, the state has only the newest value.
    """

    residual: Array
    variance: Array
    state: State


class Likelihood:
    """Each kernel is compiled, or read from disk, when it is first needed."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.space = equation, Space(equation)

    def __reduce__(self) -> tuple[type["Likelihood"], tuple[Equation]]:
        """Pickled without its kernels, whose addresses mean nothing in another process."""
        return Likelihood, (self.equation,)

    def maximize(self, table: WindowTable, warm_start: bool) -> Optima:
        return self.decode(table, *maximize_windows(self.objective, table, self.space.guesses, warm_start))

    def evaluate(self, table: WindowTable, point: Array) -> Optima:
        """The parameters and the likelihood at a given point of the search for each window."""
        k, ones = point.shape[1], np.ones_like(table.length)
        sums, _ = run_windows(
            self.objective.kernel, table, point, table.length - 1, ones, (k + 1) * (k + 2) // 2, 0
        )
        return self.decode(table, point, sums[:, 0])

    def decode(self, table: WindowTable, point: Array, value: Array) -> Optima:
        """Convert points of the search, and the objective there, to the unit of the data."""
        point = point.clip(*self.space.bounds)  # rounding may have left it just outside
        constants = Constants.of(self.equation, _columns(table.constants))
        scaled = self._decode(_columns(point), constants)
        params = self.equation.rescale(scaled, constants.scale, constants.regressor_scales)
        params.update(zip(self.equation.fixed, constants.fixed, strict=True))
        counted = table.length - self.equation.burn_in
        loglik = np.where(value > -np.inf, value - counted * np.log(constants.scale), np.nan)
        return Optima(params, loglik, point)

    def filter(self, table: WindowTable, params: Values, skipped: Positions, kept: Positions) -> Filtered:
        """Run each window from its start, and keep `kept` observations after the first `skipped`."""
        residual, variance, *state = self._record(self._filter, table, params, skipped, kept)
        return Filtered(residual, variance, state)

    def states(
        self, table: WindowTable, params: Values, first: Positions, served: Positions, steps: float = math.inf
    ) -> State:
        """The states at `served` rows of each window from its row `first` on. Queues hold `steps` values."""
        state = self.filter(table, params, first, served).state
        queues = {i: delay for i, delay in enumerate(self._unscaled.delays) if delay}
        if queues:
            skipped = np.maximum(first + 1 - max(queues.values()), 0)
            kept = first + served - skipped
            records = iter(self._record(self._queues, table, params, skipped, kept))
            window = np.repeat(np.arange(len(served)), served)
            begin = (np.cumsum(kept) - kept)[window]
            today = np.arange(len(window)) + np.cumsum(kept - served)[window]
            for i, delay in queues.items():
                oldest, newest = next(records), next(records)
                pushed = today + np.arange(1 - delay, 1)[: int(min(steps, delay)), None]
                state[i] = tuple(np.where(pushed < begin, oldest[begin], newest[np.maximum(pushed, 0)]))
        return state

    def scores_and_hessian(self, table: WindowTable, params: Values) -> tuple[Array, Array]:
        """Derivatives in the free parameters, for one window. The scores have a row per observation."""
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
        check_units(self.equation)
        point, constants = self._inputs(len(self.space.free))
        p, k, approximation = self._decode(point, constants), len(point), self.equation.approximation()
        trace = trace_step(self.equation, p, constants, scaled=True)
        terms = trace.differentiate(k, order=1 if approximation else 2)
        value = terms.value + self.space.barrier(p)
        scan = terms.recursion.scan(trace.columns, sums=[value, *terms.scores, *terms.hessian])
        if approximation:
            terms = trace_step(approximation, p, constants, scaled=True, begin=trace.end).differentiate(
                k, order=2
            )
            scan += terms.recursion.scan(trace.columns, sums=terms.hessian)
        kinked = sum(each in self.space.free for each in self.equation.mean_parameters())
        return Objective(compile_scan(scan), self.space.normals, self.space.limits, kinked)

    @cached_property
    def _unscaled(self) -> SymbolicStep:
        values, constants = self._inputs(len(self.space.names))
        return trace_step(
            self.equation, Values(zip(self.space.names, values, strict=True)), constants, scaled=False
        )

    @cached_property
    def _filter(self) -> tuple[int, int]:
        return self._recorder([self._unscaled.residual, self._unscaled.variance, *self._unscaled.following])

    @cached_property
    def _queues(self) -> tuple[int, int]:
        """A kernel that records the values that leave and enter each queue."""
        trace = self._unscaled
        queues = [i for i, delay in enumerate(trace.delays) if delay]
        return self._recorder([f for i in queues for f in (state_at(i), trace.following[i])])

    def _recorder(self, records: Sequence[Value]) -> tuple[int, int]:
        scan = self._unscaled.recursion().scan(self._unscaled.columns, records=records)
        return compile_scan(scan), len(records)

    def _record(
        self,
        recorder: tuple[int, int],
        table: WindowTable,
        params: Values,
        skipped: Positions,
        kept: Positions,
    ) -> Array:
        inputs = np.array([params[name] for name in self.space.names], dtype=np.float64).T
        return run_windows(recorder[0], table, inputs, skipped, kept, 0, recorder[1])[1]

    @cached_property
    def _inference(self) -> int:
        values, constants = self._inputs(len(self.space.free))
        trace = trace_step(
            self.equation, self.space.complete(values, constants.fixed), constants, scaled=False
        )
        terms = trace.differentiate(len(values), order=2)
        return compile_scan(terms.recursion.scan(trace.columns, sums=terms.hessian, records=terms.scores))

    def _inputs(self, parameters: int) -> tuple[list[Expr], Constants]:
        inputs = [input_at(i) for i in range(parameters + count_constants(self.equation))]
        return inputs[:parameters], Constants.of(self.equation, inputs[parameters:])

    def _decode(self, point: Sequence[Value], constants: Constants) -> Values:
        """The parameters for scaled data at a point of the search, which measures mu from the mean return."""
        free = self.space.from_search(point)
        if self.space.free and self.space.free[0].name == "mu":
            free[0] = free[0] + constants.centre / constants.scale
        p = self.space.complete(free, constants.fixed)
        if not constants.fixed:
            return p
        shrunk = self.equation.rescale(p, 1 / constants.scale, [1 / x for x in constants.regressor_scales])
        return self.space.complete(free, [shrunk[name] for name in self.equation.fixed])


def _columns(matrix: Array) -> list[Array]:
    return [matrix[:, i] for i in range(matrix.shape[1])]
