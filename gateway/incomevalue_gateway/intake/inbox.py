"""Taking files from the inbox, once an upload is complete."""

import hashlib
import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from incomevalue.defaults import UNFINISHED_ENDINGS
from incomevalue.errors import InputError
from incomevalue.files.output import sync_folder
from incomevalue.files.source import MB
from incomevalue.messaging.logs import log
from incomevalue.pvf.lines import MAX_PVF_BYTES
from incomevalue_gateway.intake.receive import printable, store_copy
from incomevalue_gateway.intake.writers import DONE, WriterMonitor, marker
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import Leftover, new_id
from incomevalue_gateway.store.retention import removing_unrecorded
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

_SLOW_SECONDS, _STALLED_SECONDS, _RETRY_SECONDS = 60, 900, 30


class _Upload(NamedTuple):
    """A file as it is now. It differs whenever the file does, or another takes its name."""

    changed_ns: int
    path: Path
    #: The part that stays the same when only the file's owner or rights change.
    identity: str


def _look_at(path: Path, found: os.stat_result) -> _Upload:
    name = hashlib.sha256(os.fsencode(f"{path.parent.name}/{path.name}")).hexdigest()[:16]
    return _Upload(found.st_ctime_ns, path, f"{name}-{found.st_ino}-{found.st_size}-{found.st_mtime_ns}")


def _is_a_senders(folder: Path, config: Config) -> bool:
    registered = config.participants is None or bool((entry := config.registration(folder.name)) and entry.sends)
    is_named = folder.name == MARKET or (registered and bool(re.fullmatch("[0-9]{4}", folder.name)))
    return is_named and not folder.is_symlink()


def _senders(home: Home, config: Config) -> list[Path]:
    return [folder for folder in home.inbox.iterdir() if _is_a_senders(folder, config)]


def _is_left_alone(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower().endswith((*UNFINISHED_ENDINGS, DONE))


def _uploads(folders: Iterable[Path]) -> Iterator[_Upload]:
    for folder in folders:
        with suppress(OSError):
            for path in folder.iterdir():
                with suppress(FileNotFoundError):
                    if not _is_left_alone(path.name) and not stat.S_ISDIR((found := path.lstat()).st_mode):
                        yield _look_at(path, found)


def _place(home: Home, path: Path) -> str:
    return printable(str(path.relative_to(home.root)))


def _path_of(home: Home, leftover: Leftover) -> Path:
    return home.inbox / os.fsdecode(unquote_to_bytes(leftover.path))


def misplaced_files(home: Home, config: Config) -> list[str]:
    """What is in the inbox and will never be taken."""
    strays = []
    for entry in home.inbox.glob("[!.]*"):
        if _is_a_senders(entry, config):
            strays += [path for path in entry.glob("[!.]*") if path.is_dir()]
        elif not entry.is_dir() or entry.is_symlink() or any(entry.glob("*")) or not config.participants:
            strays.append(entry)
    return [_place(home, path) for path in sorted(strays)]


def stalled_uploads(home: Home, config: Config) -> list[str]:
    """The files that have lain unchanged for longer than it takes to take one."""
    before = 1e9 * (time.time() - config.settle_seconds - _SLOW_SECONDS)
    taken = {leftover.id for leftover in home.ledger.all(Leftover)}
    waiting = (upload for upload in _uploads(_senders(home, config)) if upload.identity not in taken)
    return sorted(_place(home, upload.path) for upload in waiting if upload.changed_ns < before)


def stuck_files(home: Home) -> list[str]:
    """The files that have been taken, and that the gateway has tried in vain to remove."""
    return [_place(home, _path_of(home, leftover)) for leftover in home.ledger.all(Leftover, "stuck")]


class Inbox:
    """It takes each sender's files once, and in the order in which they came, since a later replaces an earlier."""

    def __init__(self, home: Home) -> None:
        self._home, self._writers = home, WriterMonitor()
        #: When each file was first seen as it is now, and when it was first seen with its content.
        self._unchanged: dict[_Upload, float] = {}
        self._arrived: dict[str, float] = {}
        #: When to try again, for each sender whose next file could not be taken.
        self._retry_at: dict[Path, float] = {}

    def collect(self, config: Config) -> None:
        clock, folders = time.monotonic(), _senders(self._home, config)
        uploads = self._without_leftovers(list(_uploads(folders)))
        self._unchanged = {upload: self._unchanged.get(upload, clock) for upload in uploads}
        self._arrived = {upload.identity: self._arrived.get(upload.identity, clock) for upload in uploads}
        self._writers.follow(folders)  # after the look, so that every write which it shows has been heard of
        waiting = {sender for sender, retry_at in self._retry_at.items() if clock < retry_at}
        for upload in sorted(uploads, key=lambda upload: (self._arrived[upload.identity], upload)):
            sender = upload.path.parent
            if sender in waiting or clock - self._unchanged[upload] < config.settle_seconds:
                waiting.add(sender)
                continue
            try:
                self._take(upload, config)
            except OSError as error:
                if os.path.lexists(upload.path):  # else its sender has just taken it back
                    self._retry_at[sender] = clock + _RETRY_SECONDS
                    waiting.add(sender)
                    log.error("cannot take a file from inbox/%s: %s", sender.name, error.strerror)

    def uploading(self) -> set[str]:
        """The senders with a file that is about to be taken. One that has stalled for long no longer counts."""
        clock = time.monotonic()
        return {
            upload.path.parent.name for upload, since in self._unchanged.items() if clock - since < _STALLED_SECONDS
        }

    def _without_leftovers(self, uploads: list[_Upload]) -> list[_Upload]:
        """Try again to remove the files that have been taken, and return the others."""
        by_identity = {upload.identity: upload for upload in uploads}
        for leftover in self._home.ledger.all(Leftover):
            by_identity.pop(leftover.id, None)
            self._remove(leftover)
        return list(by_identity.values())

    def _take(self, upload: _Upload, config: Config) -> None:
        name, sender = printable(upload.path.name), upload.path.parent.name
        submission: Submission
        if sender == MARKET or not config.admits("carrier", sender):
            submission = MarketSubmission(id=new_id("market"), name=name, sender=None if sender == MARKET else sender)
        else:
            submission = Feed(id=new_id("feed"), name=name, carrier=sender, as_of=config.today())
        found = upload.path.lstat()
        why: str | None
        if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
            why = "is a link or a device, not a plain file, and was not read"
        elif found.st_size > MAX_PVF_BYTES:
            why = f"is more than the limit of {MAX_PVF_BYTES // MB:,} MB"
        else:
            why = None
        leftover = Leftover(id=upload.identity, path=quote(os.fsencode(f"{sender}/{upload.path.name}")))
        with removing_unrecorded(self._home, [submission]):
            if why is None:
                if not self._copy(upload, submission):
                    return
                why = _give_facts(submission, config) if isinstance(submission, MarketSubmission) else None
            if why:
                submission.refuse(f"{name}: {why}")
            with self._home.ledger.changing() as records:
                records.put(submission)
                records.put(leftover)
        del self._unchanged[upload]
        self._remove(leftover)

    def _copy(self, upload: _Upload, submission: Submission) -> bool:
        """Return False if the file may still be open, or has changed."""
        path = upload.path
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as content:
            if _look_at(path, os.fstat(content.fileno())) != upload or not self._writers.are_done(path, content):
                return False
            store_copy(self._home, content, submission)
        return _look_at(path, path.lstat()) == upload

    def _remove(self, leftover: Leftover) -> None:
        """Its record stays until the file has gone, so that it is never taken twice."""
        path = _path_of(self._home, leftover)
        try:
            if _look_at(path, path.lstat()).identity == leftover.id:  # else another has taken its name meanwhile
                with suppress(OSError):
                    marker(path).unlink()
                path.unlink()
                sync_folder(path.parent)
        except FileNotFoundError:
            pass
        except OSError as error:
            if leftover.state != "stuck":
                log.error("cannot remove a file from inbox/%s: %s", path.parent.name, error.strerror)
                with self._home.ledger.edit(Leftover, leftover.id) as stored:
                    stored.state = "stuck"
            return
        with self._home.ledger.changing() as records:
            records.delete(leftover)


def _give_facts(submission: MarketSubmission, config: Config) -> str | None:
    """They are kept with it, so that it is read the same way again whatever the settings become. Says what is wrong."""
    try:
        submission.options, facts = config.market_file_reading(submission.name, {})
    except InputError as error:
        return str(error).removeprefix(f"{submission.name}: ")
    submission.facts = dict(facts)
    return None
