"""Trouble that is no fault of the work in hand, and that the work can therefore wait out."""

import errno
import os
from typing import Any

from redis import exceptions as server

from incomevalue.messaging.logs import safe_description

_FULL, _READ_ONLY, _LOADING = "the server is out of memory", "the server is read-only", "the server is loading its data"
DENIED = "the server denies us a right"
_OF_THE_SERVER: dict[type[Exception], str] = {
    server.OutOfMemoryError: _FULL,
    server.ReadOnlyError: _READ_ONLY,
    server.BusyLoadingError: _LOADING,
    server.NoPermissionError: f"{DENIED}; does it have this release's deploy/users.acl?",
    server.AuthenticationError: "the server refuses our user or password",
    server.ConnectionError: "the server cannot be reached",
    server.TimeoutError: "the server does not answer",
}
_OF_THE_MACHINE = {
    errno.EMFILE: "this process is out of file descriptors",
    errno.ENFILE: "the machine is out of file descriptors",
    errno.ENOSPC: "a disk is full",
    errno.EDQUOT: "a disk's quota is used up",
}


def transient_reason(error: BaseException) -> str | None:
    """What the trouble is; None if the error is not of that kind."""
    said = safe_description(error)
    for number, why in _OF_THE_MACHINE.items():  # by its words, since libraries wrap it in errors of their own
        if isinstance(error, OSError | server.RedisError) and os.strerror(number) in str(error):
            return why
    for kind, why in _OF_THE_SERVER.items():
        if isinstance(error, kind):
            return f"{why} ({said})"
    if isinstance(error, server.ResponseError) and "user_script" not in str(error):
        return f"the server refuses the work ({said})"
    of_sqlite = type(error).__name__ in ("OperationalError", "DatabaseError")  # the SFTP server must not load SQLite
    return f"the ledger cannot be used ({said})" if of_sqlite else None


def describe(error: BaseException) -> str:
    return transient_reason(error) or safe_description(error)


def server_troubles(redis: Any) -> list[str]:
    """As the server itself tells them."""
    info = redis.info()
    found = {
        _FULL: 0 < info.get("maxmemory", 0) <= info.get("used_memory", 0),
        _READ_ONLY: info.get("role") == "slave",
        _LOADING: info.get("loading"),
        "the server cannot write to its disk": info.get("aof_last_write_status") == "err",
    }
    return [f"{why}; work waits, and goes on by itself" for why, applies in found.items() if applies]
