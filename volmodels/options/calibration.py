"""Heston's parameters from a day's option prices, by least squares in implied volatility."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.options.arguments import Arguments
from volmodels.options.european import normalised
from volmodels.options.fourier import time_values
from volmodels.options.heston import Heston
from volmodels.options.implied import european_volatilities

BOUNDS = {
    "v0": (1e-6, 25.0),
    "kappa": (1e-3, 100.0),
    "theta": (1e-6, 25.0),
    "sigma": (1e-3, 20.0),
    "rho": (-0.999, 0.999),
}
# Starting values of kappa, sigma relative to the level of volatility, and rho.
STARTS = ((2.0, 3.0, -0.6), (0.4, 1.0, -0.2), (10.0, 8.0, -0.5), (2.0, 3.0, 0.4))
SCREENING_QUOTES = 300
# Added to the market's and the model's time values, so that one that vanishes still has a smooth volatility
TIME_VALUE_OFFSET = 1e-9


@dataclass(frozen=True)
class HestonFit:
    """`errors` are the model's implied volatilities less the market's, and NaN for the quotes left out."""

    model: Heston
    rmse: float
    errors: Any
    nobs: int
    converged: bool
    on_boundary: tuple[str, ...]


def calibrate_heston(
    price: Any,
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    weights: Any = 1.0,
    fixed: Mapping[str, float] | None = None,
    start: Heston | None = None,
) -> HestonFit:
    """The risk-neutral model nearest to European prices. Those without an implied volatility are left out.

    `weights` multiply the squared errors; `fixed` holds parameters by name; `start` joins the usual starts.
    """
    given = Arguments.of(
        price=price,
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        dividend_yield=dividend_yield,
        kind=kind,
        weights=weights,
    )
    smiles, used = _usable(given)
    fixed = dict(fixed or {})
    _check(smiles, fixed)
    # The starts are tried on a share of the quotes, and the best of them goes on with all.
    subset = smiles.every(max(1, len(used) // SCREENING_QUOTES))
    starts = [*_starts(smiles), *([asdict(start)] if start else [])]
    best, _ = min((_descend(subset, point, fixed) for point in starts), key=lambda found: found[1].cost)
    best, search = _descend(smiles, best, fixed)
    if not search.success:
        warnings.warn(f"the calibration did not converge: {search.message}", RuntimeWarning, stacklevel=2)
    errors = np.full(len(given["price"]), np.nan)
    errors[used] = smiles.errors(best)
    return HestonFit(
        model=Heston(**best),
        rmse=float(np.sqrt(np.average(errors[used] ** 2, weights=smiles.weights))),
        errors=given.result(errors, "error"),
        nobs=len(used),
        converged=bool(search.success),
        on_boundary=tuple(
            name for name in BOUNDS if name not in fixed and np.isclose(best[name], BOUNDS[name], 1e-3).any()
        ),
    )


@dataclass(frozen=True)
class _Smiles:
    """Quotes in order of expiry."""

    years: Array
    moneyness: Array
    volatilities: Array
    weights: Array

    def every(self, stride: int) -> "_Smiles":
        return _Smiles(*(column[::stride].copy() for column in vars(self).values()))

    def errors(self, parameters: dict[str, float]) -> Array:
        values = time_values(tuple(float(parameters[name]) for name in BOUNDS), self.years, self.moneyness)
        return _offset_volatilities(values, self.years, self.moneyness) - self.volatilities


def _offset_volatilities(values: Array, years: Array, moneyness: Array) -> Array:
    """A time value is the price of a call out of the money, whose forward times its strike is 1."""
    forward, zeros = np.exp(-0.5 * np.abs(moneyness)), np.zeros_like(years)
    prices = np.minimum(values + TIME_VALUE_OFFSET, (1 - 1e-8) * forward)
    return european_volatilities(np.array([prices, forward, 1 / forward, years, zeros, zeros, zeros + 1]))[0]


def _usable(given: Arguments) -> tuple[_Smiles, np.ndarray]:
    """The quotes with a volatility and a weight, and their positions."""
    if (given["weights"] < 0).any() or np.isinf(given["weights"]).any():
        raise ValueError("weights must be finite and not negative")
    volatilities, _ = european_volatilities(given.rows)
    used = np.flatnonzero(np.isfinite(volatilities) & (given["weights"] > 0))
    units, moneyness, floors = normalised(given)
    used = used[np.lexsort((moneyness[used], given["years"][used]))]
    values, years = (given["price"][used] - floors[used]) / units[used], given["years"][used]
    offset = _offset_volatilities(values, years, moneyness[used])
    return _Smiles(years, moneyness[used], offset, given["weights"][used]), used


def _check(smiles: _Smiles, fixed: dict[str, float]) -> None:
    if not set(fixed) < set(BOUNDS):
        raise ValueError(f"fixed may hold some, but not all, of {', '.join(BOUNDS)}; got {', '.join(fixed)}")
    if Heston(**(dict.fromkeys(BOUNDS, 0.5) | fixed)).sigma == 0:
        raise ValueError("sigma cannot be fixed at 0: that is Black-Scholes")
    free, distinct = len(BOUNDS) - len(fixed), np.unique([smiles.years, smiles.moneyness], axis=1).shape[1]
    if distinct < free:
        raise ValueError(
            f"{free} parameters need as many strikes and expiries with an implied volatility, got {distinct}"
        )
    if smiles.years[0] == smiles.years[-1] and not {"v0", "kappa", "theta"} & set(fixed):
        message = "one expiry hardly tells v0, kappa and theta apart: add expiries, or fix kappa"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _starts(smiles: _Smiles) -> list[dict[str, float]]:
    """Starting points. v0 and theta are the at-the-money variances of the first and the last expiry."""
    now, later = (
        smiles.volatilities[np.where(smiles.years == years, np.abs(smiles.moneyness), np.inf).argmin()]
        for years in smiles.years[[0, -1]]
    )
    return [dict(zip(BOUNDS, (now**2, k, later**2, s * later, rho), strict=True)) for k, s, rho in STARTS]


def _descend(
    smiles: _Smiles, start: dict[str, float], fixed: dict[str, float]
) -> tuple[dict[str, float], Any]:
    """Search in the logs of all but rho, in which the flat direction of constant kappa x theta is a line."""
    free = [name for name in BOUNDS if name not in fixed]
    is_logged, scales = np.array(free) != "rho", np.sqrt(smiles.weights / smiles.weights.sum())
    lower, upper = np.array([BOUNDS[name] for name in free]).T
    points = np.array([np.clip([start[name] for name in free], lower, upper), lower, upper])
    first, lower, upper = np.log(points, out=points, where=is_logged)

    def parameters(point: Array) -> dict[str, float]:
        return dict(zip(free, np.where(is_logged, np.exp(point), point).tolist(), strict=True)) | fixed

    def residuals(point: Array) -> Array:
        return scales * smiles.errors(parameters(point))

    def slopes(point: Array) -> Array:
        return scipy.optimize.approx_fprime(point, residuals, 1e-5).reshape(len(scales), -1)

    search = scipy.optimize.least_squares(
        residuals, first, slopes, (lower, upper), ftol=1e-8, xtol=1e-8, gtol=1e-14, max_nfev=200
    )
    return parameters(search.x), search
