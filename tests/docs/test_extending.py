"""The stage and the series of docs/architecture.md, each added to a copy of the source as the page says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import volmodels as vm
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")


@pytest.fixture
def source(tmp_path):
    for package in ("flows", "tasks"):
        shutil.copytree(ROOT / package, tmp_path / "source" / package)
    return tmp_path / "source"


def follow(source, heading, listed_in, before):
    """Save the section's file, and put its line before another one."""
    section = PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    name, code = re.search(r"(?s)Save it as `(.*?)`:\s+```python\n(.*?)```", section).groups()
    (source / name).write_text(code)
    line, text = re.search(r"dd the line `(.*?)`", section)[1], (source / listed_in).read_text()
    assert text.count(before) == 1
    (source / listed_in).write_text(text.replace(before, f"{line} {before}"))


def volcast(source, home, *arguments):
    script = "import sys; from volcast.cli.main import main; sys.exit(main())"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (source, ROOT)))}
    command = [sys.executable, "-P", "-c", script, *map(str, arguments), "--home", home.path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_new_stage_is_one_file_and_one_line(source, home):
    follow(source, "Adding a stage", "flows/definitions.py", "Diagnose(),")
    with (source / "flows" / "definitions.py").open("a") as file:
        file.write("from tasks.analysis.drawdowns import Drawdowns\n")
    prices = daily_prices(60)[["date", "close"]]
    home("ingest", home.file("abc.csv", prices), home.file("xyz.csv", prices))
    assert "drawdowns: 2 symbols" in volcast(source, home, "monthly", "--stages", "drawdowns")

    prices.loc[50, "close"] *= 1.01
    home("ingest", home.file("abc.csv", prices))
    assert "drawdowns: 1 symbol\n" in volcast(source, home, "monthly", "--stages", "drawdowns")
    found = home.sql("FROM drawdowns WHERE symbol = 'ABC' ORDER BY date").drawdown
    np.testing.assert_allclose(found, 1 - prices.close / prices.close.cummax(), atol=1e-12)
    assert home.value("SELECT sum(checked_rows) FROM quality_checks WHERE stage = 'drawdowns'") == 3 * 60


def test_a_new_kind_of_series_is_one_file_and_one_line(source, home):
    follow(source, "Adding a kind of series", "tasks/data/series.py", '"tasks.data.series:IMPLIED",')
    prices = daily_prices(300)[["date", "close"]]
    returns = np.log(prices.close).diff()
    prices["volume"] = (1e6 + 1e10 * returns.shift(-2) ** 2).fillna(2e6).round()  # it tells of a later return
    home("ingest", home.file("abc.csv", prices))
    home.configure(
        'models = ["busy"]\nhorizons = [1]\nreport.enabled = false\nrisk.enabled = false\n'
        'model.busy = {kind = "garch", regressors = ["volume"]}'
    )
    volcast(source, home, "daily")
    known = (prices.volume.shift() / 1e6).rename("volume")
    fit = vm.fit("garch", returns[1:], realized=known[1:].to_frame(), regressors=["volume"])
    assert home.value("SELECT variance FROM forecasts") == pytest.approx(fit.forecast(1)[0], rel=1e-6)

    prices.loc[298, "volume"] *= 3
    home.file("abc.csv", prices)
    volcast(source, home, "ingest", home.path.parent / "abc.csv")
    assert not home.value("SELECT is_current FROM latest_forecasts")
