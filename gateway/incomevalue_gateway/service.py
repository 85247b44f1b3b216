"""This module starts the gateway's process, and wires up its handlers, its workers and its metrics."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from prometheus_client import REGISTRY
from pydantic import Field
from redis import RedisError

from incomevalue.engine_cache import prepare_engine
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.messaging.commit import Output
from incomevalue.messaging.events import MAIN, BatchValued, MarketIngested, PartPublished, WorkFailed
from incomevalue.messaging.logs import log
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from incomevalue_gateway.intake.market_reports import record_report
from incomevalue_gateway.intake.send_market_files import assign_missing_places
from incomevalue_gateway.metrics import Metrics
from incomevalue_gateway.runs.batches import store_values
from incomevalue_gateway.runs.order import replace_if_corrected
from incomevalue_gateway.server.claims import Claim
from incomevalue_gateway.server.publish import JournalHistory
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.store.submissions import MarketSubmission
from incomevalue_gateway.workers import Workers


class GatewaySettings(Settings):
    """Holds the settings that the gateway's process takes from its environment."""

    home: Path = Field(description="The gateway's home folder")


@contextmanager
def wire(service: Service, settings: GatewaySettings) -> Iterator[None]:
    """Lock the home and register the handlers, and then run the workers for as long as the service runs."""
    home = Home(settings.home, create=True)
    basis = load_basis(settings.basis)
    config = home.config()
    config.load_profile()  # a bad profile stops the start
    lock = home.lock("gateway", patience=3)
    if lock is None:
        raise InputError(f"{settings.home}: another gateway is running on this home")
    _prepare_home(home)
    prepare_engine(service.while_starting)

    history = JournalHistory(home, service.redis)
    claim = Claim(home, service.redis, config.gateway)
    service.gateway = claim.name
    service.may_consume = claim.is_held
    workers = Workers(home, service, history, claim, basis)
    _register_handlers(service, home, history, workers, is_main=claim.name == MAIN)
    service.checks.append(workers.threads.problems)
    REGISTRY.register(Metrics(home, history, lambda: workers.market_is_blocked))

    # The workers stop before the claim is given up, and the home stays locked until both are done.
    with lock:
        with workers.threads:
            yield
        with suppress(RedisError):
            claim.give_up()
            workers.scrubber.finish()
    if workers.refusal:
        raise workers.refusal


def _prepare_home(home: Home) -> None:
    """Check the disks and the ledger, and finish what an earlier release left undone."""
    for warning in disk_warnings(home.root):
        log.warning(warning)
    home.ledger.check_pages()
    assign_missing_places(home)
    # Earlier releases left a run as it was when its correction came.
    with home.ledger.changing() as records:
        for run in records.all(Run, *UNSEALED):
            replace_if_corrected(records, run)


def _register_handlers(
    service: Service, home: Home, history: JournalHistory, workers: Workers, *, is_main: bool
) -> None:
    """Register a handler for each event that the gateway reads. They write to the home, and send no events."""

    @service.on(BatchValued)
    def on_batch_valued(answer: BatchValued) -> list[Output]:
        store_values(home, answer)
        workers.threads.wake("dispatch", "small runs", "large runs")  # the ledger has not changed, so nothing else will
        return []

    def on_market_report(report: MarketIngested | PartPublished) -> list[Output]:
        record_report(home, history, report)
        return []

    if is_main:
        for event in (MarketIngested, PartPublished):
            service.on(event)(on_market_report)

    @service.on(WorkFailed)
    def on_work_failed(failure: WorkFailed) -> list[Output]:
        with home.ledger.changing() as records:
            record = records.find(Run, failure.subject) or records.find(MarketSubmission, failure.subject)
            if record and record.can("fail"):
                record.fail(failure.error)
                records.put(record)
        return []
