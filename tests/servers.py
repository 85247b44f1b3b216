"""These fixtures give a real Redis, and a whole running system."""

import os
import shutil
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import psutil
import pytest
from redis import Redis

from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import DEAD_LETTERS, INGEST, PUBLISHER, SERVICES
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier, Fit, MarketView
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from tests.running import answers, bare_server, get, is_healthy, until, up


def _in_docker(stack):
    """Start Redis in a container and return its URL, or None if that cannot be done."""
    excused = () if os.environ.get("INCOMEVALUE_TEST_NEEDS_CONTAINER") else (Exception,)
    with suppress(*excused):  # no engine, or one that cannot fetch the image
        from testcontainers.community.redis import RedisContainer  # noqa: PLC0415

        container = stack.enter_context(RedisContainer("redis:7"))
        return f"redis://{container.get_container_host_ip()}:{container.get_exposed_port(6379)}"


@pytest.fixture(scope="session")
def any_server(tmp_path_factory):
    """Give the URL in INCOMEVALUE_TEST_REDIS_URL, or a container's if Docker answers, or the embedded Redis's."""
    with ExitStack() as stack:
        if url := os.environ.get("INCOMEVALUE_TEST_REDIS_URL"):
            database = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
            url = urlsplit(url)._replace(path=f"/{database}").geturl()
        else:
            url = _in_docker(stack) or stack.enter_context(bare_server(tmp_path_factory.mktemp("server")))
        until(lambda: answers(url))
        yield url


@pytest.fixture
def server(any_server):
    """Give the URL of a real Redis, with none of our keys on it."""
    redis = Redis.from_url(any_server)
    for pattern in ("work.*", "public.*", "inbound.*", DEAD_LETTERS, *(f"{name}:*" for name in SERVICES)):
        for key in redis.scan_iter(pattern):
            redis.delete(key)
    return any_server


@pytest.fixture(scope="session")
def any_system(tmp_path_factory):
    """Run one system for all the tests, since starting one takes far longer than emptying one."""
    with up(tmp_path_factory.mktemp("home"), claim_seconds=2, max_deliveries=2) as running:
        yield running


@pytest.fixture(scope="module")
def empty_system(any_system):
    """Give a running system with the default settings, and no records, files or published values."""
    system = any_system
    home = Home(system.home)
    if not home.ledger.all(MarketSubmission) and not home.submissions.exists():
        return system
    before = system.processes()
    server = before["server"]
    psutil.Process(server["pid"]).suspend()  # so that no service restores it or adopts what it has
    for service in (INGEST, PUBLISHER):
        folder = ServiceFolder(home.root, service)
        folder.made.unlink()
        shutil.rmtree(folder.path)
        psutil.Process(before[service]["pid"]).kill()
    with home.ledger.changing() as records:
        for kind in (Run, Carrier, Feed, MarketSubmission, Fit, MarketView):
            for record in records.all(kind):
                records.delete(record)
    for path in (*home.inbox.glob("0*"), *home.inbox.glob("4*"), *home.outbox.glob("[!.]*"), *home.state.glob("known")):
        shutil.rmtree(path)
    home.settings.write_text("settle_seconds = 0\n")
    shutil.rmtree(home.state / "server/appendonlydir")
    psutil.Process(server["pid"]).kill()
    until(lambda: system.processes()["server"] != server and answers(system.url("operator")))
    until(lambda: all(is_healthy(before[name]["monitor_port"]) for name in (INGEST, PUBLISHER, "market-web")))
    until(lambda: get(f"{system.address}/v1/curves/latest").status_code == 404)
    return system
