"""This module serves a process's `/health` and `/metrics`."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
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

#: The first word of a problem in `/health` that will not clear by itself, so that the process should be restarted.
STUCK = "stuck"


class Backlog(NamedTuple):
    """This counts the unfinished messages in a stream."""

    stream: str
    #: The messages that no consumer has taken yet.
    lag: int
    #: The messages that are taken and not finished.
    pending: int


def backlog(redis: Any, stream: str) -> Backlog:
    """Measure one stream's backlog. Finished entries are deleted, so all that it holds is waiting or pending."""
    length, groups = redis.pipeline().xlen(stream).xinfo_groups(stream).execute(raise_on_error=False)
    if isinstance(length, Exception):
        raise length
    if isinstance(groups, Exception):  # as when the stream does not exist yet
        groups = []
    pending = sum(group["pending"] for group in groups)
    return Backlog(stream, length - pending, pending)


def backlogs(redis: Any) -> list[Backlog]:
    """Measure every stream that this user may ask about, including each gateway's own."""
    gateways = [MAIN]
    with suppress(NoPermissionError):
        gateways += [name.decode() for name in redis.hkeys(CLAIMS)]
    streams = [event.stream_of(gateway) for event, gateway in product(EVENTS, gateways)]
    measured = []
    for stream in dict.fromkeys(streams):
        with suppress(NoPermissionError):
            measured.append(backlog(redis, stream))
    return measured


class StreamMetrics(Collector):
    """This reports every stream's backlog, since the backlog that matters most is that of a service that is down."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def describe(self) -> list[GaugeMetricFamily]:
        """Describe nothing. Without this method, registering the collector would query Redis."""
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            dead_letters = self._redis.xlen(DEAD_LETTERS)
            measured = backlogs(self._redis)
        except RedisError:
            measured = None
        yield GaugeMetricFamily("incomevalue_server_up", "1 if the server answers", measured is not None)
        if measured is None:
            return
        lags = GaugeMetricFamily("incomevalue_lag", "Messages not yet taken", labels=["stream"])
        pendings = GaugeMetricFamily("incomevalue_pending", "Messages taken and not finished", labels=["stream"])
        for stream, lag, pending in measured:
            lags.add_metric([stream], lag)
            pendings.add_metric([stream], pending)
        yield lags
        yield pendings
        yield GaugeMetricFamily("incomevalue_dead_letters", "Messages that kept failing, in all services", dead_letters)


class _MonitorServer(ThreadingHTTPServer):
    """This server keeps a file descriptor in reserve, so that a process that has run out of them can still say so."""

    _spare: socket.socket | None = None

    def service_actions(self) -> None:
        """Reserve a descriptor if none is held. The base class calls this between requests."""
        if self._spare is None:
            with suppress(OSError):
                self._spare = socket.socket()

    def get_request(self) -> tuple[socket.socket, Any]:
        try:
            return self.socket.accept()
        except OSError:
            if spare := self._spare:
                self._spare = None
                spare.close()
            else:
                time.sleep(0.05)
            return self.socket.accept()


def _descriptor_problems() -> list[str]:
    """Report it if the process cannot open another file descriptor."""
    try:
        socket.socket().close()
    except OSError as error:
        return [describe(error)]
    return []


def health(port: int, seconds: float = 2) -> str:
    """Ask the service on a loopback port for its health. Return `ok`, its problems, or "" if it does not answer."""
    with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", port, seconds)) as probe:
        probe.request("GET", "/health")
        return probe.getresponse().read().decode().strip()
    return ""


def start_monitor(settings: ProcessSettings, problems: Callable[[], list[str]], *collectors: Collector) -> None:
    """Serve `/health` and `/metrics` from a background thread. Do nothing if the settings give no port."""
    if not settings.monitor_port:
        return
    address = (settings.monitor_host, settings.monitor_port)

    class Monitor(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path == "/metrics":
                self._reply(200, generate_latest(), CONTENT_TYPE_LATEST)
            elif self.path != "/health":
                self._reply(404, b"there are /health and /metrics\n")
            elif lines := problems() + _descriptor_problems():
                self._reply(503, "\n".join(lines).encode() + b"\n")
            else:
                self._reply(200, b"ok\n")

        def _reply(self, status: int, body: bytes, content_type: str = "text/plain") -> None:
            with suppress(ConnectionError):  # the client gave up while we were starting
                self.send_response(status)
                self.send_header("Content-Type", content_type)
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Log nothing, since a probe comes every few seconds."""

    # The server's own socket is swapped for ours, which `up` may already have opened.
    server = _MonitorServer(address, Monitor, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(*address, "/health")
    server.service_actions()
    Gauge("incomevalue_healthy", "1 if /health says ok").set_function(lambda: not problems())
    for collector in collectors:
        REGISTRY.register(collector)
    threading.Thread(target=server.serve_forever, daemon=True).start()
