"""What every file that comes in has done to it."""

import hashlib
from typing import IO

from incomevalue.errors import InputError
from incomevalue.files.output import sync_folder, whole_file
from incomevalue.files.source import BLOCK
from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import Submission


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)[:255]


def refusal_reason(submission: Submission, error: BaseException) -> str:
    """Why a file could not be read. A file that breaks its reader is refused too, so that it holds up no other.

    Trouble of our own is raised again: the file stays queued.
    """
    if transient_reason(error):
        raise error
    if isinstance(error, InputError):
        return str(error)
    log.error("the file broke its reader", exc_info=error, extra={"subject": submission.id})
    return f"{submission.name}: cannot be read ({type(error).__name__})"


def store_copy(home: Home, content: IO[bytes], submission: Submission) -> None:
    """Copy a file into the gateway's own state. It counts only once its record is stored."""
    path, digest = home.file_of(submission.id), hashlib.sha256()
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as copy:
        while block := content.read(BLOCK):
            digest.update(block)
            submission.size += copy.write(block)
    sync_folder(path.parent.parent)
    submission.sha256 = digest.hexdigest()
