"""What the track record of live forecasts must satisfy."""

from tasks.core.rules import FINITE, between

#: The most that a model's recent live loss may be, as a multiple of its backtest's.
LARGEST_LOSS_RATIO = 2.0

DRIFT_WHERE = (
    "{model}, {target} at horizon {horizon}: QLIKE {live_qlike:.3g} from {first_origin_date:%Y-%m-%d} "
    "to {last_origin_date:%Y-%m-%d}, against {backtest_qlike:.3g}"
)
DRIFT_RULES = [
    between(
        "loss_ratio",
        -FINITE,
        LARGEST_LOSS_RATIO,
        "the live loss has drifted to over twice the backtest's: see the view live_drift",
        "warning",
    )
]
