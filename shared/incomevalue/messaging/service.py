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
from faststream.redis import RedisBroker, StreamSub
from redis import RedisError

from incomevalue.messaging.commit import Output, keep_claim
from incomevalue.messaging.connection import TIMEOUTS, clean_url, connect, durability_warnings
from incomevalue.messaging.delivery import Handler, deliver
from incomevalue.messaging.events import EVENTS, Event
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import Streams, start_monitor
from incomevalue.messaging.process import run_process
from incomevalue.messaging.reads import Reads, create_group
from incomevalue.messaging.settings import Settings

S = TypeVar("S", bound=Settings)
H = TypeVar("H", bound=Callable[..., Iterable[Output]])

#: A handler that runs longer than this is taken to be stuck: health fails, and another consumer may take over.
STUCK_SECONDS = 900
DRAIN_SECONDS = 25
_SILENT_SECONDS = 5
_POLL_MS = 500
_FASTSTREAM_LOG = logging.getLogger("incomevalue-faststream")


class Service:
    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.redis = connect(settings.redis_url.get_secret_value())
        #: Further checks for `/health`; each returns what is wrong.
        self.checks: list[Callable[[], list[str]]] = []
        self._starting: str | None = "starting"
        self._handlers: list[Handler] = []
        self._consumer = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._reads, self._state_lock = Reads(name), threading.Lock()
        self._working: dict[tuple[str, str], float] = {}

    def on(self, event: type[Event]) -> Callable[[H], H]:
        """Register `handle(event)` or `handle(event, state)`, which returns or yields what to send on.

        It runs in a thread, and may run more than once for one message; what it returns is sent exactly once.
        """
        if event.reader != self.name:
            raise TypeError(f"{event.__name__} is read by {event.reader}, not {self.name}")

        def register(handle: H) -> H:
            if len(inspect.signature(handle).parameters) == 2:
                self._handlers.append(Handler(event, handle, self._state_lock))
            else:
                self._handlers.append(Handler(event, lambda event, _: handle(event), nullcontext()))
            return handle

        return register

    def while_starting(self, doing: str) -> None:
        self._starting = doing

    def problems(self) -> list[str]:
        if self._starting:
            return [self._starting]
        now, found = time.monotonic(), [problem for check in self.checks for problem in check()]
        for handler in self._handlers:
            stream = handler.event.stream
            started = [since for (name, _), since in list(self._working.items()) if name == stream]
            if started and now - min(started) > STUCK_SECONDS:
                found.append(f"stuck on a message of {stream}")
            elif not started and now - self._reads.answered.get(stream, -_SILENT_SECONDS) > _SILENT_SECONDS:
                found.append(f"not consuming {stream}")
        return found

    async def run(self) -> None:
        """Consume until SIGTERM or SIGINT, and then finish the messages in hand."""
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        self._starting = None
        while not stop.is_set():
            broker = self._broker()
            try:
                await self._start(broker)
                await stop.wait()
            except (RedisError, OSError) as error:
                self._reads.complain("cannot start on the server", error)
                await asyncio.sleep(0.5)
            finally:
                with suppress(RedisError, OSError):
                    await broker.stop()

    def _broker(self) -> RedisBroker:
        url = clean_url(self.settings.redis_url.get_secret_value())
        options: dict[str, Any] = {"protocol": 2, "graceful_timeout": DRAIN_SECONDS, **TIMEOUTS}
        broker = RedisBroker(url, logger=_FASTSTREAM_LOG, apply_types=False, parser=_parse, decoder=_decode, **options)
        for handler in self._handlers:
            # One subscriber reads new messages, and one takes over those whose consumer has gone silent.
            for idle_ms in (None, int(1000 * self.settings.claim_seconds)):
                source = StreamSub(
                    handler.event.stream,
                    group=self.name,
                    consumer=self._consumer,
                    max_records=1,
                    polling_interval=_POLL_MS,
                    min_idle_time=idle_ms,
                )
                broker.subscriber(stream=source, ack_policy=AckPolicy.MANUAL, no_reply=True)(self._receiver(handler))
        return broker

    async def _start(self, broker: RedisBroker) -> None:
        client = await broker.connect()
        for handler in self._handlers:
            await create_group(client, handler.event.stream, self.name)
        for warning in await asyncio.to_thread(durability_warnings, self.redis):
            log.warning(warning)
        self._reads.watch(client)
        await broker.start()
        log.info("consuming as %s", self._consumer)

    def _receiver(self, handler: Handler) -> Callable[..., Any]:
        stream = handler.event.stream

        async def receive(message: dict[str, Any]) -> None:
            entry_id, started = message["message_ids"][0].decode(), time.monotonic()
            if self._working.setdefault((stream, entry_id), started) != started:
                return
            arguments = (self.redis, handler, entry_id, message["data"], self.settings.max_deliveries)
            work = asyncio.create_task(asyncio.to_thread(deliver, *arguments))
            try:
                while not (await asyncio.wait([work], timeout=self.settings.claim_seconds / 4))[0]:
                    if time.monotonic() - started < STUCK_SECONDS:
                        with suppress(RedisError):
                            await asyncio.to_thread(keep_claim, self.redis, stream, self.name, entry_id, self._consumer)
                work.result()
            except RedisError as error:
                self._reads.complain(f"cannot finish a message of {stream}", error)
            finally:
                del self._working[stream, entry_id]
                self._reads.answered[stream] = time.monotonic()

        return receive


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
        streams = Streams(service.redis, [event.stream for event in EVENTS if event.reader == name])
        start_monitor(settings, service.problems, streams)  # first, so that it can say why the start is slow
        with wire(service, settings) or nullcontext():
            asyncio.run(run(service))

    run_process(name, settings_type, serve)
