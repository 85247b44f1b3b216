"""Making a damaged book again from the stored copy of its feed."""

import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.arrow_files import DamagedError, check_frame
from incomevalue.book.stored import Book
from incomevalue.errors import InputError
from incomevalue.files.output import sync_folder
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

#: Two workers can find the same damage at once.
_REBUILDING = threading.Lock()


def repair_book(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Check a feed's book, and rebuild it if it is damaged. Raise DamagedError if that cannot be done."""
    with suppress(DamagedError):
        return check_book(home, feed)
    with _REBUILDING:
        try:
            check_book(home, feed)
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
    """Mend what the checks on a valued run will read. Return False if some batches must first be valued again.

    Only its own book raises DamagedError. The checks hold the run for any other that stays damaged.
    """
    with home.ledger.reading() as records:
        own, last = records.get(Feed, run.feed), last_sent(sent_runs(records, run.carrier), run.date)
        compared = records.get(Feed, last.feed) if last else own
        between = feeds_between(records, compared, own)
    repair_book(home, own, config, basis)
    for feed in (compared, *between):
        with suppress(DamagedError):
            if feed.id != own.id:
                repair_book(home, feed, config, basis)
    are_sound = True
    for path in map(home.values(run.id).path, range(run.batches)):
        try:
            check_frame(path)
        except DamagedError as damage:
            log.warning("%s; its contracts will be valued again", damage, extra={"subject": run.id})
            path.unlink(missing_ok=True)
            are_sound = False
    return are_sound


def _rebuild(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """The settings or the release may have changed, so the result must agree with all that is left of the book."""
    book = home.book(feed.id)
    # The register may have changed too, but the feed's record says which distributors it allowed.
    allowed = Rule(
        RejectCode.PARTY_NOT_ALLOWED,
        "distributor",
        ~pl.col("distributor").is_in(list(feed.accepted)),
        "was not accepted",
    )
    if feed.options and not feed.rejected:  # a later release's strict reading may refuse what was accepted
        feed = feed.model_copy(update={"options": replace(feed.options, strict=False)})
    opened = open_stored_feed(home, feed, config)
    for left_by_a_crash in home.folder_of(feed.id).glob(".rebuilding-*"):
        shutil.rmtree(left_by_a_crash)
    with TemporaryDirectory(prefix=".rebuilding-", dir=home.folder_of(feed.id)) as scratch:
        rebuilt = Book(Path(scratch))
        stored = store_checked_book(opened, rebuilt, feed, [allowed], config, basis)
        counts = (rebuilt.parts, stored.rejects.height, stored.terminated.height, tally_by_distributor(stored))
        if counts != (feed.batches, feed.rejected, feed.terminated, feed.accepted) or not _agree(rebuilt, book):
            raise InputError(f"{feed.name} no longer reads as it did")
        rebuilt.sync()
        book.folder.mkdir(exist_ok=True)
        for part in range(feed.batches):
            rebuilt.path(part).replace(book.path(part))
    sync_folder(book.folder)
    store_absent_rows(home, feed, stored)


def _agree(rebuilt: Book, damaged: Book) -> bool:
    for part in range(rebuilt.parts):
        with suppress(DamagedError):
            old, new = damaged.read(part), rebuilt.read(part)
            shared = [name for name in old.columns if name in new.columns]
            if not old.select(shared).equals(new.select(shared)):
                return False
    return True
