"""What a carrier's distributors were last sent, and the contracts that go out although they are not in its book."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import STATUS
from incomevalue.book.arrow_files import read_frame
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed

#: Besides a book's columns. `why` is `carried`, `expired` or `terminated`; `told` is the date of the PVF that said so.
EXTRAS = pl.Schema(
    {
        **dict.fromkeys(("contract_id", "distributor", "why"), pl.String()),
        **dict.fromkeys(("value_date", "told"), pl.Date()),
        "income_value": pl.Float64(),
        "status": STATUS.dtype,
    }
)
#: The contracts of a carrier that each distributor has been sent in full.
KNOWN = pl.Schema({"distributor": pl.String, "contract_id": pl.String})
_RECENT_RUNS = 100


def sent_runs(records: Records, carrier: str) -> list[Run]:
    """Its recent ones whose books are still kept, in the order of their dates and then of their going out."""
    runs = records.all(Run, "sealed", "delivered", carrier=carrier, last=_RECENT_RUNS)
    feeds = (records.find(Feed, name) for name in {run.feed for run in runs})
    kept = {feed.id for feed in feeds if feed and not feed.swept}
    return sorted((run for run in runs if run.feed in kept), key=lambda run: (run.date, run.turn))


def last_sent(runs: list[Run], date: dt.date) -> Run | None:
    """What a run for this date follows or corrects; failing that, the nearest one after it."""
    return next((run for run in reversed(runs) if run.date <= date), runs[0] if runs else None)


def extras_of(home: Home, run: Run | None) -> pl.DataFrame:
    if run is None or run.extras == 0:
        return EXTRAS.to_frame()
    return read_frame(home.extras(run.id))


def absent_from(home: Home, feed: str) -> pl.DataFrame:
    return read_frame(home.absent(feed))


def known_to_distributors(home: Home, carrier: str) -> pl.DataFrame:
    """Return the contracts as in KNOWN. The list begins with the carrier's first delivered run."""
    with home.ledger.reading() as records:
        has_delivered = bool(records.all(Run, "delivered", carrier=carrier, last=1))
    if has_delivered or home.known(carrier).exists():
        return read_frame(home.known(carrier))
    return KNOWN.to_frame()
