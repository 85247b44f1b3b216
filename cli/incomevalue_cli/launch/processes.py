"""Child processes are run here. They are restarted when they die, and never outlive us."""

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

WEB = "market-web"
SFTP = "sftp"
#: The name of the embedded Redis's process, in `serve`, in `status` and in the logs.
REDIS = "server"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_STOP_SECONDS = 60
#: The least time between two starts of a child, so that one which cannot start does not spin.
_LEAST_RESTART_SECONDS = 1
_MAX_LOG_BYTES = 50 * 2**20
#: The shell that leads the children's process group. It waits on a pipe from us, and kills the group when that
#: closes, which happens however we die.
_GUARD = ["/bin/sh", "-c", "trap '' INT TERM HUP; read line; kill -s KILL 0"]


def service_command(name: str) -> list[str]:
    modules = {"gateway": "incomevalue_gateway", SFTP: "incomevalue_gateway.sftp"}
    module = modules.get(name, name.replace("-", "_"))
    return [sys.executable, "-P", "-m", module]  # -P keeps the working directory off the import path


def environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Return our own environment with these settings applied. A setting of None removes the variable."""
    changed = os.environ | {PREFIX + name: value for name, value in settings.items()}
    return {name: str(value) for name, value in changed.items() if value is not None}


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Turn a signal to stop into SystemExit, so that unwinding the stack stops every process in good order."""

    def stop(*_: object) -> None:
        for number in _STOP_SIGNALS:  # a second signal must not interrupt the unwinding
            signal.signal(number, signal.SIG_IGN)
        raise SystemExit(0)

    def resend_if_dropped(unraisable: "sys.UnraisableHookArgs") -> None:
        """Send the signal again if it landed in a finaliser, since Python drops what is raised there."""
        if unraisable.exc_type is not SystemExit:
            usual_hook(unraisable)
            return
        signal.signal(signal.SIGTERM, stop)
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()

    usual_hook = sys.unraisablehook
    sys.unraisablehook = resend_if_dropped
    usual_handlers = {number: signal.signal(number, stop) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)


@dataclass
class Child:
    """This says how to run one process, and holds the one that is running."""

    name: str
    command: list[str]
    settings: Mapping[str, object] = field(default_factory=dict)
    #: The sockets that it inherits. We keep them open, so that its ports stay its own even while it restarts.
    sockets: Sequence[socket.socket] = ()
    #: The file for its output. With None, it shares ours.
    log: Path | None = None
    process: subprocess.Popen[bytes] = field(init=False)
    started: float = 0.0


class Children(list[Child]):
    """This context manager supervises child processes. While it is open, call `poll` often.

    Every child inherits the file descriptors in `shared`.
    """

    def __init__(self, say: Callable[[str], None], shared: Sequence[int] = ()) -> None:
        self._say = say
        self._shared = shared

    def __enter__(self) -> Self:
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the services and then Redis, since they need it to finish their messages. The guard goes last."""
        deadline = time.monotonic() + _STOP_SECONDS
        with self._guard:
            _terminate([child for child in self if child.name != REDIS], deadline)
            _terminate([child for child in self if child.name == REDIS], deadline)
        for child in self:
            for inherited in child.sockets:
                inherited.close()

    def start(self, child: Child) -> Child:
        self._spawn(child)
        self.append(child)
        return child

    def _spawn(self, child: Child) -> None:
        descriptors = [inherited.fileno() for inherited in child.sockets]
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
        """Restart the children that have died, and rotate their logs. Return whether any was restarted."""
        restarted = False
        for child in only or self:
            with suppress(OSError):  # a full disk must not bring down the one process that restarts the others
                status = child.process.poll()
                if status is not None and time.monotonic() - child.started > _LEAST_RESTART_SECONDS:
                    self._say(f"{child.name} stopped with status {status}; starting it again")
                    self._spawn(child)
                    restarted = True
                if child.log:
                    _rotate(child.log)
        return restarted


def _terminate(children: list[Child], deadline: float) -> None:
    """Ask children to stop, and kill any that outlast the deadline. Each gets at least five seconds."""
    processes = [child.process for child in children]
    for process in processes:
        process.send_signal(signal.SIGTERM)
    for process in processes:
        try:
            process.wait(max(deadline - time.monotonic(), 5))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _rotate(log: Path) -> None:
    """Set a large log aside. It is copied and emptied, and not renamed, since its process has it open."""
    if log.stat().st_size > _MAX_LOG_BYTES:
        log.with_suffix(".log.1").write_bytes(log.read_bytes())
        os.truncate(log, 0)
