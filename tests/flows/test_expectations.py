"""A user's suites in the home's gx/, made as a user would make them, and their Data Docs."""

import json
import re
import subprocess
import sys
from datetime import date
from pathlib import Path
from urllib.parse import unquote

import great_expectations as gx
import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
import pytest
from great_expectations.expectations.row_conditions import Column

from tests.simulated import daily_prices

FEED = 'models = ["ewma"]\n[monitor]\nlive = false\n[[feeds]]\npath = "../feed"\nsettle_seconds = 0\n'
MINE = "FROM quality_checks WHERE expectation LIKE '%#%'"


def add_suite(home, name, *expectations, **more):
    context = gx.get_context(project_root_dir=home.path)
    context.suites.add(gx.ExpectationSuite(name, expectations=list(expectations), **more))
    return home.path / "gx/expectations" / f"{name.replace('.', '/')}.json"


def write_suite(home, name, content):
    path = home.path / f"gx/expectations/{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps({"expectations": [content]}))
    return path


def prices(days, **factors):
    """Two symbols. A factor scales the volume of that symbol's last day."""
    frames = {name: daily_prices(310, seed)[:days].assign(symbol=name) for seed, name in enumerate("AB")}
    for name, factor in factors.items():
        frames[name].loc[days - 1, "volume"] *= factor
    return pd.concat(frames.values())


def rows_of(home, symbol):
    """All that is stored of it, but for findings."""
    query = """SELECT table_name FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_name)
               WHERE column_name = 'symbol' AND table_name NOT IN ('quality_checks', 'quarantine')"""
    tables = home.sql(query).table_name
    return {name: home.sql(f"FROM {name} WHERE symbol = '{symbol}' ORDER BY ALL").to_csv() for name in tables}


def last_dates(home, table, column="date"):
    query = f"SELECT symbol, CAST(max({column}) AS VARCHAR) AS day FROM {table} GROUP BY 1"
    return home.sql(query).set_index("symbol").day.to_dict()


def test_built_in_suites_open_in_gx_and_are_kept_current(home):
    path = home.file("p.csv", prices(30))
    home("ingest", path)
    context = gx.get_context(project_root_dir=home.path)
    suites = {suite.name: suite for suite in context.suites.all()}
    assert {"volcast.daily_prices", "volcast.forecasts", "volcast.risk_forecasts"} <= suites.keys()
    assert len(suites) == len(list(home.path.glob("gx/expectations/volcast/*.json")))
    assert gxe.ExpectColumnStdevToBeBetween in map(type, suites["volcast.daily_measures"].expectations)

    mine = add_suite(home, "daily_prices", gxe.ExpectColumnValuesToNotBeNull(column="close"))
    edited, other = (
        home.path / f"gx/expectations/volcast/{name}.json" for name in ("forecasts", "freshness")
    )
    before = edited.read_text(), mine.stat().st_mtime_ns, other.stat().st_mtime_ns
    edited.write_text(before[0].replace("critical", "info"))
    home("ingest", path)
    assert (edited.read_text(), mine.stat().st_mtime_ns, other.stat().st_mtime_ns) == before

    suites["volcast.forecasts"].add_expectation(gxe.ExpectColumnValuesToNotBeNull(column="note"))
    assert "move yours to one named forecasts" in home("ingest", path, expect=2).err
    assert '"note"' in edited.read_text()


def test_each_kind_judges_the_new_rows_of_each_symbol_as_gx_itself_does(home):
    home("ingest", home.file("old.csv", prices(100)))
    kinds = [
        (gxe.ExpectColumnValuesToBeBetween, {"column": "volume", "max_value": 1e4}),
        (gxe.ExpectColumnValuesToBeBetween, {"column": "volume", "max_value": 1e4, "mostly": 0.9}),
        (gxe.ExpectColumnMeanToBeBetween, {"column": "volume", "max_value": 1e4}),
        (gxe.ExpectColumnValuesToBeUnique, {"column": "date"}),
        (gxe.ExpectColumnValuesToBeOfType, {"column": "close", "type_": "float64"}),
        (gxe.ExpectColumnPairValuesAToBeGreaterThanB, {"column_A": "open", "column_B": "close"}),
        (gxe.ExpectCompoundColumnsToBeUnique, {"column_list": ["symbol", "date"]}),
        (gxe.ExpectTableRowCountToEqual, {"value": 20}),
        (gxe.ExpectTableColumnCountToEqual, {"value": 9}),
        (gxe.ExpectColumnMaxToBeBetween, {"column": "date", "min_value": pd.Timestamp("2015-06-01 12:00")}),
        (gxe.ExpectColumnValuesToBeNull, {"column": "close", "row_condition": Column("volume") > 0}),
    ]
    add_suite(home, "daily_prices.desk", *(kind(**given, severity="warning") for kind, given in kinds))
    home("ingest", home.file("new.csv", prices(120, B=1000)))

    checks = home.sql(MINE).assign(number=lambda rows: rows.expectation.str.extract(r"#(\d+)")[0].astype(int))
    assert set(checks.checked_rows) == {20} and set(checks.success) == {True, False}
    asset = gx.get_context(mode="ephemeral").data_sources.add_pandas("p").add_dataframe_asset("a")
    whole = asset.add_batch_definition_whole_dataframe("b")
    for symbol in "AB":
        rows = home.sql(f"FROM daily_prices WHERE symbol = '{symbol}' ORDER BY date")[100:]
        expected = [whole.get_batch({"dataframe": rows}).validate(kind(**given)) for kind, given in kinds]
        found = checks[checks.symbol == symbol].sort_values("number")
        assert found.success.tolist() == [result.success for result in expected]
    assert home.value("SELECT count(*) FROM daily_prices") == 240


def test_a_condition_a_window_and_a_date_parameter(home):
    home("ingest", home.file("old.csv", prices(100)))
    only_b = gxe.ExpectColumnMeanToBeBetween(
        column="close", min_value=1, row_condition=Column("symbol") == "B"
    )
    recent = gxe.ExpectColumnMaxToBeBetween(
        column="date", min_value={"$PARAMETER": "week_ago"}, severity="info"
    )
    since = gxe.ExpectColumnValuesToBeBetween(column="date", min_value=date(2015, 1, 1))
    add_suite(home, "daily_prices", only_b, recent, since, meta={"days": 14})
    home("ingest", home.file("new.csv", prices(101)))
    checks = home.sql(f"SELECT symbol, success, checked_rows {MINE} ORDER BY expectation, symbol")
    assert checks.to_numpy().tolist() == [
        ["B", True, 10],
        ["A", False, 10],
        ["B", False, 10],
        ["A", True, 10],
        ["B", True, 10],
    ]


def test_a_blocked_symbol_keeps_what_it_had_and_its_file_is_read_again(home):
    home.configure(FEED)
    home.file("feed/p.csv", prices(300))
    home("daily")
    before, dates = rows_of(home, "B"), daily_prices(310).date
    suite = add_suite(home, "daily_prices", gxe.ExpectColumnValuesToBeBetween(column="volume", max_value=1e4))
    news = prices(302, B=1000)
    news.loc[299, "volume"] = 5  # a revision, which must be taken back too
    home.file("feed/p.csv", pd.concat([news, news[news.symbol == "B"].assign(symbol="NEW")]))
    for _ in range(2):
        assert f"{suite}: blocked daily_prices of B" in home("daily", expect=1).err
        after = rows_of(home, "B")
        assert {name for name in before if before[name] != after[name]} <= {"freshness"}
        assert last_dates(home, "forecasts", "origin_date") == {"A": dates[301], "B": dates[299]}
    assert home.sql("FROM symbols ORDER BY symbol").symbol.tolist() == ["A", "B"]
    problems = json.loads(home.value("SELECT arg_max(problems, run_number) FROM runs"))
    assert [(each["kind"], each["symbol"]) for each in problems] == [("quality", "B"), ("quality", "NEW")]
    assert set(home.sql(f"{MINE} AND NOT success").example) == {dates[301]}
    assert home.value("SELECT count(*) FROM quarantine WHERE stage = 'expectations'") == 2

    suite.unlink()
    home("daily")
    assert last_dates(home, "forecasts", "origin_date") == dict.fromkeys(["A", "B", "NEW"], dates[301])


@pytest.mark.slow
@pytest.mark.parametrize("table", ["daily_measures", "forecasts", "risk_forecasts", "backtest_forecasts"])
def test_blocked_results_are_not_published_and_come_once_the_block_is_lifted(new_home, table):
    blocked, free = new_home("blocked"), new_home("free")
    for home in (blocked, free):
        home.configure(FEED + "[backtest]\nmin_window = 250\n")
        home.file("feed/p.csv", prices(300))
        home("monthly")
    before = rows_of(blocked, "B")
    suite = add_suite(blocked, table, gxe.ExpectColumnValuesToNotBeInSet(column="symbol", value_set=["B"]))
    free.file("feed/p.csv", prices(303))
    free("monthly")
    assert "nothing of this run" not in blocked("monthly", expect=1).err
    after = rows_of(blocked, "B")
    assert after[table] == before[table] and after["daily_prices"] != before["daily_prices"]
    assert table == "backtest_forecasts" or after["risk_forecasts"] == before["risk_forecasts"]

    def figures(home, name, condition="true"):
        return home.sql(f"SELECT COLUMNS(lambda c: c <> 'run_id') FROM {name} WHERE {condition} ORDER BY ALL")

    pd.testing.assert_frame_equal(*(figures(home, table, "symbol = 'A'") for home in (blocked, free)))
    suite.unlink()
    blocked("monthly")
    for name in ("daily_measures", "forecasts", "risk_forecasts", "backtest_forecasts", "backtest_scores"):
        pd.testing.assert_frame_equal(figures(blocked, name), figures(free, name))


@pytest.mark.slow
@pytest.mark.parametrize("table", ["portfolio_returns", "portfolio_risk"])
def test_a_blocked_portfolio_stops_none_of_its_holdings(home, table):
    home.configure(FEED + "[portfolio.MIX]\nweights = {A = 0.5, B = 0.5}\n")
    home.file("feed/p.csv", prices(300))
    suite = add_suite(home, table, gxe.ExpectTableRowCountToEqual(value=0))
    assert home("daily", expect=1).err.count("error:") == 1
    assert (
        home.value("SELECT count(*) FROM portfolio_risk") == home.value(f"SELECT count(*) FROM {table}") == 0
    )
    assert {"A", "B"} <= last_dates(home, "forecasts", "origin_date").keys()
    suite.unlink()
    home("daily")
    assert home.value("SELECT count(*) FROM portfolio_risk") > 0


def test_a_block_on_rows_of_no_symbol_stores_nothing(home):
    add_suite(home, "source_files", gxe.ExpectColumnValuesToMatchRegex(column="path", regex="parquet$"))
    assert "nothing of this run was stored" in home("ingest", home.file("p.csv", prices(30)), expect=1).err
    assert home.value("SELECT count(*) FROM daily_prices") == 0
    assert home.sql(MINE).success.tolist() == [False]


def between(**arguments):
    return {"type": "expect_column_values_to_be_between", "kwargs": {"column": "close", **arguments}}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("daily_prices", "{", "not JSON"),
        ("daily_prices", "[]", "a suite needs"),
        ("daily_price", between(min_value=0), "is it daily_prices?"),
        ("daily_prices", between(column="closing", min_value=0), "no column 'closing'"),
        ("forecasts", {"type": "expect_luck", "kwargs": {}}, "expect_luck"),
        ("daily_prices", between(least=0), "least"),
        ("daily_prices", between(min_value=0) | {"severity": "high"}, "severity 'high'"),
        ("daily_prices", between(min_value={"$PARAMETER": "soon"}), "none of today"),
        (
            "daily_prices",
            between(column="symbol", min_value=0) | {"severity": "info"},
            "could not be checked",
        ),
        ("daily_prices", between(min_value=0, row_condition="x > 1", condition_parser="pandas"), "'x'"),
    ],
)
def test_a_broken_suite_names_its_file_and_passes_nothing(home, name, content, cause):
    path = write_suite(home, name, content)
    error = home("ingest", home.file("p.csv", prices(30)), expect=2).err
    assert f"error: {path}: " in error and cause in error
    assert home.value("SELECT count(*) FROM daily_prices") == len(home.sql(MINE)) == 0


def test_a_run_with_nothing_to_validate_does_not_import_gx(home):
    home.configure(FEED)
    home.file("feed/p.csv", prices(300))
    write_suite(home, "daily_prices", between(min_value=0))
    home("daily")
    script = """import sys; from volcast.cli.main import main
code = main(["daily", "--stages", "ingest,measure", "--home", sys.argv[1]])
sys.exit(code or "great_expectations" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script, home.path], check=True)


def distribution_findings(home):
    query = "FROM quality_checks WHERE regexp_matches(expectation, 'Stdev|Median|Mean')"
    checks = home.sql(query)
    assert len(checks)
    return {(row.symbol, row.expectation.partition("To")[0]) for row in checks[~checks.success].itertuples()}


def test_faults_of_distribution_are_flagged(home):
    days = daily_prices(300)[["date", "close"]]
    returns = np.log(days.close).diff().fillna(0)
    weekly = days.close.where(days.index % 4 == 0).ffill()
    faulty = {"SOUND": returns, "PERCENT": 60 * returns, "ABSOLUTE": 10 * returns.abs()}
    frames = [days[["date"]].assign(symbol=name, log_return=each) for name, each in faulty.items()]
    home("ingest", home.file("r.csv", pd.concat(frames)), "--unit", "decimal")
    home("ingest", home.file("filled.csv", days.assign(close=weekly)))
    assert distribution_findings(home) == {
        ("PERCENT", "ExpectColumnStdev"),
        ("ABSOLUTE", "ExpectColumnMedian"),
        ("FILLED", "ExpectColumnMean"),
    }


@pytest.mark.slow
@pytest.mark.published
def test_real_markets_have_no_fault_of_distribution(home, data):
    rates = pd.read_parquet(data / "daily/ecb_fx_1999_2026.parquet").rename(columns={"per_eur": "close"})
    vix = pd.read_csv(data / "daily/vix_ohlc_1990_2026.csv")
    names = "daily/dow30_adjclose_1962_2015.parquet", "daily/spx_ohlc_1950_2025.csv"
    home("ingest", home.file("fx.csv", rates), *(data / name for name in names))
    home("ingest", data / "realized/oxfordman_rv_21_indices_2000_2021.parquet")
    home("ingest", home.file("fear.csv", vix), "--kind", "daily")
    assert distribution_findings(home) == set()


def test_data_over_a_month_old_are_flagged(home):
    home.configure(FEED)
    home.file("feed/p.csv", prices(300).query("symbol == 'A' or date < '2016-01-15'"))
    home("daily", "--as-of", daily_prices(300).date.iloc[-1])
    checks = home.sql("FROM quality_checks WHERE expectation = 'ExpectColumnMaxToBeBetween(last_date)'")
    assert checks.set_index("symbol").success.to_dict() == {"A": True, "B": False}


def test_data_docs_show_real_results_load_nothing_and_are_linked(home):
    name = "<IMG SRC=//X>&$A"
    home("ingest", home.file("p.csv", prices(120).replace({"symbol": {"B": name}})))
    add_suite(
        home,
        "daily_prices",
        gxe.ExpectColumnValuesToBeInSet(column="symbol", value_set=["A"], description="<b>only</b> A"),
        gxe.ExpectColumnDistinctValuesToBeInSet(column="symbol", value_set=["A", "<u>"]),
        gxe.ExpectColumnMaxToBeBetween(column="volume", max_value=1e4, row_condition=Column("close") > 1),
    )
    assert "Data Docs" not in Path(home("report").out.strip()).read_text()
    # In a process of its own, where no earlier command has imported the stages.
    script = "import sys; from volcast.cli.main import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", script, "data-docs", "--home", home.path]
    index = Path(subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip())
    assert ">volcast.risk_forecasts<" in index.read_text()
    pages = {path: path.read_text() for path in index.parent.rglob("*.html")}
    for text in pages.values():
        assert not re.search(r"<script|<img|<u>|<b>|url\(|https?://", text, re.IGNORECASE)
    mine = pages[index.parent / re.search(r'href="([^"]+)">daily_prices<', pages[index])[1]]
    assert "2 failed" in pages[index] and "Fails for 1 symbol (&lt;IMG SRC=//X&gt;&amp;$A" in mine
    largest = home.value(f"SELECT max(volume) FROM daily_prices WHERE symbol = '{name}'")
    assert f"{largest:.0f}" in mine.replace(",", "")

    report = Path(home("report").out.strip())
    link = re.search(r'href="([^"]+)">Data Docs', report.read_text())[1]
    assert (report.parent / unquote(link)).resolve() == index.resolve()
