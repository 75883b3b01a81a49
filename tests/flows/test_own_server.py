"""What a server that Volcast starts would open. Real ones run in test_serve.py and test_processes.py."""

import os
from unittest.mock import patch

import pytest
from prefect.settings import Settings

from flows.serving.server import configure_prefect
from flows.serving.server_process import LOOPBACK, own_server
from tests.flows.users_prefect import WAYS, UsersPrefect


def server_settings(home, variables, is_lasting=False):
    """As Prefect reads them in the server's process."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with (
        patch.dict(os.environ, clean | variables, clear=True),
        patch("flows.serving.server_process.child", side_effect=InterruptedError) as child,
        pytest.raises(InterruptedError),
        own_server(configure_prefect(home), LOOPBACK, 0, is_lasting),
    ):
        pass
    with patch.dict(os.environ, child.call_args.args[2], clear=True):
        return Settings().server


@pytest.mark.parametrize("is_lasting", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_it_opens_and_prunes_the_homes_database_and_no_other(tmp_path, monkeypatch, way, is_lasting):
    monkeypatch.chdir(tmp_path)
    server = server_settings(tmp_path, UsersPrefect(tmp_path / "theirs").named(way, tmp_path), is_lasting)
    own = tmp_path / ".volcast" / "prefect"
    assert server.database.connection_url.get_secret_value() == f"sqlite+aiosqlite:///{own}/prefect.db"
    assert server.memo_store_path.parent == own
    assert "flow_runs" in server.services.db_vacuum.enabled


def test_it_shares_no_queue_with_the_users_server(tmp_path):
    shared = {
        "PREFECT_SERVER_DOCKET_URL": "redis://queue.invalid",
        "PREFECT_MESSAGING_BROKER": "prefect_redis.messaging",
        "PREFECT_MESSAGING_CACHE": "prefect_redis.messaging",
        "PREFECT_SERVER_EVENTS_CAUSAL_ORDERING": "prefect_redis.ordering",
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
        "PREFECT_SERVER_WORKER_CHANNEL_CLEANUP_QUEUE_STORAGE": "prefect_redis.cleanup_queue",
    }
    server, usual = server_settings(tmp_path, shared), Settings().server
    for part in ("docket", "events", "concurrency", "worker_channel"):
        assert getattr(server, part).model_dump() == getattr(usual, part).model_dump()
