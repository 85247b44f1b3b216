"""The whole system on one machine: the server, and a process for each service."""

import json
import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from redis import AuthenticationError, RedisError
from redis import TimeoutError as ServerTimeoutError

from incomevalue.defaults import COMPILING_THE_ENGINE, HTTP_PORT, LOADING_THE_ENGINE
from incomevalue.errors import InputError, without_password
from incomevalue.messaging.connection import check_redis, connect
from incomevalue.messaging.events import BUILDER, GATEWAY, INGEST, PUBLISHER, SERVICES, VALUATOR
from incomevalue.messaging.monitor import health
from incomevalue.messaging.settings import PREFIX, ProcessSettings
from incomevalue.messaging.sockets import listen
from incomevalue.messaging.transient import DENIED
from incomevalue_cli.launch.ports import LOOPBACK, listener, port_of
from incomevalue_cli.launch.processes import SFTP, WEB, Child, Children, service_command
from incomevalue_cli.launch.server import Embedded, write_private
from incomevalue_cli.launch.watchdog import PROBE_SECONDS, Probe, watching
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home

_START_SECONDS = 240
_SERVER_TRIES = 3


class System:
    """A context manager. While it is open, call `poll` often."""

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
        self.home, self._redis_url, self._valuators = home, redis_url, valuators
        self._wanted_port, self._say, self._sftp = port, say, sftp
        self._logs, self._host = home.state / "logs", os.environ.get(f"{PREFIX}HTTP_HOST") or LOOPBACK
        self._monitor_port, self._watched = monitor_port, list[tuple[Child, Probe]]()

    def __enter__(self) -> Self:
        with ExitStack() as self._exits:
            self._start()
            self._exits = self._exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _start(self) -> None:
        if (lock := self.home.lock("up", patience=2)) is None:
            raise InputError(f"{self.home.root}: is already up")
        self._exits.enter_context(lock)
        wanted = self._wanted_port
        page = listener(HTTP_PORT, self._host) if wanted is None else listen(self._host, wanted, "HTTP")
        self.port = port_of(self._exits.enter_context(page))
        door = self._exits.enter_context(listen(*self._sftp, "SFTP")) if self._sftp else None
        self.home.config().codes()
        self._logs.mkdir(exist_ok=True)
        self._exits.callback(self.home.processes.unlink, missing_ok=True)
        # The home stays locked until the last of them has gone.
        self.children = self._exits.enter_context(Children(self._say, [lock.fileno()]))

        url: Callable[[str], str] = (lambda _: str(self._redis_url)) if self._redis_url else self._start_server().url
        self._check_server(url("operator"))
        write_private(self.home.state / "operator.url", url("operator") + "\n")
        for name in SERVICES:
            for copy in range(1, 1 + (self._valuators if name == VALUATOR else 1)):
                own = {"REDIS_URL": url(name), "HOME": self.home.root if name == GATEWAY else None}
                self._start_service(name + f"-{copy}" * (copy > 1), service_command(name), own)
        web = {"REDIS_URL": url("subscriber"), "HOME": None, "HTTP_PORT": self.port}
        self._start_service(WEB, service_command(WEB), web, page)
        if door:
            self._start_sftp(door)
        self._await_services()
        self._exits.enter_context(watching(self._watched, ProcessSettings.from_environment().stuck_seconds, self._say))

    def _start_sftp(self, door: socket.socket) -> None:
        own = {"REDIS_URL": None, "HOME": self.home.root, "SFTP_PORT": port_of(door)}
        self._start_service(SFTP, service_command(SFTP), own, door)
        keys = self.home.host_key.parent / "*.pub"
        self._say(f"SFTP is on {door.getsockname()[0]} port {port_of(door)}; its host keys are {keys}")
        if self.home.config().participants is None:
            self._say("warning: no one can log in until `incomevalue participant add` has made a register")

    def _start_service(self, name: str, command: list[str], own: Mapping[str, object], *sockets: socket.socket) -> None:
        monitor = listen(
            LOOPBACK, self._monitor_port + _monitor_place(name) if self._monitor_port else 0, f"{name}'s /health"
        )
        settings = {**own, "MONITOR_HOST": LOOPBACK, "MONITOR_PORT": port_of(monitor)}
        child = self.children.start(Child(name, command, settings, [monitor, *sockets], self._logs / f"{name}.log"))
        self._watched.append((child, partial(health, port_of(monitor), PROBE_SECONDS)))
        self._list_children()

    def _start_server(self) -> Embedded:
        """Its port is reserved, but a program that asks for it by number can still have it. We then take another."""
        for attempt in range(_SERVER_TRIES):
            server = Embedded.at(self.home.state / "server", new_port=attempt > 0)
            self._exits.enter_context(server.reserved)
            child = self.children.start(Child("server", server.command(), log=self._logs / "server.log"))
            with connect(server.url("operator"), timeout=1) as redis:  # another program may never answer
                while child.process.poll() is None and time.monotonic() - child.started < _START_SECONDS:
                    with suppress(RedisError):
                        if redis.ping() and redis.info("server")["process_id"] == child.process.pid:
                            self._watched.append((child, partial(_server_health, server.url("operator"))))
                            return server
                    time.sleep(0.02)
            if "Address already in use" not in (failure := _failure(child)):
                break
            self.children.remove(child)
        raise InputError(failure)

    def _check_server(self, url: str) -> None:
        deadline = time.monotonic() + 5
        with connect(url) as redis:
            while True:
                try:
                    redis.ping()
                    break
                except RedisError as error:
                    if isinstance(error, AuthenticationError) or time.monotonic() > deadline:
                        raise InputError(without_password(f"cannot use the server at {url} ({error})")) from None
                    time.sleep(0.1)
            for warning in (*check_redis(redis), *disk_warnings(self.home.root)):
                self._say(f"warning: {warning}")

    def _await_services(self) -> None:
        """However long the engine takes to compile, the time to start counts only from its end."""
        starting = [child for child in self.children if child.sockets]
        deadline, said = time.monotonic() + _START_SECONDS, False
        while starting:
            replies = [health(port_of(child.sockets[0])) for child in starting]
            if COMPILING_THE_ENGINE in replies and not said:
                said = True
                self._say(COMPILING_THE_ENGINE)
            if {LOADING_THE_ENGINE, COMPILING_THE_ENGINE}.intersection(replies):
                deadline = time.monotonic() + _START_SECONDS
            for child in self.children:
                if child.process.poll() is not None:
                    raise InputError(_failure(child))
            waiting = [(child, reply) for child, reply in zip(starting, replies, strict=True) if reply != "ok"]
            if denied := [child.name for child, reply in waiting if self._redis_url and DENIED in reply]:
                raise InputError(
                    f"the server denies {denied[0]} a right. `up --redis` gives one user to every service, so that "
                    "user needs all their rights, as with the ACL line `user NAME on >PASSWORD ~* &* +@all`"
                )
            if waiting and time.monotonic() > deadline:
                child, reply = waiting[0]
                raise InputError(f"{_failure(child)}\nafter {_START_SECONDS} seconds, it says: {reply or 'nothing'}")
            starting = [child for child, _ in waiting]
            time.sleep(0.05)

    def _list_children(self) -> None:
        listed = {c.name: {"pid": c.process.pid, "monitor_port": c.settings.get("MONITOR_PORT")} for c in self.children}
        write_private(self.home.processes, json.dumps({"format_version": 1, "processes": listed}))

    def poll(self) -> None:
        if self.children.poll():
            with suppress(OSError):
                self._list_children()

    def keep_running(self) -> None:
        host = f"[{self._host}]" if ":" in self._host else self._host
        self._say(f"ready: the page is at http://{host}:{self.port}/ and the home is {self.home.root}; Ctrl-C stops")
        while True:
            time.sleep(0.2)
            self.poll()


def _monitor_place(name: str) -> int:
    """After `--monitor-port`. The valuators come last, so that no other's port depends on how many there are."""
    first = (GATEWAY, INGEST, BUILDER, PUBLISHER, WEB, SFTP, VALUATOR)
    return first.index(name) if name in first else len(first) - 2 + int(name.rpartition("-")[2])


def _server_health(url: str) -> str:
    """Any reply will do: a server that is loading is not stuck."""
    try:
        with connect(url, timeout=PROBE_SECONDS) as redis:
            redis.ping()
    except RedisError as error:
        return "" if isinstance(error, ServerTimeoutError) else str(error)
    return "ok"


def _failure(child: Child) -> str:
    last_words = child.log.read_text(errors="replace").splitlines()[-3:] if child.log else []
    return "\n".join([f"{child.name} did not start; {child.log} ends:", *last_words])
