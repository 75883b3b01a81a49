"""Two moving averages of squared residuals, and no intercept."""

import math

from volmodels.engine.expression import Value
from volmodels.family.multiscale import Multiscale, time_scale
from volmodels.family.parameters import Parameter, Values


class Igarch2(Multiscale):
    """I-GARCH(2) (Zumbach 2004): 1 - w times the average of e^2 over tau_1, plus w times that over tau_2."""

    name = "igarch2"

    def parameters(self) -> list[Parameter]:
        return [time_scale("tau_1"), time_scale("tau_2"), Parameter("w", 0, 1)]

    def constraints(self, p: Values) -> list[Value]:
        """The second average is the slower. Both are searched in logarithms, so a fixed one is too."""
        fast, slow = (math.log(p[name]) if name in self.fixed else p[name] for name in ("tau_1", "tau_2"))
        return [slow - fast]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        fast = 0.5 / max(shock, 0.004)
        return {"tau_1": fast, "tau_2": fast * (4 + 30 * persistence**8), "w": 0.5}

    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        return [(p.tau_1, 1 - p.w), (p.tau_2, p.w)]
