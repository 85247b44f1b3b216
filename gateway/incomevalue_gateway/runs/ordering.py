"""Making a feed its carrier's book, and ordering runs of it."""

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
        if same_files or (cadence and cadence == earlier.cadence and earlier.state == "waiting"):
            earlier.supersede(run)
            records.put(earlier)
    records.put(run)
    return run


def accept(records: Records, feed: Feed) -> None:
    """Make a feed its carrier's book, unless it restates or one handed in after it already is; and order its run."""
    assert feed.carrier
    carrier = records.find(Carrier, feed.carrier) or Carrier(id=feed.carrier, feed=feed.id)
    current = feed if carrier.feed == feed.id else records.get(Feed, carrier.feed)
    feed.accept()
    if feed.restates:
        feed.notes.append(f"it restates {feed.as_of}; {current.id} stays the carrier's book")
    elif current.created <= feed.created:
        records.put(carrier.model_copy(update={"feed": feed.id}))
        if feed.is_older_than(current) or (current.run_now and feed.as_of < current.as_of):
            feed.notes.append(f"it is now the carrier's book, in place of {current.id}, which was for a later date")
    else:
        feed.notes.append(f"{current.id} was handed in later, and stays the carrier's book")
    if feed.run_now and (feed.restates or current.created <= feed.created or current.as_of != feed.as_of):
        order_run(records, feed, feed.as_of)
