"""Every service is a FastStream app. This class adds what they all need to survive Redis's faults and their own."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NoReturn, TypeVar

from faststream import FastStream
from faststream.redis import RedisBroker, StreamSub
from redis import RedisError

from incomevalue.errors import InputError
from incomevalue.messaging.broker import RETRY_SECONDS, create_broker
from incomevalue.messaging.connection import check_redis, connect
from incomevalue.messaging.events import MAIN, Event
from incomevalue.messaging.heartbeat import Heartbeat, Instance
from incomevalue.messaging.logs import Throttled, log
from incomevalue.messaging.middleware import CommitMiddleware, Consumer
from incomevalue.messaging.monitor import STUCK, StreamMetrics, start_monitor
from incomevalue.messaging.process import run_process
from incomevalue.messaging.reads import Reads
from incomevalue.messaging.settings import Settings
from incomevalue.messaging.transient import NotYetError, describe, transient_reason

S = TypeVar("S", bound=Settings)
#: A job that runs beside the subscribers. It returns the seconds after which it must run again.
Job = Callable[[], Awaitable[float]]

_POLL_MS = 500
#: Enough threads for every commit, every renewal of a lease and every job to run at once.
_THREADS = 32


class ServiceApp(FastStream):
    """This app's subscribers take a typed event, and return the events to send next. `CommitMiddleware` sends them.

    Subscribe each function twice: to the `new` messages of its event, and to the `abandoned` ones.
    """

    def __init__(self, name: str, settings: Settings, *, gateway: str = MAIN, lifespan: Any = None) -> None:
        url = settings.redis_url.get_secret_value()
        self.name = name
        self.settings = settings
        self.redis = connect(url)
        self.consumer = Consumer(name, settings, self.redis)
        self._reads = Reads(self.redis, name, self.consumer.name)
        self._broker = create_broker(
            url, partial(CommitMiddleware, consumer=self.consumer), self._reads.note_read_error
        )
        super().__init__(self._broker, logger=None, lifespan=lifespan)

        #: The checks behind `/health`. Each returns a list of problems.
        self.checks: list[Callable[[], list[str]]] = [self.consumer.problems, self._reads.problems]
        self._gateway = gateway
        self._heartbeat = Heartbeat(self.redis, name, Instance(where=self.consumer.name), settings.claim_seconds)
        self._new_streams: set[str] = set()
        self._abandoned_streams: set[str] = set()
        self._startup_step: str | None = "starting"
        self._jobs: list[asyncio.Task[None]] = []
        #: The error of each job whose last attempt failed.
        self._job_errors: dict[str, str] = {}
        self._loop_alive_at: float | None = None

    @property
    def broker(self) -> RedisBroker:
        return self._broker

    def new(self, event: type[Event]) -> StreamSub[Literal[False]]:
        """Subscribe to the messages of this event that no consumer has taken yet."""
        self._new_streams.add(event.stream_of(self._gateway))
        return self._subscription(event, None)

    def abandoned(self, event: type[Event]) -> StreamSub[Literal[False]]:
        """Subscribe to the messages of this event whose lease has run out, as when their consumer has died."""
        self._abandoned_streams.add(event.stream_of(self._gateway))
        return self._subscription(event, int(1000 * self.settings.claim_seconds))

    def _subscription(self, event: type[Event], idle_ms: int | None) -> StreamSub[Literal[False]]:
        if event.reader != self.name:
            raise TypeError(f"{event.__name__} is read by {event.reader}, not {self.name}")
        return StreamSub(
            event.stream_of(self._gateway),
            group=self.name,
            consumer=self.consumer.name,
            max_records=1,
            polling_interval=_POLL_MS,
            min_idle_time=idle_ms,
        )

    def while_starting(self, doing: str | None) -> None:
        """Set what `/health` says until the service runs."""
        self._startup_step = doing

    def problems(self) -> list[str]:
        """List what `/health` should report. The monitor's threads call this, so it iterates over copies."""
        problems = [f"{name}: {error}" for name, error in list(self._job_errors.items())]
        for check in self.checks:
            problems += check()
        if self._loop_alive_at and time.monotonic() - self._loop_alive_at > self.settings.stuck_seconds:
            problems.append(f"{STUCK}: its event loop has stopped")
        if self._startup_step and not problems:
            return [self._startup_step]
        return problems

    async def start(self, **run_extra_options: Any) -> None:
        """Wait for as long as Redis cannot be used, and then start the subscribers."""
        if self._new_streams != self._abandoned_streams:
            raise TypeError("each stream needs a subscriber to its new messages, and one to its abandoned ones")
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
        self.while_starting("starting")
        self._start_job("its event loop", self._note_loop_alive)
        await self._until_done("starting", self._check_redis)
        await self._begin_work()
        while not await asyncio.to_thread(self._reads.probe, self._new_streams):  # this also makes the groups
            await asyncio.sleep(RETRY_SECONDS)
        self._start_job("its streams", self._probe_streams)
        while not self.broker.running:
            try:
                await super().start(**run_extra_options)
            except TimeoutError:  # FastStream gives each subscriber three seconds to reach Redis
                await self.broker.stop()
        self.while_starting(None)
        log.info("consuming as %s", self.consumer.name)

    async def _begin_work(self) -> None:
        """Do what must come before the first message is taken."""
        await self._until_done("its heartbeat", self._beat)
        self._start_job("its heartbeat", self._beat)

    async def stop(self) -> None:
        """Finish the messages in progress, and then stop the jobs."""
        self.consumer.is_stopping = True
        await super().stop()
        for job in self._jobs:
            job.cancel()
        with suppress(RedisError, OSError):
            await asyncio.to_thread(self._heartbeat.end)

    async def _note_loop_alive(self) -> float:
        self._loop_alive_at = time.monotonic()
        return RETRY_SECONDS

    async def _check_redis(self) -> float:
        for warning in await asyncio.to_thread(check_redis, self.redis):
            log.warning(warning)
        return 0

    async def _probe_streams(self) -> float:
        await asyncio.to_thread(self._reads.probe, self._new_streams)
        return RETRY_SECONDS

    async def _beat(self) -> float:
        await asyncio.to_thread(self._heartbeat.beat)
        return self._heartbeat.pause

    async def _until_done(self, name: str, job: Job) -> None:
        """Run a job once, as a step of the start. Transient errors are waited out, and any other stops the start."""
        errors = Throttled()
        while True:
            try:
                await job()
            except NotYetError:
                self._job_errors.pop(name, None)
            except Exception as error:
                if not transient_reason(error):
                    raise
                self._job_errors[name] = describe(error)
                errors.log("cannot start", describe(error))
            else:
                self._job_errors.pop(name, None)
                return
            await asyncio.sleep(RETRY_SECONDS)

    def _start_job(self, name: str, job: Job) -> None:
        """Run a job again and again until the service stops. Its last error shows in `/health`."""

        async def repeat() -> None:
            errors = Throttled()
            while True:
                pause = RETRY_SECONDS
                try:
                    with suppress(NotYetError):
                        pause = await job()
                    self._job_errors.pop(name, None)
                except Exception as error:
                    self._job_errors[name] = str(error) if isinstance(error, InputError) else describe(error)
                    errors.log(f"cannot keep up {name}", self._job_errors[name])
                await asyncio.sleep(pause)

        self._jobs.append(asyncio.create_task(repeat()))


def main(
    name: str,
    create_app: Callable[[S], ServiceApp],
    settings_type: type[S],
    prepare: Callable[[Callable[[str], None]], None] | None = None,
) -> NoReturn:
    """Run a service as the whole process.

    `prepare` does slow work before the app runs, while a signal can still end it at once. It is given a function with
    which to tell `/health` what it is doing.
    """

    def serve(settings: S) -> None:
        app = create_app(settings)
        start_monitor(settings, app.problems, StreamMetrics(app.redis))
        if prepare:
            prepare(app.while_starting)
        asyncio.run(app.run())

    run_process(name, settings_type, serve)
