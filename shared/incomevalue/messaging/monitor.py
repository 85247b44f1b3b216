"""A service's `/health` and `/metrics`."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, Gauge, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError
from redis.exceptions import NoPermissionError

from incomevalue.messaging.events import CLAIMS, DEAD_LETTERS, EVENTS, MAIN
from incomevalue.messaging.settings import ProcessSettings
from incomevalue.messaging.sockets import listen
from incomevalue.messaging.transient import describe

#: A line of `/health` that starts so will not mend itself, and the process should be started again.
STUCK = "stuck"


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


def backlogs(redis: Any) -> list[Backlog]:
    """Of every stream that this user may ask about, every gateway's among them."""
    gateways, found = [MAIN], []
    with suppress(NoPermissionError):
        gateways += [name.decode() for name in redis.hkeys(CLAIMS)]
    for stream in dict.fromkeys(event.stream_of(name) for event in EVENTS for name in gateways):
        with suppress(NoPermissionError):
            found.append(backlog(redis, stream))
    return found


class Streams(Collector):
    """Each service gives every backlog, since the one whose backlog matters most is the one that is not there."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def describe(self) -> list[GaugeMetricFamily]:
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        found, dead = None, 0
        with suppress(RedisError):
            dead, found = self._redis.xlen(DEAD_LETTERS), backlogs(self._redis)
        yield GaugeMetricFamily("incomevalue_server_up", "1 if the server answers", found is not None)
        if found is None:
            return
        for name, meaning in (("lag", "Messages not yet taken"), ("pending", "Messages taken and not finished")):
            family = GaugeMetricFamily(f"incomevalue_{name}", meaning, labels=["stream"])
            for one in found:
                family.add_metric([one.stream], getattr(one, name))
            yield family
        yield GaugeMetricFamily("incomevalue_dead_letters", "Messages that kept failing, in all services", dead)


class _Server(ThreadingHTTPServer):
    """It holds a descriptor in reserve, so that a process which has run out of them can still say so."""

    _spare: socket.socket | None = None

    def service_actions(self) -> None:
        with suppress(OSError):
            self._spare = self._spare or socket.socket()

    def get_request(self) -> tuple[socket.socket, Any]:
        try:
            return self.socket.accept()
        except OSError:
            if spare := self._spare:
                self._spare = None
                spare.close()
            time.sleep(0 if spare else 0.05)
            return self.socket.accept()


def _with_descriptors(problems: list[str]) -> list[str]:
    try:
        socket.socket().close()
    except OSError as error:
        return [*problems, describe(error)]
    return problems


def health(port: int, seconds: float = 2) -> str:
    """`ok`, or what the service on this port of loopback says is wrong; empty if it does not answer."""
    with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", port, seconds)) as probe:
        probe.request("GET", "/health")
        return probe.getresponse().read().decode().strip()
    return ""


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
                found = _with_descriptors(problems())
                status, body = 503 if found else 200, "\n".join([*(found or ["ok"]), ""]).encode()
            with suppress(ConnectionError):  # it gave up while we were starting
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A probe every few seconds is not news."""

    server = _Server(address, Monitor, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(*address, "/health")
    server.service_actions()
    Gauge("incomevalue_healthy", "1 if /health says ok").set_function(lambda: not problems())
    for collector in collectors:
        REGISTRY.register(collector)
    threading.Thread(target=server.serve_forever, daemon=True).start()
