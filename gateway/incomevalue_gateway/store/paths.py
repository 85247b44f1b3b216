"""This module says where everything is in a home folder."""

from pathlib import Path
from typing import IO

from incomevalue.book.stored import Book
from incomevalue.files.atomic import sync_folder
from incomevalue.files.locks import is_locked, lock_file
from incomevalue_gateway.store.folders import Folders


class HomePaths(Folders):
    """Holds the paths and the locks of a home, without opening its ledger. Feeds and runs are named by their ids."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.state = self.root / "state"
        self.settings = self.root / "incomevalue.toml"
        self.submissions = self.state / "submissions"
        #: The list of `up`'s processes and their ports, which exists while it runs.
        self.processes = self.state / "processes.json"
        #: Files being built. The folder is beside the participants', so that a finished file enters one by a rename.
        self.staging = self.outbox / ".staging"

    def folder_of(self, submission: str) -> Path:
        return self.submissions / submission

    def file_of(self, submission: str) -> Path:
        """Return the path of the stored copy of a submitted file."""
        return self.folder_of(submission) / "file"

    def rejects_of(self, feed: str) -> Path:
        return self.folder_of(feed) / "rejects.csv"

    def book(self, feed: str) -> Book:
        return Book(self.folder_of(feed) / "book")

    def absent(self, feed: str) -> Path:
        """Return the path of a feed's rows that are not in its book, because they are rejected or terminated."""
        return self.folder_of(feed) / "absent.arrow"

    def extras(self, run: str) -> Path:
        """Return the path of the carried and terminated contracts that a run sent besides those of its book."""
        return self.state / "extras" / run

    def values(self, run: str) -> Book:
        """Return a run's results so far, which are in the same parts as its book."""
        return Book(self.state / "runs" / run)

    def known(self, carrier: str) -> Path:
        """Return the path of the list of a carrier's contracts that each distributor has been sent."""
        return self.state / "known" / f"{carrier}.arrow"

    def known_after(self, run: str) -> Path:
        """Return the path of the list that replaces `known` when a run is delivered."""
        return self.values(run).folder / "known"

    def move_to_outbox(self, staged: Path, participant: str, name: str) -> None:
        """Rename a finished file into a participant's outbox, and sync the folder so that the rename is on disk."""
        folder = self.outbox / participant
        if folder.is_symlink():
            raise PermissionError(f"outbox/{participant} is a link, and we do not follow links")
        folder.mkdir(exist_ok=True)
        staged.replace(folder / name)
        sync_folder(folder)

    def lock(self, name: str, patience: float = 0) -> IO[bytes] | None:
        """Take one of the home's locks, until the file that is returned is closed or this process dies.

        Return None if another process still has it after `patience` seconds. Never take a lock just to test it, since
        that can stop its rightful owner: `is_running` shows how to ask.
        """
        return lock_file(self._lock_path(name), patience)

    def is_running(self) -> bool:
        """Tell whether `up` or a gateway is running on this home."""
        return is_locked(self._lock_path("up")) or is_locked(self._lock_path("gateway"))

    def _lock_path(self, name: str) -> Path:
        return self.state / f"{name}.lock"
