import subprocess
import sys

import pytest

from flows.config import load_config
from tasks.core.problems import UsageError
from tasks.data.feeds.settings import Feed

URL = 'url = "https://vendor.invalid/{symbol}?key=hunter2222"\n'


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('symbol = "X"', "exactly one of path, url and preset"),
        ('path = "x"\npreset = "fred"', "exactly one of path, url and preset"),
        ('preset = "stooq"', "feeds.preset: Input should be 'cboe', 'fred', 'binance' or 'yahoo'"),
        ('preset = "fred"', "fred: symbols is missing"),
        ('preset = "fred"\nsymbols = "SP500"', "feeds.symbols: expected a list"),
        ('preset = "fred"\nsymbols = []', "feeds.symbols: expected a list"),
        ('preset = "fred"\nsymbols = ["A"]\nsymbol = "B"', "either symbol or symbols"),
        ('preset = "fred"\nsymbols = ["A"]\ninterval = "5m"', "interval does not apply to a fred feed"),
        ('preset = "yahoo"\nsymbols = ["A"]\ninterval = "1wk"', "interval must be one of 1d, 1m"),
        ('preset = "yahoo"\nsymbols = ["A"]\nstart = 2020', "feeds.start: expected a date"),
        ('preset = "cboe"\nsymbols = ["A"]\nbase_url = "mirror"', "feeds.base_url: expected an address"),
        ('path = "x"\nretries = 2', "x: retries does not apply to a path feed"),
        ('url = "file:///prices.csv"', "feeds.url: expected an address"),
        ('url = "https://vendor.invalid:port/?key=hunter2222"', "feeds.url: expected an address"),
        ('url = "https://vendor.invalid/{ticker}?key=hunter2222"', "feeds.url: braces may hold only"),
        ('url = "https://{symbol}.invalid/"\nsymbols = ["A"]', "cannot be part of the host"),
        ('url = "https://vendor.invalid/a.csv"\nsymbols = ["A"]', "symbols needs {symbol} in the url"),
        (URL, "vendor.invalid: symbols is missing"),
        (URL + 'symbols = [".."]', "symbols: '..' is no symbol"),
        (URL + 'symbol = "A"\nheaders = "hunter2222"', "feeds.headers: expected a table"),
        (URL + 'symbol = "A"\nheaders = {Key = "hunter2222\\nHost: x"}', "Key must be one line"),
        (URL + 'symbol = "A"\ntimeout_seconds = 0', "feeds.timeout_seconds: Input should be greater than 0"),
        (URL + 'symbol = "A"\noverlap_day = 3', "did you mean overlap_days?"),
        (URL + 'symbol = "A"\nreplace = true', "feeds.replace"),
    ],
)
def test_a_wrong_setting_is_named_and_no_key_is_shown(tmp_path, settings, message):
    (tmp_path / "volcast.toml").write_text(f"[[feeds]]\n{settings}")
    with pytest.raises(UsageError) as raised:
        load_config(tmp_path)
    assert message in str(raised.value)
    assert "hunter2222" not in str(raised.value)


def test_a_watched_file_keeps_the_fingerprint_of_the_first_release():
    """Or an upgrade would read every file again, and undo later corrections."""
    feed = Feed(path="prices", symbol="X", name="mine", settle_seconds=5)
    assert feed.model_dump_json(exclude_defaults=True) == '{"symbol":"X","path":"prices"}'


def test_only_what_changes_the_rows_starts_a_history_anew():
    def fingerprint(**settings):
        return Feed(**{"preset": "binance", "symbols": ["A"]} | settings).fingerprint("A")

    assert fingerprint() == fingerprint(symbols=["B", "A"], name="coins", retries=9, description="mine")
    changes = [{}, {"interval": "1m"}, {"start": "2020-01-01"}, {"symbols": {"A": "B"}}, {"calendar": "FX"}]
    assert len({fingerprint(**change) for change in changes}) == len(changes)


def test_the_settings_load_no_heavy_library():
    heavy = "{'httpx', 'pandas', 'prefect', 'yfinance'}"
    code = f"import sys, tasks.data.feeds.settings; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
