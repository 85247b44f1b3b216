"""This module tells whether anyone may still be writing a file in the inbox.

That a file has stopped changing is never taken to mean that it is whole.
"""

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
    """Return the path of the file that would mark this one as whole."""
    return path.with_name(path.name + DONE)


class WriterMonitor:
    """Finds out whether a file's writers have closed it.

    Linux tells a file's owner whether it is open. For another owner's file, it only reports each closing as it happens.
    Failing both, the sender must make a marker.
    """

    def __init__(self) -> None:
        self._events: INotify | None = None
        #: The folders that are watched, by watch descriptor.
        self._folders: dict[int, Path] = {}
        #: The files whose last event was that they were closed, or renamed into place.
        self._closed: set[Path] = set()
        if sys.platform == "linux":
            with suppress(OSError):
                self._events = INotify()

    def follow(self, folders: Iterable[Path]) -> None:
        """Watch these folders, and read the events that have happened since the last call."""
        if self._events is None:
            return
        finishing = flags.CLOSE_WRITE | flags.MOVED_TO
        watched = finishing | flags.CREATE | flags.MODIFY | flags.DELETE | flags.MOVED_FROM | flags.DONT_FOLLOW
        for folder in folders:
            with suppress(OSError):
                descriptor = self._events.add_watch(folder, watched)
                self._folders[descriptor] = folder
        for event in self._events.read(timeout=0):
            if event.mask & flags.Q_OVERFLOW:  # events were lost, so any file may have been opened again
                self._closed.clear()
            elif event.wd in self._folders:
                path = self._folders[event.wd] / event.name
                if event.mask & finishing:
                    self._closed.add(path)
                else:
                    self._closed.discard(path)

    def are_done(self, path: Path, content: IO[bytes]) -> bool:
        """Tell whether the writers of a file are known to have finished. `content` is the file, open for reading."""
        if not network_file_system(path.parent):  # on one, the writer may be on another machine
            is_open = _is_open_for_writing(content)
            if is_open is not None:
                return not is_open
        return path in self._closed or _is_marked(path)


def _is_marked(path: Path) -> bool:
    """Tell whether a file has a marker. One from before the file's last write belongs to an earlier file."""
    try:
        marked_ns = marker(path).stat().st_ctime_ns
    except OSError:  # there is none, or the name is too long to have one
        return False
    return marked_ns >= path.stat().st_mtime_ns


def _is_open_for_writing(content: IO[bytes]) -> bool | None:
    """Tell whether any process has a file open for writing, or return None if we may not ask.

    Linux refuses a read lease on such a file.
    """
    if sys.platform != "linux":
        return None
    try:
        fcntl.fcntl(content, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease would otherwise send the fatal SIGIO
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False
