"""What a participant sees: /inbox, if it sends, and /outbox, each a flat list of plain files."""

import asyncio
import os
import posixpath
import stat
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any, NoReturn

from asyncssh import (
    FXF_APPEND,
    FXF_TRUNC,
    FXF_WRITE,
    SFTPAttrs,
    SFTPError,
    SFTPFailure,
    SFTPName,
    SFTPNoSuchFile,
    SFTPPermissionDenied,
    SFTPServer,
    SSHServerChannel,
)
from prometheus_client import Counter

from incomevalue.files.source import MB
from incomevalue.messaging.logs import log
from incomevalue_gateway.sftp.uploads import Upload
from incomevalue_gateway.store.folders import UNFINISHED_ENDINGS, Folders
from incomevalue_gateway.store.register import Entry

TRANSFERS = Counter("incomevalue_sftp_transfers", "Files received, cut off or refused, sent and removed", ["outcome"])
_MOST_OPEN, _MOST_WAITING = 16, 1000


class Download(FileIO):
    sent = 0


class Boxes(SFTPServer):
    """One session. `entry` gives the participant's entry as it now is, and fails once it may no longer log in.

    `uploads` are those of all its sessions.
    """

    def __init__(
        self, chan: SSHServerChannel[Any], folders: Folders, entry: Callable[[], Entry], uploads: set[Upload]
    ) -> None:
        super().__init__(chan)
        self._folders, self._entry, self._uploads = folders, entry, uploads
        self._user, self._open, self._waiting = chan.get_extra_info("username"), 0, 0

    def _boxes(self) -> dict[str, Path]:
        inbox = {"inbox": self._folders.inbox / self._user} if self._entry().sends else {}
        return inbox | {"outbox": self._folders.outbox / self._user}

    def realpath(self, path: bytes) -> bytes:
        return b"/" + posixpath.normpath(b"/" + path).lstrip(b"/")

    def _place(self, path: bytes) -> tuple[Path | None, str]:
        """The box, or None for the top; and the file's name in it, if any."""
        box, _, name = os.fsdecode(self.realpath(path))[1:].partition("/")
        boxes = self._boxes()
        if box and (box not in boxes or "/" in name or "\0" in name or boxes[box].is_symlink()):
            raise SFTPNoSuchFile(f"there is only {' and '.join(f'/{one}' for one in boxes)}")
        return boxes.get(box), name

    def _file(self, path: bytes, within: Path | None = None) -> Path:
        box, name = self._place(path)
        if not (box and name) or within not in (None, box.parent):
            raise SFTPPermissionDenied("files are put in /inbox, and fetched from /outbox")
        return box / name

    def _note(self, outcome: str, path: Path, detail: str = "") -> None:
        TRANSFERS.labels(outcome).inc()
        log.info("%s: %s %r%s", self._user, outcome, f"/{path.parent.parent.name}/{path.name}", detail)

    def stat(self, path: bytes) -> SFTPAttrs:
        box, name = self._place(path)
        return _plain((box / name).lstat()) if box and name else SFTPAttrs(permissions=stat.S_IFDIR | 0o700, size=0)

    lstat = stat

    def fstat(self, file_obj: Any) -> SFTPAttrs:
        return _plain(os.fstat((file_obj.file if isinstance(file_obj, Upload) else file_obj).fileno()))

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        box, name = self._place(path)
        if name:
            raise SFTPNoSuchFile("this is not a folder")
        for entry in sorted(path.name for path in box.glob("*")) if box else self._boxes():
            with suppress(OSError, SFTPError):  # it has just been taken, or is not a plain file
                yield SFTPName(os.fsencode(entry), attrs=self.stat(posixpath.join(path, os.fsencode(entry))))

    def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> Upload | Download:
        if self._open >= _MOST_OPEN:
            raise SFTPFailure(f"a session may have {_MOST_OPEN} files open")
        opened = self._upload(path, pflags) if pflags & FXF_WRITE else self._download(path)
        self._open += 1
        return opened

    def _new_file(self, path: bytes) -> Path:
        """The gateway would never take a hidden one, nor say so."""
        target = self._file(path, self._folders.inbox)
        hidden = target.name.startswith((".", "~$")) and not target.name.endswith(UNFINISHED_ENDINGS)
        if hidden or len(os.fsencode(target.name)) > 200:
            raise SFTPPermissionDenied("a name may not start with a dot or ~$, or be longer than 200 bytes")
        return target

    def _upload(self, path: bytes, pflags: int) -> Upload:
        target = self._new_file(path)
        if target.exists() and (pflags & FXF_APPEND or not pflags & FXF_TRUNC):
            raise SFTPFailure("an upload cannot be resumed; send the whole file again")
        target.parent.mkdir(exist_ok=True)
        others = [other for other in target.parent.iterdir() if other != target]
        if len(others) >= _MOST_WAITING:
            raise SFTPFailure(f"the inbox already holds {_MOST_WAITING:,} files")
        self._waiting = sum(map(_size, others))
        self._uploads.add(upload := Upload(self._folders.uploads, target))
        return upload

    def _download(self, path: bytes) -> Download:
        source = self._file(path, self._folders.outbox)
        self.stat(path)
        return Download(source, opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK))

    def read(self, file_obj: Any, offset: int, size: int) -> bytes:
        if not isinstance(file_obj, Download):
            self._refuse()
        self._entry()
        data = os.pread(file_obj.fileno(), min(size, 4 * MB), offset)
        file_obj.sent += len(data)
        return data

    def write(self, file_obj: Any, offset: int, data: bytes) -> int:
        if not isinstance(file_obj, Upload):
            self._refuse()
        try:
            limit = self._entry().max_mb * MB
        except SFTPError as error:
            file_obj.failure = error.reason
            raise
        return file_obj.write(offset, data, limit - self._waiting - sum(upload.size for upload in self._uploads))

    async def closed_by_the_client(self, file_obj: object) -> None:
        if isinstance(file_obj, Upload):
            self._entry()
            await asyncio.to_thread(file_obj.finish)
            self._waiting += file_obj.size
            self._note("received", file_obj.target, f", {file_obj.size:,} bytes")

    def close(self, file_obj: Any) -> None:
        """Also called for whatever is still open when a session ends."""
        self._open -= 1
        if isinstance(file_obj, Upload):
            self._uploads.discard(file_obj)
            if file_obj.discard():
                why = file_obj.failure or "it was not closed whole"
                self._note("discarded", file_obj.target, f" after {file_obj.size:,} bytes: {why}")
        else:
            size = os.fstat(file_obj.fileno()).st_size
            self._note("sent", Path(file_obj.name), f", {file_obj.sent:,} of {size:,} bytes")
            file_obj.close()

    def remove(self, path: bytes) -> None:
        self.stat(path)
        (removed := self._file(path)).unlink()
        self._note("removed", removed)

    def rename(self, oldpath: bytes, newpath: bytes) -> None:
        """For a client that uploads under another name first."""
        old, new = self._file(oldpath, self._folders.inbox), self._new_file(newpath)
        self.stat(oldpath)
        self._note("renamed", old.replace(new))

    posix_rename = rename

    def _ignore(self, *_: Any) -> None:
        """Clients set times and modes as a matter of course, and we sync a file when it is closed."""

    setstat = lsetstat = fsetstat = fsync = _ignore  # type: ignore[assignment]

    def _refuse(self, *_: Any) -> NoReturn:
        raise SFTPPermissionDenied("only plain files are put, fetched and removed here")

    mkdir = rmdir = symlink = link = readlink = statvfs = fstatvfs = open56 = map_path = _refuse  # type: ignore[assignment]


def _plain(found: os.stat_result) -> SFTPAttrs:
    if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
        raise SFTPNoSuchFile("this is not a plain file")
    time = int(found.st_mtime)
    return SFTPAttrs(permissions=stat.S_IFREG | 0o600, size=found.st_size, atime=time, mtime=time)


def _size(path: Path) -> int:
    try:
        return path.lstat().st_size
    except FileNotFoundError:
        return 0
