"""Child processes that are restarted when they die, and that never outlive us."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from incomevalue.messaging.settings import PREFIX
from incomevalue.messaging.sockets import INHERITED

WEB, SFTP = "market-web", "sftp"
_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_STOP_SECONDS = 60
_MAX_LOG_BYTES = 50 * 2**20
#: Leads the children's process group and waits on a pipe from us. However we die, the pipe closes and it kills them.
_GUARD = ["/bin/sh", "-c", "trap '' INT TERM HUP; read line; kill -s KILL 0"]


def service_command(name: str) -> list[str]:
    modules = {"gateway": "incomevalue_gateway", SFTP: "incomevalue_gateway.sftp"}
    return [sys.executable, "-P", "-m", modules.get(name, name.replace("-", "_"))]


def environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Ours, with these settings; one that is None is taken out."""
    changed = os.environ | {PREFIX + name: value for name, value in settings.items()}
    return {name: str(value) for name, value in changed.items() if value is not None}


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """As for Ctrl-C: unwinding stops every process in good order."""

    def stop(*_: object) -> None:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
        raise SystemExit(0)

    def dropped(unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finaliser, and a signal can land in one. We then send it again."""
        if unraisable.exc_type is not SystemExit:
            usual(unraisable)
            return
        signal.signal(signal.SIGTERM, stop)
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()

    usual, sys.unraisablehook = sys.unraisablehook, dropped
    before = {number: signal.signal(number, stop) for number in _STOPS}
    try:
        yield
    finally:
        sys.unraisablehook = usual
        for number, handler in before.items():
            signal.signal(number, handler)


@dataclass
class Child:
    name: str
    command: list[str]
    settings: Mapping[str, object] = field(default_factory=dict)
    #: We keep these open, so that its ports are its own even while it restarts.
    sockets: Sequence[socket.socket] = ()
    #: None shares our own output.
    log: Path | None = None
    process: subprocess.Popen[bytes] = field(init=False)
    started: float = 0.0


class Children(list[Child]):
    """A context manager. While it is open, call `poll` often. Each child also holds the descriptors `shared`."""

    def __init__(self, say: Callable[[str], None], shared: Sequence[int] = ()) -> None:
        self._say, self._shared = say, shared

    def __enter__(self) -> Self:
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        return self

    def __exit__(self, *_: object) -> None:
        """The services finish what they hold while the server is still there. The guard kills whatever will not."""
        deadline = time.monotonic() + _STOP_SECONDS
        with self._guard:
            for is_server in (False, True):
                processes = [child.process for child in self if (child.name == "server") == is_server]
                for process in processes:
                    process.send_signal(signal.SIGTERM)
                for process in processes:
                    try:
                        process.wait(max(deadline - time.monotonic(), 5))
                    except subprocess.TimeoutExpired:
                        process.kill()
                        process.wait()
        for child in self:
            for one in child.sockets:
                one.close()

    def start(self, child: Child) -> Child:
        self._spawn(child)
        self.append(child)
        return child

    def _spawn(self, child: Child) -> None:
        descriptors = [one.fileno() for one in child.sockets]
        with child.log.open("ab") if child.log else nullcontext() as log:
            child.started = time.monotonic()
            child.process = subprocess.Popen(
                child.command,
                env=environment(child.settings) | {INHERITED: " ".join(map(str, descriptors))},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=self._guard.pid,
                pass_fds=[*self._shared, *descriptors],
            )

    def poll(self, only: Sequence[Child] = ()) -> bool:
        """Says whether any was started again."""
        restarted = False
        for child in only or self:
            with suppress(OSError):  # a full disk must not bring down the one process that restarts the others
                if (status := child.process.poll()) is not None and time.monotonic() - child.started > 1:
                    self._say(f"{child.name} stopped with status {status}; starting it again")
                    self._spawn(child)
                    restarted = True
                if child.log and child.log.stat().st_size > _MAX_LOG_BYTES:
                    child.log.with_suffix(".log.1").write_bytes(child.log.read_bytes())
                    os.truncate(child.log, 0)
        return restarted
