"""From a feed that has been handed in to a stored book: accepted, held, refused or known already."""

import shutil
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import check_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.files.feeds.closing import count_contracts
from incomevalue.files.feeds.layout import parse_layout
from incomevalue.files.output import write_table, write_whole
from incomevalue.files.source import Source
from incomevalue.messaging.events import pack
from incomevalue.messaging.logs import log
from incomevalue.messaging.trouble import passing
from incomevalue.rejects import Sifted, gather, sift
from incomevalue_gateway.intake.alarms import alarms_about, reminders_for
from incomevalue_gateway.intake.books import StoredBook, store_book
from incomevalue_gateway.intake.formats import open_any_feed
from incomevalue_gateway.intake.uploads import refusal
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.write import cents
from incomevalue_gateway.runs.ordering import accept
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Tally, now
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: A feed that the gateway has died on this often is taken to be the cause.
_MOST_STARTS = 8
_SAME = ("sha256", "options", "layout", "run_now", "restates")


def take_feed(home: Home, feed: Feed, config: Config, basis: Basis) -> None:
    profile, trouble = config.codes(), None
    options = config.reading(feed.carrier, feed.options)
    feed.options = replace(options, layout=None)
    try:
        feed.layout = feed.layout or config.layout(feed.carrier, options)
    except (InputError, OSError) as error:
        if passing(error):
            raise
        trouble = (
            f"{feed.name}: the layout in the gateway's settings cannot be read: {getattr(error, 'strerror', error)}"
        )
    with home.ledger.reading() as records:
        registered = home.register.stat().st_mtime if config.participants else 0
        twin = _twin(records, feed, datetime.fromtimestamp(registered, UTC))
    book = home.book(feed.id)
    shutil.rmtree(book.folder, ignore_errors=True)
    if twin:
        feed.find_duplicate(twin)
    else:
        with home.ledger.edit(Feed, feed.id) as stored:
            stored.starts += 1
        try:
            if stored.starts > _MOST_STARTS:
                raise InputError(f"{feed.name}: the gateway stopped {_MOST_STARTS} times while reading it")
            if trouble:
                raise InputError(trouble)
            _read(home, feed, config, profile, basis)
        except (Exception, pl.exceptions.PanicException) as error:
            if isinstance(error, OSError) or passing(error):  # our trouble, not their file's: it stays queued
                with home.ledger.edit(Feed, feed.id) as stored:
                    stored.starts -= 1
                raise
            feed.refuse(refusal(feed, error))
            shutil.rmtree(book.folder, ignore_errors=True)
    feed.notes, feed.stored = [*feed.notes, *reminders_for(home, feed, config)], now()
    with home.ledger.changing() as records:
        if feed.state == "queued":
            accept(records, feed)
        records.put(feed)
    log.info(
        "feed %s: %d accepted, %d rejected", feed.state, feed.total.contracts, feed.rejected, extra={"subject": feed.id}
    )


def _read(home: Home, feed: Feed, config: Config, profile: Profile, basis: Basis) -> None:
    """Store its book, and hold it if there is reason to. Whatever refuses it is raised."""
    assert feed.options
    source, book = Source.at(home.file_of(feed.id), feed.name), home.book(feed.id)
    layout = parse_layout(feed.layout) if feed.layout else None
    opened = open_any_feed(source, feed.options, feed.as_of, profile, layout, for_files=True, needs=["distributor"])
    feed.notes = opened.warnings
    in_force = config.curve_rules.basis_on(feed.as_of)
    check = partial(_check, on=feed.as_of, basis=load_basis(in_force) if in_force else basis, config=config)
    stored = store_book(opened, book, feed.as_of, feed.carrier, profile, check, config.batch_rows)
    feed.notes, feed.has_totals = opened.warnings, opened.has_totals
    _count(home, feed, stored, config)
    alarms = alarms_about(home, feed, stored, config)
    write_whole(home.absent(feed.id), pack(_absent(stored)))
    book.sync()
    feed.batches = book.parts
    if alarms:
        feed.hold(alarms)


def _check(rows: pl.DataFrame, on: date, basis: Basis, config: Config) -> Sifted:
    rows, unregistered = sift(rows, config.participants.rules if config.participants else [])
    rows, unsound = check_contracts(rows, on, basis)
    return Sifted(rows, gather([unregistered, unsound]))


def _absent(stored: StoredBook) -> pl.DataFrame:
    """As in `sent.ABSENT`. Where a row's id cannot be trusted, it is left empty."""
    nameless = pl.col("column").is_in(["row", "contract_id"])
    rejected = stored.rejects.select(pl.when(~nameless).then("contract_id"), why=pl.lit("rejected"))
    ended = stored.terminated.select(pl.col("^(contract_id|records)$"), why=pl.lit("terminated"))
    return pl.concat([rejected, ended], how="diagonal")


def _twin(records: Records, feed: Feed, registered: datetime) -> Feed | None:
    """The same file for the same date, unless it is sent again to undo a later one, to replace a discarded run, or
    because the register has changed since its rows were rejected."""
    for other in reversed(records.all(Feed, "accepted", "held", as_of=str(feed.as_of))):
        same = all(getattr(other, name) == getattr(feed, name) for name in _SAME)
        if same and feed.carrier in (None, other.carrier):
            theirs = records.all(Feed, "accepted", carrier=other.carrier or "")
            undoes = any(later.created > other.created and later.as_of <= other.as_of for later in theirs)
            runs = records.all(Run, feed=other.id, date=str(other.as_of))
            mended = other.rejected and other.created < registered
            return None if undoes or mended or (runs and runs[-1].state == "discarded") else other
    return None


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
    feed.accepted = {
        distributor: Tally(contracts=count_contracts(rows), cents=cents(rows["payment"]))
        for (distributor,), rows in sorted(accepted.partition_by("distributor", as_dict=True).items())
    }
    feed.further_streams, feed.terminated = accepted.height - feed.total.contracts, stored.terminated.height
    feed.passed, feed.rows_as_of = int(accepted["passes"].sum()), stored.as_of
