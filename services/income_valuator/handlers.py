import polars as pl
from prometheus_client import Counter

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.cells import Cell, expected_payments
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.bases import load_basis
from incomevalue.messaging.events import BatchSent, BatchValued, pack, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings

VALUED = Counter("incomevalue_contracts_valued", "Contracts valued by this process, counting any repeats")


def wire(service: Service, settings: Settings) -> None:
    expected_payments(Cell("M", 65, 0), load_basis(), 2000)  # compiles or loads the engine before any batch waits on it

    @service.on(BatchSent)
    def value_batch(batch: BatchSent) -> list[BatchValued]:
        valued, rejects = value_contracts(unpack(batch.contracts), Valuation(**dict(batch.assumptions)))
        VALUED.inc(valued.height)
        values = pl.concat([valued.select("line", "income_value"), rejects.drop("contract_id")], how="diagonal")
        return [BatchValued(subject=batch.subject, number=batch.number, values=pack(values.sort("line")))]
