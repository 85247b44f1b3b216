"""What a carrier's distributors were last sent, and the contracts that go out although they are not in its book."""

import datetime as dt
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contracts import STATUS
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run

#: Besides a book's columns. `why` is `carried`, `expired` or `terminated`; `told` is the date of the PVF that said so.
EXTRAS = pl.Schema(
    {
        **dict.fromkeys(("contract_id", "distributor", "why"), pl.String()),
        **dict.fromkeys(("value_date", "told"), pl.Date()),
        "income_value": pl.Float64(),
        "status": STATUS.dtype,
    }
)
#: `why` is `rejected` or `terminated`. A row of a PVF also has its `records`.
ABSENT = pl.Schema(dict.fromkeys(("contract_id", "why"), pl.String()))
_RECENT_RUNS = 100


def sent_runs(home: Home, records: Records, carrier: str) -> list[Run]:
    """Its recent ones whose books are still kept, in the order of their dates and then of their going out."""
    runs = records.all(Run, "sealed", "delivered", carrier=carrier, last=_RECENT_RUNS)
    kept = {feed for feed in {run.feed for run in runs} if home.book(feed).folder.exists()}
    return sorted((run for run in runs if run.feed in kept), key=lambda run: (run.date, run.turn))


def last_sent(runs: list[Run], date: dt.date) -> Run | None:
    """What a run for this date follows or corrects; failing that, the nearest one after it."""
    return next((run for run in reversed(runs) if run.date <= date), runs[0] if runs else None)


def extras_of(home: Home, run: Run | None) -> pl.DataFrame:
    return _stored(home.extras(run.id), EXTRAS) if run else EXTRAS.to_frame()


def absent_from(home: Home, feed: str) -> pl.DataFrame:
    return _stored(home.absent(feed), ABSENT)


def _stored(path: Path, schema: pl.Schema) -> pl.DataFrame:
    return pl.read_ipc(path.read_bytes()) if path.exists() else schema.to_frame()
