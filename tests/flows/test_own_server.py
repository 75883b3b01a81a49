"""What Volcast's server would open, and what its failure is called. Real ones run in test_serve.py."""

import os
import shutil
from unittest.mock import Mock, patch

import httpx
import pytest
from prefect.settings import Settings

from flows import serve
from flows.server import LOOPBACK, configure_prefect, own_server
from tests.flows.listener import listening
from tests.flows.users_prefect import WAYS, UsersPrefect


def server_settings(home, variables, is_lasting=False):
    """As Prefect reads them in the server's process."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with (
        patch.dict(os.environ, clean | variables, clear=True),
        patch("flows.server.child", side_effect=InterruptedError) as child,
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


def test_serve_tells_once_each_time_that_the_disk_fills(tmp_path, monkeypatch):
    state = tmp_path / ".volcast"
    (state / "prefect").mkdir(parents=True)
    usages = [Mock(free=free) for free in (10**9, 0, 0, 10**9, 0)]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usages.pop(0))
    monkeypatch.setattr(serve, "time", Mock())
    process = Mock(poll=Mock(side_effect=[None] * 10 + [KeyboardInterrupt, None]))
    with listening() as hook, pytest.raises(KeyboardInterrupt):
        monkeypatch.setenv("VOLCAST_WEBHOOK", hook.webhook)
        serve._watch(state, process, process)
    assert [f"the disk of {state / 'prefect'} is full" in post["text"] for post in hook.posts] == [True, True]


@pytest.mark.slow
def test_a_server_that_fails_for_no_cause_in_sight_is_named(home, with_prefect, monkeypatch):
    def fail(*_, **__):
        httpx.Response(500, request=httpx.Request("POST", os.environ["PREFECT_API_URL"])).raise_for_status()

    monkeypatch.setattr("prefect.client.orchestration.SyncPrefectClient.create_flow_run", fail)
    home.configure("")
    assert f"server at {os.environ['PREFECT_API_URL']} failed (HTTP 500)" in home("daily", expect=1).err
