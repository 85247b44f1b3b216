"""These steps are common to every file that comes in, whether it is uploaded or submitted."""

import hashlib
from typing import IO

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.atomic import atomic_file, sync_folder
from incomevalue.files.source import BLOCK
from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import Submission

#: Everything that a bad file or a fault of ours can raise. A panic in polars is not an Exception.
ANY_ERROR = (Exception, pl.exceptions.PanicException)


def printable(name: str) -> str:
    """Return a file's name in a form that is safe to store and to show."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)[:255]


def refusal_reason(submission: Submission, error: BaseException) -> str:
    """Return the reason to give for refusing a file whose reading raised this error.

    A file that breaks its reader is refused too, so that it holds up no other. A transient error is raised again, so
    that the file stays queued.
    """
    if transient_reason(error):
        raise error
    if isinstance(error, InputError):
        return str(error)
    log.error("the file broke its reader", exc_info=error, extra={"subject": submission.id})
    return f"{submission.name}: cannot be read ({type(error).__name__})"


def store_copy(home: Home, content: IO[bytes], submission: Submission) -> None:
    """Copy a file into the home, and set the submission's size and hash.

    The copy is on disk when this returns, but it counts only once the caller has stored the submission.
    """
    path = home.file_of(submission.id)
    digest = hashlib.sha256()
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as copy:
        while block := content.read(BLOCK):
            digest.update(block)
            submission.size += copy.write(block)
    sync_folder(path.parent.parent)  # the submission's folder is new too
    submission.sha256 = digest.hexdigest()
