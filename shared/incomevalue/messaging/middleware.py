"""This FastStream middleware commits each message: its outputs, its state and its acknowledgement, all at once.

One attempt at a message ends in one of three ways: it is committed, left pending, or made a dead letter.
"""

import asyncio
import os
import secrets
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Annotated, Any

import polars as pl
from faststream import BaseMiddleware, Context, ContextRepo, StreamMessage
from redis import RedisError

from incomevalue.messaging.commit import Message, State, begin_attempt, renew_lease
from incomevalue.messaging.dead_letters import dead_letter
from incomevalue.messaging.events import Event
from incomevalue.messaging.logs import Throttled, log, safe_description
from incomevalue.messaging.monitor import STUCK
from incomevalue.messaging.settings import Settings
from incomevalue.messaging.transient import NotYetError, transient_reason

#: A subscriber with an argument of this type is given its service's state, whose changes are part of the commit.
CurrentState = Annotated[State, Context("state")]
_CallNext = Callable[[StreamMessage[Any]], Awaitable[Any]]

_RETRY_SECONDS = 0.25


class Consumer:
    """This is one process, as a member of its service's consumer group. It knows the messages that are in progress."""

    def __init__(self, service: str, settings: Settings, redis: Any) -> None:
        self.service = service
        self.settings = settings
        self.redis = redis
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        #: The test of whether messages may be worked on at present. A service that needs a lease replaces it.
        self.may_work: Callable[[], bool] = lambda: True
        #: What is held from the start of a subscriber to its commit. A service that reads its state puts a lock here.
        self.lock: AbstractAsyncContextManager[Any] = nullcontext()
        self.is_stopping = False
        self.errors = Throttled()
        #: The time at which work on each message began, or last had to wait, by its stream and id.
        self.working_since: dict[tuple[str, str], float] = {}
        #: The transient error that each delayed message is waiting out.
        self.waiting_for: dict[tuple[str, str], str] = {}

    def problems(self) -> list[str]:
        """Name the messages that wait or are stuck. The monitor's threads call this, so it iterates over copies."""
        problems = [f"{stream} waits: {reason}" for (stream, _), reason in list(self.waiting_for.items())]
        for (stream, _), since in list(self.working_since.items()):
            if time.monotonic() - since > self.settings.stuck_seconds:
                problems.append(f"{STUCK} on a message of {stream}")
        return problems


class CommitMiddleware(BaseMiddleware[Any, Any]):
    """This sends what a subscriber returns, which is an event, a list of events or None, and acknowledges its message.

    FastStream would publish and acknowledge in separate steps, and a crash between them doubles the outputs. Here a
    subscriber may run more than once for one message, but takes effect exactly once.
    """

    def __init__(self, raw: Any, /, *, context: ContextRepo, consumer: Consumer) -> None:
        super().__init__(raw, context=context)
        self._consumer = consumer
        self._message = Message(raw["channel"], raw["message_ids"][0].decode(), raw["data"])
        self._key = (self._message.stream, self._message.id)

    async def consume_scope(self, call_next: _CallNext, msg: StreamMessage[Any]) -> None:
        consumer = self._consumer
        if self._key in consumer.working_since:  # our other subscriber has claimed a message that we still work on
            return
        consumer.working_since[self._key] = time.monotonic()
        renewing = asyncio.create_task(self._keep_lease())
        try:
            await self._process(call_next, msg)
        finally:
            renewing.cancel()
            del consumer.working_since[self._key]
            consumer.waiting_for.pop(self._key, None)

    async def _keep_lease(self) -> None:
        """Renew the message's lease, unless the work is stuck or not allowed. Another consumer then takes over."""
        consumer = self._consumer
        while True:
            await asyncio.sleep(consumer.settings.claim_seconds / 4)
            is_stuck = time.monotonic() - consumer.working_since[self._key] > consumer.settings.stuck_seconds
            if consumer.may_work() and not is_stuck:
                with suppress(RedisError, OSError):
                    await asyncio.to_thread(renew_lease, consumer.redis, consumer.service, self._message, consumer.name)

    async def _process(self, call_next: _CallNext, msg: StreamMessage[Any]) -> None:
        """Process the message. Transient errors are retried, and do not count as further attempts."""
        consumer = self._consumer
        attempt = 0
        while True:
            try:
                if not consumer.may_work():
                    raise NotYetError
                attempt = await asyncio.to_thread(
                    begin_attempt, consumer.redis, consumer.service, self._message, attempt
                )
                if attempt:
                    await self._attempt(call_next, msg, attempt)
                return
            except NotYetError:
                consumer.waiting_for.pop(self._key, None)
            except Exception as error:
                reason = transient_reason(error)
                if not reason:
                    raise
                consumer.errors.log(f"cannot finish a message of {self._message.stream}", reason)
                consumer.waiting_for[self._key] = reason
            consumer.working_since[self._key] = time.monotonic()  # waiting is not being stuck
            if consumer.is_stopping:
                return
            await asyncio.sleep(_RETRY_SECONDS)

    async def _attempt(self, call_next: _CallNext, msg: StreamMessage[Any], attempt: int) -> None:
        """Make one attempt. Only an error that calls for a wait is raised.

        Any other error leaves the message pending, for another consumer, until the last attempt makes it a dead letter.
        """
        max_attempts = self._consumer.settings.max_deliveries
        try:
            event: Any = await msg.decode()
        except ValueError as error:
            await self._dead_letter(f"malformed: {safe_description(error)}")
            return
        if attempt > max_attempts:
            await self._dead_letter(f"taken {attempt - 1} times by consumers that died")
            return
        what = f"{type(event).__name__} {self._message.id}"
        log_fields = {"subject": event.subject}
        try:
            outcome = "stale"
            while outcome == "stale":
                outcome = await self._call_and_commit(call_next, msg)
            log.info("%s: %s", what, outcome, extra=log_fields)
        except (Exception, pl.exceptions.PanicException) as error:
            if isinstance(error, NotYetError) or transient_reason(error):
                raise
            log.exception("%s failed, on try %d", what, attempt, extra=log_fields)
            if attempt == max_attempts:
                await self._dead_letter(safe_description(error))

    async def _call_and_commit(self, call_next: _CallNext, msg: StreamMessage[Any]) -> str:
        state = State(self._consumer.redis, self._consumer.service, self._message)
        async with self._consumer.lock:
            with self.context.scope("state", state):
                result = await call_next(msg)
            outputs = [result] if isinstance(result, Event) else result
            return await asyncio.to_thread(state.commit, outputs or [])

    async def _dead_letter(self, error: str) -> None:
        await asyncio.to_thread(dead_letter, self._consumer.redis, self._consumer.service, self._message, error)
