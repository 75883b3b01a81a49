import pytest

from tests.compatibility.releases import RELEASES, extract


@pytest.fixture(scope="session", params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture(scope="session")
def release(commit, tmp_path_factory):
    """The folder with its code."""
    return extract(commit, tmp_path_factory.mktemp(commit))
