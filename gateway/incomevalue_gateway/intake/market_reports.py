"""The market services report what became of each market file. This module records their reports in the ledger."""

import datetime as dt
import hashlib
import io

from incomevalue.market.flags import jump_warnings
from incomevalue.messaging.events import Attempt, MarketIngested, PartPublished, QuotesSent
from incomevalue.messaging.history import History
from incomevalue.messaging.revisions import note_of_withdrawals
from incomevalue_gateway.intake.receive import store_copy
from incomevalue_gateway.server.publish import JournalHistory
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Fit, FitState
from incomevalue_gateway.store.submissions import MarketSubmission


def record_report(home: Home, history: JournalHistory, event: MarketIngested | PartPublished) -> None:
    """Record a report on a submission, or queue the quotes that the report says came as JSON."""
    if isinstance(event, PartPublished):
        _record_part(home, history, event)
    elif event.sent:
        _submit_json(home, event.subject, event.sent)
    else:
        _record_ingest(home, event)


def _record_ingest(home: Home, event: MarketIngested) -> None:
    with home.ledger.changing() as records:
        submission = _submission_for(records, event.subject)
        submission.record_ingest(event)
        if submission.state != "withdrawn":
            _merge_cpi(records, event)
        records.put(submission)


def _record_part(home: Home, history: JournalHistory, event: PartPublished) -> None:
    """Publish the values from one part of a submission's work, and then record the part as finished.

    In that order, a run that waits for the submission cannot start before its curve is there.
    """
    if event.values is not None:
        published = history.publish(event)
        event = event.model_copy(update={"notes": [*note_of_withdrawals(published), *event.notes]})
    fits = []
    if event.attempts:
        history.refresh()
        fits = [_as_fit(attempt, event, history) for attempt in event.attempts]
    with home.ledger.changing() as records:
        submission = _submission_for(records, event.subject)
        submission.record_part(event)
        for fit in fits:
            last = records.find(Fit, fit.id)
            if last is None or last.sequence < fit.sequence:
                records.put(fit)
        records.put(submission)


def _submission_for(records: Records, subject: str) -> MarketSubmission:
    """Return the submission that a report is about. One with no record is taken to be quotes that came as JSON."""
    submission = records.find(MarketSubmission, subject)
    return submission or MarketSubmission(id=subject, name="quotes sent as JSON", state="sent")


def _submit_json(home: Home, subject: str, quotes: str) -> None:
    """Store quotes that came as JSON, and queue them like a file, unless that has already been done."""
    content = quotes.encode()
    with home.ledger.reading() as records:
        submission_id = _free_id(records, subject, hashlib.sha256(content).hexdigest())
    if submission_id is None:
        return
    entry_id = subject.removeprefix("json-")
    submission = MarketSubmission(id=submission_id, name=f"{QuotesSent.stream} {entry_id}")
    store_copy(home, io.BytesIO(content), submission)
    with home.ledger.changing() as records:
        if not records.find(MarketSubmission, submission_id):
            records.put(submission)


def _free_id(records: Records, subject: str, sha256: str) -> str | None:
    """Return an id for quotes that came as JSON, or None if these quotes are already recorded.

    The id is the subject, which comes from the id of their entry in Redis. But Redis can give an id twice if it has
    lost data, and different quotes then take the next id that is free.
    """
    stem, _, first_number = subject.rpartition("-")
    number = int(first_number)
    while known := records.find(MarketSubmission, f"{stem}-{number}"):
        if known.sha256 == sha256:
            return None
        number += 1
    return f"{stem}-{number}"


def _merge_cpi(records: Records, event: MarketIngested) -> None:
    """Add a report's price levels to the ledger's. For each month, the level that was received last holds."""
    server = records.server()
    for month, level, received in event.cpi:
        server.cpi[month] = max(server.cpi.get(month, (0, 0.0)), (received, level))
    records.put(server)


def _as_fit(attempt: Attempt, event: PartPublished, history: History) -> Fit:
    state: FitState
    if attempt.gone:
        state = "withdrawn"
    elif attempt.problem:
        state = "refused"
    else:
        state = "published"
    return Fit(
        id=Fit.name(attempt.what, attempt.date),
        state=state,
        sequence=event.sequence,
        subject=event.subject,
        problem=attempt.problem,
        notes=[*attempt.notes, *_notes_from_history(attempt, history)],
    )


def _notes_from_history(attempt: Attempt, history: History) -> list[str]:
    """Return the notes on a curve that depend on what was published before, which the curve builder does not know."""
    if attempt.what != "curve":
        return []
    curve = history.latest_curve(attempt.date)
    if curve is None or curve.date != attempt.date:
        return []
    if attempt.problem:
        return [f"its revision {curve.revision} stands"]
    return jump_warnings(curve, history.latest_curve(attempt.date - dt.timedelta(days=1)))
