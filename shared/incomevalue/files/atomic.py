"""Writes files so that each appears whole or not at all, even after a crash or a power cut."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

#: The size above which a piece that is appended is sent on to the disk at once.
_LARGE_BYTES = 2**18


@contextmanager
def atomic_file(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Open a file under another name, and rename it to `path` once its content is on disk.

    If the block raises an error, `path` is left as it was. `mode` gives the new file's permissions.
    """
    unfinished = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(unfinished, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file that appears whole or not at all."""
    with atomic_file(path) as stream:
        stream.write(content)


def append_to(path: Path, content: memoryview, *, read_again: bool) -> None:
    """Append a piece to a file that the caller will sync and rename once it is finished.

    The disk begins on a large piece at once, so that the sync is not one long wait. Unless the file is to be read
    again, what the disk has taken leaves the cache, and the next piece has its memory.
    """
    with path.open("ab") as stream:
        start = stream.tell()
        bytes_written = stream.write(content)
        if bytes_written > _LARGE_BYTES and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(stream.fileno(), start if read_again else 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    """Make a rename within the folder survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
