"""Watching FastStream's reads, so that they heal and so that health can prove they are happening.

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
    """At the stream's start: FastStream would create it at the end, and skip whatever is waiting."""
    try:
        await client.xgroup_create(stream, group, "0", mkstream=True)
    except ResponseError as error:
        if "BUSYGROUP" not in str(error):
            raise


class Reads:
    def __init__(self, group: str, is_allowed: Callable[[], bool]) -> None:
        self._group, self._is_allowed = group, is_allowed
        #: Why the last read failed, until one succeeds.
        self.trouble = ""
        self._last_logged = -float("inf")
        #: When each stream last answered a read.
        self.answered: dict[str, float] = {}

    def watch(self, client: Any) -> None:
        read, claim = client.xreadgroup, client.xautoclaim

        async def xreadgroup(**options: Any) -> Any:
            (stream,) = options["streams"]
            reply = await self._attempt(client, stream, lambda: read(**options))
            if reply is not None:
                self.answered[stream], self.trouble = time.monotonic(), ""
            return reply or []

        async def xautoclaim(**options: Any) -> Any:
            return await self._attempt(client, options["name"], lambda: claim(**options)) or (b"0-0", [])

        client.xreadgroup, client.xautoclaim = xreadgroup, xautoclaim

    async def _attempt(self, client: Any, stream: str, call: Callable[[], Awaitable[Any]]) -> Any:
        if not self._is_allowed():
            return await asyncio.sleep(_PAUSE_SECONDS / 5)
        try:
            return await call()
        except (RedisError, OSError) as error:
            self.complain(f"cannot read {stream}", error)
            if isinstance(error, ReadOnlyError):  # the address may now lead to the new primary
                await client.connection_pool.disconnect(inuse_connections=False)
            await asyncio.sleep(_PAUSE_SECONDS)
            with suppress(RedisError, OSError):
                await create_group(client, stream, self._group)
            return None

    def complain(self, what: str, error: BaseException) -> None:
        self.trouble = describe(error)
        if time.monotonic() - self._last_logged > _LOG_EVERY_SECONDS:
            self._last_logged = time.monotonic()
            log.error("%s, and will keep trying: %s", what, self.trouble)
