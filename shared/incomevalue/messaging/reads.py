"""A service proves here that it can read its streams, and makes its consumer groups again if Redis has lost them."""

import time
from collections.abc import Iterable
from typing import Any

from redis import RedisError, ResponseError

from incomevalue.messaging.broker import RETRY_SECONDS
from incomevalue.messaging.logs import Throttled
from incomevalue.messaging.transient import describe

#: The time after which a stream that has answered no probe is reported in `/health`.
_SILENT_SECONDS = 5
#: No entry comes after this id, so a read from it takes nothing.
_LAST_ID = f"{2**63}-0"


class Reads:
    """This probes one service's streams, since FastStream says nothing of a read that finds no message."""

    def __init__(self, redis: Any, group: str, consumer: str) -> None:
        self._redis = redis
        self._group = group
        self._consumer = consumer
        self._errors = Throttled()
        #: The time at which each stream last answered a probe, and the error of any whose last probe failed.
        self._answered_at: dict[str, float] = {}
        self._probe_errors: dict[str, str] = {}
        #: The last error that one of FastStream's own reads met, and when.
        self._read_error = ""
        self._read_failed_at = -float("inf")

    def probe(self, streams: Iterable[str]) -> bool:
        """Read from each stream as a subscriber does, but take nothing. Return whether all of them answered."""
        for stream in streams:
            try:
                self._probe_one(stream)
            except (RedisError, OSError) as error:
                self._probe_errors[stream] = describe(error)
                self._errors.log(f"cannot read {stream}", describe(error))
            else:
                self._probe_errors.pop(stream, None)
                self._answered_at[stream] = time.monotonic()
        return not self._probe_errors

    def _probe_one(self, stream: str) -> None:
        try:
            self._redis.xreadgroup(self._group, self._consumer, {stream: _LAST_ID}, count=1)
        except ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
            self._create_group(stream)

    def _create_group(self, stream: str) -> None:
        """Create the group at the stream's start. FastStream would put it at the end, and skip what is waiting."""
        try:
            self._redis.xgroup_create(stream, self._group, "0", mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise

    def note_read_error(self, error: Exception) -> None:
        self._read_error = describe(error)
        self._read_failed_at = time.monotonic()

    def problems(self) -> list[str]:
        """Name each stream that cannot be read. The monitor's threads call this, so it iterates over copies."""
        now = time.monotonic()
        errors = dict(self._probe_errors)
        problems = [f"not consuming {stream}: {error}" for stream, error in errors.items()]
        for stream, answered_at in list(self._answered_at.items()):
            if stream not in errors and now - answered_at > _SILENT_SECONDS:
                problems.append(f"not consuming {stream}")
        if not problems and now - self._read_failed_at < 2 * RETRY_SECONDS:
            problems.append(f"not consuming: {self._read_error}")
        return problems
