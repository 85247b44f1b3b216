"""A damaged book is made again from the stored copy of its feed."""

import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.accept import StoredBook
from incomevalue.book.arrow_files import DamagedError, check_frame
from incomevalue.book.stored import Book
from incomevalue.errors import InputError
from incomevalue.files.atomic import sync_folder
from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import transient_reason
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule
from incomevalue_gateway.intake.read_feed import (
    open_stored_feed,
    store_absent_rows,
    store_checked_book,
    tally_by_distributor,
)
from incomevalue_gateway.runs.carry_forward import feeds_between
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import check_book
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import last_sent, sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: Two workers can find the same damage at once, and only one may rebuild.
_REBUILDING = threading.Lock()


def repair_book(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Check a feed's book, and rebuild it if it is damaged. Raise DamagedError if that cannot be done."""
    with suppress(DamagedError):
        check_book(home, feed)
        return
    with _REBUILDING:
        try:
            check_book(home, feed)  # another worker may have rebuilt it while we waited for the lock
        except DamagedError as damage:
            try:
                _rebuild(home, feed, config, basis)
            except (InputError, OSError) as error:
                if transient_reason(error):
                    raise
                cause = error.strerror if isinstance(error, OSError) else error
                raise DamagedError(f"{damage}, and cannot be rebuilt: {cause}") from None
            log.warning("%s; it has been rebuilt from the stored feed", damage, extra={"subject": feed.id})


def repair_for_run(home: Home, run: Run, config: Config, basis: Basis) -> bool:
    """Repair what the checks on a valued run will read. Return False if some batches must first be valued again.

    Only the run's own book raises DamagedError. The checks hold the run for any other that stays damaged.
    """
    with home.ledger.reading() as records:
        own = records.get(Feed, run.feed)
        last = last_sent(sent_runs(records, run.carrier), run.date)
        compared_with = records.get(Feed, last.feed) if last else own
        between = feeds_between(records, compared_with, own)
    repair_book(home, own, config, basis)
    for feed in (compared_with, *between):
        if feed.id != own.id:
            with suppress(DamagedError):
                repair_book(home, feed, config, basis)
    return not _remove_damaged_values(home, run)


def _remove_damaged_values(home: Home, run: Run) -> bool:
    """Remove each damaged part of a run's values, so that its batch is sent again. Tell whether there were any."""
    found_damage = False
    for part in range(run.batches):
        path = home.values(run.id).path(part)
        try:
            check_frame(path)
        except DamagedError as damage:
            log.warning("%s; its contracts will be valued again", damage, extra={"subject": run.id})
            path.unlink(missing_ok=True)
            found_damage = True
    return found_damage


def _rebuild(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Read a feed again into a scratch folder, and move the parts over those of its book.

    The settings or the release may have changed since the feed came. So the result must agree with the feed's record
    and with all that is left of the book, or InputError is raised.
    """
    book = home.book(feed.id)
    # The register may have changed too, but the feed's record says which distributors it allowed.
    was_not_accepted = ~pl.col("distributor").is_in(list(feed.accepted))
    party_rule = Rule(RejectCode.PARTY_NOT_ALLOWED, "distributor", was_not_accepted, "was not accepted")
    if feed.options and not feed.rejected:  # a later release's strict reading may refuse what was accepted
        feed = feed.model_copy(update={"options": replace(feed.options, strict=False)})
    opened = open_stored_feed(home, feed, config)
    for left_by_a_crash in home.folder_of(feed.id).glob(".rebuilding-*"):
        shutil.rmtree(left_by_a_crash)
    with TemporaryDirectory(prefix=".rebuilding-", dir=home.folder_of(feed.id)) as scratch:
        rebuilt = Book(Path(scratch))
        stored = store_checked_book(opened, rebuilt, feed, [party_rule], config, basis)
        if not (_matches_record(rebuilt, stored, feed) and _matches_intact_parts(rebuilt, book)):
            raise InputError(f"{feed.name} no longer reads as it did")
        rebuilt.sync()  # a part must be on disk before it replaces one that may be intact
        book.folder.mkdir(exist_ok=True)
        for part in range(feed.batches):
            rebuilt.path(part).replace(book.path(part))
    sync_folder(book.folder)
    store_absent_rows(home, feed, stored)


def _matches_record(rebuilt: Book, stored: StoredBook, feed: Feed) -> bool:
    return (
        rebuilt.parts == feed.batches
        and stored.rejects.height == feed.rejected
        and stored.terminated.height == feed.terminated
        and tally_by_distributor(stored) == feed.accepted
    )


def _matches_intact_parts(rebuilt: Book, damaged: Book) -> bool:
    """Tell whether each part that can still be read equals the rebuilt one, in the columns that both have."""
    for part in range(rebuilt.parts):
        with suppress(DamagedError):
            old, new = damaged.read(part), rebuilt.read(part)
            shared = [name for name in old.columns if name in new.columns]
            if not old.select(shared).equals(new.select(shared)):
                return False
    return True
