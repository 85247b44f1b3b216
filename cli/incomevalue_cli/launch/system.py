"""Starting every process, restarting one that dies, and leaving none behind."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from redis import AuthenticationError, RedisError

from incomevalue.defaults import HTTP_PORT
from incomevalue.errors import InputError, without_password
from incomevalue.messaging.connection import connect, durability_warnings
from incomevalue.messaging.events import GATEWAY, SERVICES, VALUATOR
from incomevalue.messaging.settings import PREFIX
from incomevalue_cli.launch.server import Embedded, free_port, write_private
from incomevalue_gateway.store.home import Home

_START_SECONDS, _STOP_SECONDS = 240, 60
_MAX_LOG_BYTES = 50 * 2**20
#: Leads the children's process group and waits on a pipe from us. However we die, the pipe closes and it kills them.
_GUARD = ["/bin/sh", "-c", "trap '' INT TERM HUP; read line; kill -s KILL 0"]


def service_command(name: str) -> list[str]:
    return [sys.executable, "-P", "-m", "incomevalue_gateway" if name == GATEWAY else name.replace("-", "_")]


def is_healthy(port: int) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/health", timeout=2):
        return True
    return False


@dataclass
class Child:
    name: str
    command: list[str]
    environment: dict[str, str] = field(default_factory=dict)
    monitor_port: int | None = None
    process: subprocess.Popen[bytes] = field(init=False)
    started: float = 0.0


class System:
    """A context manager. While it is open, call `tend` often."""

    def __init__(
        self, home: Home, redis_url: str | None, valuators: int, port: int | None, say: Callable[[str], None]
    ) -> None:
        self.home, self._redis_url, self._valuators, self._say = home, redis_url, valuators, say
        self.port = free_port(HTTP_PORT if port is None else port)
        self._port_taken = bool(port) and port != self.port
        self.children: list[Child] = []
        self._exits = ExitStack()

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
        self._lock = self._exits.enter_context(lock)
        if self._port_taken:
            raise InputError("that --port is in use")
        self.home.config().codes()
        self._guard = self._exits.enter_context(subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0))
        self._exits.callback(self._stop)

        server = None if self._redis_url else Embedded.at(self.home.state / "server")
        url: Callable[[str], str] = server.url if server else lambda _: str(self._redis_url)
        if server:
            self._add(Child("server", server.command()))
        self._await_server(url("operator"), patience=_START_SECONDS if server else 5)
        write_private(self.home.state / "operator.url", url("operator") + "\n")
        for name in SERVICES:
            for copy in range(1, 1 + (self._valuators if name == VALUATOR else 1)):
                monitor_port = free_port()
                settings = {"REDIS_URL": url(name), "MONITOR_PORT": monitor_port, "MONITOR_HOST": "127.0.0.1"}
                if name == GATEWAY:
                    settings |= {"HOME": self.home.root, "HTTP_PORT": self.port}
                environment = {PREFIX + setting: str(value) for setting, value in settings.items()}
                self._add(
                    Child(name + (f"-{copy}" if copy > 1 else ""), service_command(name), environment, monitor_port)
                )
        deadline = time.monotonic() + _START_SECONDS
        for child in self.children:
            while child.monitor_port and not is_healthy(child.monitor_port):
                self._check_started(child, deadline)

    def _await_server(self, url: str, patience: float) -> None:
        deadline = time.monotonic() + patience
        with connect(url) as redis:
            while True:
                try:
                    redis.ping()
                    break
                except RedisError as error:
                    if isinstance(error, AuthenticationError) or time.monotonic() > deadline:
                        raise InputError(without_password(f"cannot use the server at {url} ({error})")) from None
                    self._check_started(None, deadline + 1)
            if int(str(redis.info("server").get("redis_version", 7)).split(".")[0]) < 7:
                raise InputError("the server must be Redis 7 or later, or Valkey")
            for warning in durability_warnings(redis):
                self._say(f"warning: {warning}")

    def _check_started(self, awaited: Child | None, deadline: float) -> None:
        for child in self.children:
            if child.process.poll() is not None or (child is awaited and time.monotonic() > deadline):
                last_words = self._log(child).read_text(errors="replace").splitlines()[-3:]
                raise InputError("\n".join([f"{child.name} did not start; {self._log(child)} ends:", *last_words]))
        time.sleep(0.1)

    def _log(self, child: Child) -> Path:
        return self.home.state / "logs" / f"{child.name}.log"

    def _add(self, child: Child) -> None:
        self._spawn(child)
        self.children.append(child)
        self._list_children()

    def _spawn(self, child: Child) -> None:
        self._log(child).parent.mkdir(exist_ok=True)
        with self._log(child).open("ab") as log:
            child.started = time.monotonic()
            child.process = subprocess.Popen(
                child.command,
                env=os.environ | child.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=self._guard.pid,
                pass_fds=[self._lock.fileno()],  # the home stays locked until the last of them has gone
            )

    def _list_children(self) -> None:
        listed = {c.name: {"pid": c.process.pid, "monitor_port": c.monitor_port} for c in self.children}
        write_private(self.home.state / "processes.json", json.dumps({"format_version": 1, "processes": listed}))

    def tend(self) -> None:
        for child in self.children:
            with suppress(OSError):  # a full disk must not bring down the one process that restarts the others
                if (status := child.process.poll()) is not None and time.monotonic() - child.started > 1:
                    self._say(f"{child.name} stopped with status {status}; starting it again")
                    self._spawn(child)
                    self._list_children()
                if (log := self._log(child)).stat().st_size > _MAX_LOG_BYTES:
                    log.with_suffix(".log.1").write_bytes(log.read_bytes())
                    os.truncate(log, 0)

    def _stop(self) -> None:
        """The services finish what they hold while the server is still there. The guard kills whatever will not."""
        deadline = time.monotonic() + _STOP_SECONDS
        for is_server in (False, True):
            processes = [child.process for child in self.children if (child.name == "server") == is_server]
            for process in processes:
                process.send_signal(signal.SIGTERM)
            for process in processes:
                try:
                    process.wait(max(deadline - time.monotonic(), 5))
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
        (self.home.state / "processes.json").unlink(missing_ok=True)
