"""`volcast demo`: the whole product on real prices, offline."""

import shlex
from datetime import date
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.home import CONFIG_NAME, find_home
from flows.launch import run_flow
from tasks.core.problems import UsageError
from volcast.cli.backtest import print_leaderboard
from volcast.cli.run import print_forecasts

DEFAULT_HOME = "volcast-demo"
#: From here on it forecasts day by day, as if it had been running, which gives the report a live record.
FIRST_LIVE_DAY = date(2018, 7, 2)
MARK = "# Volcast demo."
SETTINGS = f"""{MARK} SP500, NASDAQ, WTI and VIX are real, from the arch package. SIMULATED is not.

[monitor]
live = false  # these files are history

[symbol.SP500]
implied = "VIX"

[[feeds]]
path = "prices/real"

[[feeds]]
path = "prices/SIMULATED.parquet"
description = "Simulated 5-minute bars, not market data"
"""


def demo(
    *, home: Annotated[Path | None, Parameter(help=f"A folder of its own; default: {DEFAULT_HOME}.")] = None
) -> None:
    """Run the whole product on real prices, offline, in a home of its own."""
    from flows.config import BacktestOptions, load_config
    from tasks.data.demo import require_real_prices, write_demo_files
    from tasks.report.overview import INDEX
    from tasks.report.write import FOLDER_NAME

    require_real_prices()
    folder = _own_home(home)
    write_demo_files(folder / "prices")
    config = load_config(folder)

    def show(symbols: list[str]) -> None:
        print_forecasts(folder, config, symbols, None, "table")
        print()
        print_leaderboard(folder, config.plan_backtest(BacktestOptions()), symbols, "table")

    # Under Prefect, so that `volcast serve` has a run to show.
    run_flow("monthly", folder, show, prefect=True, since=FIRST_LIVE_DAY)
    print(
        f"""
SP500, NASDAQ, WTI and VIX are real prices. SIMULATED is simulated intraday data.

Try next:
  export VOLCAST_HOME={shlex.quote(str(folder))}
  volcast status
  volcast sql "FROM latest_forecasts WHERE symbol = 'SP500' AND horizon = 22"
  volcast backtest --symbols SP500 --models garch,gjr --horizons 1,5 --refit-every 1
  volcast serve
  volcast run YOUR_PRICES.csv --home my-volcast

Open the report in a browser:
{folder / FOLDER_NAME / INDEX}"""
    )


def _own_home(given: Path | None) -> Path:
    """Demo data must never land in a warehouse that someone relies on."""
    from warehouse.layout import PUBLISHED_NAME

    def is_taken(home: Path) -> bool:
        settings = home / CONFIG_NAME
        is_demo = settings.exists() and settings.read_text("utf-8", "replace").startswith(MARK)
        return not is_demo and any((home / name).exists() for name in (CONFIG_NAME, PUBLISHED_NAME, "prices"))

    home = find_home(given, default=DEFAULT_HOME)
    if given is None and is_taken(home):
        home = find_home(DEFAULT_HOME)
    if is_taken(home):
        raise UsageError(f"{home} is in use", "give the demo a folder of its own with --home")
    home.mkdir(parents=True, exist_ok=True)
    if not (home / CONFIG_NAME).exists():
        (home / CONFIG_NAME).write_text(SETTINGS, "utf-8")
    return home
