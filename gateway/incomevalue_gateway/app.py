"""The gateway's app subscribes to the valuators' answers, and runs the workers for as long as it lives."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from prometheus_client import REGISTRY
from pydantic import Field
from redis import RedisError

from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.events import GATEWAY, BatchValued, WorkFailed
from incomevalue.messaging.logs import log
from incomevalue.messaging.settings import Settings
from incomevalue_gateway.metrics import Metrics
from incomevalue_gateway.runs.batches import store_values
from incomevalue_gateway.runs.order import replace_if_corrected
from incomevalue_gateway.server.claims import Claim
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.server.reports import record_failure
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.workers import Workers


class GatewaySettings(Settings):
    """Holds the settings that the gateway's process takes from its environment."""

    home: Path = Field(
        description="The home folder. quote-ingest and index-publisher [should have it too](deployment.md#the-market)"
    )


def create_app(settings: GatewaySettings) -> ServiceApp:
    """Lock the home, and make the app. Its subscribers write to the home, and send no events."""
    home = Home(settings.home, create=True)
    basis = load_basis(settings.basis)
    config = home.config()
    config.load_profile()  # a bad profile stops the start
    lock = home.lock("gateway", patience=3)
    if lock is None:
        raise InputError(f"{settings.home}: another gateway is running on this home")
    _prepare_home(home)

    @asynccontextmanager
    async def lifespan() -> AsyncIterator[None]:
        # The workers stop before the claim is given up, and the home stays locked until both are done.
        with lock:
            with workers.threads:
                yield
            with suppress(RedisError):
                claim.give_up()
                workers.scrubber.finish()
        if workers.refusal:
            raise workers.refusal

    app = ServiceApp(GATEWAY, settings, gateway=config.gateway, lifespan=lifespan)
    broker = app.broker
    published = PublishedMarket(app.redis)
    claim = Claim(home, app.redis, config.gateway)
    workers = Workers(home, app, published, claim, basis)
    app.consumer.may_work = claim.is_held
    app.checks.append(workers.threads.problems)
    REGISTRY.register(Metrics(home, published))

    @broker.subscriber(stream=app.new(BatchValued))
    @broker.subscriber(stream=app.abandoned(BatchValued))
    def keep_values(answer: BatchValued) -> None:
        store_values(home, answer)
        workers.threads.wake("dispatch", "small runs", "large runs")  # the ledger has not changed, so nothing else will

    @broker.subscriber(stream=app.new(WorkFailed))
    @broker.subscriber(stream=app.abandoned(WorkFailed))
    def note_failure(failure: WorkFailed) -> None:
        with home.ledger.changing() as records:
            record_failure(records, failure.subject, failure.error)

    return app


def _prepare_home(home: Home) -> None:
    """Check the disks and the ledger, and finish what an earlier release left undone."""
    for warning in disk_warnings(home.root):
        log.warning(warning)
    home.ledger.check_pages()
    # Earlier releases left a run as it was when its correction came.
    with home.ledger.changing() as records:
        for run in records.all(Run, *UNSEALED):
            replace_if_corrected(records, run)
