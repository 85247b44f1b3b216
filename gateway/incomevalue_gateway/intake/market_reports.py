"""What the services say became of a market file."""

import datetime as dt
import hashlib
import io
from itertools import count

from incomevalue.market.flags import jump
from incomevalue.messaging.events import Attempt, MarketIngested, PartPublished, QuotesSent
from incomevalue.messaging.history import History
from incomevalue.messaging.revisions import note_of_withdrawals
from incomevalue_gateway.intake.receive import store_copy
from incomevalue_gateway.server.publish import KeptHistory
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Fit
from incomevalue_gateway.store.submissions import MarketSubmission


def record_report(home: Home, history: KeptHistory, event: MarketIngested | PartPublished) -> None:
    if isinstance(event, MarketIngested) and event.sent:
        return _hand_in_json(home, event.subject, event.sent)
    if isinstance(event, PartPublished) and event.values is not None:
        event = event.model_copy(update={"notes": [*note_of_withdrawals(history.publish(event)), *event.notes]})
    fits = []
    if isinstance(event, PartPublished) and event.attempts:
        history.refresh()
        fits = [_as_fit(attempt, event, history) for attempt in event.attempts]
    with home.ledger.changing() as records:
        submission = records.find(MarketSubmission, event.subject)
        submission = submission or MarketSubmission(id=event.subject, name="quotes sent as JSON", state="sent")
        if isinstance(event, MarketIngested):
            submission.record_ingest(event)
            if submission.state != "withdrawn":
                _merge_cpi(records, event)
        else:
            submission.record_part(event)
        for fit in fits:
            if (last := records.find(Fit, fit.id)) is None or last.sequence < fit.sequence:
                records.put(fit)
        records.put(submission)


def _hand_in_json(home: Home, subject: str, quotes: str) -> None:
    """A server that has lost data can give an entry's id twice. Other quotes then take the next id that is free."""
    content, entry_id = quotes.encode(), subject.removeprefix("json-")
    stem, _, first = subject.rpartition("-")
    with home.ledger.reading() as records:
        for number in count(int(first)):
            if (known := records.find(MarketSubmission, name := f"{stem}-{number}")) is None:
                break
            if known.sha256 == hashlib.sha256(content).hexdigest():
                return
    submission = MarketSubmission(id=name, name=f"{QuotesSent.stream} {entry_id}")
    store_copy(home, io.BytesIO(content), submission)
    with home.ledger.changing() as records:
        if not records.find(MarketSubmission, name):
            records.put(submission)


def _merge_cpi(records: Records, event: MarketIngested) -> None:
    server = records.server()
    for month, level, received in event.cpi:
        server.cpi[month] = max(server.cpi.get(month, (0, 0.0)), (received, level))
    records.put(server)


def _as_fit(attempt: Attempt, event: PartPublished, history: History) -> Fit:
    """A jump depends on what was published before, so it is seen here, where all of that is known."""
    notes = attempt.notes
    if attempt.what == "curve" and (curve := history.latest_curve(attempt.date)) and curve.date == attempt.date:
        if attempt.problem:
            notes = [*notes, f"its revision {curve.revision} stands"]
        else:
            notes = [*notes, *jump(curve, history.latest_curve(attempt.date - dt.timedelta(1)))]
    return Fit(
        id=Fit.name(attempt.what, attempt.date),
        state="withdrawn" if attempt.gone else "refused" if attempt.problem else "published",
        sequence=event.sequence,
        subject=event.subject,
        problem=attempt.problem,
        notes=notes,
    )
