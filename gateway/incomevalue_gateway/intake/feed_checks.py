"""A new feed beside the carrier's earlier ones: reasons to refuse or hold it, and what the carrier has yet to mend."""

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
#: It sees that a feed's book is sound, or raises DamagedError.
Mend = Callable[[Feed], None]


def reasons_to_hold(home: Home, feed: Feed, stored: StoredBook, config: Config, mend: Mend) -> list[str]:
    """Any reasons to hold it, from its rejects and from the book that it would replace or restate."""
    with home.ledger.reading() as records:
        carrier, sent = records.find(Carrier, feed.carrier or ""), sent_runs(records, feed.carrier or "")
        earlier = records.find(Feed, carrier.feed) if carrier else None
        stopped_runs = records.all(Run, "held", "failed", feed=earlier.id) if earlier else []
        _check_date(feed, earlier, sent, stopped_runs)
        if feed.restates and (last := last_sent(sent, feed.as_of)):
            earlier = records.find(Feed, last.feed)
    before = stored.accepted.clear()
    if earlier:
        try:
            mend(earlier)
            before = home.book(earlier.id).contracts()
        except DamagedError as error:  # which is no fault of this feed, and which only a new feed can put right
            feed.notes.append(f"it was not compared with {earlier.name}, since the gateway's {error}")
    gone = before.join(stored.accepted, on="contract_id", how="anti")
    feed.dropped = gone.join(stored.terminated, on="contract_id", how="anti").height
    stopped = before.filter(~c("passes")).join(stored.accepted.filter("passes"), on="contract_id", how="semi")
    alarms = [
        f"it {verb} {count:,} of {total:,} contracts"
        for verb, count, total in (
            ("rejects", feed.rejected, feed.rows_read),
            ("drops", feed.dropped, before.height),
            ("terminates", gone.height - feed.dropped, before.height),
            ("has lost the payouts of", stopped.height, before.height),
        )
        if config.is_unusual(count, total)
    ]
    cut_short = earlier and earlier.has_totals and not feed.has_totals
    return alarms + ["it has no totals row, and the last feed had one"] * bool(cut_short)


def _check_date(feed: Feed, current: Feed | None, sent: list[Run], stopped_runs: list[Run]) -> None:
    """A feed may correct a held or failed run that is no newer than itself, if no later date has gone out."""
    if feed.restates:
        if current is None:
            raise InputError(f"{feed.name}: carrier {feed.carrier} has no book yet, so there is nothing to restate")
        if feed.as_of > (latest := max([current.as_of, *(run.date for run in sent)])):
            raise InputError(f"{feed.name}: --restate corrects a date up to {latest}, not {feed.as_of}; leave it out")
    elif feed.options and feed.options.strict and current and feed.is_older_than(current):
        last_date_sent = max((run.date for run in sent), default=dt.date.min)
        if any(last_date_sent <= run.date <= feed.effective_date for run in stopped_runs):
            return
        raise InputError(
            f"{feed.name}: is for an earlier date than the carrier's book, {current.name}. To correct the earlier "
            "date, the operator hands it in with --restate; to replace the book, send one that is no older"
        )


def reminders_for(home: Home, feed: Feed, config: Config, mend: Mend) -> list[str]:
    """Remind the carrier of the contracts that are carried, or will be if this feed is used."""
    if not (config.carry_days and feed.carrier):
        return []
    with home.ledger.reading() as records:
        if (last := last_sent(sent_runs(records, feed.carrier), feed.as_of)) is None:
            return []
        last_feed = records.get(Feed, last.feed)
    try:
        if feed.rejected:  # only then is that book read
            mend(last_feed)
        return _reminders(home, feed, last, config)
    except DamagedError as error:
        return [f"any contracts that go out with an earlier value cannot be named, since the gateway's {error}"]


def _reminders(home: Home, feed: Feed, last: Run, config: Config) -> list[str]:
    held_over = extras_of(home, last).filter(c("why") != "terminated").select("contract_id", "value_date")
    if feed.state != "refused":
        rejected = _rejected(home, feed.duplicate_of or feed.id, last, held_over)
        held_over = held_over.filter(c("contract_id").is_in(rejected.implode()))
        if rejected.len() and last.date <= feed.as_of:
            fresh = home.book(last.feed).rows_of(rejected, ["contract_id"]).with_columns(value_date=last.date)
            held_over = pl.concat([held_over, fresh]).unique("contract_id", keep="first")
    return reminders(held_over, feed.as_of, config.carry_days)


def _rejected(home: Home, feed: str, last: Run, held_over: pl.DataFrame) -> pl.Series:
    """Where a rejected row's id is lost, it may be that of any contract that is missing."""
    absent = absent_from(home, feed)
    if not (absent["contract_id"].null_count() and home.book(feed).parts):
        return absent.filter(why="rejected")["contract_id"]
    sent = pl.concat([home.book(last.feed).contracts()["contract_id"], held_over["contract_id"]])
    present = pl.concat([home.book(feed).contracts()["contract_id"], absent.filter(why="terminated")["contract_id"]])
    return sent.filter(~sent.is_in(present.implode()))
