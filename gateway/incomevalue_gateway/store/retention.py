"""This module removes what is past its retention, and what a crash left behind."""

import datetime as dt
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier, Stored
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.sent import sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

#: A file this new may belong to work whose record is about to be stored.
_GRACE = dt.timedelta(hours=6)
_LONGEST_STEP = dt.timedelta(days=1)


def advance_sweep_time(home: Home, clock: dt.datetime) -> dt.datetime:
    """Record and return the time for the next sweep to measure ages against.

    It is the clock's time, but at most a day after the last sweep's, so that a jump of the clock cannot age everything.
    """
    with home.ledger.changing() as records:
        housekeeping = records.housekeeping()
        last = housekeeping.swept_at or clock
        at = min(clock, last + _LONGEST_STEP)
        housekeeping.swept_at = max(at, last)
        records.put(housekeeping)
    return at


def sweep(home: Home, config: Config, at: dt.datetime) -> None:
    """Remove old books and records.

    A carrier's current book, the one last sent, a held feed and anything that an unfinished run needs are always kept.
    So are any market file that quote-ingest does not have on its own disk, and any file that the ledger does not know.
    """
    keep_books_from = at - dt.timedelta(days=config.keep_books_days)
    keep_records_from = at - dt.timedelta(days=config.keep_records_days)
    with home.ledger.reading() as records:
        runs = records.all(Run)
        feeds = records.all(Feed)
        carriers = records.all(Carrier)
        last_sent_runs = set()
        for carrier in carriers:
            if sent := sent_runs(records, carrier.id):
                last_sent_runs.add(sent[-1].id)
    arrived = _times_of_arrival([*runs, *feeds], at)

    needed = {carrier.feed for carrier in carriers}  # the ids of feeds and of runs
    for run in runs:
        if run.id in last_sent_runs or run.state in UNFINISHED or arrived[run.id] > keep_books_from:
            needed.update((run.id, run.feed))
    for feed in feeds:
        if feed.state in ("queued", "held") or arrived[feed.id] > keep_books_from:
            needed.add(feed.id)

    # Files go before their records, so that a crash leaves no file that the ledger cannot explain.
    _remove_books(home, [feed for feed in feeds if feed.id not in needed])
    for run in runs:
        if run.feed not in needed:
            _remove(home.extras(run.id))
        if run.state not in UNFINISHED:
            _remove(home.values(run.id).folder)
            _remove(home.staging / run.id)
    with home.ledger.changing() as records:
        for record in (*runs, *feeds):
            if arrived[record.id] < keep_records_from and record.id not in needed:
                _remove(home.extras(record.id))
                records.delete(record)
    _remove_market_files(home, keep_books_from)
    _remove_partial_files(home, at)


def _remove_market_files(home: Home, keep_from: dt.datetime) -> None:
    with home.ledger.reading() as records:
        files = [records.find(MarketSubmission, folder.name) for folder in home.submissions.glob("*")]
    for file in files:
        if file and file.is_on_disk and file.is_settled and file.created < keep_from:
            _remove(home.folder_of(file.id))


def _remove_books(home: Home, feeds: list[Feed]) -> None:
    """Remove these feeds' files. Each feed is first marked as swept, so that a crash cannot make it look damaged."""
    with home.ledger.changing() as records:
        for feed in feeds:
            if not feed.swept:
                stored = records.get(Feed, feed.id)
                stored.swept = True
                records.put(stored)
    for feed in feeds:
        _remove(home.folder_of(feed.id))


def _remove_partial_files(home: Home, at: dt.datetime) -> None:
    """Remove the half-written files that a crash left behind."""
    partial = [*home.submissions.glob("*/.*.part"), *home.staging.glob("*.part"), *home.staging.glob(".*.part")]
    for path in partial:
        if _is_old(path, at):
            _remove(path)


def _times_of_arrival(records: list[Stored], at: dt.datetime) -> dict[str, dt.datetime]:
    """Return when each record arrived, by id.

    A record that came while the clock was behind is taken to be no older than those before it. One that is dated after
    `at` came while the clock was ahead, and does not affect those after it.
    """
    arrived = {}
    latest = dt.datetime.min.replace(tzinfo=dt.UTC)
    for record in sorted(records, key=lambda record: record.serial):
        arrived[record.id] = max(record.created, latest)
        if record.created <= at:
            latest = arrived[record.id]
    return arrived


@contextmanager
def removing_unrecorded(home: Home, submissions: Sequence[Submission]) -> Iterator[None]:
    """Guard a block that copies files into the home and records them. Remove any copy that ends up with no record."""
    try:
        yield
    finally:
        with home.ledger.reading() as records:
            unrecorded = [
                submission for submission in submissions if records.find(type(submission), submission.id) is None
            ]
        for submission in unrecorded:
            _remove(home.folder_of(submission.id))


def unrecorded_submissions(home: Home, at: dt.datetime) -> list[Path]:
    """List the stored files that have no record. A crash can leave one; a ledger that has lost records leaves many."""
    with home.ledger.reading() as records:
        recorded = {*records.ids(Feed), *records.ids(MarketSubmission)}
    unknown = [folder for folder in home.submissions.glob("*") if folder.name not in recorded]
    return sorted(folder for folder in unknown if _is_old(home.file_of(folder.name), at))


def _is_old(path: Path, at: dt.datetime) -> bool:
    try:
        return path.lstat().st_mtime < (at - _GRACE).timestamp()
    except (FileNotFoundError, NotADirectoryError):
        return False


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
