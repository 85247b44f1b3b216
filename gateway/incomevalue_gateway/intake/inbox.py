"""Taking files from the inbox, once an upload is complete."""

import fcntl
import os
import re
import signal
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from incomevalue.errors import InputError
from incomevalue.files.source import MB
from incomevalue.messaging.logs import log
from incomevalue_gateway.intake.uploads import keep, printable
from incomevalue_gateway.pvf.lines import MAX_PVF_BYTES
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import new_id, now
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

#: What clients call a file while they are still uploading it.
_UNFINISHED = re.compile(r"^(\.|~\$)|\.(part|partial|filepart|tmp|crdownload)$", re.IGNORECASE)
_STALLED_SECONDS = 900


def _is_a_senders(folder: Path) -> bool:
    return bool(re.fullmatch(f"[0-9]{{4}}|{MARKET}", folder.name)) and not folder.is_symlink()


def misplaced(home: Home) -> list[str]:
    """What is in the inbox and will never be taken."""
    strays = []
    for entry in home.inbox.glob("[!.]*"):
        strays += [path for path in entry.glob("[!.]*") if path.is_dir()] if _is_a_senders(entry) else [entry]
    return [printable(str(path.relative_to(home.root))) for path in sorted(strays)]


class Inbox:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._unchanged: dict[tuple[Path, tuple[int, ...]], float] = {}

    def collect(self, config: Config) -> None:
        clock = time.monotonic()
        self._unchanged = {upload: self._unchanged.get(upload, clock) for upload in self._uploads()}
        settled = [upload for upload, since in self._unchanged.items() if clock - since >= config.settle_seconds]
        for path, look in sorted(
            settled, key=lambda upload: upload[1]
        ):  # oldest first: a later file replaces an earlier
            try:
                self._take(path, look, config)
            except OSError as error:
                self._unchanged[path, look] = clock + 30
                log.error("cannot take a file from inbox/%s: %s", path.parent.name, error.strerror)

    def uploading(self) -> set[str]:
        """The senders with a file that is about to be taken. One that has stalled for long no longer counts."""
        fresh = (
            path for (path, _), since in self._unchanged.items() if 0 <= time.monotonic() - since < _STALLED_SECONDS
        )
        return {path.parent.name for path in fresh}

    def _uploads(self) -> Iterator[tuple[Path, tuple[int, ...]]]:
        for folder in self._home.inbox.iterdir():
            if _is_a_senders(folder):
                with suppress(OSError):
                    for path in folder.iterdir():
                        if not _UNFINISHED.search(path.name) and not stat.S_ISDIR((found := path.lstat()).st_mode):
                            yield path, _look(found)

    def _take(self, path: Path, look: tuple[int, ...], config: Config) -> None:
        name, found = printable(path.name), path.lstat()
        submission: Submission = MarketSubmission(id=new_id("market"), name=name)
        if path.parent.name != MARKET:
            today = now().astimezone(config.timezone).date()
            submission = Feed(id=new_id("feed"), name=name, carrier=path.parent.name, as_of=today)
        why: str | None
        if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
            why = "is a link or a device, not a plain file, and was not read"
        elif found.st_size > MAX_PVF_BYTES:
            why = f"is more than the limit of {MAX_PVF_BYTES // MB:,} MB"
        else:
            why = _give_facts(submission, config) if isinstance(submission, MarketSubmission) else None
            with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as content:
                if _look(os.fstat(content.fileno())) != look or _open_for_writing(content):
                    return
                keep(self._home, content, submission)
            if _look(path.lstat()) != look:  # it changed while we copied it; the copy has no record, and is swept away
                return
        if why:
            submission.refuse(f"{name}: {why}")
        with self._home.ledger.changing() as records:
            records.put(submission)
        try:
            path.unlink()  # if we die before this, the file is taken again and found to be a duplicate
        except PermissionError:
            self._unchanged[path, look] = float("inf")
            log.error("may not remove files from inbox/%s", path.parent.name)


def _give_facts(submission: MarketSubmission, config: Config) -> str | None:
    """They are kept with it, so that it is read the same way again whatever the settings become. Says what is wrong."""
    try:
        submission.options, facts = config.told_of(submission.name, {})
    except InputError as error:
        return str(error).removeprefix(f"{submission.name}: ")
    submission.facts = dict(facts)
    return None


def _look(found: os.stat_result) -> tuple[int, ...]:
    """Changes whenever the file does, or another takes its name."""
    return found.st_ctime_ns, found.st_size, found.st_ino, found.st_nlink


def _open_for_writing(content: IO[bytes]) -> bool:
    """Catches an upload that has stalled. Linux refuses a read lease on such a file, if it lets us ask at all."""
    if sys.platform != "linux":
        return False
    try:
        fcntl.fcntl(content, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease would otherwise send the fatal SIGIO
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
