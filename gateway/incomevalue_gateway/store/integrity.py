"""These checks confirm that the files which the ledger names exist, and are as they were written.

The "original" of a submission is the home's copy of the file that was submitted.
"""

import hashlib
import shutil
from pathlib import Path

from incomevalue.book.arrow_files import DamagedError, check_frame, place_of, reading_stored
from incomevalue.files.atomic import atomic_file
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import Feed, Submission


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_original(home: Home, submission: Submission) -> None:
    """Raise DamagedError unless the stored copy of a submitted file has the hash that it came with."""
    path = home.file_of(submission.id)
    description = f"{place_of(path)}, the stored copy of {submission.name},"
    with reading_stored(description):
        sha256 = sha256_of(path)
    if sha256 != submission.sha256:
        raise DamagedError(f"{description} is damaged")


def has_intact_original(home: Home, submission: Submission) -> bool:
    try:
        check_original(home, submission)
    except DamagedError:
        return False
    return True


def verified_original(home: Home, submission: Submission) -> Path:
    """Return the path of a submitted file's stored copy, once its hash is checked.

    A damaged copy is restored from another submission of the same file. If there is none, raise DamagedError.
    """
    try:
        check_original(home, submission)
    except DamagedError:
        if not _restore_from_twin(home, submission):
            raise
    return home.file_of(submission.id)


def _restore_from_twin(home: Home, submission: Submission) -> bool:
    """Copy an intact file with the same hash over a submission's own. Return False if there is none."""
    for twin in home.ledger.all(type(submission), sha256=submission.sha256):
        if has_intact_original(home, twin):
            home.folder_of(submission.id).mkdir(parents=True, exist_ok=True)
            with home.file_of(twin.id).open("rb") as content, atomic_file(home.file_of(submission.id)) as copy:
                shutil.copyfileobj(content, copy)
            return True
    return False


def _book_files(home: Home, feed: Feed) -> list[Path]:
    book = home.book(feed.id)
    parts = [book.path(part) for part in range(feed.batches)]
    return [*parts, home.absent(feed.id)]


def check_book(home: Home, feed: Feed) -> None:
    """Raise DamagedError unless every part of a feed's book exists and is intact."""
    for path in _book_files(home, feed):
        check_frame(path)


def require_book(home: Home, feed: Feed) -> None:
    """Raise DamagedError unless every part of a feed's book exists.

    That is enough if the parts are about to be read, since reading a part checks it.
    """
    for path in _book_files(home, feed):
        with reading_stored(place_of(path)):
            path.stat()
