"""Workers do the gateway's background work. Each does what the ledger shows to be owed, and sleeps until it changes."""

import errno
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.arrow_files import DamagedError
from incomevalue.files.size_limits import MB
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.heartbeat import BEAT_SECONDS
from incomevalue.messaging.logs import log, safe_description
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.delivery.acknowledgements import acknowledge
from incomevalue_gateway.delivery.outbox import deliver, seal
from incomevalue_gateway.intake.feeds import find_likely_carrier, process_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.intake.rebuild import repair_book, repair_for_run
from incomevalue_gateway.intake.receive import ANY_ERROR
from incomevalue_gateway.intake.send_market_files import send_market_files
from incomevalue_gateway.runs.batches import Dispatcher, fail_for_damage, fail_run, missing_batches
from incomevalue_gateway.runs.checks import check_run
from incomevalue_gateway.runs.schedule import order_due_runs
from incomevalue_gateway.runs.start import start_runs
from incomevalue_gateway.server.claims import Claim, RefusedError
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.server.reports import await_reports, read_reports
from incomevalue_gateway.server.scrub import Scrubber
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import advance_sweep_time, sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.settled_settings import SettledConfig
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from incomevalue_gateway.threads import RETRY_SECONDS, Job, Threads

T = TypeVar("T")
#: A job that needs the settings. Like a `Job`, it returns the seconds after which it must run again.
Work = Callable[[Config], float | None]

# Small feeds and runs have workers of their own, so that they never wait behind a large one.
_SMALL_FEED_BYTES = 4 * MB
_SMALL_RUN_BATCHES = 3

# Nothing announces another process's write, an upload, the time of day or a loss of data in Redis. So each is polled.
_WATCH_SECONDS = 0.1
_INBOX_SECONDS = 0.5
_REDIS_SECONDS = 1
_REPORTS_SECONDS = 0.5
_SCHEDULE_SECONDS = 20
_RETENTION_SECONDS = 3600
#: The pause before another attempt on a run whose files could not be written.
_OUTBOX_RETRY_SECONDS = 2


class Workers:
    """Holds the gateway's jobs and the state that they share. Each job runs in one of `threads`."""

    def __init__(self, home: Home, app: ServiceApp, published: PublishedMarket, claim: Claim, basis: Basis) -> None:
        self._home = home
        self._app = app
        self._redis = app.redis
        self._published = published
        self._claim = claim
        self._basis = basis
        self.scrubber = Scrubber(app.redis)
        self._inbox = Inbox(home)
        #: Both the inbox's job and the schedule's collect files, and only one may do so at a time.
        self._inbox_lock = threading.Lock()
        self._dispatcher = Dispatcher(home, app.redis, claim.name)
        #: When to try again, for each run whose files could not be written.
        self._retry_at: dict[str, float] = {}
        #: The versions of the ledger, the settings and the register that `_watch` last saw.
        self._last_versions: object = None
        self._settings = SettledConfig(home)
        #: The reason for which this gateway may not run at all, if there is one.
        self.refusal: RefusedError | None = None

        woken: dict[str, Work] = {
            "schedule": self._schedule,
            "market files": self._only_with_claim(self._send_market_files),
            "small feeds": partial(self._process_feeds, small=True),
            "large feeds": partial(self._process_feeds, small=False),
            "dispatch": self._only_with_claim(self._dispatch),
            "small runs": partial(self._deliver, small=True),
            "large runs": partial(self._deliver, small=False),
            "acknowledgements": self._acknowledge,
        }
        timed = {"inbox": self._collect, "retention": self._sweep, "reports": self._only_with_claim(self._follow)}
        self.threads = Threads(
            self._with_settings(woken),
            self._with_settings(timed) | {"claim": self._renew_claim, "watch": self._watch},
            app.settings.stuck_seconds,
        )
        home.ledger.on_change = self.threads.wake

    def _with_settings(self, jobs: Mapping[str, Work]) -> dict[str, Job]:
        return {name: partial(self._run_once_settled, work) for name, work in jobs.items()}

    def _run_once_settled(self, work: Work) -> float | None:
        """Do some work with the current settings, or put it off while a change to them has yet to settle."""
        config = self._settings.current()
        if config is None:
            return _WATCH_SECONDS
        return work(config)

    def _only_with_claim(self, work: Work) -> Work:
        """Wrap work that uses Redis, so that it is put off while this gateway lacks the claim to its name."""

        def guarded(config: Config) -> float | None:
            if not self._claim.is_held():
                return _WATCH_SECONDS
            return work(config)

        return guarded

    def _renew_claim(self) -> float:
        """Renew the claim. If another gateway has had it from the start, stop the service."""
        try:
            self._claim.renew(self._settings.last_settled())
        except RefusedError as error:
            if not self._claim.was_ever_held:
                self.refusal = error
                self._app.exit()
            raise
        return BEAT_SECONDS

    def _watch(self) -> float:
        """Wake the workers if the ledger, the settings or the register has changed, as another process cannot."""
        with suppress(FileNotFoundError):
            versions: list[int | None] = [self._home.ledger.data_version()]
            for path in (self._home.settings, self._home.register):
                versions.append(path.stat().st_ctime_ns if path.exists() else None)
            if versions != self._last_versions:
                self._last_versions = versions
                self.threads.wake()
        return _WATCH_SECONDS

    def _collect(self, config: Config) -> float:
        with self._inbox_lock:
            self._inbox.collect(config)
        return _INBOX_SECONDS

    def _schedule(self, config: Config) -> float:
        """Order the runs that are due. The inbox comes first, so that none goes ahead of a feed that came in time."""
        self._collect(config)
        order_due_runs(self._home, config, now(), self._inbox.uploading())
        return _SCHEDULE_SECONDS

    def _sweep(self, config: Config) -> float:
        sweep(self._home, config, advance_sweep_time(self._home, now()))
        return _RETENTION_SECONDS

    def _send_market_files(self, config: Config) -> float:
        send_market_files(self._home, self._redis, config)
        return _REDIS_SECONDS

    def _follow(self, config: Config) -> float:
        """Record the market's new reports, and then wait for more."""
        await_reports(self._redis, read_reports(self._home, self._redis), _REPORTS_SECONDS)
        return 0

    def _dispatch(self, config: Config) -> float:
        """Start the waiting runs and send their batches. Afterwards, have the batches erased from Redis's disk."""
        some_still_wait = start_runs(self._home, self._redis, self._published, config, self._basis)
        repair = partial(repair_book, self._home, config=config, basis=self._basis)
        valuing = self._dispatcher.send_more(config, repair)
        has_more_to_do = self.scrubber.poll(valuing=valuing)
        if has_more_to_do or some_still_wait:
            return _REDIS_SECONDS
        return _SCHEDULE_SECONDS

    def _process_feeds(self, config: Config, *, small: bool) -> None:
        """Process the queued feeds that are small, or else those that are large."""
        queued = self._home.ledger.all(Feed, "queued")
        small_feeds = [feed for feed in queued if feed.size <= _SMALL_FEED_BYTES]
        large_feeds = [feed for feed in queued if feed.size > _SMALL_FEED_BYTES]
        if small and small_feeds:
            # A small feed waits for any earlier large one that could be its carrier's, so find out whose those are.
            for large_feed in large_feeds:
                if large_feed.serial < small_feeds[-1].serial:
                    find_likely_carrier(self._home, large_feed, config)
        feeds = small_feeds if small else large_feeds
        self._for_each(feeds, lambda feed: process_feed(self._home, feed, config, self._basis))

    def _acknowledge(self, config: Config) -> None:
        ledger = self._home.ledger
        unanswered: list[Feed | MarketSubmission]
        unanswered = [*ledger.all(Feed, answered=False), *ledger.all(MarketSubmission, answered=False)]
        self._for_each(unanswered, partial(acknowledge, self._home, config))

    def _for_each(self, items: Iterable[T], work: Callable[[T], None]) -> None:
        """Work on each item, until the gateway stops.

        An OSError is raised only at the end, so that one sender's file or folder does not keep the others waiting.
        """
        failure = None
        for item in items:
            if self.threads.stopping.is_set():
                break
            try:
                work(item)
            except OSError as error:
                failure = error
        if failure:
            raise failure

    def _deliver(self, config: Config, *, small: bool) -> float | None:
        """Check, seal and deliver the runs that are ready and small, or else those that are ready and large.

        A carrier's runs go out in turn, except that one which only waits for an outbox holds up no later one.
        """
        runs = self._home.ledger.all_without_assumptions(Run, "valuing", "sealed")
        carriers_with_an_earlier_run = set()
        for run in sorted(runs, key=lambda run: run.turn):
            if run.carrier in carriers_with_an_earlier_run:
                continue
            only_waits_for_an_outbox = run.state == "sealed" and bool(run.note)
            if not only_waits_for_an_outbox:
                carriers_with_an_earlier_run.add(run.carrier)
            is_ready = run.state == "sealed" or not missing_batches(self._home, run)
            is_small = run.batches <= _SMALL_RUN_BATCHES
            if is_ready and is_small == small and self._may_try(run.id):
                # A bad profile raises here, since it is the operator's to fix and must fail no run.
                config.load_profile()
                self._try_to_deliver(self._home.ledger.get(Run, run.id), config)
        return RETRY_SECONDS if runs else None

    def _try_to_deliver(self, run: Run, config: Config) -> None:
        """Take a run as far as it can go. An OSError or a transient error delays it, and any other error fails it."""
        try:
            if run.state == "valuing":
                self._finish_valued_run(run, config)
            elif run.state == "sealed":
                deliver(self._home, run)
        except OSError as error:
            if os.strerror(errno.EMFILE) in str(error):  # too many open files is not the outbox's fault
                raise
            self._retry_at[run.id] = time.monotonic() + _OUTBOX_RETRY_SECONDS
            log.error("cannot write to the outbox: %s", safe_description(error), extra={"subject": run.id})
            with self._home.ledger.edit(Run, run.id) as stored:
                stored.note = f"the outbox to take its files ({error.strerror or error})"  # this is what it waits for
        except DamagedError as error:
            fail_for_damage(self._home, run.id, error)
        except ANY_ERROR as error:
            if transient_reason(error):
                raise
            log.exception("its files cannot be made", extra={"subject": run.id})
            fail_run(self._home, run.id, safe_description(error))

    def _finish_valued_run(self, run: Run, config: Config) -> None:
        """Check a run whose values are all back and, unless it is held or replaced, seal and deliver it."""
        if not repair_for_run(self._home, run, config, self._basis):
            self.threads.wake("dispatch")  # some batches must be valued again
            return
        additions = check_run(self._home, run, config)
        if additions is not None and seal(self._home, run, config, additions):
            deliver(self._home, run)

    def _may_try(self, run_id: str) -> bool:
        """Tell whether a run may be attempted: the gateway is not stopping, and any pause after an error is over."""
        if self.threads.stopping.is_set() or time.monotonic() < self._retry_at.get(run_id, 0):
            return False
        self._retry_at.pop(run_id, None)
        return True
