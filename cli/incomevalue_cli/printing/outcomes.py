"""Saying how submissions and runs ended."""

from collections.abc import Sequence

import polars as pl

from incomevalue.rejects import describe
from incomevalue_cli.printing.terminal import ROWS_REJECTED, say
from incomevalue_gateway.delivery.acknowledgements import all_notes
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Stored
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission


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
    counts = f"{feed.rows_read:,} rows read, {feed.rows_read - feed.rejected:,} accepted, {feed.rejected:,} rejected"
    counts += f"; {feed.terminated:,} terminated" * bool(feed.terminated)
    counts += f"; {feed.passed:,} with no payout record, passed through" * bool(feed.passed)
    print(f"{feed.name}: {feed.state} as {feed.id}" + f": {counts}" * bool(feed.rows_read))
    say(*feed.notes)
    if (listed := home.rejects_of(feed.duplicate_of or feed.id)).exists():
        say(*describe(pl.read_csv(listed, infer_schema=False)), f"all are listed in {listed}")
    if feed.state == "accepted" and not feed.run_now:
        say("it will be valued on the schedule; --date values it at once")
    return feed.rejected


def _tell_run(home: Home, run: Run) -> int:
    print(f"{run.id}: {run.state} {run.note}".strip())
    for file in run.files:
        print(f"  {home.outbox / file.distributor / file.name}: {file.contracts:,} contracts, {file.cents / 100:,.2f}")
    say(*(f"warning: {warning}" for warning in run.warnings))
    if run.changes and run.state == "delivered":
        counts = ", ".join(f"{tally.contracts:,} {change}" for change, tally in run.changes.items())
        say(f"changes since the last run: {counts}; see {home.outbox / run.carrier / run.id}.changes.csv")
    say(*run.reminders)
    if run.made_up:
        say("its curve is made up, so its files are marked as tests")
    if run.rejected and run.state == "delivered":
        say(f"{run.rejected:,} could not be valued: see {home.outbox / run.carrier / run.id}.rejects.csv")
    return run.rejected
