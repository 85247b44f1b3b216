"""FastStream's broker is set up here: how it reaches Redis, and how a stream entry becomes a typed event."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from faststream import AckPolicy, StreamMessage
from faststream.redis import RedisBroker, RedisSentinelBroker
from redis import RedisError
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelManagedConnection, SentinelManagedSSLConnection
from redis.backoff import ConstantBackoff, NoBackoff

from incomevalue.messaging.connection import TIMEOUTS, address_of
from incomevalue.messaging.events import EVENTS, Event

#: The time that messages in progress are given to finish, when a service stops.
DRAIN_SECONDS = 25
RETRY_SECONDS = 0.5


def create_broker(url: str, middleware: Any, on_read_error: Callable[[Exception], None]) -> RedisBroker:
    """Make a broker whose subscribers wait out any error from Redis, and leave acknowledging to `middleware`."""
    address = address_of(url)
    options: dict[str, Any] = {
        "parser": _parse,
        "decoder": _decode,
        "middlewares": [middleware],
        "ack_policy": AckPolicy.MANUAL,
        "graceful_timeout": DRAIN_SECONDS,
        "logger": logging.getLogger("incomevalue-faststream"),
        "retry": _retry_for_ever(on_read_error),
        "protocol": 2,
        **TIMEOUTS,
    }
    if not address.sentinels:
        return RedisBroker(address.url, **options)
    return RedisSentinelBroker(
        address.url,
        sentinels=address.sentinels,
        sentinel_master_name=address.primary,
        sentinel_kwargs=address.sentinel_options | {"retry": Retry(NoBackoff(), 0)},
        connection_class=_PrimarySSLConnection if address.sentinel_options.get("ssl") else _PrimaryConnection,
        **options,
    )


def _retry_for_ever(on_error: Callable[[Exception], None]) -> Retry:
    """Have the Redis client repeat a failed call until it works. The broker only reads, so a repeat does no harm.

    FastStream must not see these errors: it exits when a group vanishes, and spins on a command that is refused.
    """

    def is_retryable(error: Exception) -> bool:
        if "BUSYGROUP" in str(error):  # FastStream expects this when it starts
            return False
        on_error(error)
        return True

    return Retry(ConstantBackoff(RETRY_SECONDS), -1, (RedisError, OSError), is_retryable)


class _PrimaryConnection(SentinelManagedConnection):
    """This connection asks the Sentinels again before it retries. Its base class would go back to the old primary."""

    async def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        if not self.is_connected:
            await self.connect()  # type: ignore[no-untyped-call]
        await super().send_packed_command(command, check_health)


class _PrimarySSLConnection(_PrimaryConnection, SentinelManagedSSLConnection):
    """This is the same connection, over TLS."""


async def _parse(raw: Any) -> StreamMessage[Any]:
    """Parse our wire format, in which an entry has plain fields and no envelope, so that anyone can send or read it."""
    return StreamMessage(
        raw_message=raw,
        body=raw["data"].get(b"json", b""),
        content_type="application/json",
        headers={"stream": raw["channel"]},
        message_id=raw["message_ids"][0].decode(),
    )


async def _decode(message: StreamMessage[Any]) -> Event:
    """Return a message as the event that its stream carries. Raise ValueError if it is malformed."""
    stream = message.headers["stream"]
    kind = next(event for event in EVENTS if f"{stream}.".startswith(f"{event.stream}."))
    return await asyncio.to_thread(kind.from_entry, message.raw_message["data"])
