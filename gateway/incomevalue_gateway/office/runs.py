"""From an accepted feed to a run that has its curve and has started."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import MAX_CPI
from incomevalue.actuarial.mortality import Basis
from incomevalue.market.cpi import CPI, current_rate
from incomevalue.market.yields import MAX_AGE
from incomevalue.messaging.events import Assumptions
from incomevalue.messaging.logs import log
from incomevalue_gateway.mirror import Mirror
from incomevalue_gateway.office.config import Cadence
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.ledger import Records
from incomevalue_gateway.office.market import known_server
from incomevalue_gateway.office.records import Carrier, Feed, Fit, MarketSubmission, Run, Server, new_id, now

IN_HAND = ("queued", "sent", "publishing")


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
    for earlier in records.all(Run, "waiting", "valuing", "held", "failed", carrier=feed.carrier):
        same_files = earlier.date == date and cadence in (None, earlier.cadence)
        if same_files or (cadence and cadence == earlier.cadence and earlier.state == "waiting"):
            records.put(earlier.model_copy(update={"state": "superseded", "note": f"by {run.id}"}))
    records.put(run)
    return run


def accept(records: Records, feed: Feed) -> None:
    """Make a feed its carrier's book, unless one handed in after it already is; and order its run."""
    assert feed.carrier
    carrier = records.find(Carrier, feed.carrier) or Carrier(id=feed.carrier, feed=feed.id)
    current = records.get(Feed, carrier.feed)
    feed.state, feed.answered = "accepted", False
    if current.created <= feed.created:
        records.put(carrier.model_copy(update={"feed": feed.id}))
        if feed.as_of < current.as_of:
            feed.notes.append(f"it is now the carrier's book, in place of {current.id}, which was for a later date")
    else:
        feed.notes.append(f"{current.id} was handed in later, and stays the carrier's book")
    if feed.run_now and (current.created <= feed.created or current.as_of != feed.as_of):
        order_run(records, feed, feed.as_of)


def start_runs(home: Home, mirror: Mirror, basis: Basis) -> None:
    with home.ledger.reading() as records:
        waiting, in_hand = records.all(Run, "waiting"), records.all(MarketSubmission, *IN_HAND)
        server = known_server(records) if waiting else Server()
    in_hand = [market for market in in_hand if market.could_change_a_run]
    mirror.refresh()  # after reading the ledger, so that it has all that the finished submissions published
    for run in waiting:
        curve = mirror.curve_for(run.date)
        note = ""
        # Market files handed in with the feed, or with the curve it waited for, may yet change the curve or the CPI.
        if pending := [
            market for market in in_hand if market.created <= run.created or (curve and run.note and market.size)
        ]:
            note = f"the market file {pending[0].name} ({pending[0].id}) to be published"
        elif curve is None:
            note = f"a curve dated {run.date - MAX_AGE} to {run.date}{_why_none(home, run.date)}"
        if note and note == run.note:
            continue
        with home.ledger.edit(Run, run.id) as stored:
            if stored.state != "waiting":
                continue
            stored.note = note
            if curve and not note:
                cpi = _cpi(server, run.date)
                stored.assumptions = Assumptions(on=run.date, curve=curve.for_discounting(), basis=basis, cpi=cpi)
                stored.state, stored.started = "valuing", now()
        log.info(f"waiting for {note}" if note else "started", extra={"subject": run.id})


def _why_none(home: Home, on: dt.date) -> str:
    with home.ledger.reading() as records:
        fits = (records.find(Fit, Fit.name("curve", on - dt.timedelta(back))) for back in range(MAX_AGE.days + 1))
        return next((f"; the {fit.id} was not published: {fit.problem}" for fit in fits if fit and fit.problem), "")


def _cpi(server: Server, on: dt.date) -> float | None:
    rows = [("US", month, level, received) for month, (received, level) in server.cpi.items()]
    found = current_rate(pl.DataFrame(rows, CPI, orient="row"), on)
    return round(found.rate, 8) if found and abs(found.rate) <= MAX_CPI else None
