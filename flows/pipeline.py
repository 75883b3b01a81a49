"""The flows as Prefect flows. Each is one transaction, and publishes the warehouse when it ends.

`flows.definitions` has their stages and parameters.
"""

from flows import definitions
from flows.config import BacktestOptions  # noqa: F401  (for callers)
from flows.orchestration import as_prefect_flow
from tasks.data.readers.options import ReadOptions  # noqa: F401  (for callers)

__all__ = ["backtest", "daily", "ingest", "monthly"]

ingest = as_prefect_flow(definitions.ingest, __name__)
daily = as_prefect_flow(definitions.daily, __name__)
monthly = as_prefect_flow(definitions.monthly, __name__)
backtest = as_prefect_flow(definitions.backtest, __name__)
review = as_prefect_flow(definitions.review, __name__)
