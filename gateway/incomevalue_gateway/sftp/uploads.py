"""A file on its way in. It lies outside every inbox until its sender closes it."""

import os
import secrets
from pathlib import Path

from asyncssh import SFTPFailure

from incomevalue.files.output import sync_folder


class Upload:
    def __init__(self, folder: Path, target: Path) -> None:
        self.target, self.size = target, 0
        #: Why a write failed. A client closes the file all the same, and it must not then count.
        self.failure: str | None = None
        self._written = 0
        folder.mkdir(mode=0o700, exist_ok=True)
        self._path = folder / secrets.token_hex(8)
        self.file = self._path.open("xb", buffering=0)

    def write(self, offset: int, data: bytes, room: int) -> int:
        """`room` is how much it may yet grow."""
        try:
            if offset + len(data) - self.size > room:
                raise OSError("the inbox would hold more than its limit")
            if os.pwrite(self.file.fileno(), data, offset) < len(data):
                raise OSError("the disk is full")
        except OSError as error:
            self.failure = self.failure or error.strerror or str(error)
        if self.failure:
            raise SFTPFailure(self.failure)
        self.size, self._written = max(self.size, offset + len(data)), self._written + len(data)
        return len(data)

    def finish(self) -> None:
        if self.failure or self._written < self.size:
            raise SFTPFailure(self.failure or "a part of the file was never sent")
        os.fsync(self.file.fileno())
        self.file.close()
        self._path.replace(self.target)
        sync_folder(self.target.parent)

    def discard(self) -> bool:
        """Says whether there was anything to discard."""
        self.file.close()
        unfinished = self._path.exists()
        self._path.unlink(missing_ok=True)
        return unfinished
