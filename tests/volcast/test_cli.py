import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from flows.config import Config, load_config
from tests.simulated import daily_prices


@pytest.mark.parametrize(
    "code",
    [
        "import volmodels",
        "from volcast.cli.main import main; assert main(['--help']) == 0",
        "from volcast.cli.main import main; assert main(['inspect', 'abc.csv']) == 0",
    ],
)
def test_light_commands_load_neither_prefect_nor_great_expectations(tmp_path, code):
    daily_prices(5).to_csv(tmp_path / "abc.csv", index=False)
    check = "; import sys; assert not {'prefect', 'great_expectations'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check], cwd=tmp_path, check=True, capture_output=True)
    assert [path.name for path in tmp_path.iterdir()] == ["abc.csv"]


def test_help_loads_no_library_for_data():
    code = "from volcast.cli.main import main; import sys; main(['--help']); "
    code += "assert not {'duckdb', 'numpy', 'pandas', 'pyarrow'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_inspect_prints_rows_as_the_warehouse_names_them(home):
    prices = daily_prices(5)
    outcome = home("inspect", home.file("abc.csv", prices.rename(columns=str.title)), "--format", "csv")
    expected = prices.assign(symbol="ABC").reindex(
        columns=["symbol", *prices.columns[:5], "adj_close", "volume"]
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out)), expected)
    assert "close=Close" in outcome.err


def test_init_writes_the_defaults_and_examples_that_work_and_overwrites_nothing(home):
    home("init")
    assert load_config(home.path) == Config()
    assert "exists already" in home("init", expect=2).err
    defaults, examples = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (home.path / "volcast.toml").read_text()).split(
        "# Examples"
    )
    home.configure(defaults)
    assert load_config(home.path).model_copy(update={"models": None}) == Config()
    assert load_config(home.path).live_plans() == Config().live_plans()
    home.configure(f"#{examples}")
    listed = json.loads(home("models", "--format", "json").out)
    assert {model["model"]: model["refit"] for model in listed}["gjr_t"] == "daily"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("horizons = [1,\nwindow = 3", "line 2"),
        ("horizon = [1]", "unknown setting horizon: did you mean horizons?"),
        ("horizons = [0]", "horizons: Input should be greater than or equal to 1, got 0"),
        ('models = ["garhc"]', "did you mean 'garch'?"),
        ("window = 5", "needs a window of"),
        ('[model.garch]\ndist = "cauchy"', "[model.garch]: "),
        ('[model.garch]\ndits = "t"', "model.garch.dits: did you mean dist?"),
        ('[model.garch]\nrefit = "yearly"', "model.garch.refit"),
        ('[schedule]\ndaily = "at six"', "schedule.daily: 'at six' is no cron schedule"),
        ('[[feeds]]\npath = "x"\ntimezon = "UTC"', "feeds.timezon: did you mean timezone?"),
    ],
)
def test_a_wrong_setting_is_one_line_that_names_it(home, settings, message):
    home.configure(settings)
    (line,) = home("daily", expect=2).err.splitlines()
    assert "volcast.toml" in line
    assert message in line
    assert [path.name for path in home.path.iterdir()] == ["volcast.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "at least one file"),
        ("run nowhere.csv", "nowhere.csv: no such file"),
        ("run {} --calendar XNSY", "--calendar: unknown calendar 'XNSY'"),
        ("run {} --timezone Mars", "--timezone: unknown time zone"),
        ("run {} --columns Data", "--columns: expected pairs"),
        ("run {} --columns closing=x", "--columns"),
        ("run {} --kind weekly", "--kind"),
        ("daily --as-of 2020-13-01", "--as-of"),
        ("daily --from yesterday", "--from"),
        ("daily --since 2020-02-02 --as-of 2020-02-01", "which is after 2020-02-01"),
        ("study implied --since 2020", "--since: '2020' is no date"),
        ("inspect .", "name one file in this folder"),
        ("daily --from 2020-02-02 --to 2020-02-01", "which is after 2020-02-01"),
        ("daily --to 2020-02-01 --as-of 2020-02-01", "give one of them"),
        ("daily --stages ,", "--stages: name at least one"),
        ("monthly --symbols ,", "--symbols: name at least one"),
        ("backtest --models nope", "unknown model 'nope'"),
        ("backtest --horizons 1,x", "--horizons"),
        ("backtest --refit-every 0", "--refit-every"),
        ("serve --port 0", "--port"),
        ("forecast", "forecast"),
        ("risk KO", "`volcast risk` has no place for KO. See `volcast risk --help`."),
        ("run {} --models garch", "--models. See `volcast run --help`."),
    ],
)
def test_a_wrong_argument_is_named_and_nothing_is_written(home, arguments, message):
    home.configure("")
    path = home.file("abc.csv", daily_prices(5))
    assert message in home(*arguments.format(path).split(), expect=2).err
    assert [path.name for path in home.path.iterdir()] == ["volcast.toml"]


def test_the_demo_keeps_out_of_a_home_in_use(home):
    home.configure("")
    assert "is in use" in home("demo", expect=2).err
