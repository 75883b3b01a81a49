"""`daily` and `monthly` with `--symbols` and `--stages`."""

import os
import re
import time
from datetime import UTC, datetime

import pandas as pd
import pytest

from flows.config import ScheduleSection
from flows.health import mark_first_serving, missed_runs
from tests.docs.pages import read
from tests.flows.listener import listening
from tests.simulated import daily_prices
from warehouse.files import reading

pytestmark = pytest.mark.slow

CHEAP = 'models = ["ewma"]\nhorizons = [1]\nrisk.methods = ["parametric"]\nreport.enabled = false\n'
CHEAP += "monitor.live = false\n"
DAILY_STAGES = [
    *("ingest", "measure", "chains", "link-implied", "portfolio-returns", "detection"),
    *("forecast", "risk", "score-live", "portfolio", "evaluate", "freshness"),
]


def with_prices(home, days=150):
    home.configure(CHEAP)
    home("ingest", home.file("a.csv", daily_prices(days)), home.file("b.csv", daily_prices(days, 1)))
    return home


def symbols_in(home, table):
    return sorted(set(home.sql(f"FROM {table}").symbol))


def test_parts_do_only_their_own_work_and_add_up_to_a_whole_run(home, new_home):
    whole = with_prices(new_home("whole"), 300)
    whole("daily")
    with_prices(home, 300)("daily", "--symbols", "a", "--stages", "forecast")
    assert (symbols_in(home, "forecasts"), symbols_in(home, "risk_forecasts")) == (["A"], [])
    home("daily", "--symbols", "B", "--stages", "risk,forecast")  # they run in the flow's order
    assert (symbols_in(home, "forecasts"), symbols_in(home, "risk_forecasts")) == (["A", "B"], ["B"])
    home("daily")
    for table in ("forecasts", "risk_forecasts"):
        query = f"SELECT COLUMNS(lambda name: name NOT SIMILAR TO '.*run_id|.*_at') FROM {table} ORDER BY ALL"
        pd.testing.assert_frame_equal(home.sql(query), whole.sql(query))

    home("monthly", "--symbols", "B", "--stages", "backtest")
    assert (symbols_in(home, "backtests"), symbols_in(home, "risk_backtests")) == (["B"], [])


def test_only_the_chosen_symbols_are_pulled_and_others_files_are_made_up_for_later(home):
    with listening() as feed:
        feed.prices = home.file("c.csv", daily_prices(151)[:-1]).read_text()
        home.configure(
            f"""{CHEAP}feeds = [{{url = "{feed.url}/{{symbol}}.csv", symbols = ["A", "B"]}},
                {{path = "../c.csv", settle_seconds = 0}}]"""
        )
        home("daily")
        assert feed.pulls == 2
        feed.prices = home.file("c.csv", daily_prices(151)).read_text()
        home("daily", "--symbols", "B")
        assert feed.pulls == 3
        assert symbols_in(home, "forecasts WHERE origin_date = '2015-07-30'") == ["B"]
        home("daily", "--stages", "measure,forecast")
        assert feed.pulls == 3
        assert symbols_in(home, "forecasts WHERE origin_date = '2015-07-30'") == ["B", "C"]


def test_a_part_does_not_stand_for_the_scheduled_run(home):
    def missed():
        with reading(home.path) as db:
            return set(missed_runs(home.path, db, ScheduleSection(), datetime.now(UTC)))

    mark_first_serving(with_prices(home).path)
    os.utime(home.path / ".volcast" / "first_served", (time.time() - 40 * 86_400,) * 2)
    home.configure(CHEAP + 'feeds = [{path = "nowhere.csv"}]')
    home("daily", "--as-of", "2015-07-29", expect=1)
    home.configure(CHEAP)
    for part in ("daily --symbols A", "daily --stages forecast", "monthly --stages forecast"):
        home(*part.split())
        assert missed() == {"daily", "monthly"}
        assert "nowhere.csv" in home("status", expect=1).err
    home("daily")
    assert missed() == {"monthly"}
    home("status")


def test_wrong_names_start_no_run_and_the_manual_lists_every_stage(home):
    with_prices(home, 5)
    assert "no symbol 'C'" in home("daily", "--symbols", "C", expect=2).err
    assert "name at least one" in home("monthly", "--stages", "", expect=2).err
    section = read("commands.md").partition("## A part of a run")[2].partition("\n## ")[0]
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \|", section)
    for flow, stages in (("daily", DAILY_STAGES), ("monthly", listed)):
        assert home(flow, "--stages", "forcast", expect=2).err.endswith(
            f"this flow has {', '.join(stages)}\n"
        )
    assert home.sql("FROM runs").flow.tolist() == ["ingest"]
