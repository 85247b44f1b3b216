"""A queued feed is read into a stored book, and is then accepted, held, refused or found to be a duplicate.

Each carrier's feeds are processed in the order in which they came, although small and large ones have their own
workers. So a feed waits for every earlier one that could be from the same carrier. A feed that came with no carrier
could be from any, until its first rows have been read and its `likely_carrier` is in the ledger.
"""

import shutil
from dataclasses import replace
from functools import partial
from itertools import chain

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.book.accept import StoredBook
from incomevalue.errors import InputError
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.output import write_table
from incomevalue.messaging.logs import log
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.intake.duplicates import find_twin
from incomevalue_gateway.intake.feed_checks import Repair, reasons_to_hold, reminders_for
from incomevalue_gateway.intake.read_feed import (
    open_stored_feed,
    store_absent_rows,
    store_checked_book,
    tally_by_distributor,
)
from incomevalue_gateway.intake.rebuild import repair_book
from incomevalue_gateway.intake.receive import ANY_ERROR, refusal_reason
from incomevalue_gateway.runs.order import accept
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: A feed that the gateway has died on this often is taken to be the cause.
_MOST_STARTS = 8


class _NotItsTurnError(Exception):
    """An earlier feed, which may be the same carrier's, has yet to be processed."""


def process_feed(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    """Accept, hold or refuse a queued feed, or find it a duplicate.

    The feed stays queued if it is not its turn, or if the error is the gateway's own. Such an error is raised again.
    """
    config.load_profile()  # a bad profile raises here, since it is the operator's to fix and must refuse no feed
    if not feed.needs_likely_carrier and not _has_its_turn(home, feed):
        return
    repair = partial(repair_book, home, config=config, basis=basis)
    starts = _count_start(home, feed)
    try:
        if starts > _MOST_STARTS:
            raise InputError(f"{feed.name}: the gateway stopped {_MOST_STARTS} times while reading it")
        _read_and_check(home, feed, config, basis, repair)
    except _NotItsTurnError:
        _take_back_start(home, feed)
        return
    except ANY_ERROR as error:
        if isinstance(error, OSError) or transient_reason(error):
            _take_back_start(home, feed)
            raise
        feed.refuse(refusal_reason(feed, error))
        shutil.rmtree(home.book(feed.id).folder, ignore_errors=True)
    feed.notes = [*feed.notes, *reminders_for(home, feed, config, repair)]
    feed.stored = now()
    # The outcome is stored last, when the book is on disk. After a crash before this, the feed is read again.
    with home.ledger.changing() as records:
        if feed.state == "queued":
            accept(records, feed)
        records.put(feed)
    log.info(
        "feed %s: %d accepted, %d rejected", feed.state, feed.total.contracts, feed.rejected, extra={"subject": feed.id}
    )


def find_likely_carrier(home: Home, feed: Feed, config: Config) -> None:
    """Read the first rows of a feed that its own worker has not reached, so that other carriers need not wait."""
    if not feed.needs_likely_carrier or feed.starts >= _MOST_STARTS:
        return
    _count_start(home, feed)
    try:
        _record_reading_settings(feed, config)
        likely_carrier = _carrier_of_first_rows(open_stored_feed(home, feed, config))
    except ANY_ERROR:  # the feed's own worker will meet the same error, and report it
        likely_carrier = ""
    _take_back_start(home, feed, likely_carrier)


def _count_start(home: Home, feed: Feed) -> int:
    """Record that the gateway is about to read a feed, and return the number of such starts.

    The count is on disk before the reading begins, so it stands if the feed crashes the gateway.
    """
    with home.ledger.edit(Feed, feed.id) as stored:
        stored.starts += 1
    return stored.starts


def _take_back_start(home: Home, feed: Feed, likely_carrier: str | None = None) -> None:
    """Undo `_count_start` after a reading that left the feed queued, and store any carrier that it found."""
    with home.ledger.edit(Feed, feed.id) as stored:
        stored.starts -= 1
        # The feed's own worker may have stored a carrier meanwhile, and is acting on it. So that one stands.
        if likely_carrier is not None and not stored.likely_carrier:
            stored.likely_carrier = likely_carrier


def _read_and_check(home: Home, feed: Feed, config: Config, basis: Basis, repair: Repair) -> None:
    """Mark a feed as a duplicate, or else store its book and hold it if there is reason to.

    Any reason to refuse the feed is raised. A feed that is to be accepted is left queued.
    """
    _record_reading_settings(feed, config)
    book = home.book(feed.id)
    shutil.rmtree(book.folder, ignore_errors=True)  # an earlier attempt may have left some parts
    if twin := find_twin(home, feed, repair):
        _require_its_turn(home, feed, twin.carrier or "")
        feed.mark_duplicate_of(twin)
        return
    opened = open_stored_feed(home, feed, config)
    feed.notes = opened.warnings  # so that a feed which is refused below still has them
    if not feed.carrier:
        _require_its_turn(home, feed, _carrier_of_first_rows(opened))
    party_rules = config.participants.rules if config.participants else []
    stored = store_checked_book(opened, book, feed, party_rules, config, basis)
    feed.notes = opened.warnings
    feed.has_totals = opened.has_totals
    _record_contents(home, feed, stored, config)
    reasons = reasons_to_hold(home, feed, stored, config, repair)
    store_absent_rows(home, feed, stored)
    book.sync()
    feed.batches = book.parts
    if reasons:
        feed.hold(reasons)


def _record_reading_settings(feed: Feed, config: Config) -> None:
    """Copy the current settings into a feed's record, so that it can be read in the same way again."""
    options = config.feed_options(feed.carrier, feed.options)
    feed.options = replace(options, layout=None)  # the layout's text is kept in place of its path
    feed.register_sha256 = config.register_sha256
    feed.batch_rows = config.batch_rows
    try:
        feed.layout = feed.layout or config.layout(feed.carrier, options)
    except (InputError, OSError) as error:
        if transient_reason(error):
            raise
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{feed.name}: the layout in the gateway's settings cannot be read: {cause}") from None


def _has_its_turn(home: Home, feed: Feed) -> bool:
    """Tell whether every earlier feed that could be from the same carrier has been processed."""
    carrier = feed.carrier or feed.likely_carrier
    queued = home.ledger.all(Feed, "queued")
    return not any(other.serial < feed.serial and other.could_be_from(carrier) for other in queued)


def _require_its_turn(home: Home, feed: Feed, likely_carrier: str) -> None:
    """Raise _NotItsTurnError if the feed must wait for an earlier one.

    Its likely carrier is stored first, so that other carriers' feeds need not wait while this one is read.
    """
    if not feed.carrier and feed.likely_carrier != likely_carrier:
        feed.likely_carrier = likely_carrier
        with home.ledger.edit(Feed, feed.id) as stored:
            stored.likely_carrier = likely_carrier
    if not _has_its_turn(home, feed):
        raise _NotItsTurnError


def _carrier_of_first_rows(opened: OpenFeed) -> str:
    """Return the carrier that most of a feed's first rows name, or "". The rows are put back, to be read again."""
    first = next(opened.chunks, None)
    if first is None:
        return ""
    opened.chunks = chain([first], opened.chunks)
    if "carrier" not in first.rows.columns or not first.rows["carrier"].count():
        return ""
    return str(first.rows["carrier"].drop_nulls().mode().min())


def _record_contents(home: Home, feed: Feed, stored: StoredBook, config: Config) -> None:
    """Record a feed's carrier, counts and rejects. Raise InputError if its contents are a reason to refuse it."""
    accepted = stored.accepted
    feed.rejected = stored.rejects.height
    carriers = pl.concat([accepted, stored.terminated])["carrier"].drop_nulls().unique().sort().to_list()
    if len(carriers) > 1:
        raise InputError(
            f"{feed.name}: has contracts of the carriers {', '.join(carriers[:5])}, but a feed is one carrier's book; "
            "split it, or give --carrier to reject the others' rows"
        )
    if carriers:
        feed.carrier = carriers[0]
    # The rejects are written before the remaining refusals, so that a feed refused for them still has its list.
    if feed.rejected:
        write_table(stored.rejects, home.rejects_of(feed.id))
    if feed.carrier:
        config.require_carrier(feed.carrier)
    if stored.test and not config.test:
        raise InputError(f"{feed.name}: is marked as a test file, and this gateway is not set to test")
    if not feed.carrier or (accepted.is_empty() and feed.rejected):
        raise InputError(f"{feed.name}: every row was rejected, so the stored book stays as it was")
    feed.accepted = tally_by_distributor(stored)
    feed.further_streams = accepted.height - feed.total.contracts
    feed.terminated = stored.terminated.height
    feed.passed = int(accepted["passes"].sum())
    feed.rows_as_of = stored.as_of
