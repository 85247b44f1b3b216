"""An upload is written outside every inbox, and moves into its inbox only when its sender closes it."""

import asyncio
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from asyncssh import FXF_APPEND, FXF_EXCL, FXF_TRUNC, SFTPFailure

from incomevalue.files.atomic import sync_folder

_OVER_THE_LIMIT = "the inbox would hold more than its limit"
_NO_START = "the start of this file is no longer here; send the whole file again"


class Upload:
    """This is the new content of `target`, opened with SFTP's `flags`. A gap between writes reads as zeros.

    Wherever a method takes `room`, that is how many bytes the file may yet grow. Gaps count towards it.
    """

    def __init__(self, folder: Path, target: Path, flags: int) -> None:
        self.target = target
        self.size = 0
        #: The reason that a write failed. A client closes the file all the same, and it must not then count.
        self.failure: str | None = None
        self._flags = flags
        self._version_at_open = _version(target)
        #: Whether we have the file's first bytes. A client may try to resume a file that the gateway has since taken.
        self._has_start = bool(flags & (FXF_TRUNC | FXF_EXCL))
        folder.mkdir(mode=0o700, exist_ok=True)
        self._path = folder / secrets.token_hex(8)
        self.file = self._path.open("xb")

    async def start_from(self, waiting: IO[bytes], room: int) -> None:
        """Begin with a copy of the waiting file, which stays as it is unless this upload is finished."""
        self.resize(os.fstat(waiting.fileno()).st_size, room)
        await asyncio.to_thread(shutil.copyfileobj, waiting, self.file)
        self.file.flush()
        self._has_start = True

    def write(self, offset: int, data: bytes, room: int) -> int:
        """Write at an offset or, if the file was opened for appending, at its end."""
        with self._changing():
            if self._flags & FXF_APPEND:
                if offset > self.size:
                    raise OSError(_NO_START)
                offset = self.size
            if data:
                self._check_room(offset + len(data), room)
                if os.pwrite(self.file.fileno(), data, offset) < len(data):
                    raise OSError("the disk is full")
                self.size = max(self.size, offset + len(data))
                if offset == 0:
                    self._has_start = True
        return len(data)

    def resize(self, size: int, room: int) -> None:
        with self._changing():
            self._check_room(size, room)
            os.ftruncate(self.file.fileno(), size)
            self.size = size

    def _check_room(self, size: int, room: int) -> None:
        if size > self.size and size - self.size > room:
            raise OSError(_OVER_THE_LIMIT)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Turn an OSError into an SFTP failure. Once one change has failed, so does every later one."""
        if self.failure:
            raise SFTPFailure(self.failure)
        try:
            yield
        except OSError as error:
            self.failure = error.strerror or str(error)
            raise SFTPFailure(self.failure) from None

    async def finish(self, limit: int) -> None:
        """Move the file into its inbox, which may hold `limit` bytes in all.

        The file is synced before the move and its folder after, so a crash can neither expose part of it nor lose it
        once the client has been answered.
        """
        with self._changing():
            if self.size and not self._has_start:
                raise OSError(_NO_START)
            await asyncio.to_thread(os.fsync, self.file.fileno())
            # Nothing is awaited from here to the move, so no other session can come between.
            if self._would_lose_another_file():
                raise OSError("another file was given this name during the upload")
            if sum(sizes_beside(self.target)) + self.size > limit:
                raise OSError(_OVER_THE_LIMIT)
            self.file.close()
            self._path.replace(self.target)
        await asyncio.to_thread(sync_folder, self.target.parent)

    def _would_lose_another_file(self) -> bool:
        """Say whether the move would replace a file that took this name during the upload.

        That is allowed only if the client asked to replace whatever has the name, and then sent something.
        """
        asked_to_replace = self._flags & FXF_TRUNC and not self._flags & FXF_EXCL
        if asked_to_replace and self.size:
            return False
        return _version(self.target) not in (None, self._version_at_open)

    def discard(self) -> bool:
        """Delete the file unless it was finished. Return whether there was anything to delete."""
        with suppress(OSError):  # a full disk cannot take what is still buffered
            self.file.close()
        unfinished = self._path.exists()
        self._path.unlink(missing_ok=True)
        return unfinished


def sizes_beside(target: Path) -> list[int]:
    """Return the size of each other file in the same inbox."""
    sizes = []
    for other in target.parent.iterdir():
        if other != target:
            with suppress(FileNotFoundError):  # it has just been taken
                sizes.append(other.lstat().st_size)
    return sizes


def _version(path: Path) -> tuple[int, int] | None:
    """Return what tells one file of this name from another, or None if there is no such file."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns
