"""What the diagnostics must satisfy, by table."""

from tasks.core.rules import FINITE, between, present
from tasks.core.validate import Rule

#: For each table: a template of its columns that locates a row, and the rules.
DIAGNOSE_SUITES: dict[str, tuple[str, list[Rule]]] = {
    "memory_estimates": (
        "{method} of {series} to {diagnosis_date:%Y-%m-%d}",
        [
            present("d", "d cannot be estimated"),
            between("d", -1.0, 2.0, "d is not between -1 and 2"),
            between(
                "d", -0.5, 1.25, "d is far from that of any volatility: look for made-up data", "warning"
            ),
        ],
    ),
    "autocorrelation_sums": (
        "{series} to {diagnosis_date:%Y-%m-%d}",
        [present("autocorrelation_sum", "the autocorrelations are not numbers")],
    ),
    "variance_regimes": (
        "from {start_date:%Y-%m-%d} to {end_date:%Y-%m-%d}",
        [
            present("volatility", "the regime's volatility is not a number"),
            between(
                "volatility",
                0.0,
                FINITE,
                "the price stood still for a whole regime",
                "warning",
                strict_min=True,
            ),
        ],
    ),
}
