"""The files and the home that the manual's examples name.

SPX and VIX are real, from the arch package. KO, SPY's bars and the option chain are simulated.
"""

import shutil

import pandas as pd
import pytest
from arch.data import sp500, vix

from tests.simulated import daily_prices, sessions_of_bars
from tests.simulated_chains import chain
from volcast.cli.main import main

LAST_DATE = "2018-12-31"
SETTINGS = """
models = ["auto", "garch", "gjr"]
horizons = [1, 5, 22]

[symbol.SPX]
implied = "VIX"

[portfolio.BOOK]
weights = {SPX = 0.6, KO = 0.4}

[pricing]
symbols = ["SPX"]
months = [1, 3]
paths = 4000
"""


@pytest.fixture(scope="session")
def example_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    index = sp500.load()["2015":LAST_DATE]
    index.to_csv(folder / "spx.csv")
    vix.load().dropna()["2015":LAST_DATE].to_csv(folder / "vix.csv")

    share = daily_prices(len(index)).assign(date=index.index)
    share.loc[5, "close"] = -1
    share.loc[150, ["open", "high", "low", "close"]] *= 10
    share.to_csv(folder / "ko.csv", index=False)
    european = share.drop([5, 150])[["date", "close", "volume"]]
    european.set_axis(["Giorno", "Valore finale", "Scambi"], axis=1).to_csv(
        folder / "export.csv", index=False, sep=";", decimal=",", date_format="%d/%m/%Y"
    )

    sessions_of_bars(150, minutes=5, start="2018-05-01").to_csv(folder / "spy_5min.csv", index=False)

    quotes = chain(LAST_DATE, skew=-0.2).assign(symbol="SPX")
    quotes[["strike", "bid", "ask", "spot"]] *= 25
    quotes.to_csv(folder / "spx_quotedata.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def home_in_use(example_files, tmp_path_factory):
    """After a month-end run and the daily runs of the month that followed."""
    home = shutil.copytree(example_files, tmp_path_factory.mktemp("in use") / "home")
    (home / "volcast.toml").write_text(SETTINGS)
    month_end = f"{pd.Timestamp(LAST_DATE) - pd.offsets.BMonthEnd():%Y-%m-%d}"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert main(["ingest", "spx.csv", "vix.csv", "ko.csv", "spx_quotedata.csv"]) == 0
        assert main(["ingest", "spy_5min.csv", "--symbol", "SPY"]) == 0
        assert main(["daily", "--as-of", month_end]) == 0
        assert main(["monthly"]) == 0
    return home
