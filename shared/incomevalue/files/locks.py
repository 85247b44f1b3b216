"""File locks keep the processes that share a home out of each other's way.

The owner of a lock holds an exclusive `flock`, as every release has done. A process that only asks whether there is an
owner takes a shared `flock` for an instant. Shared locks do not conflict, so two that ask cannot see each other.
"""

import fcntl
import time
from pathlib import Path
from typing import IO

_FIRST_PAUSE_SECONDS = 0.001
_LONGEST_PAUSE_SECONDS = 0.02


def lock_file(path: Path, patience: float = 0) -> IO[bytes] | None:
    """Lock a file until it is closed or this process dies.

    Return None if another process still owns the lock after `patience` seconds. A call of `is_locked` can delay this
    for as long as that call lasts, but never makes it fail.
    """
    file = path.open("a+b")  # on NFS, a shared lock needs a file that is open for reading
    deadline = time.monotonic() + patience
    pause = _FIRST_PAUSE_SECONDS
    while not _try_lock(file, fcntl.LOCK_EX):
        if time.monotonic() >= deadline and _has_owner(file):
            file.close()
            return None
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    return file


def is_locked(path: Path) -> bool:
    """Tell whether any process owns the lock on a file. A file that does not exist has no owner, and is not created."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return False
    with file:
        return _has_owner(file)


def _has_owner(file: IO[bytes]) -> bool:
    if not _try_lock(file, fcntl.LOCK_SH):
        return True
    fcntl.flock(file, fcntl.LOCK_UN)
    return False


def _try_lock(file: IO[bytes], mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
