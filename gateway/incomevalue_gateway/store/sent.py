"""These queries say what a carrier's distributors were last sent.

A run's "extras" are the contracts that it sends although they are not in its book: those that are carried at their
last good value, and those that are reported as terminated.
"""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import STATUS
from incomevalue.book.arrow_files import read_frame
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed

#: The columns that a run's extras always have. They also have those of the books that they came from.
EXTRAS = pl.Schema(
    {
        "contract_id": pl.String(),
        "distributor": pl.String(),
        "why": pl.String(),  # `carried`, `expired` (carried for too long, and so not sent) or `terminated`
        "value_date": pl.Date(),  # the date of a carried value
        "told": pl.Date(),  # the date of the file that reported a termination
        "income_value": pl.Float64(),
        "status": STATUS.dtype,
    }
)
#: The columns of the list of a carrier's contracts that each distributor has been sent in full.
KNOWN = pl.Schema({"distributor": pl.String, "contract_id": pl.String})
_RECENT_RUNS = 100


def sent_runs(records: Records, carrier: str) -> list[Run]:
    """List a carrier's recent sealed or delivered runs whose books are still kept, by date and then by turn."""
    runs = records.all(Run, "sealed", "delivered", carrier=carrier, last=_RECENT_RUNS)
    kept_feeds = set()
    for feed_id in {run.feed for run in runs}:
        feed = records.find(Feed, feed_id)
        if feed and not feed.swept:
            kept_feeds.add(feed_id)
    return sorted((run for run in runs if run.feed in kept_feeds), key=lambda run: (run.date, run.turn))


def last_sent(runs: list[Run], date: dt.date) -> Run | None:
    """Pick from `sent_runs` the one that a run for this date follows or corrects, or else the first one after it."""
    for run in reversed(runs):
        if run.date <= date:
            return run
    return runs[0] if runs else None


def extras_of(home: Home, run: Run | None) -> pl.DataFrame:
    """Read a run's extras, which have the columns of EXTRAS. With no run, there are none."""
    if run is None or run.extras == 0:
        return EXTRAS.to_frame()
    return read_frame(home.extras(run.id))


def absent_from(home: Home, feed: str) -> pl.DataFrame:
    """Read the rows of a feed that are not in its book, which have the columns of `submissions.ABSENT`."""
    return read_frame(home.absent(feed))


def known_to_distributors(home: Home, carrier: str) -> pl.DataFrame:
    """Read the contracts that each distributor has been sent, which have the columns of KNOWN.

    The list is first written when the carrier's first run is delivered. After that, the lack of it is damage.
    """
    with home.ledger.reading() as records:
        has_delivered = bool(records.all(Run, "delivered", carrier=carrier, last=1))
    if has_delivered or home.known(carrier).exists():
        return read_frame(home.known(carrier))
    return KNOWN.to_frame()
