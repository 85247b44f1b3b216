"""Bringing a home of an earlier format up to date.

Format 2 only added tables, states and fields with defaults. Format 3 puts the records in the order of their arrival
and not of the clock, says which files a home should have, and gives each stored frame a checksum.
"""

from incomevalue.book.arrow_files import add_checksum, keep_arrow
from incomevalue.errors import InputError
from incomevalue.files.options import ReadOptions
from incomevalue.messaging.events import pack
from incomevalue_gateway.store.ledger import FORMAT_VERSION, Ledger, Records
from incomevalue_gateway.store.paths import Places
from incomevalue_gateway.store.records import Carrier, Fit, Housekeeping, Server, Stored
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.submissions import ABSENT, Feed, MarketSubmission

_FRAMES = ("submissions/*/book/*.arrow", "submissions/*/*.arrow", "runs/*/[!.]*", "extras/[!.]*", "known/[!.]*")


def upgrade(places: Places, ledger: Ledger) -> None:
    """The ledger changes in one transaction, so an upgrade that is cut short is done again at the next start."""
    if ledger.format_version() == FORMAT_VERSION:
        return
    with ledger.changing() as records:
        if (version := ledger.format_version()) == FORMAT_VERSION:  # another process was quicker
            return
        if version > 0 and places.is_running():
            raise InputError(f"{places.root}: an earlier release is running on it; stop that first")
        records.make_tables()
        _upgrade_records(places, records)
        for pattern in _FRAMES:
            for path in places.state.glob(pattern):
                add_checksum(path)


def _upgrade_records(places: Places, records: Records) -> None:
    carriers, feeds = records.all(Carrier), records.all(Feed)
    runs, market_files = records.all(Run), records.all(MarketSubmission)
    in_use = _feeds_in_use(carriers, runs)
    for feed in feeds:
        _upgrade_feed(places, feed, is_in_use=feed.id in in_use)
    for market_file in market_files:
        market_file.received = market_file.came_by_the_clock
        records.counters.raise_to("received", market_file.received)
        if market_file.sha256 and market_file.state != "queued":
            # Earlier releases took a bare number for Excel's date, so this file must be read so when it goes again.
            market_file.options = (market_file.options or ReadOptions()).over(ReadOptions(dates="excel"))
    for run in sorted(runs, key=lambda run: run.started or run.created):
        run.turn = records.counters.next("turn")
        if run.state in ("sealed", "delivered"):
            run.named_for = run.started or run.created
            if not (places.extras(run.id).exists() or run.carried or run.terminated or run.reminders):
                run.extras = 0  # format 1 kept none
    everything: list[Stored] = [*carriers, *feeds, *runs, *market_files, *records.all(Fit), *records.all(Server)]
    for record in sorted(everything, key=lambda record: record.created):
        records.put(record)
    if everything:  # so that the first sweep, too, does not take the clock's word
        records.put(Housekeeping(swept_at=max(record.created for record in everything)))


def _feeds_in_use(carriers: list[Carrier], runs: list[Run]) -> set[str]:
    """No sweep removes these, so one that has no folder is lost."""
    sent = [run for run in runs if run.state in ("sealed", "delivered")]
    last = {run.carrier: run for run in sorted(sent, key=lambda run: (run.date, run.started or run.created))}
    unfinished = [run for run in runs if run.state in UNFINISHED]
    return {one.feed for one in carriers} | {run.feed for run in (*last.values(), *unfinished)}


def _upgrade_feed(places: Places, feed: Feed, *, is_in_use: bool) -> None:
    if feed.state not in ("queued", "held") and not is_in_use:
        feed.swept = not places.folder_of(feed.id).exists()
    if places.book(feed.id).folder.exists() and not places.absent(feed.id).exists():  # format 1 kept none
        keep_arrow(places.absent(feed.id), pack(ABSENT.to_frame()))
