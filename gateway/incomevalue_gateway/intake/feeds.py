"""From a feed that has been handed in to a stored book: accepted, held, refused or known already.

Each carrier's feeds are taken in the order in which they came, although small and large ones have their own workers.
"""

import shutil
from dataclasses import replace
from functools import partial
from itertools import chain

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.accept import StoredBook
from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.output import write_table
from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.intake.feed_checks import reasons_to_hold, reminders_for
from incomevalue_gateway.intake.read_feed import (
    open_stored_feed,
    store_absent_rows,
    store_checked_book,
    tally_by_distributor,
)
from incomevalue_gateway.intake.rebuild import repair_book
from incomevalue_gateway.intake.receive import refusal_reason
from incomevalue_gateway.runs.order import accept, later_feeds
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: A feed that the gateway has died on this often is taken to be the cause.
_MOST_STARTS = 8
_SAME = ("sha256", "options", "layout", "run_now", "restates")


class _NotItsTurnError(Exception):
    """An earlier feed, which may be the same carrier's, has yet to be taken."""


def process_feed(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Accept, hold or refuse a queued feed. It stays queued while it is not its turn, or if the trouble is ours."""
    config.codes()  # a bad profile is the operator's to mend, and refuses no feed
    if (feed.carrier or feed.likely_carrier is not None) and not _has_its_turn(home, feed):
        return
    with home.ledger.edit(Feed, feed.id) as stored:
        stored.starts += 1
    try:
        if stored.starts > _MOST_STARTS:
            raise InputError(f"{feed.name}: the gateway stopped {_MOST_STARTS} times while reading it")
        _take(home, feed, config, basis)
    except (Exception, pl.exceptions.PanicException) as error:
        if isinstance(error, _NotItsTurnError | OSError) or transient_reason(error):
            with home.ledger.edit(Feed, feed.id) as stored:
                stored.starts -= 1
            if isinstance(error, _NotItsTurnError):
                return
            raise
        feed.refuse(refusal_reason(feed, error))
        shutil.rmtree(home.book(feed.id).folder, ignore_errors=True)
    feed.notes = [
        *feed.notes,
        *reminders_for(home, feed, config, partial(repair_book, home, config=config, basis=basis)),
    ]
    feed.stored = now()
    with home.ledger.changing() as records:
        if feed.state == "queued":
            accept(records, feed)
        records.put(feed)
    log.info(
        "feed %s: %d accepted, %d rejected", feed.state, feed.total.contracts, feed.rejected, extra={"subject": feed.id}
    )


def find_likely_carrier(home: Home, feed: Feed, config: Config) -> None:
    """Look at the first rows of a queued feed that names no carrier, so that others' feeds need not wait for it."""
    if feed.carrier or feed.likely_carrier is not None or feed.starts >= _MOST_STARTS:
        return
    with home.ledger.edit(Feed, feed.id) as stored:
        stored.starts += 1  # since this, too, could stop the gateway
    try:
        _fix_how_it_is_read(feed, config)
        likely_carrier = _first_carrier(open_stored_feed(home, feed, config))
    except (Exception, pl.exceptions.PanicException):  # its own worker will meet that error, and report it
        likely_carrier = ""
    with home.ledger.edit(Feed, feed.id) as stored:
        stored.starts -= 1
        stored.likely_carrier = stored.likely_carrier or likely_carrier


def _take(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Find it a duplicate, or store its book and hold it if there is reason to. Whatever refuses it is raised."""
    _fix_how_it_is_read(feed, config)
    book, mend = home.book(feed.id), partial(repair_book, home, config=config, basis=basis)
    shutil.rmtree(book.folder, ignore_errors=True)
    if twin := _sound_twin(home, feed, config, basis):
        _require_its_turn(home, feed, twin.carrier or "")
        feed.mark_duplicate_of(twin)
        return
    opened = open_stored_feed(home, feed, config)
    feed.notes = opened.warnings
    if not feed.carrier:
        _require_its_turn(home, feed, _first_carrier(opened))
    registered = config.participants.rules if config.participants else []
    stored = store_checked_book(opened, book, feed, registered, config, basis)
    feed.notes, feed.has_totals = opened.warnings, opened.has_totals
    _count(home, feed, stored, config)
    alarms = reasons_to_hold(home, feed, stored, config, mend)
    store_absent_rows(home, feed, stored)
    book.sync()
    feed.batches = book.parts
    if alarms:
        feed.hold(alarms)


def _fix_how_it_is_read(feed: Feed, config: Config) -> None:
    """Note in its record what the settings now say, so that it can be read the same way again."""
    options = config.feed_options(feed.carrier, feed.options)
    feed.options = replace(options, layout=None)
    feed.register_sha256, feed.batch_rows = config.register_sha256, config.batch_rows
    try:
        feed.layout = feed.layout or config.layout(feed.carrier, options)
    except (InputError, OSError) as error:
        if transient_reason(error):
            raise
        cause = getattr(error, "strerror", error)
        raise InputError(f"{feed.name}: the layout in the gateway's settings cannot be read: {cause}") from None


def _has_its_turn(home: Home, feed: Feed) -> bool:
    carrier = feed.carrier or feed.likely_carrier
    queued = home.ledger.all(Feed, "queued")
    return not any(other.serial < feed.serial and other.could_be_from(carrier) for other in queued)


def _require_its_turn(home: Home, feed: Feed, likely_carrier: str) -> None:
    """The ledger is told whose it seems to be at once, so that other carriers' feeds need not wait for it."""
    if not feed.carrier and feed.likely_carrier != likely_carrier:
        with home.ledger.edit(Feed, feed.id) as stored:
            stored.likely_carrier = feed.likely_carrier = likely_carrier
    if not _has_its_turn(home, feed):
        raise _NotItsTurnError


def _first_carrier(opened: OpenFeed) -> str:
    """Return the carrier that most of its first rows name, or "". The rows are left to be read."""
    if (first := next(opened.chunks, None)) is None:
        return ""
    opened.chunks = chain([first], opened.chunks)
    if "carrier" not in first.rows.columns or not first.rows["carrier"].count():
        return ""
    return str(first.rows["carrier"].drop_nulls().mode().min())


def _sound_twin(home: Home, feed: Feed, config: Config, basis: Basis) -> Feed | None:
    """A file that is sent again to make up for a lost book is no duplicate."""
    with home.ledger.reading() as records:
        twin = _twin(records, feed)
    try:
        if twin:
            repair_book(home, twin, config, basis)
    except DamagedError:
        return None
    return twin


def _twin(records: Records, feed: Feed) -> Feed | None:
    """Find the same file for the same date.

    It does not count if the file is sent again to undo a later one, to replace a discarded or failed run, or
    because the register has changed since its rows were rejected.
    """
    for other in reversed(records.all(Feed, "accepted", "held", as_of=str(feed.as_of))):
        same = all(getattr(other, name) == getattr(feed, name) for name in _SAME)
        if same and feed.carrier in (None, other.carrier):
            undoes = any(_undoes(feed, later) for later in later_feeds(records, other, "accepted", "held"))
            runs = records.all(Run, feed=other.id, date=str(other.as_of))
            was_discarded = bool(runs) and runs[-1].state == "discarded"
            has_failed = bool(records.all(Run, "failed", feed=other.id))
            mended = other.rejected and other.register_sha256 != feed.register_sha256
            return None if undoes or mended or was_discarded or has_failed or other.swept else other
    return None


def _undoes(repeated: Feed, later: Feed) -> bool:
    """A file that the operator hands in again for its own date leaves a feed for a later date alone."""
    return not (repeated.run_now and later.run_now and later.as_of > repeated.as_of)


def _count(home: Home, feed: Feed, stored: StoredBook, config: Config) -> None:
    """Note what was stored, or refuse it."""
    accepted, feed.rejected = stored.accepted, stored.rejects.height
    carriers = pl.concat([accepted, stored.terminated])["carrier"].drop_nulls().unique().sort().to_list()
    if len(carriers) > 1:
        raise InputError(
            f"{feed.name}: has contracts of the carriers {', '.join(carriers[:5])}, but a feed is one carrier's book; "
            "split it, or give --carrier to reject the others' rows"
        )
    feed.carrier = carriers[0] if carriers else feed.carrier
    if feed.rejected:
        write_table(stored.rejects, home.rejects_of(feed.id))
    if feed.carrier:
        config.require_carrier(feed.carrier)
    if stored.test and not config.test:
        raise InputError(f"{feed.name}: is marked as a test file, and this gateway is not set to test")
    if not feed.carrier or (accepted.is_empty() and feed.rejected):
        raise InputError(f"{feed.name}: every row was rejected, so the stored book stays as it was")
    feed.accepted = tally_by_distributor(stored)
    feed.further_streams, feed.terminated = accepted.height - feed.total.contracts, stored.terminated.height
    feed.passed, feed.rows_as_of = int(accepted["passes"].sum()), stored.as_of
