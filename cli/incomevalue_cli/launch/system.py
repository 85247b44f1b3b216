"""The whole system is run on one machine here: Redis, and a process for each service."""

import json
import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from redis import RedisError
from redis import TimeoutError as RedisTimeoutError

from incomevalue.defaults import HTTP_PORT
from incomevalue.errors import InputError
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import BUILDER, GATEWAY, INGEST, PUBLISHER, SERVICES, VALUATOR
from incomevalue.messaging.monitor import health
from incomevalue.messaging.settings import PREFIX, ProcessSettings
from incomevalue.messaging.sockets import listen
from incomevalue_cli.launch.embedded_redis import EmbeddedRedis, write_private
from incomevalue_cli.launch.ports import LOOPBACK, listener, port_of
from incomevalue_cli.launch.processes import REDIS, SFTP, WEB, Child, Children, service_command
from incomevalue_cli.launch.readiness import (
    await_embedded_redis,
    await_services,
    await_usable_redis,
    describe_failed_start,
)
from incomevalue_cli.launch.watchdog import PROBE_SECONDS, Probe, watching
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home

_REDIS_ATTEMPTS = 3
#: The order of the ports from `--monitor-port`. The valuators come last, so that their number moves no other port.
_MONITOR_ORDER = (GATEWAY, INGEST, BUILDER, PUBLISHER, WEB, SFTP, VALUATOR)


class System:
    """This context manager starts the system, waits until it is ready, and stops it. Call `poll` often meanwhile.

    With no `redis_url`, it runs the embedded Redis. `port` is the page's; with None, the usual one is used if it is
    free. `sftp` is the host and port to serve SFTP on, if any.
    """

    def __init__(
        self,
        home: Home,
        redis_url: str | None,
        valuators: int,
        port: int | None,
        say: Callable[[str], None],
        *,
        sftp: tuple[str, int] | None = None,
        monitor_port: int | None = None,
    ) -> None:
        self.home = home
        self._redis_url = redis_url
        self._valuators = valuators
        self._wanted_port = port
        self._say = say
        self._sftp = sftp
        self._monitor_port = monitor_port
        self._logs = home.state / "logs"
        self._host = os.environ.get(f"{PREFIX}HTTP_HOST") or LOOPBACK
        self._watched: list[tuple[Child, Probe]] = []

    def __enter__(self) -> Self:
        with ExitStack() as self._exits:  # if the start fails, this undoes as much as was done
            self._start()
            self._exits = self._exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _start(self) -> None:
        """Start everything. It is stopped in reverse: first the watchdog, then the processes, and last the lock."""
        lock = self.home.lock("up", patience=2)
        if lock is None:
            raise InputError(f"{self.home.root}: is already up")
        self._exits.enter_context(lock)

        # A port that is in use, or a bad setting, should be refused before any process starts.
        http_socket = self._exits.enter_context(self._listen_for_http())
        self.port = port_of(http_socket)
        sftp_socket = None
        if self._sftp:
            sftp_socket = self._exits.enter_context(listen(*self._sftp, "SFTP"))
        self.home.config().load_profile()

        self._logs.mkdir(exist_ok=True)
        self._exits.callback(self.home.processes.unlink, missing_ok=True)
        # The children inherit the lock, so the home stays locked until the last of them has gone.
        self.children = self._exits.enter_context(Children(self._say, [lock.fileno()]))

        url_for = self._prepare_redis()
        self._start_consumers(url_for)
        web_settings = {"REDIS_URL": url_for("subscriber"), "HOME": None, "HTTP_PORT": self.port}
        self._start_service(WEB, web_settings, http_socket)
        if sftp_socket:
            self._start_sftp(sftp_socket)
        await_services(self.children, self._say, share_one_user=bool(self._redis_url))
        stuck_seconds = ProcessSettings.from_environment().stuck_seconds
        self._exits.enter_context(watching(self._watched, stuck_seconds, self._say))

    def _listen_for_http(self) -> socket.socket:
        if self._wanted_port is None:
            return listener(HTTP_PORT, self._host)
        return listen(self._host, self._wanted_port, "HTTP")

    def _prepare_redis(self) -> Callable[[str], str]:
        """Start Redis unless one was given, and check it. Return a function that gives each user's URL."""

        def given_url(user: str) -> str:
            return str(self._redis_url)

        url_for = given_url if self._redis_url else self._start_redis().url
        operator_url = url_for("operator")
        for warning in await_usable_redis(operator_url) + disk_warnings(self.home.root):
            self._say(f"warning: {warning}")
        write_private(self.home.state / "operator.url", operator_url + "\n")
        return url_for

    def _start_redis(self) -> EmbeddedRedis:
        """Start the embedded Redis. If another program has bound its reserved port by number, try a new port."""
        for attempt in range(_REDIS_ATTEMPTS):
            redis = EmbeddedRedis.at(self.home.state / "server", new_port=attempt > 0)
            self._exits.enter_context(redis.reserved)
            child = self.children.start(Child(REDIS, redis.command(), log=self._logs / f"{REDIS}.log"))
            url = redis.url("operator")
            if await_embedded_redis(child, url):
                self._watched.append((child, partial(_redis_health, url)))
                return redis
            failure = describe_failed_start(child)
            if "Address already in use" not in failure:
                break
            self.children.remove(child)
        raise InputError(failure)

    def _start_consumers(self, url_for: Callable[[str], str]) -> None:
        """Start the services that consume events. Only those that keep state are told where the home is."""
        for service in SERVICES:
            home = self.home.root if service in (GATEWAY, INGEST, PUBLISHER) else None
            settings = {"REDIS_URL": url_for(service), "HOME": home}
            copies = self._valuators if service == VALUATOR else 1
            for copy in range(1, copies + 1):
                self._start_service(service, settings, copy=copy)

    def _start_sftp(self, sftp_socket: socket.socket) -> None:
        host, port = sftp_socket.getsockname()[:2]
        self._start_service(SFTP, {"REDIS_URL": None, "HOME": self.home.root, "SFTP_PORT": port}, sftp_socket)
        keys = self.home.host_key.parent / "*.pub"
        self._say(f"SFTP is on {host} port {port}; its host keys are {keys}")
        if self.home.config().participants is None:
            self._say("warning: no one can log in until `incomevalue participant add` has made a register")

    def _start_service(
        self, service: str, settings: Mapping[str, object], *sockets: socket.socket, copy: int = 1
    ) -> None:
        """Start one process of a service, with a socket for its `/health`. Copies after the first are numbered."""
        name = service if copy == 1 else f"{service}-{copy}"
        wanted_port = 0
        if self._monitor_port:
            wanted_port = self._monitor_port + _MONITOR_ORDER.index(service) + copy - 1
        monitor = listen(LOOPBACK, wanted_port, f"{name}'s /health")
        settings = {**settings, "MONITOR_HOST": LOOPBACK, "MONITOR_PORT": port_of(monitor)}
        child = Child(name, service_command(service), settings, [monitor, *sockets], self._logs / f"{name}.log")
        self.children.start(child)
        self._watched.append((child, partial(health, port_of(monitor), PROBE_SECONDS)))
        self._write_process_list()

    def _write_process_list(self) -> None:
        """Record each child's process id and monitor port in the home, where `status` reads them."""
        processes = {}
        for child in self.children:
            processes[child.name] = {"pid": child.process.pid, "monitor_port": child.settings.get("MONITOR_PORT")}
        write_private(self.home.processes, json.dumps({"format_version": 1, "processes": processes}))

    def poll(self) -> None:
        """Restart any process that has died."""
        if self.children.poll():
            with suppress(OSError):  # a full disk must not stop the supervision
                self._write_process_list()

    def keep_running(self) -> None:
        """Announce that the system is ready, and supervise it until a signal stops us."""
        host = f"[{self._host}]" if ":" in self._host else self._host
        self._say(f"ready: the page is at http://{host}:{self.port}/ and the home is {self.home.root}; Ctrl-C stops")
        while True:
            time.sleep(0.2)
            self.poll()


def _redis_health(url: str) -> str:
    """Probe Redis for the watchdog. Only a timeout counts as silence: one that is loading its data is not stuck."""
    try:
        with connect(url, timeout=PROBE_SECONDS) as redis:
            redis.ping()
    except RedisTimeoutError:
        return ""
    except RedisError as error:
        return str(error)
    return "ok"
