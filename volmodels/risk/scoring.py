"""Loss functions that rank methods, and the whole backtest of one. Arguments are as in `coverage`."""

from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.settings import require_choice, require_number
from volmodels.core.units import warning_once
from volmodels.risk import basel, coverage
from volmodels.risk.inputs import aligned, as_level, refuse_newest_first

#: The opportunity cost of unused capital, per year and per day.
YEARLY_INTEREST = 0.05
INTEREST = YEARLY_INTEREST / 252


def lopez_loss(
    returns: Any, value_at_risk: Any, kind: str = "magnitude", *, power: float = 1, interest: float = INTEREST
) -> float:
    """The mean cost of a day (Lopez 1998; Poon 2005, 12.4). With x the loss less the VaR, an exception costs

    1 (`binary`), 1 + x^2 (`magnitude`), x (`excess`) or x^power (`opportunity`).

    Only the last charges for other days, -x times `interest`. The rest favour whichever VaR is highest.
    """
    require_choice("kind", kind, ("binary", "magnitude", "excess", "opportunity"))
    losses, limits = aligned(returns, value_at_risk=value_at_risk)
    excess, unused = np.maximum(losses - limits, 0), np.maximum(limits - losses, 0)
    if kind == "opportunity":
        costs = excess ** require_number("power", power, 0) + unused * require_number("interest", interest)
    else:
        costs = excess if kind == "excess" else (excess > 0) + (kind == "magnitude") * excess**2
    return float(costs.mean())


def quantile_loss(returns: Any, value_at_risk: Any, level: float = 0.99) -> float:
    """The mean pinball loss, which the true VaR minimises."""
    losses, limits = aligned(returns, value_at_risk=value_at_risk)
    return float(np.mean((losses - limits) * (as_level(level) - (losses <= limits))))


def joint_loss(returns: Any, value_at_risk: Any, expected_shortfall: Any, level: float = 0.99) -> float:
    """The mean FZ0 loss (Patton, Ziegel and Chen 2019), which the true VaR and shortfall minimise together.

    Differences of it do not depend on the unit of the returns.
    """
    losses, limits, shortfalls = aligned(
        returns, value_at_risk=value_at_risk, expected_shortfall=expected_shortfall
    )
    if shortfalls.min() <= 0:
        raise ValueError(f"expected_shortfall must be positive, but has {shortfalls.min():g}")
    implied = limits + np.maximum(losses - limits, 0) / (1 - as_level(level))
    return float(np.mean(implied / shortfalls + np.log(shortfalls) - 1))


@warning_once()
def backtest(
    returns: Any,
    value_at_risk: Any,
    level: float = 0.99,
    *,
    expected_shortfall: Any = None,
    interest: float = INTEREST,
) -> pd.Series:
    """Every test and loss, by name. The zone is that of the last 250 observations, or of all if fewer."""
    refuse_newest_first(returns)
    hits = np.asarray(coverage.exceptions(returns, value_at_risk))
    recent = hits[-basel.TESTED_DAYS :]
    verdicts = {
        "kupiec": coverage.kupiec(returns, value_at_risk, level),
        "independence": coverage.independence(returns, value_at_risk),
        "conditional_coverage": coverage.conditional_coverage(returns, value_at_risk, level),
        "dynamic_quantile": coverage.dynamic_quantile(returns, value_at_risk, level),
    }
    losses = {
        f"lopez_{kind}": lopez_loss(returns, value_at_risk, kind, interest=interest)
        for kind in ("magnitude", "excess", "opportunity")
    }
    losses["quantile_loss"] = quantile_loss(returns, value_at_risk, level)
    if expected_shortfall is not None:
        verdicts["shortfall"] = coverage.shortfall_test(returns, value_at_risk, expected_shortfall)
        losses["joint_loss"] = joint_loss(returns, value_at_risk, expected_shortfall, level)

    found: dict[str, Any] = {
        "observations": len(hits),
        "exceptions": int(hits.sum()),
        "exception_rate": float(hits.mean()),
        "recent_exceptions": int(recent.sum()),
        "zone": basel.traffic_light(int(recent.sum()), len(recent), level).zone,
    }
    for name, verdict in verdicts.items():
        found |= {name: verdict.statistic, f"{name}_p_value": verdict.p_value}
    return pd.Series(found | losses, name="backtest")
