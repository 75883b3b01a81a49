import pytest

from tests.conftest import Home
from tests.warehouse.conftest import files, stocked  # noqa: F401  (fixtures)


@pytest.fixture
def home(tmp_path, capsys):
    """With no Prefect server, as these commands end before a flow would start."""
    return Home(tmp_path / "home", capsys)
