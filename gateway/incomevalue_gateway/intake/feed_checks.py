"""A new feed is compared with its carrier's earlier ones.

That gives reasons to refuse or hold it, and reminders of the rows that the carrier has yet to fix.
"""

import datetime as dt
from collections.abc import Callable

import polars as pl

from incomevalue.book.accept import StoredBook
from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue_gateway.runs.carry_forward import reminders
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import absent_from, extras_of, last_sent, sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

c = pl.col
#: A function that checks a feed's book and rebuilds it if it is damaged, or else raises DamagedError.
Repair = Callable[[Feed], None]


def reasons_to_hold(home: Home, feed: Feed, stored: StoredBook, config: Config, repair: Repair) -> list[str]:
    """List the reasons to hold a feed, from its rejects and from the book that it would replace or restate.

    This also sets `feed.dropped`. It raises InputError if the feed must be refused for its date.
    """
    earlier = _feed_to_compare_with(home, feed)
    before = stored.accepted.clear()
    if earlier:
        try:
            repair(earlier)
            before = home.book(earlier.id).contracts()
        except DamagedError as error:
            # This feed is not at fault, and only a new feed can replace the damaged book. So it is not refused.
            feed.notes.append(f"it was not compared with {earlier.name}, since the gateway's {error}")

    gone = before.join(stored.accepted, on="contract_id", how="anti")
    feed.dropped = gone.join(stored.terminated, on="contract_id", how="anti").height
    lost_payouts = before.filter(~c("passes")).join(stored.accepted.filter("passes"), on="contract_id", how="semi")
    losses = (
        ("rejects", feed.rejected, feed.rows_read),
        ("drops", feed.dropped, before.height),
        ("terminates", gone.height - feed.dropped, before.height),
        ("has lost the payouts of", lost_payouts.height, before.height),
    )
    reasons = []
    for verb, count, total in losses:
        if config.is_unusual(count, total):
            reasons.append(f"it {verb} {count:,} of {total:,} contracts")
    if earlier and earlier.has_totals and not feed.has_totals:  # the file may have been cut short
        reasons.append("it has no totals row, and the last feed had one")
    return reasons


def _feed_to_compare_with(home: Home, feed: Feed) -> Feed | None:
    """Check a feed's date, and return the feed that it would replace or restate, if there is one."""
    with home.ledger.reading() as records:
        carrier = records.find(Carrier, feed.carrier or "")
        sent = sent_runs(records, feed.carrier or "")
        current = records.find(Feed, carrier.feed) if carrier else None
        stopped_runs = records.all(Run, "held", "failed", feed=current.id) if current else []
        _check_date(feed, current, sent, stopped_runs)
        if feed.restates and (restated := last_sent(sent, feed.as_of)):
            return records.find(Feed, restated.feed)
        return current


def _check_date(feed: Feed, current: Feed | None, sent: list[Run], stopped_runs: list[Run]) -> None:
    """Raise InputError if a restatement has nothing to restate, or a strict feed is older than the `current` book."""
    if feed.restates:
        if current is None:
            raise InputError(f"{feed.name}: carrier {feed.carrier} has no book yet, so there is nothing to restate")
        latest = max([current.as_of, *(run.date for run in sent)])
        if feed.as_of > latest:
            raise InputError(f"{feed.name}: --restate corrects a date up to {latest}, not {feed.as_of}; leave it out")
    elif feed.options and feed.options.strict and current and feed.is_older_than(current):
        # An older feed may still correct a held or failed run that is no newer than itself, if no later date has gone
        # out.
        last_date_sent = max((run.date for run in sent), default=dt.date.min)
        if any(last_date_sent <= run.date <= feed.effective_date for run in stopped_runs):
            return
        raise InputError(
            f"{feed.name}: is for an earlier date than the carrier's book, {current.name}. To correct the earlier "
            "date, the operator submits it with --restate; to replace the book, send one that is no older"
        )


def reminders_for(home: Home, feed: Feed, config: Config, repair: Repair) -> list[str]:
    """Return reminders for the carrier of the contracts that are carried, or will be if this feed is used."""
    if not (config.carry_days and feed.carrier):
        return []
    with home.ledger.reading() as records:
        last = last_sent(sent_runs(records, feed.carrier), feed.as_of)
        if last is None:
            return []
        last_feed = records.get(Feed, last.feed)
    try:
        if feed.rejected:  # only then is the last run's book read
            repair(last_feed)
        return reminders(_carried_after(home, feed, last), feed.as_of, config.carry_days)
    except DamagedError as error:
        return [f"any contracts that go out with an earlier value cannot be named, since the gateway's {error}"]


def _carried_after(home: Home, feed: Feed, last: Run) -> pl.DataFrame:
    """Return the `contract_id` and `value_date` of each contract that is still to be fixed after this feed."""
    carried = extras_of(home, last).filter(c("why") != "terminated").select("contract_id", "value_date")
    if feed.state == "refused":  # it fixes nothing, and adds nothing
        return carried
    rejected = _rejected_ids(home, feed.duplicate_of or feed.id, last, carried)
    carried = carried.filter(c("contract_id").is_in(rejected.implode()))
    if rejected.len() and last.date <= feed.as_of:
        newly_carried = home.book(last.feed).rows_of(rejected, ["contract_id"]).with_columns(value_date=last.date)
        carried = pl.concat([carried, newly_carried]).unique("contract_id", keep="first")
    return carried


def _rejected_ids(home: Home, feed_id: str, last: Run, carried: pl.DataFrame) -> pl.Series:
    """Return the ids of the contracts that a feed rejects.

    If a rejected row's id is lost, it may be that of any contract that the feed lacks, so all of those are returned.
    """
    absent = absent_from(home, feed_id)
    has_lost_ids = absent["contract_id"].null_count() > 0
    if not (has_lost_ids and home.book(feed_id).parts):
        return absent.filter(why="rejected")["contract_id"]
    sent = pl.concat([home.book(last.feed).contracts()["contract_id"], carried["contract_id"]])
    terminated = absent.filter(why="terminated")["contract_id"]
    accounted_for = pl.concat([home.book(feed_id).contracts()["contract_id"], terminated])
    return sent.filter(~sent.is_in(accounted_for.implode()))
