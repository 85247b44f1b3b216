"""What a participant sees: /inbox, if it sends, and /outbox, each a flat list of plain files."""

import os
import posixpath
import stat
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from io import FileIO
from pathlib import Path
from typing import Any, NoReturn

from asyncssh import (
    FXF_CREAT,
    FXF_EXCL,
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

from incomevalue.defaults import UNFINISHED_ENDINGS
from incomevalue.files.output import sync_folder
from incomevalue.files.source import MB
from incomevalue.messaging.logs import log
from incomevalue_gateway.sftp.uploads import Upload, sizes_beside
from incomevalue_gateway.store.folders import Folders
from incomevalue_gateway.store.register import Registration

TRANSFERS = Counter("incomevalue_sftp_transfers", "Files received, cut off or refused, sent and removed", ["outcome"])
for _outcome in ("received", "discarded", "renamed", "sent", "removed"):
    TRANSFERS.labels(_outcome)
_MOST_OPEN, _MOST_WAITING = 16, 1000
_LONGEST_NAME = 200
#: What lftp puts before a file's name while it is still sending it.
_UNFINISHED_START = ".in."
_NAME_IN_USE = "a file of that name is already waiting; remove it first, or use another name"


class Download(FileIO):
    sent = 0


class Boxes(SFTPServer):
    """One session. `entry` gives the participant's entry as it now is, and fails once it may no longer log in.

    `uploads` are those of all its sessions.
    """

    def __init__(
        self, chan: SSHServerChannel[Any], folders: Folders, entry: Callable[[], Registration], uploads: set[Upload]
    ) -> None:
        super().__init__(chan)
        self._folders, self._entry, self._uploads = folders, entry, uploads
        self._user: str = chan.get_extra_info("username")
        self._open: list[Upload | Download] = []
        self._waiting = 0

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

    def _open_upload(self, path: bytes) -> Upload | None:
        """Find this session's upload of that name. No other session sees it until it is closed."""
        box, name = self._place(path)
        for opened in reversed(self._open):
            if box and isinstance(opened, Upload) and opened.target == box / name:
                return opened
        return None

    def stat(self, path: bytes) -> SFTPAttrs:
        if upload := self._open_upload(path):
            return self.fstat(upload)
        box, name = self._place(path)
        if box and name:
            return _plain((box / name).lstat())
        now = int(time.time())
        return SFTPAttrs(permissions=stat.S_IFDIR | 0o700, nlink=2, size=0, atime=now, mtime=now)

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

    def format_user(self, uid: int | None) -> str:
        """Clients read a listing by counting its columns, so the owner and the group must not be blank."""
        return self._user

    def format_group(self, gid: int | None) -> str:
        return self._user

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> Upload | Download:
        if len(self._open) >= _MOST_OPEN:
            raise SFTPFailure(f"a session may have {_MOST_OPEN} files open")
        if pflags & FXF_WRITE:
            return await self._upload(path, pflags)
        download = _open_plain(self._file(path, self._folders.outbox))
        self._open.append(download)
        return download

    def _new_file(self, path: bytes) -> Path:
        """Refuse a name that the gateway would never take, unless the client is going to rename the file."""
        target = self._file(path, self._folders.inbox)
        if target.name.startswith(_UNFINISHED_START) or target.name.lower().endswith(UNFINISHED_ENDINGS):
            return target
        if target.name.startswith((".", "~$")) or len(os.fsencode(target.name)) > _LONGEST_NAME:
            raise SFTPPermissionDenied(
                f"a name may not start with a dot or ~$, or be longer than {_LONGEST_NAME} bytes"
            )
        return target

    async def _upload(self, path: bytes, pflags: int) -> Upload:
        target = self._new_file(path)
        target.parent.mkdir(exist_ok=True)
        others = sizes_beside(target)
        if len(others) >= _MOST_WAITING:
            raise SFTPFailure(f"the inbox already holds {_MOST_WAITING:,} files")
        self._waiting = sum(others)
        with _waiting_file(target, pflags) as waiting:
            upload = Upload(self._folders.uploads, target, pflags)
            self._uploads.add(upload)
            self._open.append(upload)
            try:
                if waiting and os.fstat(waiting.fileno()).st_size == 0:
                    # The client made it to hold the name. Left here, it would be taken and refused as empty.
                    target.unlink(missing_ok=True)
                if waiting and not pflags & FXF_TRUNC:
                    await upload.start_from(waiting, self._room(upload))
            except BaseException:
                self.close(upload)
                raise
        return upload

    def _limit(self, upload: Upload) -> int:
        """Give the bytes that the inbox may hold. The upload fails if its sender may no longer log in."""
        try:
            return self._entry().max_mb * MB
        except SFTPError as error:
            upload.failure = error.reason
            raise

    def _room(self, upload: Upload) -> int:
        return self._limit(upload) - self._waiting - sum(one.size for one in self._uploads)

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
        return file_obj.write(offset, data, self._room(file_obj))

    def fsetstat(self, file_obj: Any, attrs: SFTPAttrs) -> None:
        """Change a file's size. Clients set times and modes as a matter of course, and those are ignored."""
        if attrs.size is None:
            return
        if not isinstance(file_obj, Upload):
            self._refuse()
        file_obj.resize(attrs.size, self._room(file_obj))

    async def setstat(self, path: bytes, attrs: SFTPAttrs) -> None:
        """Do as `fsetstat` does, by name. A waiting file is replaced whole, as by any other upload."""
        if attrs.size is None or attrs.size == self.stat(path).size:
            return
        if upload := self._open_upload(path):
            self.fsetstat(upload, attrs)
            return
        upload = await self._upload(path, FXF_WRITE)
        try:
            self.fsetstat(upload, attrs)
            await self.closed_by_the_client(upload)
        finally:
            self.close(upload)

    lsetstat = setstat

    def fsync(self, file_obj: Any) -> None:
        """Do nothing, since a file is synced when it is closed."""

    async def closed_by_the_client(self, file_obj: object) -> None:
        if isinstance(file_obj, Upload):
            await file_obj.finish(self._limit(file_obj))
            self._waiting += file_obj.size
            self._note("received", file_obj.target, f", {file_obj.size:,} bytes")

    def close(self, file_obj: Any) -> None:
        """Also called for whatever is still open when a session ends."""
        self._open.remove(file_obj)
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
        """Rename a file that was uploaded under another name. SFTP's plain rename never replaces a file."""
        if os.path.lexists(self._new_file(newpath)):
            raise SFTPFailure(_NAME_IN_USE)
        self.posix_rename(oldpath, newpath)

    def posix_rename(self, oldpath: bytes, newpath: bytes) -> None:
        """Rename a file over any that has the name, which is what a client asks for with this extension."""
        old, new = self._file(oldpath, self._folders.inbox), self._new_file(newpath)
        if self._open_upload(oldpath):
            raise SFTPFailure("close the file before renaming it")
        self.stat(oldpath)
        old.replace(new)
        sync_folder(new.parent)
        self._note("renamed", new)

    def mkdir(self, path: bytes, attrs: SFTPAttrs) -> None:
        """Succeed for a box that is there, since many clients make the folder that they are about to use."""
        _, name = self._place(path)
        if name:
            self._refuse()

    def _refuse(self, *_: Any) -> NoReturn:
        raise SFTPPermissionDenied("only plain files are put, fetched and removed here")

    rmdir = symlink = link = readlink = statvfs = fstatvfs = open56 = map_path = _refuse  # type: ignore[assignment]


def _plain(found: os.stat_result) -> SFTPAttrs:
    if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
        raise SFTPNoSuchFile("this is not a plain file")
    changed = int(found.st_mtime)
    return SFTPAttrs(permissions=stat.S_IFREG | 0o600, nlink=1, size=found.st_size, atime=changed, mtime=changed)


def _open_plain(path: Path) -> Download:
    _plain(path.lstat())
    return Download(path, opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK))


def _waiting_file(target: Path, pflags: int) -> AbstractContextManager[Download | None]:
    """Open the file that already has an upload's name, if any. Fail if the flags forbid what is found."""
    try:
        waiting = _open_plain(target)
    except FileNotFoundError:
        if pflags & FXF_CREAT:
            return nullcontext()
        raise SFTPNoSuchFile("no file of that name is waiting; send the whole file") from None
    if pflags & FXF_EXCL:
        waiting.close()
        raise SFTPFailure(_NAME_IN_USE)
    return waiting
