"""The one reliable consumer. A service is a name and some handlers; this runs them on FastStream."""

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
from typing import Any, NoReturn, TypeVar

from faststream import AckPolicy, StreamMessage
from faststream.redis import RedisBroker, RedisSentinelBroker, StreamSub
from redis import RedisError
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelManagedSSLConnection
from redis.backoff import NoBackoff

from incomevalue.messaging.commit import Output, begin_try, keep_claim
from incomevalue.messaging.connection import TIMEOUTS, address_of, check_server, connect
from incomevalue.messaging.delivery import Handler, deliver
from incomevalue.messaging.events import MAIN, Event
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import STUCK, Streams, start_monitor
from incomevalue.messaging.process import run_process
from incomevalue.messaging.reads import Reads, create_group
from incomevalue.messaging.settings import Settings
from incomevalue.messaging.transient import transient_reason

S = TypeVar("S", bound=Settings)
H = TypeVar("H", bound=Callable[..., Iterable[Output]])

DRAIN_SECONDS = 25
_SILENT_SECONDS = 5
_POLL_MS, _TROUBLE_SECONDS = 500, 0.5
_FASTSTREAM_LOG = logging.getLogger("incomevalue-faststream")


class Service:
    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.redis = connect(settings.redis_url.get_secret_value())
        #: Further checks for `/health`; each returns what is wrong.
        self.checks: list[Callable[[], list[str]]] = []
        #: For a gateway: its name, to be set before any handler; and whether it may now take messages.
        self.gateway = MAIN
        self.may_consume: Callable[[], bool] = lambda: True
        self._starting: str | None = "starting"
        self._handlers: list[Handler] = []
        self._consumer = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._reads, self._state_lock = Reads(name, lambda: self.may_consume()), threading.Lock()
        #: By stream and entry: when the work on each message in hand began, and what any of them waits for.
        self._working: dict[tuple[str, str], float] = {}
        self._waiting: dict[tuple[str, str], str] = {}
        self._stopping, self._looked = threading.Event(), time.monotonic()

    def on(self, event: type[Event]) -> Callable[[H], H]:
        """Register `handle(event)` or `handle(event, state)`, which returns or yields what to send on.

        It runs in a thread, and may run more than once for one message; what it returns is sent exactly once.
        """
        if event.reader != self.name:
            raise TypeError(f"{event.__name__} is read by {event.reader}, not {self.name}")

        def register(handle: H) -> H:
            stream = event.stream_of(self.gateway)
            if len(inspect.signature(handle).parameters) == 2:
                self._handlers.append(Handler(event, stream, handle, self._state_lock))
            else:
                self._handlers.append(Handler(event, stream, lambda event, _: handle(event), nullcontext()))
            return handle

        return register

    def while_starting(self, doing: str) -> None:
        self._starting = doing

    def problems(self) -> list[str]:
        if self._starting:
            return [self._starting]
        now, found = time.monotonic(), [problem for check in self.checks for problem in check()]
        found += [f"{stream} waits: {why}" for (stream, _), why in list(self._waiting.items())]
        if now - self._looked > self.settings.stuck_seconds:
            found.append(f"{STUCK}: its event loop has stopped")
        for stream in (handler.stream for handler in self._handlers):
            started = [since for (name, _), since in list(self._working.items()) if name == stream]
            if started and now - min(started) > self.settings.stuck_seconds:
                found.append(f"{STUCK} on a message of {stream}")
            elif not started and now - self._reads.answered.get(stream, -_SILENT_SECONDS) > _SILENT_SECONDS:
                found.append(f"not consuming {stream}" + f": {self._reads.trouble}" * bool(self._reads.trouble))
        return found

    def stop(self) -> None:
        """From any thread."""
        self._stopping.set()

    async def run(self) -> None:
        """Consume until SIGTERM or SIGINT, and then finish the messages in hand."""
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stop)
        self._starting, self._looked = None, time.monotonic()
        while self._goes_on():
            broker = self._broker()
            try:
                await self._start(broker)
                while self._goes_on():
                    await asyncio.sleep(0.2)
            except (RedisError, OSError) as error:
                self._reads.complain("cannot start on the server", error)
                await asyncio.sleep(_TROUBLE_SECONDS)
            finally:
                with suppress(RedisError, OSError):
                    await broker.stop()

    def _goes_on(self) -> bool:
        self._looked = time.monotonic()
        return not self._stopping.is_set()

    def _broker(self) -> RedisBroker:
        address = address_of(self.settings.redis_url.get_secret_value())
        options: dict[str, Any] = {"protocol": 2, "graceful_timeout": DRAIN_SECONDS, **TIMEOUTS}
        options |= {"logger": _FASTSTREAM_LOG, "apply_types": False, "parser": _parse, "decoder": _decode}
        if address.sentinels:
            finding = address.sentinel_options | {"retry": Retry(NoBackoff(), 0)}
            options |= {
                "sentinels": address.sentinels,
                "sentinel_master_name": address.primary,
                "sentinel_kwargs": finding,
            }
            options |= {"connection_class": SentinelManagedSSLConnection} if finding.get("ssl") else {}
        broker = (RedisSentinelBroker if address.sentinels else RedisBroker)(address.url, **options)
        for handler in self._handlers:
            # One subscriber reads new messages, and one takes over those whose consumer has gone silent.
            for idle_ms in (None, int(1000 * self.settings.claim_seconds)):
                source = StreamSub(
                    handler.stream,
                    group=self.name,
                    consumer=self._consumer,
                    max_records=1,
                    polling_interval=_POLL_MS,
                    min_idle_time=idle_ms,
                )
                broker.subscriber(stream=source, ack_policy=AckPolicy.MANUAL, no_reply=True)(self._receiver(handler))
        return broker

    async def _start(self, broker: RedisBroker) -> None:
        for warning in await asyncio.to_thread(check_server, self.redis):
            log.warning(warning)
        client = await broker.connect()
        for handler in self._handlers:
            await create_group(client, handler.stream, self.name)
        self._reads.watch(client)
        await broker.start()
        log.info("consuming as %s", self._consumer)

    def _receiver(self, handler: Handler) -> Callable[..., Any]:
        async def receive(message: dict[str, Any]) -> None:
            stream, entry_id = key = handler.stream, message["message_ids"][0].decode()
            if key in self._working:
                return
            self._working[key] = time.monotonic()
            work = asyncio.create_task(asyncio.to_thread(self._process, handler, entry_id, message["data"]))
            try:
                while not (await asyncio.wait([work], timeout=self.settings.claim_seconds / 4))[0]:
                    if time.monotonic() - self._working[key] < self.settings.stuck_seconds:
                        with suppress(RedisError, OSError):
                            await asyncio.to_thread(keep_claim, self.redis, stream, self.name, entry_id, self._consumer)
                work.result()
            except RedisError as error:
                self._reads.complain(f"cannot finish a message of {stream}", error)
            finally:
                del self._working[key]
                self._waiting.pop(key, None)
                self._reads.answered[stream] = time.monotonic()

        return receive

    def _process(self, handler: Handler, entry_id: str, entry: dict[bytes, bytes]) -> None:
        """One try, however much trouble it has to wait out."""
        key, tries = (handler.stream, entry_id), 0
        while True:
            try:
                if tries := begin_try(self.redis, handler.stream, self.name, entry_id, tries):
                    deliver(self.redis, handler, entry_id, entry, tries, self.settings.max_deliveries)
                return
            except Exception as error:
                if not (why := transient_reason(error)):
                    raise
                self._reads.complain(f"cannot finish a message of {handler.stream}", error)
                self._waiting[key], self._working[key] = why, time.monotonic()
            if self._stopping.wait(_TROUBLE_SECONDS):
                return


async def _parse(raw: Any) -> Any:
    """Hand the entry on as it is. FastStream's own parser expects its envelope, and a failure there is not retried."""
    return StreamMessage(raw_message=raw, body=b"")


async def _decode(message: Any) -> Any:
    return message.raw_message


def main(
    name: str, wire: Callable[[Service, S], AbstractContextManager[Any] | None], settings_type: type[S]
) -> NoReturn:
    """A service's whole process. `wire` registers the handlers, and may return something to keep open meanwhile."""

    async def run(service: Service) -> None:
        # Enough threads that every handler and its heartbeat can run at once.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(32))
        await service.run()

    def serve(settings: S) -> None:
        service = Service(name, settings)
        # First, so that it can say why the start is slow.
        start_monitor(settings, service.problems, Streams(service.redis))
        with wire(service, settings) or nullcontext():
            asyncio.run(run(service))

    run_process(name, settings_type, serve)
