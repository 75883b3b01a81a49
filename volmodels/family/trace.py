"""One step of an equation as symbolic expressions, and its derivatives."""

from typing import NamedTuple

from volmodels.engine.expression import Expr, Value, as_expr, clip, is_negative, mean
from volmodels.engine.scan import Recursion, column_at, state_at
from volmodels.family.equation import Equation, Presample, State
from volmodels.family.parameters import Values
from volmodels.family.table import Constants, Row, count_columns


class Terms(NamedTuple):
    """An observation's term of the likelihood, its gradient, and its Hessian's lower triangle by rows."""

    recursion: Recursion
    value: Expr
    scores: list[Expr]
    hessian: list[Expr]


class SymbolicStep(NamedTuple):
    #: The number of its first state.
    begin: int
    first: State
    following: State
    #: The length of a queue, and zero for any other entry.
    delays: list[int]
    residual: Value
    variance: Value
    log_density: Expr
    columns: int
    burn_in: int

    @property
    def end(self) -> int:
        """The first state number after this step's. The last of its own is a row counter."""
        return self.begin + len(self.first) + 1

    def recursion(self, parameters: int = 0, order: int = 0) -> Recursion:
        delays = [max(delay, 1) for delay in self.delays]
        return Recursion(self.first, self.following, delays, parameters, order, self.begin)

    def differentiate(self, parameters: int, order: int) -> Terms:
        trace, value = self, self.log_density
        if self.burn_in:
            row = state_at(self.end - 1)
            value = value * is_negative(self.burn_in - 0.5 - row)
            trace = self._replace(
                first=[*self.first, 0.0], following=[*self.following, row + 1], delays=[*self.delays, 0]
            )
        recursion = trace.recursion(parameters, order)
        scores = [recursion.derivative(value, i) for i in range(parameters)]
        pairs = [(i, j) for i in range(parameters) for j in range(i + 1)] if order == 2 else []
        return Terms(recursion, value, scores, [recursion.derivative(scores[j], i) for i, j in pairs])


def trace_step(
    equation: Equation, p: Values, constants: Constants, scaled: bool, begin: int = 0
) -> SymbolicStep:
    """Record one step, on the raw data or on data `scaled` by their window's constants."""
    scale, columns = constants.scale if scaled else 1.0, count_columns(equation)
    row = Row.of(equation, [column_at(i) for i in range(columns)])
    returns = [clip(r, constants.lowest, constants.highest) if equation.trim else r for r in row.returns]
    today, *lags = (r / scale for r in returns)
    regressors = [
        x / size if scaled else x for x, size in zip(row.regressors, constants.regressor_scales, strict=True)
    ]

    if equation.presample is None and equation.in_mean == "none":
        residual = today - equation.expected_return(p, lags, None)
        past = Presample(mean(residual**2), residual)
    else:  # in-mean residuals need the variance that is being started
        past = Presample(constants.presample / scale**2)
    first = equation.start(p, past)

    # A queue stands as one value: its oldest before the step, and its newest after.
    delays = [len(entry) if isinstance(entry, tuple) else 0 for entry in first]
    state = [(state_at(i),) if delay else state_at(i) for i, delay in enumerate(delays, begin)]
    state = equation.add_exogenous(
        state, equation.regressor_term(p, regressors) + equation.event_term(p, row.events)
    )
    variance = equation.variance(p, state)
    e = today - equation.expected_return(p, lags, variance)
    first, following = (
        [entry[0] if delay else entry for entry, delay in zip(entries, delays, strict=True)]
        for entries in (first, equation.step(p, state, e))
    )
    log_density = as_expr(equation.log_density(p, state, e))
    return SymbolicStep(begin, first, following, delays, e, variance, log_density, columns, equation.burn_in)
