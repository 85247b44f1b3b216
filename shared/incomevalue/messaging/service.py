"""This is the one reliable consumer. A service is a name and some handlers, which it runs on FastStream."""

import asyncio
import inspect
import logging
import os
import secrets
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple, NoReturn, TypeVar

from faststream import AckPolicy, StreamMessage
from faststream.redis import RedisBroker, RedisSentinelBroker, StreamSub
from redis import RedisError
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelManagedSSLConnection
from redis.backoff import NoBackoff

from incomevalue.messaging.commit import Output, begin_attempt, renew_lease
from incomevalue.messaging.connection import TIMEOUTS, address_of, check_redis, connect
from incomevalue.messaging.delivery import Handler, deliver
from incomevalue.messaging.events import MAIN, Event
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import STUCK, StreamMetrics, start_monitor
from incomevalue.messaging.process import run_process
from incomevalue.messaging.reads import Reads, create_group
from incomevalue.messaging.settings import Settings
from incomevalue.messaging.transient import transient_reason

S = TypeVar("S", bound=Settings)
H = TypeVar("H", bound=Callable[..., Iterable[Output]])

#: The time that messages in progress are given to finish, when the service stops.
DRAIN_SECONDS = 25
#: The time after which a stream that has answered no read is reported in `/health`.
_SILENT_SECONDS = 5
_POLL_MS = 500
_RETRY_SECONDS = 0.5
#: Enough threads for every handler and the renewal of its lease to run at once.
_THREADS = 32
_FASTSTREAM_LOG = logging.getLogger("incomevalue-faststream")


class _MessageKey(NamedTuple):
    stream: str
    entry_id: str


class Service:
    """This is a service's app. Subscribe handlers to events with `on`, and then `run` it."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings
        self.redis = connect(settings.redis_url.get_secret_value())
        #: Further checks for `/health`. Each returns a list of problems.
        self.checks: list[Callable[[], list[str]]] = []
        #: A gateway's name. Set it before subscribing any handler, since it selects the streams.
        self.gateway = MAIN
        #: The test of whether messages may be taken at present. A gateway may take none without its lease.
        self.may_consume: Callable[[], bool] = lambda: True

        self._startup_step: str | None = "starting"
        self._handlers: list[Handler] = []
        self._consumer = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._reads = Reads(name, lambda: self.may_consume())  # a lambda, because a gateway replaces the attribute
        self._state_lock = threading.Lock()
        #: The time at which work on each message in progress began, or last met a transient error.
        self._working_since: dict[_MessageKey, float] = {}
        #: The transient error that each delayed message is waiting out.
        self._waiting_for: dict[_MessageKey, str] = {}
        self._stopping = threading.Event()
        self._loop_alive_at = time.monotonic()

    def on(self, event: type[Event]) -> Callable[[H], H]:
        """Subscribe `handle(event)` or `handle(event, state)`, which returns or yields the events to send next.

        It runs in a thread, and may run more than once for one message. What it returns is sent exactly once.
        """
        if event.reader != self.name:
            raise TypeError(f"{event.__name__} is read by {event.reader}, not {self.name}")

        def subscribe(handle: H) -> H:
            stream = event.stream_of(self.gateway)
            uses_state = len(inspect.signature(handle).parameters) == 2
            if uses_state:
                self._handlers.append(Handler(event, stream, handle, self._state_lock))
            else:
                self._handlers.append(Handler(event, stream, lambda event, _: handle(event), nullcontext()))
            return handle

        return subscribe

    def while_starting(self, doing: str) -> None:
        """Set what `/health` says until the service runs."""
        self._startup_step = doing

    def problems(self) -> list[str]:
        """List what `/health` should report. The monitor's threads call this, so it iterates over copies."""
        if self._startup_step:
            return [self._startup_step]
        now = time.monotonic()
        problems = []
        for check in self.checks:
            problems += check()
        for message, reason in list(self._waiting_for.items()):
            problems.append(f"{message.stream} waits: {reason}")
        if now - self._loop_alive_at > self.settings.stuck_seconds:
            problems.append(f"{STUCK}: its event loop has stopped")
        for handler in self._handlers:
            if problem := self._stream_problem(handler.stream, now):
                problems.append(problem)
        return problems

    def _stream_problem(self, stream: str, now: float) -> str | None:
        """Report a stream whose message is stuck, or one that is idle and yet is not being read."""
        started = [since for message, since in list(self._working_since.items()) if message.stream == stream]
        if started:
            if now - min(started) > self.settings.stuck_seconds:
                return f"{STUCK} on a message of {stream}"
            return None
        if now - self._reads.answered_at.get(stream, -_SILENT_SECONDS) <= _SILENT_SECONDS:
            return None
        if error := self._reads.last_error:
            return f"not consuming {stream}: {error}"
        return f"not consuming {stream}"

    def stop(self) -> None:
        """Ask the service to stop. Any thread may call this."""
        self._stopping.set()

    async def run(self) -> None:
        """Consume until SIGTERM, SIGINT or `stop`, and then finish the messages in progress."""
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stop)
        self._loop_alive_at = time.monotonic()  # first, or `/health` could take a slow start for a stopped loop
        self._startup_step = None
        while self._keep_running():
            broker = self._make_broker()
            try:
                await self._start(broker)
                while self._keep_running():
                    await asyncio.sleep(0.2)
            except (RedisError, OSError) as error:
                self._reads.report_error("cannot start on the server", error)
                await asyncio.sleep(_RETRY_SECONDS)
            finally:
                with suppress(RedisError, OSError):
                    await broker.stop()

    def _keep_running(self) -> bool:
        """Note that the event loop is alive, and say whether it should go on."""
        self._loop_alive_at = time.monotonic()
        return not self._stopping.is_set()

    def _make_broker(self) -> RedisBroker:
        broker = _broker_at(self.settings.redis_url.get_secret_value())
        lease_ms = int(1000 * self.settings.claim_seconds)
        for handler in self._handlers:
            # One subscriber reads new messages, and one takes over those whose lease has run out.
            for idle_ms in (None, lease_ms):
                source = StreamSub(
                    handler.stream,
                    group=self.name,
                    consumer=self._consumer,
                    max_records=1,
                    polling_interval=_POLL_MS,
                    min_idle_time=idle_ms,
                )
                # FastStream must not acknowledge, because the commit does that together with the writes.
                subscriber = broker.subscriber(stream=source, ack_policy=AckPolicy.MANUAL, no_reply=True)
                subscriber(self._receiver(handler))
        return broker

    async def _start(self, broker: RedisBroker) -> None:
        for warning in await asyncio.to_thread(check_redis, self.redis):
            log.warning(warning)
        client = await broker.connect()
        # The groups must exist before the broker starts, or it would create them past the waiting messages.
        for handler in self._handlers:
            await create_group(client, handler.stream, self.name)
        self._reads.watch(client)
        await broker.start()
        log.info("consuming as %s", self._consumer)

    def _receiver(self, handler: Handler) -> Callable[..., Any]:
        """Make the coroutine that FastStream calls with each message. It processes the message in a thread."""

        async def receive(raw: dict[str, Any]) -> None:
            message = _MessageKey(handler.stream, raw["message_ids"][0].decode())
            if message in self._working_since:  # our other subscriber has taken over a message that we still work on
                return
            self._working_since[message] = time.monotonic()
            work = asyncio.create_task(asyncio.to_thread(self._process, handler, message, raw["data"]))
            try:
                await self._hold_lease(message, work)
                work.result()
            except RedisError as error:
                self._reads.report_error(f"cannot finish a message of {message.stream}", error)
            finally:
                del self._working_since[message]
                self._waiting_for.pop(message, None)
                self._reads.answered_at[message.stream] = time.monotonic()

        return receive

    async def _hold_lease(self, message: _MessageKey, work: asyncio.Task[None]) -> None:
        """Renew a message's lease until its work ends. Stuck work is not renewed, so that another can take over."""
        while True:
            finished, _ = await asyncio.wait([work], timeout=self.settings.claim_seconds / 4)
            if finished:
                return
            if time.monotonic() - self._working_since[message] < self.settings.stuck_seconds:
                with suppress(RedisError, OSError):
                    await asyncio.to_thread(
                        renew_lease, self.redis, message.stream, self.name, message.entry_id, self._consumer
                    )

    def _process(self, handler: Handler, message: _MessageKey, entry: dict[bytes, bytes]) -> None:
        """Process one message. Transient errors are retried, and do not count as further attempts."""
        attempt = 0
        while True:
            try:
                attempt = begin_attempt(self.redis, message.stream, self.name, message.entry_id, resumed=attempt)
                if attempt:
                    deliver(self.redis, handler, message.entry_id, entry, attempt, self.settings.max_deliveries)
                return
            except Exception as error:
                reason = transient_reason(error)
                if not reason:
                    raise
                self._reads.report_error(f"cannot finish a message of {message.stream}", error)
                self._waiting_for[message] = reason
                self._working_since[message] = time.monotonic()  # waiting is not being stuck
            if self._stopping.wait(_RETRY_SECONDS):
                return


def _broker_at(url: str) -> RedisBroker:
    address = address_of(url)
    options: dict[str, Any] = {
        "protocol": 2,
        "graceful_timeout": DRAIN_SECONDS,
        "logger": _FASTSTREAM_LOG,
        "apply_types": False,
        "parser": _parse,
        "decoder": _decode,
        **TIMEOUTS,
    }
    if not address.sentinels:
        return RedisBroker(address.url, **options)
    options["sentinels"] = address.sentinels
    options["sentinel_master_name"] = address.primary
    options["sentinel_kwargs"] = address.sentinel_options | {"retry": Retry(NoBackoff(), 0)}
    if address.sentinel_options.get("ssl"):
        options["connection_class"] = SentinelManagedSSLConnection
    return RedisSentinelBroker(address.url, **options)


async def _parse(raw: Any) -> Any:
    """Pass the entry on as it is. FastStream's own parser expects its envelope, and a failure there is not retried."""
    return StreamMessage(raw_message=raw, body=b"")


async def _decode(message: Any) -> Any:
    return message.raw_message


def main(
    name: str, set_up: Callable[[Service, S], AbstractContextManager[Any] | None], settings_type: type[S]
) -> NoReturn:
    """Run a service as the whole process.

    `set_up` subscribes the handlers. It may return a context manager, which is kept open while the service runs.
    """

    async def run(service: Service) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
        await service.run()

    def serve(settings: S) -> None:
        service = Service(name, settings)
        # The monitor starts first, so that it can say why the rest of the start is slow.
        start_monitor(settings, service.problems, StreamMetrics(service.redis))
        with set_up(service, settings) or nullcontext():
            asyncio.run(run(service))

    run_process(name, settings_type, serve)
