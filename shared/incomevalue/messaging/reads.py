"""FastStream's reads are supervised here, so that they recover from errors and `/health` can tell that they go on.

Left alone, FastStream stops for good when a group vanishes and spins on a refused command, and says nothing of a read
that finds no message. So the two calls with which it reads are wrapped on its client.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from redis import ReadOnlyError, RedisError, ResponseError

from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import describe

_PAUSE_SECONDS = 0.5
_LOG_EVERY_SECONDS = 30


async def create_group(client: Any, stream: str, group: str) -> None:
    """Create a consumer group at the stream's start. FastStream would put it at the end, and skip what is waiting."""
    try:
        await client.xgroup_create(stream, group, "0", mkstream=True)
    except ResponseError as error:
        if "BUSYGROUP" not in str(error):
            raise


class Reads:
    """This supervises one service's reads. While `is_allowed` returns false, they find nothing."""

    def __init__(self, group: str, is_allowed: Callable[[], bool]) -> None:
        self._group = group
        self._is_allowed = is_allowed
        #: The description of the last error. A successful read clears it.
        self.last_error = ""
        self._last_logged = -float("inf")
        #: The time at which each stream last answered a read.
        self.answered_at: dict[str, float] = {}

    def watch(self, client: Any) -> None:
        """Replace the client's two reading calls with ones that return an empty reply in place of an error."""
        plain_xreadgroup = client.xreadgroup
        plain_xautoclaim = client.xautoclaim

        async def xreadgroup(**options: Any) -> Any:
            (stream,) = options["streams"]
            reply = await self._read(client, stream, lambda: plain_xreadgroup(**options))
            if reply is not None:
                self.answered_at[stream] = time.monotonic()
                self.last_error = ""
            return reply or []

        async def xautoclaim(**options: Any) -> Any:
            reply = await self._read(client, options["name"], lambda: plain_xautoclaim(**options))
            return reply or (b"0-0", [])

        client.xreadgroup = xreadgroup
        client.xautoclaim = xautoclaim

    async def _read(self, client: Any, stream: str, call: Callable[[], Awaitable[Any]]) -> Any:
        """Return the call's reply. If it fails or is not allowed, pause and return None."""
        if not self._is_allowed():
            await asyncio.sleep(_PAUSE_SECONDS / 5)
            return None
        try:
            return await call()
        except (RedisError, OSError) as error:
            self.report_error(f"cannot read {stream}", error)
            if isinstance(error, ReadOnlyError):  # the address may now lead to the new primary
                await client.connection_pool.disconnect(inuse_connections=False)
            await asyncio.sleep(_PAUSE_SECONDS)
            with suppress(RedisError, OSError):  # Redis may have lost the group with its data
                await create_group(client, stream, self._group)
            return None

    def report_error(self, what: str, error: BaseException) -> None:
        """Keep an error for `/health`, and log it unless one was logged lately."""
        self.last_error = describe(error)
        if time.monotonic() - self._last_logged > _LOG_EVERY_SECONDS:
            self._last_logged = time.monotonic()
            log.error("%s, and will keep trying: %s", what, self.last_error)
