"""The gateway's background work. Each worker does what the ledger shows, and sleeps till it changes."""

import errno
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import TypeVar

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.arrow_files import DamagedError
from incomevalue.files.source import MB
from incomevalue.messaging.events import MAIN
from incomevalue.messaging.logs import log, safe_description
from incomevalue.messaging.service import Service
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.delivery.acknowledgements import acknowledge
from incomevalue_gateway.delivery.outbox import deliver, seal
from incomevalue_gateway.intake.feeds import find_likely_carrier, process_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.intake.rebuild import repair_book, repair_for_run
from incomevalue_gateway.intake.send_market_files import refuse_market_files, send_market_files
from incomevalue_gateway.runs.batches import Dispatcher, fail_for_damage, fail_run, missing_batches
from incomevalue_gateway.runs.checks import check_run
from incomevalue_gateway.runs.schedule import order_due_runs
from incomevalue_gateway.runs.start import start_runs
from incomevalue_gateway.server.board import own_board, post
from incomevalue_gateway.server.claims import BEAT_SECONDS, Claim, RefusedError
from incomevalue_gateway.server.publish import KeptHistory
from incomevalue_gateway.server.scrub import Scrubber
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import advance_sweep_time, sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.settled_settings import SettledConfig
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from incomevalue_gateway.threads import ANY_ERROR, RETRY_SECONDS, Job, Threads

T = TypeVar("T")
Work = Callable[[Config], float | None]

#: Small feeds and runs have workers of their own, so that they never wait behind a large one.
_SMALL_BYTES, _SMALL_BATCHES = 4 * MB, 3
_WATCH_SECONDS, _RETRY_SECONDS = 0.1, 2
#: For what nothing tells us of: an upload, the clock, and a server that has lost its data.
_INBOX_SECONDS, _SCHEDULE_SECONDS, _SERVER_SECONDS, _RETENTION_SECONDS = 0.5, 20, 1, 3600


class Workers:
    def __init__(self, home: Home, service: Service, history: KeptHistory, claim: Claim, basis: Basis) -> None:
        self._home, self._redis, self._history, self._basis = home, service.redis, history, basis
        self._service, self._claim, self.scrubber = service, claim, Scrubber(service.redis)
        self._inbox, self._inbox_turn = Inbox(home), threading.Lock()
        self._dispatcher, self._not_before = Dispatcher(home, service.redis, claim.name), dict[str, float]()
        self._seen: object = None
        self._settings = SettledConfig(home)
        #: Whether market files wait behind one whose stored copy is damaged.
        self.market_is_blocked = False
        #: Why this gateway may not run at all.
        self.refusal: RefusedError | None = None
        woken: dict[str, Work] = {
            "schedule": self._schedule,
            "market files": self._as_owner(self._send_market_files),
            "history": self._as_owner(self._keep_history),
            "small feeds": partial(self._take_feeds, small=True),
            "large feeds": partial(self._take_feeds, small=False),
            "dispatch": self._as_owner(self._dispatch),
            "small runs": partial(self._deliver, small=True),
            "large runs": partial(self._deliver, small=False),
            "acknowledgements": self._acknowledge,
        }
        timed = {"inbox": self._collect, "retention": self._sweep}
        self.threads = Threads(
            self._with_settings(woken),
            self._with_settings(timed) | {"claim": self._renew_claim, "watch": self._watch},
            service.settings.stuck_seconds,
        )
        self._stop, home.ledger.on_change = self.threads.stopping, self.threads.wake

    def _with_settings(self, jobs: Mapping[str, Work]) -> dict[str, Job]:
        return {name: partial(self._once_settled, work) for name, work in jobs.items()}

    def _once_settled(self, work: Work) -> float | None:
        config = self._settings.current()
        return _WATCH_SECONDS if config is None else work(config)

    def _as_owner(self, work: Work) -> Work:
        return lambda config: work(config) if self._claim.is_held() else _WATCH_SECONDS

    def _renew_claim(self) -> float:
        try:
            self._claim.renew(self._settings.last_settled())
        except RefusedError as error:
            if not self._claim.was_ever_held:
                self.refusal = error
                self._service.stop()
            raise
        return BEAT_SECONDS

    def _watch(self) -> float:
        """Another process, such as a command, cannot wake us, so we look for its changes to the ledger or settings."""
        files = (self._home.settings, self._home.register)
        with suppress(FileNotFoundError):
            look = (self._home.ledger.data_version(), [path.exists() and path.stat().st_ctime_ns for path in files])
            if look != self._seen:
                self._seen = look
                self.threads.wake()
        return _WATCH_SECONDS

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
        sweep(self._home, config, advance_sweep_time(self._home, now()))
        return _RETENTION_SECONDS

    def _send_market_files(self, config: Config) -> float:
        if self._claim.name != MAIN:
            refuse_market_files(self._home, config)
            return _SERVER_SECONDS
        try:
            more_are_waiting = send_market_files(self._home, self._redis, config)
        except DamagedError as error:  # the gateway stays healthy, since its runs go on and it takes the remedy in
            if not self.market_is_blocked:
                log.error("market files wait: %s", error)
            self.market_is_blocked = True
            return _SERVER_SECONDS
        self.market_is_blocked = False
        return _WATCH_SECONDS if more_are_waiting else _SERVER_SECONDS

    def _keep_history(self, config: Config) -> float:
        if self._claim.name != MAIN:
            self._history.refresh()
            return _SERVER_SECONDS
        board = own_board(self._home)
        if restored := self._history.restore():
            log.warning("the server had lost %d published values, which are now restored", restored)
        if self._claim.has_company:
            post(self._redis, board)
        return _SERVER_SECONDS

    def _dispatch(self, config: Config) -> float:
        start_runs(self._home, self._redis, self._history, config, self._basis)
        valuing = self._dispatcher.send_more(config, partial(repair_book, self._home, config=config, basis=self._basis))
        busy = self.scrubber.poll(valuing=valuing)
        return _SERVER_SECONDS if busy or self._claim.name != MAIN else _SCHEDULE_SECONDS

    def _take_feeds(self, config: Config, *, small: bool) -> None:
        queued = self._home.ledger.all(Feed, "queued")
        feeds = [feed for feed in queued if (feed.size <= _SMALL_BYTES) == small]
        if small and feeds:
            for large in queued:
                if large.size > _SMALL_BYTES and large.serial < feeds[-1].serial:
                    find_likely_carrier(self._home, large, config)
        self._each(feeds, lambda feed: process_feed(self._home, feed, config, self._basis))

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
        runs, busy = self._home.ledger.all_without_assumptions(Run, "valuing", "sealed"), set()
        for run in sorted(runs, key=lambda run: run.turn):
            ready = run.carrier not in busy and (run.state == "sealed" or not missing_batches(self._home, run))
            if not (run.state == "sealed" and run.note):
                busy.add(run.carrier)
            if ready and (run.batches <= _SMALL_BATCHES) == small and self._may_try(run.id):
                config.codes()  # a bad profile is the operator's to mend, and fails no run
                self._try_to_deliver(self._home.ledger.get(Run, run.id), config)
        return RETRY_SECONDS if runs else None

    def _try_to_deliver(self, run: Run, config: Config) -> None:
        try:
            if run.state == "valuing":
                if not repair_for_run(self._home, run, config, self._basis):
                    return self.threads.wake("dispatch")
                additions = check_run(self._home, run, config)
                if additions is None or not seal(self._home, run, config, additions):
                    return
            if run.state == "sealed":
                deliver(self._home, run)
        except OSError as error:
            if os.strerror(errno.EMFILE) in str(error):  # which is not the outbox's doing
                raise
            self._not_before[run.id] = time.monotonic() + _RETRY_SECONDS
            log.error("cannot write to the outbox: %s", safe_description(error), extra={"subject": run.id})
            with self._home.ledger.edit(Run, run.id) as stored:
                stored.note = f"the outbox to take its files ({error.strerror or error})"
        except DamagedError as error:
            fail_for_damage(self._home, run.id, error)
        except ANY_ERROR as error:
            if transient_reason(error):
                raise
            log.exception("its files cannot be made", extra={"subject": run.id})
            fail_run(self._home, run.id, safe_description(error))

    def _may_try(self, subject: str) -> bool:
        if self._stop.is_set() or time.monotonic() < self._not_before.get(subject, 0):
            return False
        self._not_before.pop(subject, None)
        return True
