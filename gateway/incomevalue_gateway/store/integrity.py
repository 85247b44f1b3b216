"""Whether the files that the ledger names are there, and as they were written."""

import hashlib
import shutil
from pathlib import Path

from incomevalue.book.arrow_files import DamagedError, check_frame, place_of, reading_stored
from incomevalue.files.output import whole_file
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import Feed, Submission


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_original(home: Home, submission: Submission) -> None:
    """Raise DamagedError unless the stored copy of a file that was handed in has the hash that it came with."""
    path = home.file_of(submission.id)
    what = f"{place_of(path)}, the stored copy of {submission.name},"
    with reading_stored(what):
        found = sha256_of(path)
    if found != submission.sha256:
        raise DamagedError(f"{what} is damaged")


def has_sound_original(home: Home, submission: Submission) -> bool:
    try:
        check_original(home, submission)
    except DamagedError:
        return False
    return True


def sound_original(home: Home, submission: Submission) -> Path:
    """Return the stored copy of a file. If it is damaged and the same file was handed in twice, mend it first."""
    try:
        check_original(home, submission)
    except DamagedError:
        for twin in home.ledger.all(type(submission), sha256=submission.sha256):
            if has_sound_original(home, twin):
                home.folder_of(submission.id).mkdir(parents=True, exist_ok=True)
                with home.file_of(twin.id).open("rb") as content, whole_file(home.file_of(submission.id)) as copy:
                    shutil.copyfileobj(content, copy)
                break
        else:
            raise
    return home.file_of(submission.id)


def _book_files(home: Home, feed: Feed) -> list[Path]:
    book = home.book(feed.id)
    return [*map(book.path, range(feed.batches)), home.absent(feed.id)]


def check_book(home: Home, feed: Feed) -> None:
    """Raise DamagedError unless every part of a feed's book is there and sound."""
    for path in _book_files(home, feed):
        check_frame(path)


def require_book(home: Home, feed: Feed) -> None:
    """Raise DamagedError unless every part is there. That is enough before the parts are read, which checks them."""
    for path in _book_files(home, feed):
        with reading_stored(place_of(path)):
            path.stat()
