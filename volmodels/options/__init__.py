"""Option prices and implied volatilities. Time is in years; rates are continuously compounded."""

from volmodels.options.american import american_implied_volatility, barone_adesi_whaley
from volmodels.options.calibration import calibrate_heston
from volmodels.options.dividends import black_approximation, escrowed_spot, roll_geske_whaley
from volmodels.options.employee import employee_option
from volmodels.options.european import black_scholes, greeks
from volmodels.options.heston import Heston
from volmodels.options.implied import implied_volatility
from volmodels.options.model_free import vix
from volmodels.options.simulated import monte_carlo
from volmodels.options.tree import binomial

__all__ = [
    "Heston",
    "american_implied_volatility",
    "barone_adesi_whaley",
    "binomial",
    "black_approximation",
    "black_scholes",
    "calibrate_heston",
    "employee_option",
    "escrowed_spot",
    "greeks",
    "implied_volatility",
    "monte_carlo",
    "roll_geske_whaley",
    "vix",
]
