"""The gateway's background work. Each desk is a thread that does what the ledger shows, and looks again."""

import threading
import time
from collections.abc import Callable, Iterable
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
from incomevalue_gateway.delivery.outbox import deliver
from incomevalue_gateway.intake.feeds import take_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.intake.market_sending import send_market_files
from incomevalue_gateway.runs.batches import Dispatcher, fail, missing_batches
from incomevalue_gateway.runs.schedule import order_due_runs
from incomevalue_gateway.runs.starting import start_runs
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Feed, MarketSubmission, Run, now
from incomevalue_gateway.store.retention import sweep
from incomevalue_gateway.store.settings import Config

T = TypeVar("T")

#: Small feeds and runs have workers of their own, so that they never wait behind a large one.
_SMALL_BYTES, _SMALL_BATCHES = 4 * MB, 3
_RETRY_SECONDS = 2
_Unexpected = (Exception, pl.exceptions.PanicException)


class Workers:
    def __init__(self, home: Home, redis: Any, history: History, basis: Basis) -> None:
        self._home, self._history, self._basis = home, history, basis
        self._inbox, self._dispatcher = Inbox(home), Dispatcher(home, redis)
        self._stop = threading.Event()
        self._trouble: dict[str, str] = {}
        self._not_before: dict[str, float] = {}
        jobs: dict[str, tuple[float, Callable[[Config], None]]] = {
            "inbox and schedule": (0.5, self._collect),
            "market files": (0.1, lambda config: send_market_files(home, redis, history, config.curve_rules)),
            "small feeds": (0.1, partial(self._take_feeds, small=True)),
            "large feeds": (0.1, partial(self._take_feeds, small=False)),
            "dispatch": (0.05, self._dispatch),
            "small runs": (0.1, partial(self._deliver, small=True)),
            "large runs": (0.1, partial(self._deliver, small=False)),
            "answers": (0.2, self._acknowledge),
            "retention": (3600, lambda config: sweep(home, config, now())),
        }
        self._threads = [
            threading.Thread(target=self._work, args=(n, *job), name=n, daemon=True) for n, job in jobs.items()
        ]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        deadline = time.monotonic() + DRAIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def problems(self) -> list[str]:
        return [f"{name}: {trouble}" for name, trouble in list(self._trouble.items())]

    def _work(self, name: str, pause: float, job: Callable[[Config], None]) -> None:
        while True:
            try:
                job(self._home.config())
                self._trouble.pop(name, None)
            except _Unexpected as error:
                if self._trouble.get(name) != (trouble := safe_description(error)):
                    log.error("%s: %s", name, trouble, exc_info=not isinstance(error, RedisError | InputError))
                self._trouble[name] = trouble
            if self._stop.wait(0.5 if name in self._trouble else pause):
                return

    def _collect(self, config: Config) -> None:
        """The inbox first, so that a run that is due does not go ahead of a feed that came in time."""
        self._inbox.collect(config)
        order_due_runs(self._home, config, now(), self._inbox.uploading())

    def _dispatch(self, config: Config) -> None:
        start_runs(self._home, self._history, config, self._basis)
        self._dispatcher.send_more(config)

    def _take_feeds(self, config: Config, *, small: bool) -> None:
        feeds = [feed for feed in self._home.ledger.all(Feed, "queued") if (feed.size <= _SMALL_BYTES) == small]
        self._each(feeds, lambda feed: take_feed(self._home, feed, config, self._basis))

    def _acknowledge(self, _: Config) -> None:
        unanswered = [one for kind in (Feed, MarketSubmission) for one in self._home.ledger.all(kind, answered=False)]
        self._each(unanswered, partial(acknowledge, self._home))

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

    def _deliver(self, config: Config, *, small: bool) -> None:
        """A carrier's runs go out in turn, except that one which only waits for an outbox holds up no later one."""
        busy = set()
        for run in sorted(self._home.ledger.all(Run, "valuing", "sealed"), key=lambda run: run.turn):
            ready = run.carrier not in busy and (run.state == "sealed" or not missing_batches(self._home, run))
            if not (run.state == "sealed" and run.note):
                busy.add(run.carrier)
            if ready and (run.batches <= _SMALL_BATCHES) == small and self._may_try(run.id):
                config.codes()  # a bad profile is the operator's to mend, and fails no run
                self._try_to_deliver(run, config)

    def _try_to_deliver(self, run: Run, config: Config) -> None:
        try:
            deliver(self._home, run, config)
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
