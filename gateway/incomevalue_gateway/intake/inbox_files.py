"""These functions list the files in the inbox: those to be taken, and those that need the operator's attention."""

import hashlib
import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import quote, unquote_to_bytes

from incomevalue.defaults import UNFINISHED_ENDINGS
from incomevalue_gateway.intake.receive import printable
from incomevalue_gateway.intake.writers import DONE
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import Leftover
from incomevalue_gateway.store.settings import Config

#: A file that is still in the inbox this long after it settled is reported as stalled.
_SLOW_SECONDS = 60


class InboxFile(NamedTuple):
    """Describes a file at one moment. The description differs once the file changes, or another takes its name."""

    changed_ns: int
    path: Path
    #: The part of the description that stays the same when only the file's owner or permissions change.
    identity: str

    @classmethod
    def of(cls, path: Path, status: os.stat_result) -> Self:
        name = hashlib.sha256(os.fsencode(f"{path.parent.name}/{path.name}")).hexdigest()[:16]
        return cls(status.st_ctime_ns, path, f"{name}-{status.st_ino}-{status.st_size}-{status.st_mtime_ns}")

    def as_leftover(self) -> Leftover:
        """Return the record that marks this file as taken."""
        within_inbox = f"{self.path.parent.name}/{self.path.name}"
        return Leftover(id=self.identity, path=quote(os.fsencode(within_inbox)))


def path_of(home: Home, leftover: Leftover) -> Path:
    return home.inbox / os.fsdecode(unquote_to_bytes(leftover.path))


def sender_folders(home: Home, config: Config) -> list[Path]:
    """List the folders in the inbox from which files are taken."""
    return [folder for folder in home.inbox.iterdir() if _is_sender_folder(folder, config)]


def _is_sender_folder(folder: Path, config: Config) -> bool:
    return _is_sender(folder.name, config) and not folder.is_symlink()


def _is_sender(name: str, config: Config) -> bool:
    if name == MARKET:
        return True
    if not re.fullmatch("[0-9]{4}", name):
        return False
    if config.participants is None:
        return True
    entry = config.registration(name)
    return entry is not None and entry.sends


def files_in(folders: Iterable[Path]) -> Iterator[InboxFile]:
    """Yield the files that are to be taken from these folders. A folder that cannot be read is skipped."""
    for folder in folders:
        with suppress(OSError):
            for path in folder.iterdir():
                if _is_ignored(path.name):
                    continue
                with suppress(FileNotFoundError):
                    status = path.lstat()
                    if not stat.S_ISDIR(status.st_mode):
                        yield InboxFile.of(path, status)


def _is_ignored(name: str) -> bool:
    """Tell whether a name is that of a hidden file, an Office lock file, an unfinished upload or a marker."""
    return name.startswith((".", "~$")) or name.lower().endswith((*UNFINISHED_ENDINGS, DONE))


def misplaced_files(home: Home, config: Config) -> list[str]:
    """Name the files and folders in the inbox that will never be taken."""
    misplaced = []
    for entry in home.inbox.glob("[!.]*"):
        if _is_sender_folder(entry, config):
            misplaced += [path for path in entry.glob("[!.]*") if path.is_dir()]
            continue
        # A participant's folder stays when it is removed from the register, and does no harm while it is empty.
        is_empty_folder = entry.is_dir() and not entry.is_symlink() and not any(entry.glob("*"))
        if not (is_empty_folder and config.participants):
            misplaced.append(entry)
    return [_display_name(home, path) for path in sorted(misplaced)]


def stalled_uploads(home: Home, config: Config) -> list[str]:
    """Name the files that have lain unchanged for longer than it should take to take one."""
    cutoff_ns = 1e9 * (time.time() - config.settle_seconds - _SLOW_SECONDS)
    taken = {leftover.id for leftover in home.ledger.all(Leftover)}
    waiting = (file for file in files_in(sender_folders(home, config)) if file.identity not in taken)
    return sorted(_display_name(home, file.path) for file in waiting if file.changed_ns < cutoff_ns)


def stuck_files(home: Home) -> list[str]:
    """Name the files that have been taken, and that the gateway has failed to remove."""
    return [_display_name(home, path_of(home, leftover)) for leftover in home.ledger.all(Leftover, "stuck")]


def _display_name(home: Home, path: Path) -> str:
    return printable(str(path.relative_to(home.root)))
