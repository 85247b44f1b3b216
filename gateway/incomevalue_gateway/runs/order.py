"""Making a feed its carrier's book, ordering runs of it, and replacing the runs that it corrects."""

import datetime as dt

from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.participants import Cadence
from incomevalue_gateway.store.records import Carrier, new_id
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.store.submissions import Feed


def order_run(records: Records, feed: Feed, date: dt.date, cadence: Cadence | None = None) -> Run:
    """An unfinished run that this one makes pointless is superseded, so that it can never overtake it."""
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
        same_files = earlier.date == date and cadence in (None, earlier.cadence)
        missed = cadence and cadence == earlier.cadence and earlier.state == "waiting" and earlier.date < date
        if same_files or missed:
            earlier.supersede(run)
            records.put(earlier)
    records.put(run)
    return run


def accept(records: Records, feed: Feed) -> Run | None:
    """Make a feed its carrier's book, unless it restates or a later one already is. Return the run it asked for.

    A feed that was held may be accepted after later ones. It then undoes none of them.
    """
    assert feed.carrier
    carrier = records.find(Carrier, feed.carrier) or Carrier(id=feed.carrier, feed=feed.id)
    current = feed if carrier.feed == feed.id else records.get(Feed, carrier.feed)
    if feed.run_now and (correction := _correction_of(records, feed)):
        _value_in_place_of(records, feed, correction)
        return None
    feed.accept()
    if feed.restates:
        feed.notes.append(f"it restates {feed.as_of}; {current.id} stays the carrier's book")
    elif current.serial > feed.serial:
        feed.notes.append(f"{current.id} was handed in later, and stays the carrier's book")
    else:
        records.put(carrier.model_copy(update={"feed": feed.id}))
        if feed.is_older_than(current) or (current.run_now and feed.as_of < current.as_of):
            feed.notes.append(f"it is now the carrier's book, in place of {current.id}, which was for a later date")
    asked_for = order_run(records, feed, feed.as_of) if feed.run_now else None
    if not feed.restates and current.serial <= feed.serial:
        unfinished = records.all(Run, *UNSEALED, carrier=feed.carrier)
        corrected = [run for run in unfinished if corrects(feed, run, records.get(Feed, run.feed))]
        feed.notes += _replace(records, corrected, feed)
    return asked_for


def _correction_of(records: Records, feed: Feed) -> Feed | None:
    """Find the newest accepted feed that takes the place of one which was handed in for a date."""
    for later in reversed(later_feeds(records, feed, "accepted")):
        if _speaks_of(later, feed.as_of) or not (later.run_now or feed.restates):
            return later
    return None


def _value_in_place_of(records: Records, feed: Feed, correction: Feed) -> None:
    note = f"it is not used, since {correction.id} came later and takes its place"
    if not (correction.swept or records.all(Run, feed=correction.id, date=str(feed.as_of))):
        note += f"; {order_run(records, correction, feed.as_of).id} values that as of {feed.as_of}"
    if feed.can("discard"):
        feed.discard()
        feed.notes = [note]
    else:
        feed.refuse(note)


def later_feeds(records: Records, feed: Feed, *states: str) -> list[Feed]:
    """List the feeds in these states that came after this one, and are or may be the same carrier's."""
    return [later for later in records.after(feed, *states) if later.could_be_from(feed.carrier)]


def corrects(later: Feed, run: Run, valued: Feed) -> bool:
    """Tell whether a later feed takes the place of the feed that an unfinished run values.

    One for the run's date always does. Beyond that, a new book corrects what was held or has failed, and what the
    schedule ordered, unless it is plainly for another date. docs/checks.md has the cases.
    """
    if later.serial <= valued.serial:
        return False
    if _speaks_of(later, run.date):
        return True
    if later.restates or valued.restates:
        return False
    was_stopped = run.state in ("held", "failed") or run.released
    if later.run_now:
        if later.as_of > run.date:
            return False
        is_back_dated = valued.run_now and later.as_of < valued.as_of
        return run.cadence is not None or (was_stopped and not is_back_dated)
    is_the_next_feed = later.stated_date is not None and valued.effective_date <= run.date < later.stated_date
    return was_stopped or (run.cadence is not None and not is_the_next_feed)


def _speaks_of(feed: Feed, date: dt.date) -> bool:
    return date == (feed.as_of if feed.run_now else feed.effective_date)


def replace_if_corrected(records: Records, run: Run) -> str | None:
    """Replace a run whose correction was accepted before it was held or failed, and say what became of it."""
    valued = records.get(Feed, run.feed)
    for later in reversed(later_feeds(records, valued, "accepted")):
        if corrects(later, run, valued) and not later.swept:
            _replace(records, [run], later)
            return f"{later.name} ({later.id}) came later, and is valued in its place"
    return None


def replace_held_runs(records: Records, passed: Run) -> None:
    """A book that passes its checks lacks what earlier ones were held for, so it corrects them whatever its date."""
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
    """Order these runs again from this feed, and say so. As with missed runs, only a cadence's latest is made up."""
    notes, made_up = [], dict[Cadence, Run]()
    for old in sorted(runs, key=lambda run: (run.date, run.cadence is None), reverse=True):
        if not (old := records.get(Run, old.id)).can("supersede"):
            continue
        if old.cadence and old.cadence in made_up:
            new = made_up[old.cadence]
            old.supersede(new)
            records.put(old)
        else:
            new = order_run(records, feed, old.date, old.cadence)
            if old.cadence:
                made_up[old.cadence] = new
        notes.append(f"it replaces {old.id}, which will not go out; {new.id} values it as of {new.date}")
    return notes
