"""The gateway's process: its handlers, its workers and its metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client import REGISTRY
from pydantic import Field

from incomevalue.engine_cache import prepare_engine
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.market.published import YieldCurve
from incomevalue.messaging.commit import Output
from incomevalue.messaging.events import BatchValued, MarketIngested, PartPublished, WorkFailed
from incomevalue.messaging.history import History
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from incomevalue_gateway.intake.market_reports import note_report
from incomevalue_gateway.metrics import Metrics
from incomevalue_gateway.runs.batches import keep_values
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from incomevalue_gateway.workers import Workers


class GatewaySettings(Settings):
    home: Path = Field(description="The gateway's home folder")


@contextmanager
def wire(service: Service, settings: GatewaySettings) -> Iterator[None]:
    home, basis, history = (
        Home(settings.home, create=True),
        load_basis(settings.basis),
        History(service.redis, [YieldCurve]),
    )
    home.config().codes()
    if (lock := home.lock("gateway", patience=3)) is None:
        raise InputError(f"{settings.home}: another gateway is running on this home")
    prepare_engine(service.while_starting)
    workers = Workers(home, service.redis, history, basis)

    @service.on(BatchValued)
    def keep(answer: BatchValued) -> list[Output]:
        keep_values(home, answer)
        workers.wake()
        return []

    @service.on(MarketIngested)
    @service.on(PartPublished)
    def note(report: MarketIngested | PartPublished) -> list[Output]:
        note_report(home, history, report)
        return []

    @service.on(WorkFailed)
    def mark_failed(failure: WorkFailed) -> list[Output]:
        with home.ledger.changing() as records:
            record = records.find(Run, failure.subject) or records.find(MarketSubmission, failure.subject)
            if record and record.can("fail"):
                record.fail(failure.error)
                records.put(record)
        return []

    service.checks.append(workers.problems)
    REGISTRY.register(Metrics(home, history))
    with lock, workers:
        yield
