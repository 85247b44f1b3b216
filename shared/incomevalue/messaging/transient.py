"""Transient errors are recognised here. They are no fault of the work in progress, which can wait and retry."""

import errno
import os
from typing import Any

from redis import exceptions as redis_errors

from incomevalue.messaging.logs import safe_description

_FULL = "the server is out of memory"
_READ_ONLY = "the server is read-only"
_LOADING = "the server is loading its data"
DENIED = "the server denies us a right"
#: The reason for each transient error of Redis. A subclass comes before its base, since the first match is used.
_REDIS_REASONS: dict[type[Exception], str] = {
    redis_errors.OutOfMemoryError: _FULL,
    redis_errors.ReadOnlyError: _READ_ONLY,
    redis_errors.BusyLoadingError: _LOADING,
    redis_errors.NoPermissionError: f"{DENIED}; does it have this release's deploy/users.acl?",
    redis_errors.AuthenticationError: "the server refuses our user or password",
    redis_errors.ConnectionError: "the server cannot be reached",
    redis_errors.TimeoutError: "the server does not answer",
}
_MACHINE_REASONS = {
    errno.EMFILE: "this process is out of file descriptors",
    errno.ENFILE: "the machine is out of file descriptors",
    errno.ENOSPC: "a disk is full",
    errno.EDQUOT: "a disk's quota is used up",
}


class NotYetError(Exception):
    """The work must wait for something that its own service is seeing to. Nothing is wrong, so nothing is reported."""


def transient_reason(error: BaseException) -> str | None:
    """Describe an error if it is transient. Return None if it is not."""
    if isinstance(error, OSError | redis_errors.RedisError):
        # The text is matched, and not the number, since libraries wrap these errors in their own.
        for number, reason in _MACHINE_REASONS.items():
            if os.strerror(number) in str(error):
                return reason
    detail = safe_description(error)
    for kind, reason in _REDIS_REASONS.items():
        if isinstance(error, kind):
            return f"{reason} ({detail})"
    if isinstance(error, redis_errors.ResponseError) and "user_script" not in str(error):
        return f"the server refuses the work ({detail})"
    # SQLite's errors are matched by name, since the SFTP server must not load SQLite.
    if type(error).__name__ in ("OperationalError", "DatabaseError"):
        return f"its database cannot be used ({detail})"
    return None


def describe(error: BaseException) -> str:
    """Describe any error, in words that are safe to log."""
    return transient_reason(error) or safe_description(error)


def redis_problems(redis: Any) -> list[str]:
    """Ask Redis about itself, and list the conditions that make work wait."""
    info = redis.info()
    problems = []
    if 0 < info.get("maxmemory", 0) <= info.get("used_memory", 0):
        problems.append(_FULL)
    if info.get("role") == "slave":
        problems.append(_READ_ONLY)
    if info.get("loading"):
        problems.append(_LOADING)
    if info.get("aof_last_write_status") == "err":
        problems.append("the server cannot write to its disk")
    return [f"{problem}; work waits, and goes on by itself" for problem in problems]
