"""The gateway's process: its handlers, its workers and its metrics."""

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
from incomevalue_gateway.server.publish import KeptHistory
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.store.submissions import MarketSubmission
from incomevalue_gateway.workers import Workers


class GatewaySettings(Settings):
    home: Path = Field(description="The gateway's home folder")


@contextmanager
def wire(service: Service, settings: GatewaySettings) -> Iterator[None]:
    home, basis = Home(settings.home, create=True), load_basis(settings.basis)
    (config := home.config()).codes()
    if (lock := home.lock("gateway", patience=3)) is None:
        raise InputError(f"{settings.home}: another gateway is running on this home")
    for warning in disk_warnings(home.root):
        log.warning(warning)
    home.ledger.check_pages()
    assign_missing_places(home)
    with home.ledger.changing() as records:  # earlier releases left a run as it was when its correction came
        for run in records.all(Run, *UNSEALED):
            replace_if_corrected(records, run)
    prepare_engine(service.while_starting)
    history, claim = KeptHistory(home, service.redis), Claim(home, service.redis, config.gateway)
    service.gateway, service.may_consume = claim.name, claim.is_held
    workers = Workers(home, service, history, claim, basis)

    @service.on(BatchValued)
    def keep(answer: BatchValued) -> list[Output]:
        store_values(home, answer)
        workers.threads.wake("dispatch", "small runs", "large runs")
        return []

    def note(report: MarketIngested | PartPublished) -> list[Output]:
        record_report(home, history, report)
        return []

    for event in (MarketIngested, PartPublished) if claim.name == MAIN else ():
        service.on(event)(note)

    @service.on(WorkFailed)
    def mark_failed(failure: WorkFailed) -> list[Output]:
        with home.ledger.changing() as records:
            record = records.find(Run, failure.subject) or records.find(MarketSubmission, failure.subject)
            if record and record.can("fail"):
                record.fail(failure.error)
                records.put(record)
        return []

    service.checks.append(workers.threads.problems)
    REGISTRY.register(Metrics(home, history, lambda: workers.market_is_blocked))
    with lock:
        with workers.threads:
            yield
        with suppress(RedisError):
            claim.give_up()
            workers.scrubber.finish()
    if workers.refusal:
        raise workers.refusal
