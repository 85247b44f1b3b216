"""The gateway's process: its handlers, its workers and its metrics."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from pathlib import Path

from prometheus_client import Gauge
from pydantic import Field
from redis import RedisError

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
from incomevalue_gateway.runs.batches import keep_values
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Stored
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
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
    _add_metrics(home, history)
    with lock, workers:
        yield


def _add_metrics(home: Home, history: History) -> None:
    def curve_age() -> float:
        with suppress(RedisError):
            history.refresh()
        curve = history.latest_curve()
        return (date.today() - curve.date).days if curve else float("inf")

    def count(kind: type[Stored], state: str) -> float:
        with home.ledger.reading() as records:
            return records.count(kind, state)

    Gauge("incomevalue_curve_age_days", "Days since the date of the latest curve").set_function(curve_age)
    Gauge("incomevalue_feeds_held", "Feeds that wait for an operator").set_function(partial(count, Feed, "held"))
    runs = Gauge("incomevalue_runs", "Runs in each unfinished state", ["state"])
    for state in UNFINISHED:
        runs.labels(state).set_function(partial(count, Run, state))
