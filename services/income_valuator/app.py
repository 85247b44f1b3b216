"""income-valuator subscribes to batches of contracts, and answers with their values."""

import polars as pl
from prometheus_client import Counter

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.events import VALUATOR, BatchSent, BatchValued, pack, unpack
from incomevalue.messaging.settings import Settings

VALUED = Counter("incomevalue_contracts_valued", "Contracts valued by this process, counting any repeats")


def create_app(settings: Settings) -> ServiceApp:
    app = ServiceApp(VALUATOR, settings)
    broker = app.broker

    @broker.subscriber(stream=app.new(BatchSent))
    @broker.subscriber(stream=app.abandoned(BatchSent))
    def value_batch(batch: BatchSent) -> BatchValued:
        valuation = Valuation(**dict(batch.assumptions))
        valued, rejects = value_contracts(unpack(batch.contracts), valuation)
        VALUED.inc(valued.height)
        values = pl.concat([valued.select("line", "income_value"), rejects.drop("contract_id")], how="diagonal")
        packed = pack(values.sort("line"))
        return BatchValued(subject=batch.subject, number=batch.number, gateway=batch.gateway, values=packed)

    return app
