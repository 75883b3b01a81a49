"""Option prices and implied volatilities. Time is in years; rates are continuously compounded."""

from volmodels.options.european import black_scholes, greeks
from volmodels.options.implied import implied_volatility

__all__ = ["black_scholes", "greeks", "implied_volatility"]
