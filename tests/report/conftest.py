"""One home with something for every section of the report. All its data are simulated."""

from datetime import date

import duckdb
import pandas as pd
import pytest

from flows.launch import run_flow
from tests.simulated import daily_prices, sessions_of_bars, with_measures
from tests.simulated_chains import chain
from volcast.cli.main import main

PRICES = daily_prices(600)
LAST_DAY = PRICES.date.iloc[-1]
JUMP_DAY = "2023-03-01"
#: Markup in a page and in a chart's legend, a way out of the folder, and names that differ only in case.
MARKUP, MODEL = "<img src=x onerror=alert(1)></script>", "<a href='x'>b</a>"
ODD_NAMES = (MARKUP, "../../up", "abc", "CON")
SETTINGS = f"""models = ["auto", "garch", "{MODEL}"]
horizons = [1, 5, 22]
[model."{MODEL}"]
kind = "ewma"
[symbol.ABC]
implied = "VOL"
[portfolio.MIX]
weights = {{ABC = 0.6, XYZ = 0.4}}
models = ["ewma"]
[pricing]
symbols = ["ABC"]
models = ["garch"]
paths = 2000
months = [1, 3]
[backtest]
symbols = ["ABC", "VOL"]
"""


def write_files(folder):
    folder.mkdir()
    bars = sessions_of_bars(60, minutes=5)
    bars.loc[bars.ts >= f"{JUMP_DAY} 17:00Z", ["open", "high", "low", "close"]] *= 1.03
    odd = [daily_prices(30, seed).assign(symbol=name) for seed, name in enumerate(ODD_NAMES, 2)]
    files = {
        "ABC": PRICES,
        "XYZ": daily_prices(600, seed=1),
        "VOL": with_measures(PRICES)[["date", "iv"]],
        "BARS": bars,
        "NEW": daily_prices(5).assign(date=pd.bdate_range(end=bars.ts.max().date(), periods=5)),
        "odd": pd.concat(odd),
        "chain": chain(LAST_DAY, skew=-0.3),
    }
    for name, rows in files.items():
        rows.to_csv(folder / f"{name}.csv", index=False)


@pytest.fixture(scope="package")
def full_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("report") / "home"
    write_files(home.parent / "files")
    assert main(["ingest", str(home.parent / "files"), "--home", str(home)]) == 0
    (home / "volcast.toml").write_text(SETTINGS)
    run_flow("monthly", home, lambda symbols: None, since=date.fromisoformat(PRICES.date.iloc[-30]))
    return home


@pytest.fixture
def sql(full_home):
    with duckdb.connect(full_home / "warehouse.duckdb", read_only=True) as connection:
        yield lambda query: connection.execute(query).df()
