import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("VOLCAST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real market data, which cannot be redistributed."""
    if not DATA.is_dir():
        pytest.skip(f"real market data not found in {DATA}; set VOLCAST_TEST_DATA")
    return DATA
