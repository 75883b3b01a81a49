"""Commands on a home that a flow has filled. Those that need no flow are tested in tests/volcast."""

import json
import re

from tests.simulated import daily_prices


def test_every_command_names_the_nearest_symbol_before_any_run(home):
    home("ingest", home.file("abc.csv", daily_prices(5)))
    for command in (
        "backtest --symbols",
        "study implied --symbols",
        "risk --symbols",
        "quarantine --symbols",
        "price",
        "eso",
    ):
        [line] = home(*command.split(), "abd", expect=2).err.splitlines()
        assert line == "error: no symbol 'abd' in the warehouse (did you mean 'ABC'?)"
    assert "no VaR for 'ABC'" in home("risk", "--symbols", "abc", expect=2).err
    assert home("quarantine", "--symbols", "abc").out == "No price awaits a decision.\n"
    assert home.sql("FROM runs").flow.tolist() == ["ingest"]
    home.configure("risk.enabled = false")
    assert "switched off" in home("risk", expect=2).err


def test_sql_and_status(home, monkeypatch):
    assert "too little data" in home("run", home.file("abc.csv", daily_prices(5)), expect=1).err
    query = "SELECT min(date) AS day, sum(1) AS n, NULL AS nothing, 'nan'::DOUBLE AS x FROM daily_prices"
    assert json.loads(home("sql", query, "--format", "json").out) == [
        {"day": "2015-01-01", "n": 5, "nothing": None, "x": None}
    ]
    assert home("sql", query, "--format", "csv").out == "day,n,nothing,x\n2015-01-01,5,,nan\n"
    assert "nowhere" in home("sql", "FROM nowhere", expect=1).err
    assert "SHOW TABLES" in home("sql", " ", expect=2).err
    assert "volcast export" in home("sql", f"COPY runs TO '{home.path}/runs.csv'", expect=1).err
    assert re.search(r"ABC +2015-01-01 +2015-01-07 +5 ", home("status", expect=1).out)
