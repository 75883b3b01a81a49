import logging
import shutil

import pytest

from warehouse.files import writing
from warehouse.layout import Layout


@pytest.fixture(scope="session")
def stocked(tmp_path_factory):
    """A home with the symbol A, and simulated prices that fill several blocks."""
    home = tmp_path_factory.mktemp("stocked")
    with writing(home) as db:
        db.execute(
            """INSERT INTO symbols (symbol, days_per_year) VALUES ('A', 252);
               INSERT INTO daily_prices (symbol, date, close, run_id)
               SELECT 'A', DATE '1700-01-01' + i::INTEGER, 2 + sin(i), 'r' FROM range(130000) AS t(i)"""
        )
    return home


@pytest.fixture
def files(stocked, tmp_path):
    """A copy of it, under a name that must stay text."""
    return Layout(shutil.copytree(stocked, tmp_path / 'it\'s "a" [home]* %s; --'))


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("volcast"), "propagate", True)
    caplog.set_level(logging.INFO, "volcast")
    return caplog
