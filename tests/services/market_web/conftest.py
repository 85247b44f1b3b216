import httpx
import pytest

from tests.running import up


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """With nothing published yet."""
    with up(tmp_path_factory.mktemp("home")) as running, httpx.Client(base_url=running.address, timeout=30) as client:
        running.http = client
        yield running
