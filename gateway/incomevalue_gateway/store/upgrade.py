"""This module brings a home of an earlier format up to date.

Format 2 only added tables, states and fields with defaults. Format 3 puts the records in the order of their arrival
and not of the clock, says which files a home should have, gives each stored frame a checksum, and hands the market
over to the services that own it.
"""

import datetime as dt

from incomevalue.book.arrow_files import add_checksum, keep_arrow
from incomevalue.errors import InputError
from incomevalue.files.options import ReadOptions
from incomevalue.messaging.database import FORMAT_VERSION
from incomevalue.messaging.events import pack
from incomevalue_gateway.store.handover import JOURNAL, hand_over_market
from incomevalue_gateway.store.ledger import Ledger, Records
from incomevalue_gateway.store.paths import HomePaths
from incomevalue_gateway.store.records import Carrier, Fit, Housekeeping, Server, Stored
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.submissions import ABSENT, Feed, MarketSubmission

#: Patterns that match every stored frame under `state/`.
_FRAMES = ("submissions/*/book/*.arrow", "submissions/*/*.arrow", "runs/*/[!.]*", "extras/[!.]*", "known/[!.]*")


def upgrade(paths: HomePaths, ledger: Ledger) -> None:
    """Bring a home to the current format, or make the tables of a new one.

    The files are changed within the ledger's one transaction. So an upgrade that is cut short leaves the old version
    number, and is done again at the next start.
    """
    if _is_current(ledger):
        return
    with ledger.changing() as records:
        if _is_current(ledger):  # another process upgraded it while we waited for the lock
            return
        version = ledger.format_version()
        if version > 0 and paths.is_running():
            raise InputError(f"{paths.root}: an earlier release is running on it; stop that first")
        if version < FORMAT_VERSION:
            records.make_tables()
            _upgrade_records(paths, records)
            for pattern in _FRAMES:
                for path in paths.state.glob(pattern):
                    add_checksum(path)
        if version > 0:
            hand_over_market(paths, records)


def _is_current(ledger: Ledger) -> bool:
    return ledger.format_version() == FORMAT_VERSION and not ledger.has_table(JOURNAL)


def _upgrade_records(paths: HomePaths, records: Records) -> None:
    carriers = records.all(Carrier)
    feeds = records.all(Feed)
    runs = records.all(Run)
    market_files = records.all(MarketSubmission)
    in_use = _feeds_in_use(carriers, runs)
    for feed in feeds:
        _upgrade_feed(paths, feed, is_in_use=feed.id in in_use)
    for market_file in market_files:
        _upgrade_market_file(records, market_file)
    for run in sorted(runs, key=_start_time):
        _upgrade_run(paths, records, run)

    # Storing a record gives it its serial number, and the clock is all that says in which order these came.
    everything: list[Stored] = [*carriers, *feeds, *runs, *market_files, *records.all(Fit), *records.all(Server)]
    for record in sorted(everything, key=lambda record: record.created):
        records.put(record)
    if everything:
        # With this, even the first sweep is safe from a clock that has jumped.
        records.put(Housekeeping(swept_at=max(record.created for record in everything)))


def _start_time(run: Run) -> dt.datetime:
    return run.started or run.created


def _feeds_in_use(carriers: list[Carrier], runs: list[Run]) -> set[str]:
    """Return the ids of the feeds that no sweep removes. If one of these has no folder, it is lost and not swept."""
    sent = [run for run in runs if run.state in ("sealed", "delivered")]
    last_by_carrier = {run.carrier: run for run in sorted(sent, key=lambda run: (run.date, _start_time(run)))}
    in_use = {carrier.feed for carrier in carriers}
    in_use.update(run.feed for run in last_by_carrier.values())
    in_use.update(run.feed for run in runs if run.state in UNFINISHED)
    return in_use


def _upgrade_feed(paths: HomePaths, feed: Feed, *, is_in_use: bool) -> None:
    if feed.state not in ("queued", "held") and not is_in_use:
        feed.swept = not paths.folder_of(feed.id).exists()
    # Format 1 kept no list of a feed's absent rows.
    if paths.book(feed.id).folder.exists() and not paths.absent(feed.id).exists():
        keep_arrow(paths.absent(feed.id), pack(ABSENT.to_frame()))


def _upgrade_market_file(records: Records, market_file: MarketSubmission) -> None:
    market_file.received = market_file.arrival_by_clock
    records.counters.raise_to("received", market_file.received)
    if market_file.sha256 and market_file.state != "queued":
        # Earlier releases took a bare number for Excel's date, so this file must be read so when it is sent again.
        market_file.options = (market_file.options or ReadOptions()).over(ReadOptions(dates="excel"))


def _upgrade_run(paths: HomePaths, records: Records, run: Run) -> None:
    run.turn = records.counters.next("turn")
    if run.state in ("sealed", "delivered"):
        run.named_for = _start_time(run)
        if not (paths.extras(run.id).exists() or run.carried or run.terminated or run.reminders):
            run.extras = 0  # format 1 kept no extras
