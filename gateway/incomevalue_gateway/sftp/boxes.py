"""A participant sees /outbox and, if it sends files, /inbox. Each of these boxes is a flat list of plain files."""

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
from incomevalue.files.atomic import sync_folder
from incomevalue.files.size_limits import MB
from incomevalue.messaging.logs import log
from incomevalue_gateway.sftp.uploads import Upload, sizes_beside
from incomevalue_gateway.store.folders import Folders
from incomevalue_gateway.store.register import Registration

TRANSFERS = Counter("incomevalue_sftp_transfers", "Files received, cut off or refused, sent and removed", ["outcome"])
# Prometheus cannot see the first rise of a series unless it was there at zero.
for _outcome in ("received", "discarded", "renamed", "sent", "removed"):
    TRANSFERS.labels(_outcome)
#: The most files that one session may have open.
_MOST_OPEN = 16
#: The most files that may wait in one inbox.
_MOST_WAITING = 1000
_LONGEST_NAME = 200
#: The prefix that lftp gives a file's name while it is still sending the file.
_UNFINISHED_START = ".in."
_NAME_IN_USE = "a file of that name is already waiting; remove it first, or use another name"


class Download(FileIO):
    """This is a file that is open for reading. It counts the bytes that the client has been sent."""

    sent = 0


class Boxes(SFTPServer):
    """This is one session's file system. asyncssh calls its public methods, one for each SFTP request.

    `registration` returns the participant's current entry in the register, and raises if its key has been removed.
    `uploads` holds the open uploads of all the participant's sessions, since they share one limit.
    """

    def __init__(
        self,
        chan: SSHServerChannel[Any],
        folders: Folders,
        registration: Callable[[], Registration],
        uploads: set[Upload],
    ) -> None:
        super().__init__(chan)
        self._folders = folders
        self._registration = registration
        self._uploads = uploads
        self._user: str = chan.get_extra_info("username")
        self._open: list[Upload | Download] = []
        #: The size of the files that wait in the inbox, as last measured.
        self._waiting_bytes = 0

    def _boxes(self) -> dict[str, Path]:
        """Return the folder behind each box that this participant has."""
        boxes = {}
        if self._registration().sends:
            boxes["inbox"] = self._folders.inbox / self._user
        boxes["outbox"] = self._folders.outbox / self._user
        return boxes

    def realpath(self, path: bytes) -> bytes:
        return b"/" + posixpath.normpath(b"/" + path).lstrip(b"/")

    def _locate(self, path: bytes) -> tuple[Path | None, str]:
        """Split a client's path into its box's folder and a file's name.

        The name is empty for a box itself. For the top folder, the box is also None.
        """
        box, _, name = os.fsdecode(self.realpath(path))[1:].partition("/")
        boxes = self._boxes()
        if not box:
            return None, name
        if box not in boxes or "/" in name or "\0" in name or boxes[box].is_symlink():
            listed = " and ".join(f"/{box_name}" for box_name in boxes)
            raise SFTPNoSuchFile(f"there is only {listed}")
        return boxes[box], name

    def _file(self, path: bytes, within: Path | None = None) -> Path:
        """Return the real path of a file in a box. `within`, the home's inbox or outbox, says which box it must be."""
        box, name = self._locate(path)
        if not (box and name) or within not in (None, box.parent):
            raise SFTPPermissionDenied("files are put in /inbox, and fetched from /outbox")
        return box / name

    def _log_transfer(self, outcome: str, path: Path, detail: str = "") -> None:
        TRANSFERS.labels(outcome).inc()
        log.info("%s: %s %r%s", self._user, outcome, f"/{path.parent.parent.name}/{path.name}", detail)

    def _find_upload(self, path: bytes) -> Upload | None:
        """Find this session's upload of that name. No other session sees it until it is closed."""
        box, name = self._locate(path)
        for opened in reversed(self._open):
            if box and isinstance(opened, Upload) and opened.target == box / name:
                return opened
        return None

    def stat(self, path: bytes) -> SFTPAttrs:
        if upload := self._find_upload(path):
            return self.fstat(upload)
        box, name = self._locate(path)
        if box and name:
            return _plain_attributes((box / name).lstat())
        now = int(time.time())
        return SFTPAttrs(permissions=stat.S_IFDIR | 0o700, nlink=2, size=0, atime=now, mtime=now)

    lstat = stat

    def fstat(self, file_obj: Any) -> SFTPAttrs:
        file = file_obj.file if isinstance(file_obj, Upload) else file_obj
        return _plain_attributes(os.fstat(file.fileno()))

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        box, name = self._locate(path)
        if name:
            raise SFTPNoSuchFile("this is not a folder")
        if box:
            entries = sorted(file.name for file in box.glob("*"))
        else:
            entries = list(self._boxes())
        for entry in map(os.fsencode, entries):
            with suppress(OSError, SFTPError):  # it has just been taken, or is not a plain file
                yield SFTPName(entry, attrs=self.stat(posixpath.join(path, entry)))

    def format_user(self, uid: int | None) -> str:
        """Name the owner. Clients read a listing by counting its columns, so neither it nor the group may be blank."""
        return self._user

    def format_group(self, gid: int | None) -> str:
        return self._user

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> Upload | Download:
        if len(self._open) >= _MOST_OPEN:
            raise SFTPFailure(f"a session may have {_MOST_OPEN} files open")
        if pflags & FXF_WRITE:
            return await self._begin_upload(path, pflags)
        download = _open_plain(self._file(path, self._folders.outbox))
        self._open.append(download)
        return download

    def _new_file(self, path: bytes) -> Path:
        """Return the real path for a new file in the inbox.

        A name that the gateway would never take is refused, unless it shows that the client will rename the file.
        """
        target = self._file(path, self._folders.inbox)
        if target.name.startswith(_UNFINISHED_START) or target.name.lower().endswith(UNFINISHED_ENDINGS):
            return target
        if target.name.startswith((".", "~$")) or len(os.fsencode(target.name)) > _LONGEST_NAME:
            raise SFTPPermissionDenied(
                f"a name may not start with a dot or ~$, or be longer than {_LONGEST_NAME} bytes"
            )
        return target

    async def _begin_upload(self, path: bytes, pflags: int) -> Upload:
        """Begin an upload. Unless the client truncates, it starts as a copy of any waiting file of that name."""
        target = self._new_file(path)
        target.parent.mkdir(exist_ok=True)
        other_sizes = sizes_beside(target)
        if len(other_sizes) >= _MOST_WAITING:
            raise SFTPFailure(f"the inbox already holds {_MOST_WAITING:,} files")
        self._waiting_bytes = sum(other_sizes)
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
        """Return the bytes that the inbox may hold. The upload fails if its sender may no longer log in."""
        try:
            return self._registration().max_mb * MB
        except SFTPError as error:
            upload.failure = error.reason
            raise

    def _room(self, upload: Upload) -> int:
        """Return the bytes by which an upload may yet grow."""
        uploading_bytes = sum(other.size for other in self._uploads)
        return self._limit(upload) - self._waiting_bytes - uploading_bytes

    def read(self, file_obj: Any, offset: int, size: int) -> bytes:
        if not isinstance(file_obj, Download):
            self._refuse()
        self._registration()  # a download stops as soon as its key is removed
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
        if upload := self._find_upload(path):
            self.fsetstat(upload, attrs)
            return
        upload = await self._begin_upload(path, FXF_WRITE)
        try:
            self.fsetstat(upload, attrs)
            await self.closed_by_the_client(upload)
        finally:
            self.close(upload)

    lsetstat = setstat

    def fsync(self, file_obj: Any) -> None:
        """Do nothing, since a file is synced when it is closed."""

    async def closed_by_the_client(self, file_obj: object) -> None:
        """Finish an upload. Only the client's own request to close it shows that the file is whole."""
        if isinstance(file_obj, Upload):
            await file_obj.finish(self._limit(file_obj))
            self._waiting_bytes += file_obj.size
            self._log_transfer("received", file_obj.target, f", {file_obj.size:,} bytes")

    def close(self, file_obj: Any) -> None:
        """Release a file, and discard it if it is an unfinished upload. asyncssh also calls this as a session ends."""
        self._open.remove(file_obj)
        if isinstance(file_obj, Upload):
            self._uploads.discard(file_obj)
            if file_obj.discard():
                reason = file_obj.failure or "it was not closed whole"
                self._log_transfer("discarded", file_obj.target, f" after {file_obj.size:,} bytes: {reason}")
        else:
            size = os.fstat(file_obj.fileno()).st_size
            self._log_transfer("sent", Path(file_obj.name), f", {file_obj.sent:,} of {size:,} bytes")
            file_obj.close()

    def remove(self, path: bytes) -> None:
        self.stat(path)  # raises unless it is a plain file
        file = self._file(path)
        file.unlink()
        self._log_transfer("removed", file)

    def rename(self, oldpath: bytes, newpath: bytes) -> None:
        """Rename a file that was uploaded under another name. SFTP's plain rename never replaces a file."""
        if os.path.lexists(self._new_file(newpath)):
            raise SFTPFailure(_NAME_IN_USE)
        self.posix_rename(oldpath, newpath)

    def posix_rename(self, oldpath: bytes, newpath: bytes) -> None:
        """Rename a file over any that has the name, which is what a client asks for with this extension."""
        old = self._file(oldpath, self._folders.inbox)
        new = self._new_file(newpath)
        if self._find_upload(oldpath):
            raise SFTPFailure("close the file before renaming it")
        self.stat(oldpath)  # raises unless it is a plain file
        old.replace(new)
        sync_folder(new.parent)
        self._log_transfer("renamed", new)

    def mkdir(self, path: bytes, attrs: SFTPAttrs) -> None:
        """Succeed for a box that is there, since many clients make the folder that they are about to use."""
        _, name = self._locate(path)
        if name:
            self._refuse()

    def _refuse(self, *_: Any) -> NoReturn:
        raise SFTPPermissionDenied("only plain files are put, fetched and removed here")

    rmdir = symlink = link = readlink = statvfs = fstatvfs = open56 = map_path = _refuse  # type: ignore[assignment]


def _plain_attributes(status: os.stat_result) -> SFTPAttrs:
    """Describe a plain file to the client. Anything else is refused, since a link could lead out of the box."""
    if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
        raise SFTPNoSuchFile("this is not a plain file")
    changed = int(status.st_mtime)
    return SFTPAttrs(permissions=stat.S_IFREG | 0o600, nlink=1, size=status.st_size, atime=changed, mtime=changed)


def _open_plain(path: Path) -> Download:
    """Open a plain file. If it is swapped after the check, the flags keep a link or a pipe from doing harm."""
    _plain_attributes(path.lstat())
    return Download(path, opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK))


def _waiting_file(target: Path, pflags: int) -> AbstractContextManager[Download | None]:
    """Open the file that already has an upload's name, if any. Fail if the flags forbid its presence or absence."""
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
