"""Value-at-risk and expected shortfall, and their backtests. Losses are positive."""

from volmodels.risk.pareto import fit_tail, threshold_stability
from volmodels.risk.tails import historical, parametric

__all__ = ["fit_tail", "historical", "parametric", "threshold_stability"]
