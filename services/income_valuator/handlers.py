"""income-valuator subscribes to batches of contracts, and answers with their values."""

import polars as pl
from prometheus_client import Counter

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.engine_cache import prepare_engine
from incomevalue.messaging.events import BatchSent, BatchValued, pack, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings

VALUED = Counter("incomevalue_contracts_valued", "Contracts valued by this process, counting any repeats")


def subscribe(service: Service, settings: Settings) -> None:
    prepare_engine(service.while_starting)

    @service.on(BatchSent)
    def value_batch(batch: BatchSent) -> list[BatchValued]:
        valuation = Valuation(**dict(batch.assumptions))
        valued, rejects = value_contracts(unpack(batch.contracts), valuation)
        VALUED.inc(valued.height)
        values = pl.concat([valued.select("line", "income_value"), rejects.drop("contract_id")], how="diagonal")
        packed = pack(values.sort("line"))
        return [BatchValued(subject=batch.subject, number=batch.number, gateway=batch.gateway, values=packed)]
