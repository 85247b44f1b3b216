"""The gateway's process: its handlers, its workers, its web server and its metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path

from prometheus_client import Gauge
from pydantic import Field

from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.messaging.commit import Output
from incomevalue.messaging.events import BatchValued, MarketIngested, PartPublished, WorkFailed
from incomevalue.messaging.history import History
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from incomevalue_gateway.intake.market_reports import note_report
from incomevalue_gateway.runs.batches import keep_values
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import UNFINISHED, Feed, MarketSubmission, Run, Stored
from incomevalue_gateway.workers import Workers
from market_web.server import serving


class GatewaySettings(Settings):
    home: Path = Field(description="The gateway's home folder")
    http_host: str = Field("127.0.0.1", description="Where the page and the HTTP feed listen")
    http_port: int | None = Field(None, ge=1, le=65535, description="Their port; without it they are not served")


@contextmanager
def wire(service: Service, settings: GatewaySettings) -> Iterator[None]:
    home, basis, history = Home(settings.home, create=True), load_basis(settings.basis), History(service.redis)
    home.config().codes()
    if (lock := home.lock("gateway", patience=3)) is None:
        raise InputError(f"{settings.home}: another gateway is running on this home")

    @service.on(BatchValued)
    def keep(answer: BatchValued) -> list[Output]:
        keep_values(home, answer)
        return []

    @service.on(MarketIngested)
    @service.on(PartPublished)
    def note(report: MarketIngested | PartPublished) -> list[Output]:
        note_report(home, history, report)
        return []

    @service.on(WorkFailed)
    def mark_failed(failure: WorkFailed) -> list[Output]:
        with home.ledger.changing() as records:
            if (run := records.find(Run, failure.subject)) and run.state == "valuing":
                records.put(run.model_copy(update={"state": "failed", "note": failure.error}))
            if (market := records.find(MarketSubmission, failure.subject)) and market.state in ("sent", "publishing"):
                records.put(market.model_copy(update={"state": "failed", "notes": [*market.notes, failure.error]}))
        return []

    workers = Workers(home, service.redis, history, basis)
    service.checks.append(workers.problems)
    _add_metrics(home, history)
    with lock, workers, serving(history, settings.http_host, settings.http_port):
        yield


def _add_metrics(home: Home, history: History) -> None:
    def curve_age() -> float:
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
