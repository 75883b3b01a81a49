"""The same fault gives the same exit code in every command, as docs/commands.md lists them."""

import pytest

from tests.simulated import daily_prices
from tests.warehouse.homes import HARMS, add_symbol
from volcast.cli.main import COMMANDS
from warehouse.files import writing
from warehouse.layout import Layout

#: Valid arguments for a home with the symbol ABC.
ARGUMENTS = {
    "run": "{file}",
    "ingest": "{file}",
    "inspect": "{file}",
    "restore": "{file}",
    "study": "implied",
    "release": "1a2b",
    "reject": "1a2b",
    "sql": "FROM(runs)",
    "price": "ABC",
    "eso": "ABC",
}
ALL = {command.__name__.replace("_", "-") for command in COMMANDS}
NEED_NO_WAREHOUSE = {"demo", "init", "inspect", "models", "restore", "serve"}
CREATE_A_WAREHOUSE = {"run", "ingest"}
#: So that results can be read and saved while the settings are wrong.
IGNORE_THE_SETTINGS = {
    "backup",
    "data-docs",
    "eso",
    "export",
    "inspect",
    "quarantine",
    "report",
    "restore",
    "sql",
}


@pytest.fixture
def fails(home):
    """Run a command that must exit with `code`, and return its error lines."""
    file = home.file("abc.csv", daily_prices(5))

    def fails(command, code):
        return home(command, *ARGUMENTS.get(command, "").format(file=file).split(), expect=code).err

    return fails


@pytest.fixture
def stored(home):
    add_symbol(home.path, "ABC")
    with writing(home.path) as db:
        db.execute(
            """INSERT INTO suspect_prices
                   (suspect_id, symbol, table_name, date, treatment, reason, close, run_id)
               VALUES ('1a2b', 'ABC', 'daily_prices', '1999-01-01', 'refused', 'negative', -1, 'r')"""
        )


@pytest.mark.parametrize("command", sorted(ALL - NEED_NO_WAREHOUSE - CREATE_A_WAREHOUSE))
def test_an_absent_home_exits_with_2_and_is_not_created(home, fails, command):
    home.path.rmdir()
    error = fails(command, 2)
    assert "there is no warehouse" in error
    assert ("pass --home" if command == "backup" else "volcast run FILE") in error
    assert not home.path.exists()


@pytest.mark.parametrize("command", sorted(ALL - IGNORE_THE_SETTINGS - {"demo", "init"}))
def test_a_wrong_setting_exits_with_2(home, stored, fails, command):
    home.configure("horizon = [1]")
    assert "unknown setting horizon" in fails(command, 2)


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"{name} --symbols"
            for name in ("daily", "monthly", "backtest", "study implied", "risk", "quarantine")
        ),
        *("price", "eso"),
    ],
)
def test_an_unknown_symbol_exits_with_2(home, stored, line):
    error = home(*line.split(), "abd", expect=2).err
    assert error == "error: no symbol 'abd' in the warehouse (did you mean 'ABC'?)\n"


@pytest.mark.parametrize("command", sorted(ALL - NEED_NO_WAREHOUSE))
def test_a_damaged_warehouse_exits_with_1(home, stored, fails, command):
    files = Layout(home.path)
    for file in (files.private, files.published):
        HARMS["garbage"](file)
    assert ".duckdb" in fails(command, 1)
