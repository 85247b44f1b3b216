"""The gateway's background work. Each worker thread does what the ledger shows, and sleeps till it changes."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Any, TypeVar

import polars as pl
from redis import RedisError

from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.files.source import MB
from incomevalue.messaging.history import History
from incomevalue.messaging.logs import log, safe_description
from incomevalue.messaging.service import DRAIN_SECONDS
from incomevalue_gateway.delivery.acknowledgements import acknowledge
from incomevalue_gateway.delivery.outbox import deliver, seal
from incomevalue_gateway.intake.feeds import take_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.intake.market_sending import send_market_files
from incomevalue_gateway.runs.batches import Dispatcher, fail, missing_batches
from incomevalue_gateway.runs.checks import check_run
from incomevalue_gateway.runs.schedule import order_due_runs
from incomevalue_gateway.runs.starting import start_runs
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

T = TypeVar("T")
#: Returns the seconds until it must look again even if nothing changes; None if it need not.
Job = Callable[[Config], float | None]

#: Small feeds and runs have workers of their own, so that they never wait behind a large one.
_SMALL_BYTES, _SMALL_BATCHES = 4 * MB, 3
_WATCH_SECONDS, _TROUBLE_SECONDS, _RETRY_SECONDS = 0.1, 0.5, 2
#: For what nothing tells us of: an upload, the clock, and a server that has lost its data.
_INBOX_SECONDS, _SCHEDULE_SECONDS, _SERVER_SECONDS, _RETENTION_SECONDS = 0.5, 20, 2, 3600
_Unexpected = (Exception, pl.exceptions.PanicException)


class Workers:
    def __init__(self, home: Home, redis: Any, history: History, basis: Basis) -> None:
        self._home, self._redis, self._history, self._basis = home, redis, history, basis
        self._inbox, self._inbox_turn, self._dispatcher = Inbox(home), threading.Lock(), Dispatcher(home, redis)
        self._stop = threading.Event()
        self._trouble: dict[str, str] = {}
        self._not_before: dict[str, float] = {}
        woken: dict[str, Job] = {
            "schedule": self._schedule,
            "market files": self._send_market_files,
            "small feeds": partial(self._take_feeds, small=True),
            "large feeds": partial(self._take_feeds, small=False),
            "dispatch": self._dispatch,
            "small runs": partial(self._deliver, small=True),
            "large runs": partial(self._deliver, small=False),
            "acknowledgements": self._acknowledge,
        }
        self._bells = {name: threading.Event() for name in woken}
        jobs = woken | {"inbox": self._collect, "retention": self._sweep}
        self._threads = [
            threading.Thread(target=self._work, args=job, name=job[0], daemon=True) for job in jobs.items()
        ]
        self._threads.append(threading.Thread(target=self._watch, name="watch", daemon=True))
        home.ledger.on_change = self.wake

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.wake()
        deadline = time.monotonic() + DRAIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def wake(self) -> None:
        for bell in self._bells.values():
            bell.set()

    def problems(self) -> list[str]:
        return [f"{name}: {trouble}" for name, trouble in list(self._trouble.items())]

    def _watch(self) -> None:
        """Another process, such as a command, cannot wake us, so we look for its changes to the ledger or settings."""
        seen = None
        while not self._stop.wait(_WATCH_SECONDS):
            with suppress(OSError, sqlite3.Error):
                files = (self._home.settings, self._home.register)
                look = (self._home.ledger.version(), [path.exists() and path.stat().st_ctime_ns for path in files])
                if look != seen:
                    seen = look
                    self.wake()

    def _work(self, name: str, job: Job) -> None:
        bell = self._bells.get(name)
        while not self._stop.is_set():
            try:
                pause = job(self._home.config())
            except _Unexpected as error:
                if self._trouble.get(name) != (trouble := safe_description(error)):
                    log.error("%s: %s", name, trouble, exc_info=not isinstance(error, RedisError | InputError))
                self._trouble[name] = trouble
                self._stop.wait(_TROUBLE_SECONDS)
                continue
            self._trouble.pop(name, None)
            (bell or self._stop).wait(pause)
            if bell:
                bell.clear()  # before the job, so that no change during it is missed

    def _collect(self, config: Config) -> float:
        with self._inbox_turn:
            self._inbox.collect(config)
        return _INBOX_SECONDS

    def _schedule(self, config: Config) -> float:
        """The inbox first, so that a run that is due does not go ahead of a feed that came in time."""
        self._collect(config)
        order_due_runs(self._home, config, now(), self._inbox.uploading())
        return _SCHEDULE_SECONDS

    def _sweep(self, config: Config) -> float:
        sweep(self._home, config, now())
        return _RETENTION_SECONDS

    def _send_market_files(self, config: Config) -> float:
        send_market_files(self._home, self._redis, config.curve_rules)
        return _SERVER_SECONDS

    def _dispatch(self, config: Config) -> float:
        start_runs(self._home, self._history, config, self._basis)
        return _SERVER_SECONDS if self._dispatcher.send_more(config) else _SCHEDULE_SECONDS

    def _take_feeds(self, config: Config, *, small: bool) -> None:
        feeds = [feed for feed in self._home.ledger.all(Feed, "queued") if (feed.size <= _SMALL_BYTES) == small]
        self._each(feeds, lambda feed: take_feed(self._home, feed, config, self._basis))

    def _acknowledge(self, config: Config) -> None:
        ledger = self._home.ledger
        unanswered: list[Feed | MarketSubmission]
        unanswered = [*ledger.all(Feed, answered=False), *ledger.all(MarketSubmission, answered=False)]
        self._each(unanswered, partial(acknowledge, self._home, config))

    def _each(self, items: Iterable[T], work: Callable[[T], None]) -> None:
        """Trouble with one sender's file or folder does not keep the others waiting."""
        failure = None
        for item in takewhile(lambda _: not self._stop.is_set(), items):
            try:
                work(item)
            except OSError as error:
                failure = error
        if failure:
            raise failure

    def _deliver(self, config: Config, *, small: bool) -> float | None:
        """A carrier's runs go out in turn, except that one which only waits for an outbox holds up no later one."""
        runs, busy = self._home.ledger.all(Run, "valuing", "sealed"), set()
        for run in sorted(runs, key=lambda run: run.turn):
            ready = run.carrier not in busy and (run.state == "sealed" or not missing_batches(self._home, run))
            if not (run.state == "sealed" and run.note):
                busy.add(run.carrier)
            if ready and (run.batches <= _SMALL_BATCHES) == small and self._may_try(run.id):
                config.codes()  # a bad profile is the operator's to mend, and fails no run
                self._try_to_deliver(run, config)
        return _TROUBLE_SECONDS if runs else None

    def _try_to_deliver(self, run: Run, config: Config) -> None:
        try:
            if run.state == "valuing":
                additions = check_run(self._home, run, config)
                if additions is None or not seal(self._home, run, config, additions):
                    return
            deliver(self._home, run)
        except OSError as error:
            self._not_before[run.id] = time.monotonic() + _RETRY_SECONDS
            log.error("cannot write to the outbox: %s", safe_description(error), extra={"subject": run.id})
            with self._home.ledger.edit(Run, run.id) as stored:
                stored.note = f"the outbox to take its files ({error.strerror or error})"
        except _Unexpected as error:
            log.exception("its files cannot be made", extra={"subject": run.id})
            fail(self._home, run.id, safe_description(error))

    def _may_try(self, subject: str) -> bool:
        if self._stop.is_set() or time.monotonic() < self._not_before.get(subject, 0):
            return False
        self._not_before.pop(subject, None)
        return True
