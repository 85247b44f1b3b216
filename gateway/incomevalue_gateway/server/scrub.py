"""Batches have birth dates, and Redis keeps deleted ones in its log. This module has the log rewritten after runs."""

import time
from typing import Any

from redis import ResponseError

from incomevalue.messaging.events import BatchSent
from incomevalue.messaging.logs import log

#: The wait after the last run before a rewrite, so that a busy hour is not all rewrites.
_QUIET_SECONDS = 5
#: The longest that further runs may put a rewrite off.
_LONGEST_DELAY_SECONDS = 600
#: The longest that a gateway which is stopping waits for its last rewrite.
_FINISH_SECONDS = 10


class Scrubber:
    """This decides when Redis should rewrite its log, and asks it to."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._last_busy = time.monotonic()
        #: The time since which a rewrite has been due. One is due at first, since the last process may have died.
        self._due_since: float | None = self._last_busy
        self._warned = False

    def poll(self, *, valuing: bool) -> bool:
        """Ask for a rewrite if it is time. Return whether one is still due."""
        now = time.monotonic()
        if valuing:
            self._last_busy = now
            if self._due_since is None:
                self._due_since = now
        if self._due_since is None:
            return False
        is_quiet = now - self._last_busy > _QUIET_SECONDS and not self._redis.xlen(BatchSent.stream)
        is_overdue = now - self._due_since > _LONGEST_DELAY_SECONDS
        if (is_quiet or is_overdue) and self._request_rewrite():
            # A rewrite during a run keeps that run's batches, so another is then due.
            self._due_since = None if is_quiet else now
        return self._due_since is not None

    def finish(self) -> None:
        """Ask for any rewrite that is due, and wait for it. Redis may be stopped next, and would abandon it."""
        deadline = time.monotonic() + _FINISH_SECONDS
        while time.monotonic() < deadline:
            if self._due_since is not None and self._request_rewrite():
                self._due_since = None
            info = self._redis.info("persistence")
            if self._due_since is None and not (info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"]):
                return
            time.sleep(0.05)

    def _request_rewrite(self) -> bool:
        """Ask Redis to rewrite its log, if it keeps one. Return False if it must be asked again later."""
        try:
            if self._redis.info("persistence").get("aof_enabled"):
                self._redis.bgrewriteaof()
        except ResponseError as error:
            if "in progress" in str(error):  # that rewrite may have begun before the batches were deleted
                return False
            if not self._warned:
                self._warned = True
                log.warning("birth dates stay in the server's log until it is rewritten, and we may not ask: %s", error)
        return True
