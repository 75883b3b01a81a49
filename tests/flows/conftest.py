import pytest

from tests.flows.listener import listening
from tests.flows.prefect_api import Api


@pytest.fixture
def hook(monkeypatch):
    """The webhook of every home."""
    with listening() as listener:
        monkeypatch.setenv("VOLCAST_WEBHOOK", listener.webhook)
        yield listener


@pytest.fixture
def api(with_prefect, prefect_server):
    """Commands become flow runs of a real server, and this asks it about them."""
    with Api(base_url=prefect_server, trust_env=False, timeout=120) as api:
        yield api
