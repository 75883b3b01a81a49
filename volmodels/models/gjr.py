"""GARCH in which falls weigh more than rises."""

from volmodels.engine.expression import Value, is_negative
from volmodels.family.equation import Presample
from volmodels.family.parameters import Parameter, Values, lag_names
from volmodels.models.garch import Garch


class Gjr(Garch):
    """GJR-GARCH(p, q) (Glosten, Jagannathan and Runkle 1993):

    h[t] = omega + sum (alpha_i + gamma_i [e[t-i] < 0]) e[t-i]^2 + sum beta_j h[t-j].
    """

    name = "gjr"

    def parameters(self) -> list[Parameter]:
        shared, gammas = super().parameters(), map(Parameter, lag_names("gamma", self.q))
        return [*shared[: 1 + self.q], *gammas, *shared[1 + self.q :]]

    def constraints(self, p: Values) -> list[Value]:
        return [
            self.stationarity_slack(p, self._weights(p, 0.5)),
            *self._weights(p, 1.0),
        ]  # 0.5: for symmetric errors

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        halves = self.spread("alpha", self.q, shock / 2, persistence)
        return super().guess(shock, persistence) | halves | self.spread("gamma", self.q, shock, persistence)

    def news(self, p: Values, e: Value) -> list[Value]:
        return [weight * e**2 for weight in self._weights(p, is_negative(e))]

    def expected_news(self, p: Values) -> list[Value]:
        return self._weights(p, self.errors.downside_variance(p))

    def past_news(self, p: Values, past: Presample) -> list[Value]:
        falls = past.mean(lambda e: is_negative(e) * e**2)
        return [a * past.variance + g * falls for a, g in zip(p.lags("alpha"), p.lags("gamma"), strict=True)]

    def _weights(self, p: Values, fall: Value) -> list[Value]:
        return [alpha + gamma * fall for alpha, gamma in zip(p.lags("alpha"), p.lags("gamma"), strict=True)]
