"""The gateway takes each file from the inbox once its upload is complete.

A file is first copied into the home. Then one transaction stores its submission and a `Leftover` record. Only after
that is the file removed from the inbox, and the `Leftover` deleted. So a crash at any point neither loses the file nor
lets it be taken twice.
"""

import os
import stat
import time
from contextlib import suppress
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue.files.atomic import sync_folder
from incomevalue.files.size_limits import MB
from incomevalue.messaging.logs import log
from incomevalue.pvf.lines import MAX_PVF_BYTES
from incomevalue_gateway.intake.inbox_files import InboxFile, files_in, path_of, sender_folders
from incomevalue_gateway.intake.receive import printable, store_copy
from incomevalue_gateway.intake.writers import WriterMonitor, marker
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import Leftover, new_id
from incomevalue_gateway.store.retention import removing_unrecorded
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

#: A file that has not changed for this long, and is still not taken, stops holding up its sender's scheduled runs.
_STALLED_SECONDS = 900
#: The pause before another attempt on a file that could not be taken.
_RETRY_SECONDS = 30


class Inbox:
    """Takes each sender's files once, and in the order in which they came, since a later one replaces an earlier."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._writers = WriterMonitor()
        #: When each file was first seen exactly as it is.
        self._unchanged_since: dict[InboxFile, float] = {}
        #: When each file was first seen with its present content, by its `identity`.
        self._arrived_at: dict[str, float] = {}
        #: When to try again, for each sender's folder whose next file could not be taken.
        self._retry_at: dict[Path, float] = {}

    def collect(self, config: Config) -> None:
        """Take every file that is ready, and queue it as a submission."""
        clock = time.monotonic()
        folders = sender_folders(self._home, config)
        files = self._without_leftovers(list(files_in(folders)))
        self._unchanged_since = {file: self._unchanged_since.get(file, clock) for file in files}
        self._arrived_at = {file.identity: self._arrived_at.get(file.identity, clock) for file in files}
        # Events are read after the files are listed, so that every write which the list shows has been heard of.
        self._writers.follow(folders)
        waiting_senders = {sender for sender, retry_at in self._retry_at.items() if clock < retry_at}
        for file in sorted(files, key=lambda file: (self._arrived_at[file.identity], file)):
            sender = file.path.parent
            if sender in waiting_senders or clock - self._unchanged_since[file] < config.settle_seconds:
                waiting_senders.add(sender)
                continue
            try:
                self._take(file, config)
            except OSError as error:
                if os.path.lexists(file.path):  # otherwise its sender has just removed it
                    self._retry_at[sender] = clock + _RETRY_SECONDS
                    waiting_senders.add(sender)
                    log.error("cannot take a file from inbox/%s: %s", sender.name, error.strerror)

    def uploading(self) -> set[str]:
        """Return the senders that have a file about to be taken. A file that has stalled for long does not count."""
        clock = time.monotonic()
        return {
            file.path.parent.name for file, since in self._unchanged_since.items() if clock - since < _STALLED_SECONDS
        }

    def _without_leftovers(self, files: list[InboxFile]) -> list[InboxFile]:
        """Try again to remove the files that have been taken, and return the others."""
        by_identity = {file.identity: file for file in files}
        for leftover in self._home.ledger.all(Leftover):
            by_identity.pop(leftover.id, None)
            self._remove(leftover)
        return list(by_identity.values())

    def _take(self, file: InboxFile, config: Config) -> None:
        """Queue or refuse a file, and remove it from the inbox. A file that may still be open is left there."""
        submission = _new_submission(file, config)
        problem = _reason_not_to_read(file.path)
        leftover = file.as_leftover()
        with removing_unrecorded(self._home, [submission]):
            if problem is None:
                if not self._copy(file, submission):
                    return
                if isinstance(submission, MarketSubmission):
                    problem = _record_facts(submission, config)
            if problem:
                submission.refuse(f"{submission.name}: {problem}")
            with self._home.ledger.changing() as records:
                records.put(submission)
                records.put(leftover)
        del self._unchanged_since[file]
        self._remove(leftover)

    def _copy(self, file: InboxFile, submission: Submission) -> bool:
        """Copy a file into the home. Return False if it may still be open, or changed before or during the copy."""
        path = file.path
        # The sender may just have put a link or a pipe in the file's place. Neither is followed or waited on.
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as content:
            if InboxFile.of(path, os.fstat(content.fileno())) != file or not self._writers.are_done(path, content):
                return False
            store_copy(self._home, content, submission)
        return InboxFile.of(path, path.lstat()) == file

    def _remove(self, leftover: Leftover) -> None:
        """Remove a file that has been taken. Its record stays until it has gone, so that it is never taken twice."""
        path = path_of(self._home, leftover)
        try:
            # Another file may have taken its name meanwhile, and that one must stay.
            if InboxFile.of(path, path.lstat()).identity == leftover.id:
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


def _new_submission(file: InboxFile, config: Config) -> Submission:
    """Make the record of a file. It is a feed if it is in a carrier's folder, and otherwise a market file."""
    name = printable(file.path.name)
    sender = file.path.parent.name
    if sender == MARKET:
        return MarketSubmission(id=new_id("market"), name=name)
    if config.admits("carrier", sender):
        return Feed(id=new_id("feed"), name=name, carrier=sender, as_of=config.today())
    return MarketSubmission(id=new_id("market"), name=name, sender=sender)


def _reason_not_to_read(path: Path) -> str | None:
    status = path.lstat()
    if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
        return "is a link or a device, not a plain file, and was not read"
    if status.st_size > MAX_PVF_BYTES:
        return f"is more than the limit of {MAX_PVF_BYTES // MB:,} MB"
    return None


def _record_facts(submission: MarketSubmission, config: Config) -> str | None:
    """Copy a market file's options and facts into its record, or return what is wrong with them.

    The file is then always read in the same way, whatever the settings become.
    """
    try:
        reading = config.market_file_reading(submission.name, {})
    except InputError as error:
        return str(error).removeprefix(f"{submission.name}: ")
    submission.options = reading.options
    submission.facts = dict(reading.facts)
    return None
