"""These functions print how submissions and runs ended."""

from collections.abc import Sequence

import polars as pl

from incomevalue.rejects import describe
from incomevalue_cli.printing.terminal import ROWS_REJECTED, say, warn
from incomevalue_gateway.delivery.acknowledgements import all_notes
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Stored
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission


def tell(home: Home, records: Sequence[Stored]) -> int:
    """Print how each record ended, and return the exit status."""
    left_out = 0
    for record in records:
        if isinstance(record, MarketSubmission):
            left_out += _tell_market(home, record)
        elif isinstance(record, Feed):
            left_out += _tell_feed(home, record)
        elif isinstance(record, Run):
            left_out += _tell_run(home, record)
    failed = any(record.state in ("refused", "held", "failed", "discarded", "superseded") for record in records)
    if failed:
        return 1
    return ROWS_REJECTED if left_out else 0


def _tell_market(home: Home, market: MarketSubmission) -> int:
    """Print a market file's outcome, and return the number of rows that were left out."""
    outcome = f"{market.name}: {market.state}"
    if market.state == "published":
        outcome += f" as {market.id}"
    if market.rows:
        outcome += f", {market.rows:,} rows"
    print(outcome)
    say(*all_notes(home, market))
    return market.left_out


def _tell_feed(home: Home, feed: Feed) -> int:
    """Print a feed's outcome, and return the number of its rejects."""
    outcome = f"{feed.name}: {feed.state} as {feed.id}"
    if feed.rows_read:
        accepted = feed.rows_read - feed.rejected
        outcome += f": {feed.rows_read:,} rows read, {accepted:,} accepted, {feed.rejected:,} rejected"
        if feed.terminated:
            outcome += f"; {feed.terminated:,} terminated"
        if feed.passed:
            outcome += f"; {feed.passed:,} with no payout record, passed through"
    print(outcome)
    say(*feed.notes)
    listed = home.rejects_of(feed.duplicate_of or feed.id)
    if listed.exists():
        say(*describe(pl.read_csv(listed, infer_schema=False)), f"all are listed in {listed}")
    if feed.state == "accepted" and not feed.run_now:
        say("it will be valued on the schedule; --date values it at once")
    return feed.rejected


def _tell_run(home: Home, run: Run) -> int:
    """Print a run's outcome and its files, and return the number of its rejects."""
    print(f"{run.id}: {run.state} {run.note}".strip())
    for file in run.files:
        print(f"  {home.outbox / file.distributor / file.name}: {file.contracts:,} contracts, {file.cents / 100:,.2f}")
    warn(run.warnings)
    if run.changes and run.state == "delivered":
        counts = ", ".join(f"{tally.contracts:,} {change}" for change, tally in run.changes.items())
        say(f"changes since the last run: {counts}; see {home.outbox / run.carrier / run.id}.changes.csv")
    say(*run.reminders)
    if run.made_up:
        say("its curve is made up, so its files are marked as tests")
    if run.rejected and run.state == "delivered":
        say(f"{run.rejected:,} could not be valued: see {home.outbox / run.carrier / run.id}.rejects.csv")
    return run.rejected
