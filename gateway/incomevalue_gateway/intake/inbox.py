"""Taking files from the inbox, once an upload is complete."""

import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue.files.source import MB
from incomevalue.messaging.logs import log
from incomevalue_gateway.intake.uploads import keep, printable
from incomevalue_gateway.intake.writers import DONE, Writers, marker
from incomevalue_gateway.pvf.lines import MAX_PVF_BYTES
from incomevalue_gateway.store.folders import UNFINISHED_ENDINGS
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

_SLOW_SECONDS, _STALLED_SECONDS = 60, 900


def _is_a_senders(folder: Path, config: Config) -> bool:
    registered = config.participants is None or bool((entry := config.entry(folder.name)) and entry.sends)
    is_named = folder.name == MARKET or (registered and bool(re.fullmatch("[0-9]{4}", folder.name)))
    return is_named and not folder.is_symlink()


def _senders(home: Home, config: Config) -> list[Path]:
    return [folder for folder in home.inbox.iterdir() if _is_a_senders(folder, config)]


def _is_left_alone(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower().endswith((*UNFINISHED_ENDINGS, DONE))


def _uploads(folders: Iterable[Path]) -> Iterator[tuple[Path, tuple[int, ...]]]:
    for folder in folders:
        with suppress(OSError):
            for path in folder.iterdir():
                if not _is_left_alone(path.name) and not stat.S_ISDIR((found := path.lstat()).st_mode):
                    yield path, _look(found)


def misplaced(home: Home, config: Config) -> list[str]:
    """What is in the inbox and will never be taken."""
    strays = []
    for entry in home.inbox.glob("[!.]*"):
        if _is_a_senders(entry, config):
            strays += [path for path in entry.glob("[!.]*") if path.is_dir()]
        elif not entry.is_dir() or entry.is_symlink() or any(entry.glob("*")) or not config.participants:
            strays.append(entry)
    return [printable(str(path.relative_to(home.root))) for path in sorted(strays)]


def stalled(home: Home, config: Config) -> list[str]:
    """The files that have lain unchanged for longer than it takes to take one."""
    before = 1e9 * (time.time() - config.settle_seconds - _SLOW_SECONDS)
    found = (path for path, look in _uploads(_senders(home, config)) if look[0] < before)
    return sorted(printable(str(path.relative_to(home.root))) for path in found)


class Inbox:
    def __init__(self, home: Home) -> None:
        self._home, self._writers = home, Writers()
        self._unchanged: dict[tuple[Path, tuple[int, ...]], float] = {}

    def collect(self, config: Config) -> None:
        clock, folders = time.monotonic(), _senders(self._home, config)
        self._unchanged = {upload: self._unchanged.get(upload, clock) for upload in _uploads(folders)}
        self._writers.follow(folders)  # after the look, so that every write which it shows has been heard of
        settled = [upload for upload, since in self._unchanged.items() if clock - since >= config.settle_seconds]
        settled.sort(key=lambda upload: upload[1])  # oldest first: a later file replaces an earlier
        for path, look in settled:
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

    def _take(self, path: Path, look: tuple[int, ...], config: Config) -> None:
        name, found, sender = printable(path.name), path.lstat(), path.parent.name
        submission: Submission
        if sender == MARKET or not config.admits("carrier", sender):
            submission = MarketSubmission(id=new_id("market"), name=name, sender=None if sender == MARKET else sender)
        else:
            submission = Feed(id=new_id("feed"), name=name, carrier=sender, as_of=config.today())
        why: str | None
        if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
            why = "is a link or a device, not a plain file, and was not read"
        elif found.st_size > MAX_PVF_BYTES:
            why = f"is more than the limit of {MAX_PVF_BYTES // MB:,} MB"
        else:
            why = _give_facts(submission, config) if isinstance(submission, MarketSubmission) else None
            with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as content:
                if _look(os.fstat(content.fileno())) != look or not self._writers.are_done(path, content):
                    return
                keep(self._home, content, submission)
            if _look(path.lstat()) != look:  # it changed while we copied it; the copy has no record, and is swept away
                return
        if why:
            submission.refuse(f"{name}: {why}")
        with self._home.ledger.changing() as records:
            records.put(submission)
        try:
            if _look(path.lstat()) == look:  # else another has taken its name meanwhile
                marker(path).unlink(missing_ok=True)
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
