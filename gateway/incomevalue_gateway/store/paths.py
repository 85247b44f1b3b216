"""Where everything is in a home folder."""

from pathlib import Path
from typing import IO

from incomevalue.book.stored import Book
from incomevalue.files.output import sync_folder
from incomevalue_gateway.store.folders import Folders
from incomevalue_gateway.store.locks import is_locked, lock_file


class Places(Folders):
    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.state, self.settings = self.root / "state", self.root / "incomevalue.toml"
        self.submissions = self.state / "submissions"
        #: While `up` runs, its processes and their ports.
        self.processes = self.state / "processes.json"
        #: Beside the participants' folders, so that a finished file enters one by a rename.
        self.staging = self.outbox / ".staging"

    def folder_of(self, submission: str) -> Path:
        return self.submissions / submission

    def file_of(self, submission: str) -> Path:
        return self.folder_of(submission) / "file"

    def rejects_of(self, feed: str) -> Path:
        return self.folder_of(feed) / "rejects.csv"

    def book(self, feed: str) -> Book:
        return Book(self.folder_of(feed) / "book")

    def absent(self, feed: str) -> Path:
        """The feed's rows that are not in its book, being rejected or terminated."""
        return self.folder_of(feed) / "absent.arrow"

    def extras(self, run: str) -> Path:
        """The contracts that a run sent besides its book's: those carried, and those terminated."""
        return self.state / "extras" / run

    def values(self, run: str) -> Book:
        """A run's results so far, in the same parts as its book."""
        return Book(self.state / "runs" / run)

    def known(self, carrier: str) -> Path:
        """The ids of this carrier's contracts that each distributor has been sent."""
        return self.state / "known" / f"{carrier}.arrow"

    def move_to_outbox(self, staged: Path, participant: str, name: str) -> None:
        folder = self.outbox / participant
        if folder.is_symlink():
            raise PermissionError(f"outbox/{participant} is a link, and we do not follow links")
        folder.mkdir(exist_ok=True)
        staged.replace(folder / name)
        sync_folder(folder)

    def lock(self, name: str, patience: float = 0) -> IO[bytes] | None:
        """Held until the file is closed, or its holder dies. None if another process has it."""
        return lock_file(self._lock_path(name), patience)

    def is_running(self) -> bool:
        return is_locked(self._lock_path("up")) or is_locked(self._lock_path("gateway"))

    def _lock_path(self, name: str) -> Path:
        return self.state / f"{name}.lock"
