"""Every block of the manual is run, or is listed here with the reason why not."""

import re
import shlex
import shutil

import pandas as pd
import pytest

import volmodels as vm
from flows.config import load_config
from tests.docs import old_client
from tests.docs.pages import PAGES, ROOT, blocks, read
from tests.required import skip_unless_in_ci
from tests.volmodels.simulated import returns
from volcast.cli.main import app
from volmodels.registry import MODELS

LANGUAGES_RUN = {"sh", "sql", "python", "toml"}
LANGUAGES_NOT_RUN = {
    "text": "diagrams, equations, and what a file or the output looks like",
    "json": "what the webhook is sent, or a suite",
    "ini": "a unit of systemd",
    "cron": "a crontab",
}
COMMANDS_NOT_RUN = {
    r"make |source |export |python -m venv |\S*pip install ": "set up a shell or an installation",
    r"(\w+=\S+ )*volcast serve": "runs until it is stopped: tests/flows/test_serve.py",
    r"prefect deployment run ": "needs `volcast serve`: tests/flows/test_serve.py",
    r"dask ": "starts a cluster: tests/flows/test_cluster.py",
    r"(\w+=\S+ )*(time )?python (-m )?benchmarks|time volcast ": "a measurement, of minutes or on real data",
    r"pytest |python -m tests": "a part of this suite",
}
#: These begin with nothing but the example files. Every other page gets its own copy of a home in use.
FIRST_STEPS = ("README.md", "own-data.md")


def pages_with(wanted):
    pages = [page for page in PAGES if any(map(wanted, blocks(read(page))))]
    assert pages
    return pages


def is_listed(command):
    return any(re.match(pattern, command) for pattern in COMMANDS_NOT_RUN)


def arguments_of(command):
    """What a line hands to `volcast`, up to any redirection; None if it does not call it."""
    called = re.search(r"(?:^|[\s/])volcast ([a-z].*?)(?: '?(?:2?>|\|).*)?$", command)
    return shlex.split(called[1]) if called else None


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_run_or_listed(page):
    text = read(page)
    assert {block.language for block in blocks(text)} <= LANGUAGES_RUN | set(LANGUAGES_NOT_RUN)
    commands = [command for block in blocks(text, "sh") for command in block.commands]
    assert [line for line in commands if not line.startswith("volcast ") and not is_listed(line)] == []


def test_every_command_parses_and_every_script_exists():
    lines = [
        line for page in PAGES for block in blocks(read(page), "sh", "cron", "ini") for line in block.commands
    ]
    calls = list(filter(None, map(arguments_of, lines)))
    assert {"serve", "daily", "run"} <= {arguments[0] for arguments in calls}
    for arguments in calls:
        app.parse_args(arguments, print_error=False, exit_on_error=False)
    for pattern in COMMANDS_NOT_RUN:
        assert any(re.match(pattern, line) for line in lines), f"{pattern} excuses nothing"

    text = "".join(map(read, PAGES))
    scripts = re.findall(r"\b(?:benchmarks|tests|volmodels|tasks|flows|warehouse)/[\w/]+\.py", text)
    scripts += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    to_write = re.findall(r"Save it as `(.*?)`", text)  # test_extending.py does
    assert [script for script in scripts if script not in to_write and not (ROOT / script).exists()] == []
    targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"))
    assert set(re.findall(r"(?m)(?:^|`)make ([\w-]+)(?:`| +#|$)", text)) <= set(targets)


@pytest.mark.parametrize("page", pages_with(lambda block: block.language == "toml"))
def test_the_settings_are_valid(page, tmp_path):
    for block in blocks(read(page), "toml"):
        (tmp_path / "volcast.toml").write_text(block.code, "utf-8")
        config = load_config(tmp_path)
        assert config.model_fields_set
        assert config.live_plans()


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with(lambda block: block.needs_home))
def test_the_commands_work_and_the_queries_return_rows(page, home, request, monkeypatch):
    start = request.getfixturevalue("example_files" if page in FIRST_STEPS else "home_in_use")
    shutil.copytree(start, home.path, dirs_exist_ok=True)
    monkeypatch.chdir(home.path)
    for block in filter(lambda block: block.needs_home, blocks(read(page))):
        if block.language == "python":
            exec(block.code, {})
        elif block.language == "sql":
            run_command(home, ["sql", block.code])
        else:
            for command in block.commands:
                if not is_listed(command):
                    run_command(home, arguments_of(command))


def run_command(home, arguments):
    if "ID" in arguments:
        withheld = home.value("SELECT suspect_id FROM suspect_prices WHERE symbol = 'KO' AND close > 0")
        arguments = [withheld if word == "ID" else word for word in arguments]
    assert home(*arguments).out, arguments
    if arguments[0] == "sql":
        assert len(home.sql(arguments[1])), arguments[1]


@pytest.fixture
def restated_warehouse(request):
    """That of the home in use, after a revised price has replaced forecasts."""
    if not (old_client.FOLDER / "duckdb").is_dir():
        skip_unless_in_ci(f"DuckDB 1.0 is not in {old_client.FOLDER}; `make test-slow` puts it there")
    home = request.getfixturevalue("home")
    shutil.copytree(request.getfixturevalue("home_in_use"), home.path, dirs_exist_ok=True)
    revised = pd.read_csv(home.path / "ko.csv")[-1:]
    revised[["open", "high", "low", "close"]] *= 1.01
    home("run", home.file("ko.csv", revised))
    assert len(home.sql("FROM superseded_forecasts"))
    return home


@pytest.mark.slow
def test_duckdb_1_0_gives_the_same_answers_to_every_view_macro_and_query(restated_warehouse):
    # It is in this file because the tests of one file share a worker, and so the home in use.
    home, file = restated_warehouse, restated_warehouse.path / "warehouse.duckdb"
    views = home.sql("SELECT view_name FROM duckdb_views() WHERE NOT internal").view_name
    macros = home.sql("FROM duckdb_functions() WHERE NOT internal")
    queries = [block.code for page in PAGES for block in blocks(read(page), "sql")]
    queries += [f"FROM {view}" for view in views]
    queries += [
        f"{'FROM' if kind == 'table_macro' else 'SELECT'} {name}({', '.join(['NULL'] * len(parameters))})"
        for kind, name, parameters in macros[["function_type", "function_name", "parameters"]].to_numpy()
    ]
    # A caller's filter can be evaluated before the view's own, on rows that the view leaves out.
    filters = [query for view in views for query in filters_on_each_column(home, view)]

    old = dict(zip(queries + filters, old_client.old_answers(file, queries + filters), strict=True))
    assert {query: answer for query, answer in old.items() if isinstance(answer, str)} == {}
    for query, rows in zip(queries, old_client.answers(file, queries), strict=True):
        pd.testing.assert_frame_equal(in_order(old[query]), in_order(rows), rtol=1e-9, atol=1e-12, obj=query)


def filters_on_each_column(home, view):
    for column, value in home.sql(f"SELECT first(COLUMNS(*))::VARCHAR FROM {view}").iloc[0].dropna().items():
        literal = value.replace("'", "''")
        yield f"""SELECT count(*) FROM {view} WHERE "{column}" = '{literal}'"""


def in_order(rows):
    """`date_trunc` gives a date in DuckDB 1.0, and its midnight today."""
    frame = pd.DataFrame(rows).replace(r" 00:00:00$", "", regex=True)
    exact, numbers = (
        frame.select_dtypes(exclude=float).astype(str),
        frame.select_dtypes(float).astype("float32"),
    )
    return frame.loc[exact.join(numbers).sort_values([*exact, *numbers]).index].reset_index(drop=True)


def is_plain_python(block):
    return block.language == "python" and not block.needs_home


def run_python(page):
    """The names that the page's snippets leave behind."""
    names = {"__name__": __name__}
    for block in filter(is_plain_python, blocks(read(page))):
        exec(compile(block.code, page, "exec"), names)
    return names


def forecasts_have_no_gaps(names, monkeypatch):
    assert names["forecasts"].notna().all(axis=None)


def the_new_model_is_garch_when_its_shift_is_zero(names, monkeypatch):
    monkeypatch.setitem(MODELS, "ngarch", names["Ngarch"])
    new, garch = vm.fit("ngarch", returns(), fixed={"gamma": 0}), vm.fit("garch", returns())
    assert new.loglik == pytest.approx(garch.loglik)
    assert new.forecast(22) == pytest.approx(garch.forecast(22), rel=0.02)


def the_best_model_is_in_the_confidence_set(names, monkeypatch):
    assert 0 < names["p_value"] < 1
    assert names["losses"].mean().idxmin() in names["best"].included


def every_origin_has_a_var(names, monkeypatch):
    assert len(names["made"]) == 500


def volatility_and_heston_come_back_from_prices(names, monkeypatch):
    assert names["volatility"] == pytest.approx(0.2)
    assert vars(names["fit"].model) == pytest.approx(vars(names["model"]), rel=1e-4)


RESULTS = {
    "python.md": forecasts_have_no_gaps,
    "architecture.md": the_new_model_is_garch_when_its_shift_is_zero,
    "evaluation.md": the_best_model_is_in_the_confidence_set,
    "risk.md": every_origin_has_a_var,
    "options.md": volatility_and_heston_come_back_from_prices,
}


@pytest.mark.parametrize("page", sorted({*pages_with(is_plain_python), *RESULTS}))
def test_the_python_runs(page, monkeypatch):
    names = run_python(page)
    if page in RESULTS:
        RESULTS[page](names, monkeypatch)
