"""`volcast eso` as an auditor would check it. The prices are simulated."""

import csv
import io
import json
import subprocess
import sys
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import volmodels as vm
from tasks.analysis.eso.estimates import last_years_dividends
from tasks.analysis.eso.grant import Grant, VolatilityModel
from tasks.analysis.studies.long_run import MODELS
from tests.simulated import daily_prices
from volcast.cli.main import main
from volmodels.options.employee import employee_option

WEEKS = 365.25 / 7
PLAIN = daily_prices(1500).assign(date=lambda rows: pd.to_datetime(rows.date)).set_index("date").close
#: A Wednesday.
GRANT = "2020-03-04"


def scaled(factor, first, last=None):
    closes = PLAIN.copy()
    closes[first:last] *= factor
    return closes


def paying(dividend=0.005):
    """Quoted closes of a share that pays every 13 weeks and splits twice, beside the adjusted ones."""
    steps = pd.Series(0.0, PLAIN.index)
    steps.iloc[30::65] = dividend
    steps[["2019-10-01", "2020-06-01"]] += np.log(2)
    return pd.DataFrame({"close": PLAIN * np.exp(steps.sum() - steps.cumsum()), "adj_close": PLAIN})


SYMBOLS = {
    "PLAIN": PLAIN,
    "PAYS": paying(),
    "ADJUSTED": PLAIN.to_frame("adj_close"),
    "YOUNG": PLAIN[-270:],
    "SPLIT": scaled(0.1, "2019-06-04"),
    "CRASH": scaled(0.58, "2019-06-04"),
    "GAP": PLAIN.drop(PLAIN["2018-05-01":"2018-06-15"].index),
    "STALE": PLAIN.mask((PLAIN.index > "2020-01-31") & (PLAIN.index < "2020-04-01")).ffill(),
    "SPIKE": scaled(1.7, GRANT, GRANT),
    "SPIKE_THEN": scaled(1.7, GRANT)[:GRANT],
    "FRENZY": np.exp(
        np.log(PLAIN).diff().fillna(0).mul(np.geomspace(0.01, 5, len(PLAIN)).clip(0.2)).cumsum()
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eso")
    for symbol, prices in SYMBOLS.items():
        prices.to_csv(folder / f"{symbol}.csv")
    assert main(["ingest", *map(str, folder.glob("*.csv")), "--home", str(folder)]) == 0
    return folder


@pytest.fixture
def run(folder, capsys):
    def run(line, expect=0):
        capsys.readouterr()
        code = main(["eso", *line.split(), "--home", str(folder)])
        out, err = capsys.readouterr()
        assert code == expect, err
        return err if code else out

    return run


@pytest.fixture
def report(run):
    """Each section as a frame, indexed by the names of its rows."""

    def report(line):
        sections = json.loads(run(f"{line} --format json"))
        return {
            name: pd.DataFrame(rows).set_index(next(iter(rows[0]))) for name, rows in sections.items() if rows
        }

    return report


def weekly(closes, end, weeks):
    return np.log(closes.asof(pd.date_range(end=end, periods=weeks + 1, freq="W-WED"))).diff().dropna()


def warned(found, text):
    return found["warnings"].text.str.contains(text, regex=False).any()


def test_every_figure_follows_from_what_is_printed(report):
    found = report(
        "PLAIN --as-of 2020-03-06 --strike 90 --life 7 --vesting 2 --rate 0.03 --dividend-yield 0.01 "
        "--exit-rate 0.08 --forfeiture-rate 0.1 --multiple 2.5 --model garch"
    )
    inputs, returns = found["inputs"], weekly(PLAIN, GRANT, 261)
    assert inputs.source[["spot", "strike", "expected_term", "window"]].tolist() == [
        "data",
        "given",
        "derived",
        "default",
    ]
    spot, volatility = inputs.value[["spot", "volatility"]]
    assert (spot, inputs.value["expected_term"]) == (PLAIN["2020-03-06"], 4.5)
    np.testing.assert_allclose(found["weeks"].log_return, returns, atol=1e-12)
    assert found["volatility"].forecast["historical"] == pytest.approx(returns.std() * np.sqrt(WEEKS))

    p, path = found["estimates"].loc["garch"], []
    assert p.loglik == pytest.approx(vm.fit("garch", returns, ar=1).loglik)
    for _ in range(found["data"].value["weeks_forecast"]):
        path.append(p.omega + (p.alpha + p.beta) * path[-1] if path else p.next_variance)
    assert (len(path), volatility) == (365, pytest.approx(np.sqrt(np.mean(path) * WEEKS)))

    def values(sigma):
        d1 = (np.log(spot / 90) + (0.02 + sigma**2 / 2) * 4.5) / (sigma * np.sqrt(4.5))
        call = spot * np.exp(-0.045) * norm.cdf(d1) - 90 * np.exp(-0.135) * norm.cdf(
            d1 - sigma * np.sqrt(4.5)
        )
        lattice = employee_option(spot, 90, 7, 0.03, sigma, 0.01, vesting=2, exit_rate=0.08, multiple=2.5)
        return np.array([call, lattice.value])

    np.testing.assert_allclose(found["fair_value"].fair_value, values(volatility))
    np.testing.assert_allclose(found["fair_value"].net_of_forfeitures, 0.81 * values(volatility))
    w = found["workings"].value
    assert w.discounted_spot * w.n_d1 - w.discounted_strike * w.n_d2 == pytest.approx(values(volatility)[0])
    for row in pd.concat([found["sensitivity"], found["volatility"]]).itertuples():
        np.testing.assert_allclose([row.black_scholes, row.lattice], values(row.volatility))
    rise = found["sensitivity"].lattice_change[0.05]
    assert rise == pytest.approx(values(volatility + 0.05)[1] - values(volatility)[1])


def test_the_three_formats_tell_the_same(run):
    sections, table = json.loads(run("PAYS --format json")), run("PAYS")
    cells = {
        (row["section"], row["item"], row["field"]): row["value"]
        for row in csv.DictReader(io.StringIO(run("PAYS --format csv")))
    }
    assert cells == {
        (section, str(next(iter(row.values()))), field): "" if value is None else str(value)
        for section, rows in sections.items()
        for row in rows
        for field, value in list(row.items())[1:]
    }
    assert {row["name"] for row in sections["inputs"]} == {"symbol", *Grant.model_fields}
    assert (
        {row["model"] for row in sections["volatility"]}
        == {"historical", *MODELS}
        == {*get_args(VolatilityModel)}
    )
    for text in (
        *(f"{row['fair_value']:.7g}" for row in sections["fair_value"]),
        *(f"{row['lattice']:.7g}" for row in sections["volatility"] + sections["sensitivity"]),
        *(row["note"] for row in sections["inputs"]),
        "Defaults stand in for --life",
    ):
        assert text in table


def test_a_failed_forecast_is_substituted_with_its_reason(report):
    found = report("FRENZY --model ewma")
    row, historical = found["volatility"].loc["ewma"], found["volatility"].forecast["historical"]
    assert row.forecast > 2 * historical
    assert (row.volatility, found["inputs"].value["volatility"]) == (historical, historical)
    assert row.substituted and "over 2 times" in row.reason
    assert warned(found, "stands in for ewma")

    found = report("YOUNG")
    assert found["volatility"].reason["egarch"] == "it takes 61 weeks to fit"
    assert not found["volatility"].substituted["ewma"]
    assert warned(found, "covers 53 of the window's 261 weeks")


def test_excluded_weeks_are_dropped_and_the_window_stays(report):
    found = report(f"CRASH --as-of {GRANT} --window 2 --exclude 2019-06-04 --exclude 2018-10-04:2018-10-17")
    dropped = ["2018-10-10", "2018-10-17", "2019-06-05"]
    assert found["weeks"].query("status == 'excluded'").index.tolist() == dropped
    kept = weekly(PLAIN, GRANT, 104).drop(pd.to_datetime(dropped))
    assert found["inputs"].value["volatility"] == pytest.approx(kept.std() * np.sqrt(WEEKS))
    assert not warned(found, "doubtful")

    found = report("CRASH --window 2 --exclude 2001-01-01")
    assert warned(found, "2019-06-04 is doubtful") and warned(found, "outside the window")


def test_later_prices_change_nothing_not_even_a_verdict(run):
    then = run("SPIKE_THEN --format json").replace("SPIKE_THEN", "SPIKE")
    then, now = json.loads(then), json.loads(run(f"SPIKE --as-of {GRANT} --format json"))
    assert then.pop("inputs")[2:] == now.pop("inputs")[2:]
    assert then == now
    assert now["weeks"][-1]["log_return"] > 0.4
    assert [row["treatment"] for row in now["findings"]] == ["flagged"]
    later = json.loads(run("SPIKE --as-of 2020-03-05 --format json"))
    assert abs(later["weeks"][-1]["log_return"]) < 0.1


def test_the_spot_is_quoted_and_the_returns_are_adjusted(report):
    volatility = weekly(PLAIN, GRANT, 104).std() * np.sqrt(WEEKS)
    for symbol, quoted in (("PAYS", SYMBOLS["PAYS"].close), ("SPLIT", SYMBOLS["SPLIT"]), ("ADJUSTED", PLAIN)):
        found = report(f"{symbol} --as-of {GRANT} --window 2")
        expected = [quoted[GRANT], volatility, 0.02 * (symbol == "PAYS")]
        assert found["inputs"].value[["spot", "volatility", "dividend_yield"]].tolist() == pytest.approx(
            expected
        )
        assert warned(found, "adjusted close") == (symbol == "ADJUSTED")
    assert report("ADJUSTED --strike 80")["inputs"].value["spot"] == PLAIN.iloc[-1]


def test_a_year_has_four_dividends_on_any_day_and_rounding_makes_none():
    closes = paying().round(2)
    for end in range(400, len(closes), 7):
        paid = last_years_dividends(closes[:end])
        assert (len(paid), paid.sum()) == (4, pytest.approx(0.02, abs=5e-4))
    assert last_years_dividends(paying(0).round(2)).empty
    assert last_years_dividends(closes[:200]) is None
    assert last_years_dividends((paying() / 100).round(2)) is None
    misprinted = closes.close.mask(closes.index == closes.index[-50], 1.03 * closes.close)
    assert last_years_dividends(closes.assign(close=misprinted)) is None
    assert last_years_dividends(closes.assign(close=closes.close.mask(closes.index > "2018", PLAIN))).empty


def test_a_gap_is_left_out_and_counted(report):
    found = report(f"GAP --as-of {GRANT}")
    missing = pd.date_range("2018-05-09", "2018-06-20", freq="W-WED")
    assert found["weeks"].query("status == 'missing'").index.tolist() == list(missing.strftime("%F"))
    kept = weekly(SYMBOLS["GAP"], GRANT, 261).drop(missing)
    assert found["inputs"].value["volatility"] == pytest.approx(kept.std() * np.sqrt(WEEKS))
    assert warned(found, "leave 7 weeks")


def test_a_new_listing_is_valued_at_a_given_volatility(report):
    found = report(
        f"YOUNG --as-of {SYMBOLS['YOUNG'].index[0]:%F} --volatility 0.4 --multiple inf --exit-rate 0"
    )
    spot = SYMBOLS["YOUNG"].iloc[0]
    expected = vm.options.black_scholes(spot, spot, 10, 0.04, 0.4)
    assert found["fair_value"].fair_value["lattice"] == pytest.approx(expected, rel=1e-4)
    assert warned(found, "No model is fitted")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("plan", 2, "did you mean 'PLAIN'?"),
        ("PLAIN --rate 5", 2, "for 5%, write 0.05"),
        ("PLAIN --dividend-yield 1.5", 2, "write 0.015"),
        ("PLAIN --exit-rate 8", 2, "write 0.08"),
        ("PLAIN --forfeiture-rate 1", 2, "write 0.01"),
        ("PLAIN --volatility 30", 2, "write 0.3"),
        ("PLAIN --multiple 200", 2, "write 2"),
        ("PLAIN --spot nan", 2, "--spot"),
        ("PLAIN --vesting 36", 2, "longer than the option's life"),
        ("PLAIN --expected-term 1", 2, "shorter than the vesting period"),
        ("PLAIN --exclude 2019", 2, "is no date"),
        ("PLAIN --exclude 2019-02-01:2019-01-01", 2, "ends before it begins"),
        ("PLAIN --volatility 0.3 --model garch", 2, "only one"),
        (f"ADJUSTED --as-of {GRANT} --strike 80", 2, "--strike needs --spot"),
        ("PLAIN --as-of 2014-12-31", 1, "its first is of 2015-01-01"),
        ("PLAIN --as-of 2015-07-01", 1, "25 of the 52 weekly returns"),
        ("PLAIN --exclude 2001-01-01:2030-01-01", 1, "261 more excluded"),
        ("PLAIN --as-of 2021-01-04 --spot 100", 1, "last sound price"),
        (f"STALE --as-of {GRANT}", 1, "is of 2020-01-31"),
    ],
)
def test_refusals_name_their_cause(run, line, code, message):
    assert message in run(line, expect=code)


def test_it_needs_no_prefect_and_writes_nothing(folder):
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    code = "from volcast.cli.main import main; import sys; assert main(['eso', 'PAYS']) == 0; "
    check = "assert not {'prefect', 'great_expectations'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check], cwd=folder, check=True, capture_output=True)
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before
