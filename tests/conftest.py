import os
import tempfile
from dataclasses import dataclass

import pytest

# Before Prefect is imported: tests must reach neither the developer's server nor their home.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "VOLCAST_HOME"))]:
    del os.environ[name]
PREFECT_HOME = tempfile.TemporaryDirectory(prefix="volcast-tests-")
os.environ["PREFECT_HOME"] = PREFECT_HOME.name
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
# Each core has a worker already, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.market_data import DATA, if_present  # noqa: E402
from volcast.cli.main import main  # noqa: E402  (also switches telemetry off)


@pytest.fixture
def data(request):
    """The folder of real market data, which cannot be redistributed. Only for published figures."""
    if not request.node.get_closest_marker("published"):
        pytest.fail("only a test marked `published` may skip for want of data; see docs/development.md")
    if not DATA.is_dir():
        pytest.skip(f"real market data not found in {DATA}; set VOLCAST_TEST_DATA")
    return DATA


@pytest.fixture(params=["anywhere", *if_present("real")])
def real_data(request):
    """None, for a run on simulated data or those of arch; then the folder of real data, if present."""
    return DATA if request.param == "real" else None


@pytest.fixture(scope="session")
def prefect_server():
    """One real server for all tests, as each takes ten seconds to start."""
    from prefect.settings import PREFECT_API_URL
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180):
        yield PREFECT_API_URL.value()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Home:
    """A home, driven through the command line as a user would."""

    def __init__(self, path, capsys):
        self.path, self._capsys = path, capsys
        path.mkdir()

    def __call__(self, *arguments, expect=0):
        self._capsys.readouterr()
        code = main([*map(str, arguments), "--home", str(self.path)])
        outcome = Outcome(code, *self._capsys.readouterr())
        assert code == expect, outcome.err
        assert "Traceback" not in outcome.err
        return outcome

    def configure(self, text):
        (self.path / "volcast.toml").write_text(text)

    def file(self, name, content):
        """Write text, or a frame as CSV, beside the home."""
        path = self.path.parent / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return path

    def sql(self, query):
        import duckdb

        with duckdb.connect(self.path / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute("SET TimeZone = 'UTC'").execute(query).df()

    def value(self, query):
        return self.sql(query).iloc[0, 0]

    def results(self):
        """Everything stored, but for the record of runs."""
        tables = self.sql("SELECT table_name FROM duckdb_tables()").table_name
        skipped = ("runs", "quality_checks", "source_files", "feed_pulls")
        return {
            name: self.sql(f"FROM {name} ORDER BY ALL").to_csv() for name in tables if name not in skipped
        }


@pytest.fixture
def new_home(tmp_path, capsys):
    return lambda name: Home(tmp_path / name, capsys)


@pytest.fixture
def home(new_home):
    """Its flows run without Prefect."""
    return new_home("home")


@pytest.fixture
def with_prefect(monkeypatch, prefect_server):
    """Commands become flow runs of a real server."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_server)
