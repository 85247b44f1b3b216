"""A service's `/health` and `/metrics`."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError

from incomevalue.messaging.events import DEAD_LETTERS
from incomevalue.messaging.listening import listen
from incomevalue.messaging.settings import ProcessSettings


class Backlog(NamedTuple):
    stream: str
    lag: int  # not yet taken
    pending: int  # taken, and not finished


def backlog(redis: Any, stream: str) -> Backlog:
    """Finished entries are deleted, so whatever is in the stream is waiting or pending."""
    length, groups = redis.pipeline().xlen(stream).xinfo_groups(stream).execute(raise_on_error=False)
    pending = 0 if isinstance(groups, Exception) else sum(group["pending"] for group in groups)
    if isinstance(length, Exception):
        raise length
    return Backlog(stream, length - pending, pending)


class Streams(Collector):
    def __init__(self, redis: Any, streams: Iterable[str]) -> None:
        self._redis, self._streams = redis, list(streams)

    def describe(self) -> list[GaugeMetricFamily]:
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            backlogs, dead = [backlog(self._redis, stream) for stream in self._streams], self._redis.xlen(DEAD_LETTERS)
        except RedisError:
            return
        for name, meaning in (("lag", "Messages not yet taken"), ("pending", "Messages taken and not finished")):
            family = GaugeMetricFamily(f"incomevalue_{name}", meaning, labels=["stream"])
            for found in backlogs:
                family.add_metric([found.stream], getattr(found, name))
            yield family
        yield GaugeMetricFamily("incomevalue_dead_letters", "Messages that kept failing, in all services", dead)


def start_monitor(settings: ProcessSettings, problems: Callable[[], list[str]], *collectors: Collector) -> None:
    """If the settings give it a port."""
    if not settings.monitor_port:
        return
    address = (settings.monitor_host, settings.monitor_port)

    class Monitor(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = 404, "text/plain", b"there are /health and /metrics\n"
            if self.path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest()
            elif self.path == "/health":
                found = problems()
                status, body = 503 if found else 200, "\n".join([*(found or ["ok"]), ""]).encode()
            with suppress(ConnectionError):  # it gave up while we were starting
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A probe every few seconds is not news."""

    server = ThreadingHTTPServer(address, Monitor, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(*address, "/health")
    for collector in collectors:
        REGISTRY.register(collector)
    threading.Thread(target=server.serve_forever, daemon=True).start()
