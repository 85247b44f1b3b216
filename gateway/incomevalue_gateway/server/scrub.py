"""Taking finished batches, which have birth dates, off the server's disk: its log keeps them until rewritten."""

import time
from typing import Any

from redis import ResponseError

from incomevalue.messaging.events import BatchSent
from incomevalue.messaging.logs import log

#: After the last run, so that a busy hour is not all rewrites; and the longest that other work may put one off.
_QUIET_SECONDS, _LONGEST_SECONDS = 5, 600
_LAST_SECONDS = 10


class Scrubber:
    def __init__(self, redis: Any) -> None:
        """The last process may have died with one due."""
        self._redis, self._busy = redis, time.monotonic()
        self._due_since: float | None = self._busy
        self._warned = False

    def poll(self, *, valuing: bool) -> bool:
        """Says whether a rewrite is still to come."""
        now = time.monotonic()
        if valuing:
            self._busy, self._due_since = now, self._due_since or now
        if self._due_since is None:
            return False
        quiet = now - self._busy > _QUIET_SECONDS and not self._redis.xlen(BatchSent.stream)
        if (quiet or now - self._due_since > _LONGEST_SECONDS) and self._rewrite():
            self._due_since = None if quiet else now
        return self._due_since is not None

    def finish(self) -> None:
        """As the gateway stops. It waits for the rewrite, since a server that is stopped next would abandon it."""
        deadline = time.monotonic() + _LAST_SECONDS
        while time.monotonic() < deadline:
            if self._due_since is not None and self._rewrite():
                self._due_since = None
            log_is = self._redis.info("persistence")
            if self._due_since is None and not (log_is["aof_rewrite_in_progress"] or log_is["aof_rewrite_scheduled"]):
                return
            time.sleep(0.05)

    def _rewrite(self) -> bool:
        try:
            if self._redis.info("persistence").get("aof_enabled"):
                self._redis.bgrewriteaof()
        except ResponseError as error:
            if "in progress" in str(error):  # which may have begun too early
                return False
            if not self._warned:
                self._warned = True
                log.warning("birth dates stay in the server's log until it is rewritten, and we may not ask: %s", error)
        return True
