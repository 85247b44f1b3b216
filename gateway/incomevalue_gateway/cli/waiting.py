"""Following submissions until their results are out, and saying what they were."""

import time
from collections.abc import Callable, Sequence

import polars as pl

from incomevalue.errors import InputError
from incomevalue.rejects import REJECTS, describe
from incomevalue_gateway.cli.options import ROWS_REJECTED
from incomevalue_gateway.cli.show import say
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.market_reports import all_notes
from incomevalue_gateway.office.records import Feed, MarketSubmission, Run, Stored
from incomevalue_gateway.office.runs import IN_HAND

_DOWN_SECONDS = 5
_QUIET_SECONDS = 3


def wait_for(
    home: Home, handed_in: Sequence[Stored], timeout: float | None, tend: Callable[[], None] = lambda: None
) -> list[Stored]:
    """The records as they end up, each feed followed by its run."""
    started = last_up = time.monotonic()
    said: set[str] = set()
    while True:
        tend()
        home.config()  # a mistake in it would keep us waiting for ever
        records = [found for record in handed_in for found in _followed(home, record)]
        if not (unfinished := [record for record in records if not _is_finished(record)]):
            return records
        notes = {f"{run.id} waits for {run.note}" for run in unfinished if isinstance(run, Run) and run.note}
        if (clock := time.monotonic()) - started > _QUIET_SECONDS:
            say(*notes - said)
            said |= notes
        last_up = clock if home.is_running() else last_up
        if clock - last_up > _DOWN_SECONDS:
            raise InputError(f"nothing is running on {home.root}; the work is kept, and `incomevalue up` will do it")
        if timeout is not None and clock - started > timeout:
            raise InputError(
                f"not finished after {timeout:g} seconds; the work goes on, and `incomevalue status` shows it"
            )
        time.sleep(0.1)


def _followed(home: Home, record: Stored) -> list[Stored]:
    with home.ledger.reading() as records:
        record = records.get(type(record), record.id)
        if not (isinstance(record, Feed) and record.run_now):
            return [record]
        first = records.find(Feed, record.duplicate_of or record.id) or record
        runs = [run for run in records.all(Run, feed=first.id, date=str(first.as_of)) if run.cadence is None]
        return [record, *([first] if first.state == "held" and first.id != record.id else []), *runs[-1:]]


def _is_finished(record: Stored) -> bool:
    return record.state not in (*IN_HAND, "waiting", "valuing", "sealed") and getattr(record, "answered", True)


def tell(home: Home, records: Sequence[Stored]) -> int:
    """Print how each ended, and return the exit status."""
    left_out = 0
    for record in records:
        if isinstance(record, MarketSubmission):
            left_out += _tell_market(home, record)
        elif isinstance(record, Feed):
            left_out += _tell_feed(home, record)
        elif isinstance(record, Run):
            left_out += _tell_run(home, record)
    failed = any(record.state in ("refused", "held", "failed", "discarded", "superseded") for record in records)
    return 1 if failed else ROWS_REJECTED * bool(left_out)


def _tell_market(home: Home, market: MarketSubmission) -> int:
    print(
        f"{market.name}: {market.state}"
        + f" as {market.id}" * (market.state == "published")
        + f", {market.rows:,} rows" * bool(market.rows)
    )
    say(*all_notes(home, market))
    return market.left_out


def _tell_feed(home: Home, feed: Feed) -> int:
    accepted = feed.total.contracts
    counts = f"{accepted + feed.rejected:,} rows read, {accepted:,} accepted, {feed.rejected:,} rejected"
    print(f"{feed.name}: {feed.state} as {feed.id}" + f": {counts}" * bool(accepted + feed.rejected))
    say(*feed.notes)
    if (listed := home.rejects_of(feed.duplicate_of or feed.id)).exists():
        say(*describe(pl.read_csv(listed, schema=REJECTS)), f"all are listed in {listed}")
    if feed.state == "accepted" and not feed.run_now:
        say("it will be valued on the schedule; --date values it at once")
    return feed.rejected


def _tell_run(home: Home, run: Run) -> int:
    print(f"{run.id}: {run.state} {run.note}".strip())
    for file in run.files:
        print(f"  {home.outbox / file.distributor / file.name}: {file.contracts:,} contracts, {file.cents / 100:,.2f}")
    say(*(f"warning: {warning}" for warning in run.warnings))
    say(*["its curve is made up, so its files are marked as tests"] * run.made_up)
    if run.rejected and run.state == "delivered":
        say(f"{run.rejected:,} could not be valued: see {home.outbox / run.carrier / run.id}.rejects.csv")
    return run.rejected
