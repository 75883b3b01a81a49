"""Estimation runs on returns of unit variance, so a wrong `Parameter.unit` would spoil every result."""

import numpy as np

from volmodels.family.equation import GUESSES, Equation, Presample
from volmodels.family.parameters import Values

SCALE = 4.0


def check_units(equation: Equation) -> None:
    """Refuse an equation whose rescaled parameters do not give the rescaled variance."""
    guess = equation.guess(*GUESSES[0])
    p = Values()
    for each in equation.all_parameters:  # off the guess, as a zero is the same in every unit
        p[each.name] = np.clip(guess.get(each.name, each.guess) + 0.01, each.lower, each.upper)
    with np.errstate(all="ignore"):
        scaled = equation.rescale(p, SCALE, [1.0] * len(equation.regressors))
        ratio = _after_shocks(equation, scaled, SCALE) / _after_shocks(equation, p, 1.0) / SCALE**2
        is_one_number = len(equation.start(p, Presample(1.0))) == 1
    if is_one_number and not np.isclose(equation.variance(p, [equation.level(p, SCALE)]), SCALE):
        raise ValueError(f"in {equation.name}, `level` must be the inverse of `variance`: override both")
    if abs(ratio - 1) > 1e-6:
        units = ", ".join(f"{each.name}: {each.unit!r}" for each in equation.parameters())
        raise ValueError(
            f"{equation.name} depends on the unit of the returns: give each Parameter the `unit` that it "
            f"has in the equation (they are {units}), or override `rescale`"
        )


def _after_shocks(equation: Equation, p: Values, scale: float) -> float:
    state = equation.start(p, Presample(scale**2))
    for shock in (-1.5, 0.5):
        state = equation.step(p, state, shock * scale)
    return equation.variance(p, state)
