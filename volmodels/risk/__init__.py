"""Value-at-risk and expected shortfall, and their backtests. Losses are positive."""

from volmodels.risk.api import forecast, rolling
from volmodels.risk.basel import capital_charge, traffic_light
from volmodels.risk.coverage import (
    conditional_coverage,
    dynamic_quantile,
    exceptions,
    independence,
    kupiec,
    shortfall_test,
)
from volmodels.risk.pareto import fit_tail, threshold_stability
from volmodels.risk.scoring import backtest, joint_loss, lopez_loss, quantile_loss
from volmodels.risk.tails import historical, parametric

__all__ = [
    "backtest",
    "capital_charge",
    "conditional_coverage",
    "dynamic_quantile",
    "exceptions",
    "fit_tail",
    "forecast",
    "historical",
    "independence",
    "joint_loss",
    "kupiec",
    "lopez_loss",
    "parametric",
    "quantile_loss",
    "rolling",
    "shortfall_test",
    "threshold_stability",
    "traffic_light",
]
