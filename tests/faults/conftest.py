import multiprocessing.forkserver
from functools import cached_property
from pathlib import Path

import pytest

from tests.faults.scenes import SETTINGS, Scene, query
from tests.faults.victim import FORKS, Victim
from tests.simulated import daily_prices, with_measures
from tests.warehouse.homes import add_symbol, release_of_format

RELEASED_FORMAT = 16


class Scenes:
    """Simulated prices with an impossible row and a false one, so that there are findings to lose."""

    def __init__(self, folder):
        self._folder = folder
        self.prices = daily_prices(290)
        self.prices.loc[20, "close"] = -1
        self.prices.loc[150, ["open", "high", "low", "close"]] *= 10
        self._old = self._file("old/abc.csv", self.prices[:280])

    def _file(self, name, rows):
        (self._folder / name).parent.mkdir(exist_ok=True)
        rows.to_csv(self._folder / name, index=False)
        return self._folder / name

    def _home(self, name):
        (self._folder / name).mkdir()
        (self._folder / name / "volcast.toml").write_text(SETTINGS)
        return self._folder / name

    @cached_property
    def ingest(self):
        """The first run of a new home."""
        return Scene(self._home("empty"), ("ingest", self._old))

    @cached_property
    def upgrade(self):
        home = self._home("released")
        with release_of_format(RELEASED_FORMAT):
            add_symbol(home, "OLD")
        return Scene(home, ("ingest", self._old))

    @cached_property
    def in_use(self):
        home = self._home("in use")
        Victim(home, "run", self._old).finish()
        return home

    @cached_property
    def daily(self):
        """Ten new days and a revised one."""
        revised = self.prices.copy()
        revised.loc[275, "close"] = revised.open[275]
        home = Scene(self.in_use, ()).new_home()
        feed = f"[[feeds]]\npath = '{self._file('new/abc.csv', revised)}'\nsettle_seconds = 0"
        (home / "volcast.toml").write_text(SETTINGS + feed)
        return Scene(home, ("daily",))

    @cached_property
    def monthly(self):
        return Scene(self.in_use, ("monthly",))

    @cached_property
    def backtest(self):
        return Scene(self.in_use, ("backtest",))

    @cached_property
    def review(self):
        [(suspect,)] = query(
            self.in_use, "SELECT suspect_id FROM suspect_prices WHERE treatment = 'withheld'"
        )
        return Scene(self.in_use, ("release", suspect))

    @cached_property
    def study(self):
        home, rows = self._home("implied"), with_measures(daily_prices(960))[["date", "close", "iv"]]
        Victim(home, "ingest", self._file("iv/abc.csv", rows)).finish()
        return Scene(home, ("study", "implied", "--origins", "5"))

    @cached_property
    def restore(self):
        return Scene(self.in_use, ("restore", self.daily.undisturbed[0] / "warehouse.duckdb"))


@pytest.fixture(scope="session")
def scenes(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PREFECT_API_URL", raising=False)
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        FORKS.set_forkserver_preload(["tests.faults.warm"])
        multiprocessing.forkserver.ensure_running()
    yield Scenes(tmp_path_factory.mktemp("faults"))
    for process in FORKS.active_children():  # left waiting by a test that failed
        process.kill()
