"""`volcast models`: the models, and which of them a home runs."""

from flows.home import find_home
from volcast.cli.flags import Home, OutputFormat
from volcast.printing import print_rows


def models(*, home: Home = None, format: OutputFormat = "table") -> None:
    """List the models, the data they need, and which of them this home runs."""
    from flows.config import load_config
    from tasks.forecasting.plans import describe_models

    plans = load_config(find_home(home)).live_plans()
    print_rows(["model", "refit", "needs", "description"], describe_models(plans), format)
