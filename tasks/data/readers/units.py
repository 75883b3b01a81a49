"""The units of implied volatility, returns and realized measures."""

import re

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.series import MEASURES

#: A median size up to the first figure is in decimals, and one from the second in percent.
UNIT_LIMITS = {"volatility": (1.5, 4.0), "rv": (0.004, 0.05), "return": (0.025, 0.12)}
#: Fewer returns may all be small by chance.
LEAST_RETURNS = 5
#: How CRSP and Kenneth French mark a missing return.
MISSING_RETURNS = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0)
#: The median ratio to rv (to its square, for rq) that such a measure can have.
RATIOS = {
    "rq": (0.5, 10.0),
    "rv_up": (0.05, 0.95),
    "rv_down": (0.05, 0.95),
    "medrv": (0.2, 3.0),
    "rk": (0.2, 3.0),
}


def detect_unit(values: pd.Series, role: str) -> str:
    median, (most_decimal, least_percent) = values[values > 0].median(), UNIT_LIMITS[role]
    if most_decimal < median < least_percent:
        raise InputError(f"{role} around {median:.3g} may be in decimals or in percent; pass --unit")
    return "percent" if median >= least_percent else "decimal"


def look_like_returns(closes: pd.Series) -> bool:
    return bool(closes.lt(0).sum() > max(5, 0.2 * closes.count()))


def return_unit(returns: pd.Series, heading: str) -> str:
    """`heading` is all that the header says of them."""
    sizes = returns[~returns.isin(MISSING_RETURNS)].abs()
    sizes = sizes[sizes > 0]
    says_percent = re.search(r"(?i)%|percent|pct(?!.?ch)", heading)
    if not says_percent and len(sizes) < LEAST_RETURNS:
        raise InputError("so few returns may be in decimals or in percent; pass --unit")
    if not says_percent:
        return detect_unit(sizes, "return")
    # A spreadsheet shows 0.01 as 1%.
    if sizes.median() <= UNIT_LIMITS["return"][0]:
        raise InputError(
            f"returns around {sizes.median():.3g} look like decimals, but are headed percent; pass --unit"
        )
    return "percent"


def return_kind(heading: str) -> str:
    if re.search(r"(?i)(?<![a-z])(log|ln)(?![a-z])|(log|ln)re[tn]|logarithm|continuous", heading):
        return "log"
    # CRSP and Kenneth French publish simple returns.
    if re.search(r"(?i)simple|arithmetic|discrete|(?<!ex)change|permno|dlyret|mkt.?rf", heading):
        return "simple"
    raise InputError(
        "the file does not say which kind its returns are; pass --returns simple or --returns log"
    )


def to_log_returns(returns: pd.Series, unit: str, kind: str) -> pd.Series:
    """Minus infinity for a loss of everything or more."""
    decimals = returns.mask(returns.isin(MISSING_RETURNS)) / (100 if unit == "percent" else 1)
    with np.errstate(divide="ignore"):
        return decimals if kind == "log" else np.log1p(decimals.clip(lower=-1))


def measure_divisors(rows: pd.DataFrame, unit: str) -> tuple[dict[str, float], list[str]]:
    """What takes each measure to decimals, and why any has to be left out. `unit` is that of rv."""
    base = 100.0**2 if unit == "percent" else 1.0
    divisors, notes = {name: base for name in ("rv", "bv") if name in rows}, []
    rv = rows.rv[rows.rv > 0] / base
    for name in (name for name in MEASURES if name in RATIOS and name in rows and rows[name].count()):
        power, (least, most) = 2 if name == "rq" else 1, RATIOS[name]
        for divisor in (1.0, 100.0 ** (2 * power)):
            ratios = (rows[name] / divisor / rv**power).dropna()
            # n/3 sum r^4 is never below a third of (sum r^2)^2.
            if least <= ratios.median() <= most and (name != "rq" or (ratios < 0.33).mean() < 0.02):
                divisors[name] = divisor
        if name not in divisors:
            whose = "rv squared, as n/3 sum r^4 would be" if name == "rq" else "rv"
            notes.append(
                f"{name} was left out: neither in decimals nor in percent is it in scale with {whose}"
            )
    return divisors, notes
