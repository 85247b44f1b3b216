"""A listener is how a job on received files reports to whoever asked for it, while it works."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from incomevalue.files.source import Source


class Listener(Protocol):
    """Receives a job's messages and progress. A command prints them, and a public function issues Python warnings."""

    def note(self, message: str) -> None:
        """Report what was done with the files, such as that one replaces another."""

    def warn(self, message: str) -> None:
        """Report something in the input that deserves a look."""

    def reading(self, paths: list[Path]) -> AbstractContextManager[list[Source]]:
        """Give a source for each path, and show how far they have been read until the block ends."""
