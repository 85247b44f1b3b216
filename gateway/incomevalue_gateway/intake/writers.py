"""Whether anyone may still be writing a file in the inbox. Silence is never taken to mean that no one is."""

import fcntl
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from incomevalue_gateway.store.disks import network_file_system

if sys.platform == "linux":
    from inotify_simple import INotify, flags

#: A sender can say that NAME is whole, with an empty file NAME.done.
DONE = ".done"


def marker(path: Path) -> Path:
    return path.with_name(path.name + DONE)


class WriterMonitor:
    """Linux tells a file's owner whether it is open. Of another owner's, it reports each closing as it happens."""

    def __init__(self) -> None:
        self._events: INotify | None = None
        self._folders: dict[int, Path] = {}
        self._closed: set[Path] = set()
        with suppress(OSError):
            self._events = INotify() if sys.platform == "linux" else None

    def follow(self, folders: Iterable[Path]) -> None:
        if self._events is None:
            return
        finishing = flags.CLOSE_WRITE | flags.MOVED_TO
        watched = finishing | flags.CREATE | flags.MODIFY | flags.DELETE | flags.MOVED_FROM | flags.DONT_FOLLOW
        for folder in folders:
            with suppress(OSError):
                self._folders[self._events.add_watch(folder, watched)] = folder
        for event in self._events.read(timeout=0):
            if event.mask & flags.Q_OVERFLOW:
                self._closed.clear()
            elif event.wd in self._folders:
                path = self._folders[event.wd] / event.name
                (self._closed.add if event.mask & finishing else self._closed.discard)(path)

    def are_done(self, path: Path, content: IO[bytes]) -> bool:
        is_open = None if network_file_system(path.parent) else _is_open_for_writing(content)
        return (path in self._closed or _is_marked(path)) if is_open is None else not is_open


def _is_marked(path: Path) -> bool:
    """A mark from before the file's last write is some earlier file's."""
    try:
        marked = marker(path).stat().st_ctime_ns
    except OSError:  # there is none, or the name is too long to have one
        return False
    return marked >= path.stat().st_mtime_ns


def _is_open_for_writing(content: IO[bytes]) -> bool | None:
    """Linux refuses a read lease on such a file. None if we may not ask."""
    if sys.platform != "linux":
        return None
    try:
        fcntl.fcntl(content, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease would otherwise send the fatal SIGIO
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) else None
    return False
