"""Heston's (1993) model: prices, the premium for volatility risk, and the variance that it expects."""

import math
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.core.settings import require_number, require_whole
from volmodels.options.arguments import Arguments
from volmodels.options.european import contracts, european_prices, normalised
from volmodels.options.fourier import TOLERANCE, time_values


@dataclass(frozen=True)
class Heston:
    """dv = kappa (theta - v) dt + sigma sqrt(v) dW, where W has correlation `rho` with the share's shocks.

    `v0` and `theta` are annual variances, now and in the long run: 0.04 is a volatility of 20%.
    """

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, require_number(name, value))
            if name != "rho" and value < 0:
                raise ValueError(f"{name} must not be negative, got {value}")
        if abs(self.rho) > 1:
            raise ValueError(f"rho must be between -1 and 1, got {self.rho}")

    def price(
        self, spot: Any, strike: Any, years: Any, rate: Any, dividend_yield: Any = 0.0, kind: Any = "call"
    ) -> Any:
        """Prices of European options, taking the parameters as risk-neutral."""
        given = contracts(spot, strike, years, rate, 0.0, dividend_yield, kind)
        if self.sigma < 1e-100:
            given["volatility"][:] = np.sqrt(self.mean_variance(given["years"]))
            return given.result(european_prices(given.rows), "price")
        prices = european_prices(given.rows)  # without volatility: the lower bounds
        units, moneyness, _ = normalised(given)
        live = np.flatnonzero(np.isfinite(moneyness) & (given["years"] > 0))
        live = live[np.argsort(given["years"][live])]
        values = time_values(astuple(self), given["years"][live], moneyness[live])
        # Far out of the money the time value is rounding error, and must not yield an implied volatility.
        prices[live] += units[live] * np.where(values < 10 * TOLERANCE, 0.0, values)
        return given.result(prices, "price")

    def risk_neutral(self, premium: float) -> "Heston":
        """From real-world parameters: `premium` is Heston's lambda, which adds -lambda v to the drift of v.

        It is negative where options are dearer than the variance to come justifies, as on stock indices.
        """
        kappa = self.kappa + require_number("premium", premium)
        if premium and not kappa > 0:
            raise ValueError(f"this premium leaves no mean reversion: kappa would be {kappa:g}")
        return replace(self, kappa=kappa, theta=self.kappa * self.theta / kappa) if premium else self

    def real_world(self, premium: float) -> "Heston":
        """From risk-neutral parameters, such as calibrated ones: the inverse of `risk_neutral`."""
        return self.risk_neutral(-premium)

    def implied_premium(self, variance: float, years: float) -> float:
        """The premium at which `real_world` expects a mean annual `variance` over `years`."""
        require_number("variance", variance, above=0)
        require_number("years", years, above=0)

        def excess(log_kappa: float) -> float:
            kappa = math.exp(log_kappa)
            real = replace(self, kappa=kappa, theta=self.kappa * self.theta / kappa)
            return real.mean_variance(years) - variance

        if not excess(-15) > 0 > excess(25):
            raise ValueError(
                f"no premium gives a mean variance of {variance:g} over {years:g} years: "
                f"it must be between {excess(25) + variance:.3g} and {excess(-15) + variance:.6g}"
            )
        return self.kappa - math.exp(scipy.optimize.brentq(excess, -15, 25, xtol=1e-14))

    def mean_variance(self, years: Any) -> Any:
        """The mean annual variance expected until `years`: if risk-neutral, a variance swap's rate."""
        given = Arguments.of(years=years).checked()
        kept = scipy.special.exprel(-self.kappa * given["years"])
        return given.result(kept * self.v0 + (1 - kept) * self.theta, "variance")

    def forecast(self, horizon: int, days_per_year: float = 252) -> Array:
        """The expected variance of the return of each of the next `horizon` days, as `Fit.forecast`."""
        require_whole("horizon", horizon, 1)
        day = 1 / require_number("days_per_year", days_per_year, above=0)
        kept = np.exp(-self.kappa * day * np.arange(horizon))
        return day * (kept * self.mean_variance(day) + (1 - kept) * self.theta)
