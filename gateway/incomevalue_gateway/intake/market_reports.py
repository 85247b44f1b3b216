"""What the services say became of a market file."""

import datetime as dt

from incomevalue.market.flags import jump
from incomevalue.messaging.events import Attempt, MarketIngested, PartPublished
from incomevalue.messaging.history import History
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Fit, MarketSubmission

_MOST_NOTES = 10


def note_report(home: Home, history: History, event: MarketIngested | PartPublished) -> None:
    fits = []
    if isinstance(event, PartPublished) and event.attempts:
        history.refresh()
        fits = [_as_fit(attempt, event, history) for attempt in event.attempts]
    with home.ledger.changing() as records:
        submission = records.find(MarketSubmission, event.subject)
        submission = submission or MarketSubmission(id=event.subject, name="quotes sent as JSON", state="sent")
        if isinstance(event, MarketIngested):
            submission.rows, submission.left_out, submission.parts = event.rows, event.left_out, event.parts
            submission.treasuries = event.treasuries
            if submission.state not in ("failed", "discarded", "withdrawn"):  # a part can fail before this is read
                submission.state = "publishing" if event.outcome == "accepted" else event.outcome
                submission.notes = event.notes
            if submission.state != "withdrawn":
                _merge_cpi(records, event)
        else:
            submission.finished.add(event.part)
            submission.findings = [*dict.fromkeys([*submission.findings, *event.notes])][-_MOST_NOTES:]
        for fit in fits:
            if (last := records.find(Fit, fit.id)) is None or last.sequence <= fit.sequence:
                records.put(fit)
        if submission.state in ("publishing", "failed") and submission.parts is not None:
            submission.state = "published" if submission.finished.issuperset(submission.parts) else submission.state
        submission.answered = submission.state not in ("published", "duplicate", "refused", "withdrawn")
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
