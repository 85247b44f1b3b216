"""These functions make a feed its carrier's book, order runs of it, and replace the runs that it corrects.

They all work within the caller's transaction, so a feed is never accepted without its effects on the runs.
"""

import datetime as dt

from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.participants import Cadence
from incomevalue_gateway.store.records import Carrier, new_id
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.store.submissions import Feed


def order_run(records: Records, feed: Feed, date: dt.date, cadence: Cadence | None = None) -> Run:
    """Order a run of a feed's book. Supersede any unsealed run that it makes pointless, which could overtake it."""
    assert feed.carrier
    run = Run(
        id=new_id("run"),
        carrier=feed.carrier,
        feed=feed.id,
        input_sha256=feed.sha256,
        date=date,
        cadence=cadence,
        batches=feed.batches,
    )
    for earlier in records.all(Run, *UNSEALED, carrier=feed.carrier):
        if _makes_pointless(run, earlier):
            earlier.supersede(run)
            records.put(earlier)
    records.put(run)
    return run


def _makes_pointless(run: Run, earlier: Run) -> bool:
    """Tell whether a run makes all the files of an earlier one, or follows a scheduled run that never began."""
    if run.cadence is None:  # a run that was asked for makes the files of every cadence
        return earlier.date == run.date
    if earlier.cadence != run.cadence:
        return False
    was_missed = earlier.state == "waiting" and earlier.date < run.date
    return earlier.date == run.date or was_missed


def accept(records: Records, feed: Feed) -> Run | None:
    """Make a feed its carrier's book, unless it restates or a later one already is. Return any run that it asked for.

    A feed that was held may be accepted after later ones. It then undoes none of them. The caller stores the feed.
    """
    assert feed.carrier
    carrier = records.find(Carrier, feed.carrier) or Carrier(id=feed.carrier, feed=feed.id)
    current = feed if carrier.feed == feed.id else records.get(Feed, carrier.feed)
    if feed.run_now and (correction := _correction_of(records, feed)):
        _give_way_to(records, feed, correction)
        return None

    feed.accept()
    becomes_the_book = not feed.restates and current.serial <= feed.serial
    if becomes_the_book:
        records.put(carrier.model_copy(update={"feed": feed.id}))
        if feed.is_older_than(current) or (current.run_now and feed.as_of < current.as_of):
            feed.notes.append(f"it is now the carrier's book, in place of {current.id}, which was for a later date")
    elif feed.restates:
        feed.notes.append(f"it restates {feed.as_of}; {current.id} stays the carrier's book")
    else:
        feed.notes.append(f"{current.id} was submitted later, and stays the carrier's book")

    # The feed's own run is ordered first. It supersedes the runs for its date, which then need no other replacement.
    asked_for = order_run(records, feed, feed.as_of) if feed.run_now else None
    if becomes_the_book:
        unsealed = records.all(Run, *UNSEALED, carrier=feed.carrier)
        corrected = [run for run in unsealed if corrects(feed, run, records.get(Feed, run.feed))]
        feed.notes += _replace(records, corrected, feed)
    return asked_for


def _correction_of(records: Records, feed: Feed) -> Feed | None:
    """Find the newest accepted feed that takes the place of one which was submitted for a date."""
    for later in reversed(later_feeds(records, feed, "accepted")):
        # A later feed that was given no date corrects any feed but a restatement.
        if _is_for(later, feed.as_of) or not (later.run_now or feed.restates):
            return later
    return None


def _give_way_to(records: Records, feed: Feed, correction: Feed) -> None:
    """Discard or refuse a feed, and see that the date it asked for is valued from its correction."""
    note = f"it is not used, since {correction.id} came later and takes its place"
    if not (correction.swept or records.all(Run, feed=correction.id, date=str(feed.as_of))):
        run = order_run(records, correction, feed.as_of)
        note += f"; {run.id} values that as of {feed.as_of}"
    if feed.can("discard"):
        feed.discard()
        feed.notes = [note]
    else:
        feed.refuse(note)


def later_feeds(records: Records, feed: Feed, *states: str) -> list[Feed]:
    """List the feeds in these states that came after this one, and are or may be the same carrier's."""
    return [later for later in records.after(feed, *states) if later.could_be_from(feed.carrier)]


def corrects(later: Feed, run: Run, valued: Feed) -> bool:
    """Tell whether a later feed takes the place of `valued`, which is the feed of an unfinished run.

    One for the run's date always does. Beyond that, a new book corrects what was held or has failed, and what the
    schedule ordered, unless it is plainly for another date. docs/operating.md has the cases.
    """
    if later.serial <= valued.serial:
        return False
    if _is_for(later, run.date):
        return True
    if later.restates or valued.restates:
        return False
    was_stopped = run.state in ("held", "failed") or run.released
    was_scheduled = run.cadence is not None
    if later.run_now:
        if later.as_of > run.date:
            return False
        is_back_dated = valued.run_now and later.as_of < valued.as_of
        return was_scheduled or (was_stopped and not is_back_dated)
    is_the_next_feed = later.stated_date is not None and valued.effective_date <= run.date < later.stated_date
    return was_stopped or (was_scheduled and not is_the_next_feed)


def _is_for(feed: Feed, date: dt.date) -> bool:
    """Tell whether a feed was submitted for this date or, if it was given no date, describes this one."""
    if feed.run_now:
        return feed.as_of == date
    return feed.effective_date == date


def replace_if_corrected(records: Records, run: Run) -> str | None:
    """Replace a run whose correction was accepted before the run was held or failed.

    Return a sentence that says what became of the run, or None if it has no correction.
    """
    valued = records.get(Feed, run.feed)
    for later in reversed(later_feeds(records, valued, "accepted")):
        if corrects(later, run, valued) and not later.swept:
            _replace(records, [run], later)
            return f"{later.name} ({later.id}) came later, and is valued in its place"
    return None


def replace_held_runs(records: Records, passed: Run) -> None:
    """Replace the held runs of earlier books and dates, once a run has passed its checks.

    Its book is free of whatever they were held for, so it corrects them although it is for a later date.
    """
    book = records.get(Feed, passed.feed)
    if book.restates:
        return
    corrected = []
    for run in records.all(Run, "held", carrier=passed.carrier):
        valued = records.get(Feed, run.feed)
        if valued.serial < book.serial and run.date < passed.date and not valued.restates:
            corrected.append(run)
    _replace(records, corrected, book)


def _replace(records: Records, runs: list[Run], feed: Feed) -> list[str]:
    """Order these runs again from this feed, and return a note about each.

    As with missed runs, only the latest of each cadence is ordered again. It supersedes the others.
    """
    notes = []
    replacements: dict[Cadence, Run] = {}
    # The latest date comes first. Within a date, a run that was asked for comes first, since it covers the others.
    for run in sorted(runs, key=lambda run: (run.date, run.cadence is None), reverse=True):
        old = records.get(Run, run.id)  # an earlier replacement may have superseded it
        if not old.can("supersede"):
            continue
        if old.cadence and old.cadence in replacements:
            new = replacements[old.cadence]
            old.supersede(new)
            records.put(old)
        else:
            new = order_run(records, feed, old.date, old.cadence)
            if old.cadence:
                replacements[old.cadence] = new
        notes.append(f"it replaces {old.id}, which will not go out; {new.id} values it as of {new.date}")
    return notes
