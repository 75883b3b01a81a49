"""Multi-step variance forecasts from many origins at once: exact, by quadrature, or by simulation.

Each returns a row per step and a column per origin.
"""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled
from volmodels.engine.expression import Value
from volmodels.family.equation import Equation, State, map_state
from volmodels.family.exogenous import event_jumps
from volmodels.family.parameters import Values

PATHS, SEED = 4096, 0
#: Multiplying a uniform by this, modulo one, gives another that is all but independent of it.
SCRAMBLE = 41
#: The variances on which `integrate` works, relative to that at the end of the estimation window.
GRID = np.exp(np.arange(-12.0, 14.0, 0.25))


def iterate(equation: Equation, expect: Callable[[State], State], state: State, exog: Array) -> Array:
    """Exact forecasts, if state[0] is the variance and the expected next state, `expect`, is linear."""
    variances = np.empty(exog.shape)
    for step in range(len(exog)):
        if equation.has_exogenous:
            state = equation.add_exogenous(state, exog[step])
        variances[step] = state[0]
        state = expect(state)
    return variances


def decay(omega: Value, weight: Value, level: Array, steps: int) -> Array:
    """`iterate` for a state of one number that becomes omega + weight x, many times faster."""
    return _decay(*(np.array(each, float) for each in np.broadcast_arrays(omega, weight, level)), steps)


@compiled
def _decay(omega: Array, weight: Array, level: Array, steps: int) -> Array:
    levels = np.empty((steps, len(level)))
    for step in range(steps):
        for origin in range(len(level)):
            levels[step, origin] = level[origin]
            level[origin] = omega[origin] + weight[origin] * level[origin]
    return levels


def integrate(equation: Equation, p: Values, state: State, exog: Array) -> Array:
    """By quadrature, where the state is one number: the `level` of the variance.

    The expected variance k steps ahead is a smooth function of today's variance. Tabulated on a grid, it
    gives the function for k + 1 steps through one matrix, and then serves every origin. Outside regressors
    would need a matrix per step and origin, so they are left to simulation.
    """
    if equation.has_exogenous:
        return average_paths(equation, p, state, exog)
    variances = np.empty(exog.shape)
    for values, origins in p.runs():
        today = equation.variance(values, [state[0][origins]])
        variances[:, origins] = _integrate_run(equation, values, today, len(exog))
    return variances


def average_paths(equation: Equation, p: Values, state: State, exog: Array) -> Array:
    """By seeded simulation, for any model. Every origin gets the same shocks."""
    variances = np.empty(exog.shape)
    for values, origins in p.runs():
        shocks = _stratified_shocks(equation, values, np.random.default_rng(SEED), len(exog))
        start = map_state(itemgetter((origins, None)), state)
        paths = run_paths(equation, values, start, exog[:, origins, None], shocks)
        for step, (variance, _) in enumerate(paths):
            variances[step, origins] = variance.mean(axis=-1)
    return variances


def run_paths(
    equation: Equation, p: Values, state: State, exog: Array, shocks: Iterator[tuple[Array, Array]]
) -> Iterator[tuple[Array, Array]]:
    """The variance and the residual of each step, given its standardized errors and spare uniforms."""
    for exog_term, (z, uniform) in zip(exog, shocks, strict=True):
        for number, (chance, jump) in enumerate(event_jumps(equation, p), 1):
            happens = uniform * SCRAMBLE**number % 1 < chance
            exog_term = exog_term + jump * (happens - chance)
        state = equation.add_exogenous(state, exog_term)
        e = equation.draw(p, state, z, uniform)
        yield equation.variance(p, state), e
        state = equation.step(p, state, e)


def advance(omega: Array, state: State, impacts: Sequence[Array]) -> State:
    """One step of a recursion with several lags, where `impacts[i]` is today's effect i + 1 periods on.

    The state is the next level, followed by what the past has already contributed to later ones.
    """
    following = [impact + due for impact, due in zip(impacts, state[1:], strict=False)] + [impacts[-1]]
    return [omega + following[0], *following[1:]]


def steady_state(omega: Array, impacts: Sequence[Array]) -> State:
    """The steady state of `advance` when every past period had these impacts."""
    return [omega + sum(impacts), *(sum(impacts[lag:]) for lag in range(1, len(impacts)))]


def _stratified_shocks(
    equation: Equation, p: Values, random: np.random.Generator, steps: int
) -> Iterator[tuple[Array, Array]]:
    """The same evenly spaced quantiles at every step, shuffled: most of the sampling error is gone."""
    uniform = (np.arange(PATHS) + 0.5) / PATHS
    z = equation.errors.quantile(p, uniform)
    # Scale the two extreme quantiles so that the variance is exactly one.
    z[[0, -1]] *= np.sqrt((PATHS - z[1:-1] @ z[1:-1]) / (z[0] ** 2 + z[-1] ** 2))
    for _ in range(steps):
        yield random.permutation(z), random.permutation(uniform)


def _integrate_run(equation: Equation, p: Values, today: Array, steps: int) -> Array:
    z, weights = equation.errors.quadrature(p)
    grid = today[0] * GRID
    following = equation.variance(
        p, equation.step(p, [equation.level(p, grid)[:, None]], np.sqrt(grid)[:, None] * z)
    )
    return carry_forward(grid, following, weights, today, steps)


def carry_forward(grid: Array, following: Array, weights: Array, today: Array, steps: int) -> Array:
    """Forecasts by a Markov chain: grid[i] moves to following[i, j] with probability weights[j]."""
    transition = _interpolation(grid, following, weights)
    expected = np.empty((steps, len(grid)))
    expected[0] = grid
    for step in range(1, steps):
        np.dot(transition, expected[step - 1], out=expected[step])
    variances = expected @ _interpolation(grid, today[:, None], np.ones(1)).T
    variances[0] = today
    return variances


def _interpolation(grid: Array, points: Array, weights: Array) -> Array:
    """The matrix that takes a function on the grid to its weighted sum over each row of `points`.

    Cubic, so that a linear function loses nothing; flat below the grid and proportional above it.
    """
    inside = np.clip(points, grid[0], grid[-1])
    left = np.clip(np.searchsorted(grid, inside) - 2, 0, len(grid) - 4)
    nodes, weights = GRID[:4] / GRID[0], weights * np.maximum(points / inside, 1)
    gaps = [inside / grid[left] - node for node in nodes]
    cells, matrix = np.arange(len(points))[:, None] * len(grid) + left, np.zeros(len(points) * len(grid))
    for i in range(4):
        a, b, c = (j for j in range(4) if j != i)
        basis = gaps[a] * gaps[b] * gaps[c] / np.prod(nodes[i] - nodes[[a, b, c]])
        matrix += np.bincount((cells + i).ravel(), (basis * weights).ravel(), len(matrix))
    return matrix.reshape(len(points), len(grid))
