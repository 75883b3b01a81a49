"""What the pages say, against plain NumPy on the files and plain SQL on the warehouse."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.report.conftest import JUMP_DAY, LAST_DAY, MARKUP, MODEL, ODD_NAMES, PRICES
from tests.report.pages import Page

RETURNS = np.log(PRICES.set_index(pd.to_datetime(PRICES.date)).close).diff().dropna()
TRAILING = np.sqrt(252 * (RETURNS**2).rolling(22).mean()).dropna()
OF_AUTO = "symbol = 'ABC' AND model = 'auto' AND target = 'close_to_close'"
VAR = "symbol = 'ABC' AND method = 'evt' AND horizon = 1 AND level = 0.99"


def close_to(values):
    """Charts hold 32-bit floats."""
    return pytest.approx(list(values), rel=1e-5, abs=1e-6)


@pytest.fixture(scope="module")
def abc(full_home):
    return Page(full_home, "ABC")


def test_the_overview(full_home, sql):
    page = Page(full_home)
    *_, before, now = sql(f"FROM forecasts WHERE {OF_AUTO} AND horizon = 1 ORDER BY origin_date").volatility
    month = sql(f"FROM latest_forecasts WHERE {OF_AUTO} AND horizon = 22").volatility.item()
    loss = sql(f"FROM latest_risk WHERE {VAR}").value_at_risk.item()
    rows = page.rows("Symbols")
    assert rows["ABC"] == [
        *(f"{now:.1%}", f"{100 * (now - before):+.1f}".replace("-", "\N{MINUS SIGN}"), f"{month:.1%}"),
        *(f"{100 * (now > TRAILING).mean():.0f}", f"{loss:.2%}", LAST_DAY),
        f"Ends early its data end on {LAST_DAY}, before other symbols'",  # BARS goes on to 2023
    ]
    assert rows["BARS"][-1] == "Good"
    assert rows["NEW"][-1] == "No forecast 5 days of data"
    assert "VOL Implied volatility" in rows
    assert len(rows) == len(sql("FROM symbols"))

    mix = sql("FROM latest_portfolio_risk WHERE method = 'evt' AND horizon = 1 AND level = 0.99").iloc[0]
    assert page.rows("Portfolios")["MIX ABC 60%, XYZ 40%"][:4] == [
        *("ewma", f"{mix.volatility:.1%} 1 day"),
        *(f"{mix.value_at_risk:.2%} 1 day, 99%, evt", f"{mix.expected_shortfall:.2%}"),
    ]
    assert [run[0].split()[0] for run in page.tables["Recent runs"][0][1:]] == ["monthly", "ingest"]


def test_the_history(full_home, abc, sql):
    traces = abc.traces("History")
    assert traces["Realized, last 22 days"].index.equals(TRAILING.index)
    assert list(traces["Realized, last 22 days"]) == close_to(TRAILING)
    implied = sql("FROM implied_volatility WHERE symbol = 'VOL' ORDER BY date").volatility
    assert list(traces["Implied"]) == close_to(implied)
    live = sql(f"FROM forecasts WHERE {OF_AUTO} AND horizon = 1 ORDER BY origin_date")
    assert list(traces["Forecast"].index) == list(live.origin_date)
    assert list(traces["Forecast"]) == close_to(live.volatility)
    assert traces["Forecast in the backtest"].index[-1] == live.origin_date[0]

    jumps = Page(full_home, "BARS").traces("History")["Jump day"]
    rv = sql(f"FROM daily_measures WHERE symbol = 'BARS' AND date = '{JUMP_DAY}'").rv
    assert [jumps[JUMP_DAY]] == close_to(np.sqrt(252 * rv))


def test_the_term_structure_and_its_intervals(abc, sql):
    stored = sql(f"FROM latest_forecasts WHERE {OF_AUTO} ORDER BY horizon")
    lower, upper = abc.traces("Forecast"), abc.traces("Forecast", part="upper")
    assert list(lower["auto"].index) == [1, 5, 22]
    assert list(lower["auto"]) == close_to(stored.volatility)
    assert list(lower["95% interval"]) == close_to(np.sqrt(252 * stored.lower_95))
    assert list(upper["80% interval"]) == close_to(np.sqrt(252 * stored.upper_80))
    past = sql(f"FROM backtest_forecasts WHERE {OF_AUTO}")
    held = past.actual.between(past.lower_80, past.upper_80).groupby(past.horizon).mean()
    assert abc.rows("Forecast")["how often it held"] == [f"{share:.0%}" for share in held]


def test_a_linked_implied_series_is_forecast_too(abc, sql):
    stored = sql("FROM latest_forecasts WHERE model = 'auto' AND target = 'implied' ORDER BY symbol, horizon")
    assert list(stored.symbol) == 3 * ["ABC"] + 3 * ["VOL"]
    assert stored.is_current.all()
    assert list(abc.traces("Forecast", 1)["auto"]) == close_to(stored.volatility[:3])


def test_the_leaderboard_and_the_loss_differences(abc, sql):
    scores = sql("FROM leaderboard WHERE symbol = 'ABC' AND target = 'close_to_close' ORDER BY horizon")
    for model, rows in scores.groupby("model"):
        assert abc.rows("Track record")[model] == [
            "\N{CHECK MARK} " * row.in_mcs + f"{row.qlike:.4f} rank {row.rank}" for row in rows.itertuples()
        ]
    past = sql("FROM backtest_forecasts WHERE symbol = 'ABC' AND target = 'close_to_close' AND horizon = 5")
    ratio = past.actual / past.variance
    losses = past.assign(loss=ratio - np.log(ratio) - 1).pivot(
        index="origin_date", columns="model", values="loss"
    )
    expected = (losses.garch - losses.auto).resample("ME").sum().cumsum()
    drawn = abc.traces("Track record", 1)["garch"]
    assert list(drawn.index) == list(expected.index)
    assert list(drawn) == close_to(expected)


def test_weights_and_parameters(abc, sql):
    weights = sql(f"FROM auto_weights WHERE {OF_AUTO} QUALIFY fit_date = max(fit_date) OVER ()")
    drawn = pd.DataFrame(abc.traces("What auto listens to"))
    assert list(drawn.sum(axis=1)) == close_to(np.ones(len(drawn)))
    assert list(drawn.gjr) == close_to(weights[weights.member == "gjr"].sort_values("horizon").weight)

    fits = sql("FROM model_fits WHERE symbol = 'ABC' AND model = 'garch' ORDER BY fit_date")
    section = "Parameters through time"
    paths = {
        name: path for n in range(len(abc.charts[section])) for name, path in abc.traces(section, n).items()
    }
    assert list(paths) == ["mu", "omega", "alpha", "beta"]  # ewma's decay is fixed
    assert list(paths["beta"].index) == list(fits.fit_date)
    assert list(paths["beta"]) == close_to(json.loads(params)["beta"] for params in fits.params)


def test_an_exception_stands_on_the_day_of_its_loss(abc, sql):
    traces, verdict = abc.traces("Value at risk"), sql(f"FROM risk_scores WHERE {VAR} AND position = 'long'")
    exceptions = traces["Exception"]
    assert len(exceptions) == verdict.exceptions.item() > 0
    assert list(exceptions) == close_to(RETURNS[exceptions.index])
    assert (exceptions < traces["99% value at risk"][exceptions.index]).all()
    assert abc.tables["Value at risk"][0][1][-1].startswith(verdict.zone.item().capitalize())


def test_autocorrelations_signature_and_smiles(full_home, abc, sql):
    size = (RETURNS.abs() - RETURNS.abs().mean()).to_numpy()
    drawn = abc.traces("How long volatility lasts")["Size of returns"]
    assert [drawn[1], drawn[30]] == close_to(size[lag:] @ size[:-lag] / (size @ size) for lag in (1, 30))

    (signature,) = Page(full_home, "BARS").traces("Noise in intraday prices").values()
    rv = sql("FROM daily_measures WHERE symbol = 'BARS'").rv
    assert [signature[5]] == close_to([np.sqrt(252 * rv.mean())])

    quoted = abc.traces("Option smiles")
    assert len(quoted) == 3
    for smile in quoted.values():
        assert list(smile) == pytest.approx(list(0.2 - 0.3 * np.log(smile.index)), abs=1e-3)
    simulated = sql("FROM option_prices WHERE days = 63 AND volatility IS NOT NULL ORDER BY moneyness")
    assert list(abc.traces("Option smiles", 1)["63 trading days"]) == close_to(simulated.volatility)


def test_a_section_without_data_says_what_would_fill_it(full_home):
    new, other = Page(full_home, "NEW"), Page(full_home, "XYZ")
    assert not new.charts and not new.tables
    assert "Forecast. volcast daily makes one" in new.text
    assert "Track record" not in other.tables
    assert "Track record. volcast backtest ranks the models" in other.text


def test_names_stay_text(full_home, abc):
    for page in (Page(full_home), Page(full_home, MARKUP)):
        assert MARKUP in page.text
        assert "img" not in page.tags
    assert MODEL in abc.rows("Forecast")
    assert "<" not in json.dumps(abc.charts)
    pages = [path for path in full_home.parent.rglob("*.html") if path.name != "index.html"]
    assert {path.parent for path in pages} == {full_home / "report" / "symbols"}
    assert len({path.name.lower() for path in pages}) == 6 + len(ODD_NAMES)
    assert "con.html" not in {path.name.lower() for path in pages}
