"""The market services report what became of each input. A gateway follows their reports, and records them.

It hears of every input, whoever submitted it. The ledger keeps its place in the stream, in the same transaction as
what the reports say. To record a report twice changes nothing.
"""

import datetime as dt
import hashlib
from typing import Any

from incomevalue.market.rules import CurveRules
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import Attempt
from incomevalue.messaging.logs import log
from incomevalue.messaging.market_reports import (
    AnyReport,
    HandoverTaken,
    LogChecked,
    MarketIngested,
    MarketReport,
    MarketWorkFailed,
    PartPublished,
    parse_report,
)
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Fit, FitState, MarketView
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission

_PAGE_SIZE = 200
Entry = tuple[bytes, dict[bytes, bytes]]


def mark_of(entry: Entry) -> tuple[str, str]:
    """Return an entry's id and a hash of its content. Redis can give a lost entry's id to another."""
    entry_id, fields = entry
    return entry_id.decode(), hashlib.sha256(fields.get(b"json", b"")).hexdigest()[:16]


def read_reports(home: Home, redis: Any) -> str:
    """Record every new report, and return the id of the last one. Any number of threads may do this at once."""
    while True:
        with home.ledger.reading() as records:
            last = records.market().last_report
        # The page starts at the last report that was read, which shows whether Redis still has it.
        page = redis.xrange(MarketReport.stream, last[0] if last else "-", count=_PAGE_SIZE)
        is_lost = bool(last) and not (page and mark_of(page[0]) == last)
        new = page[1:] if last else page
        if not (new or is_lost):
            return last[0] if last else "0"
        with home.ledger.changing() as records:
            market = records.market()
            if market.last_report != last:  # another thread has recorded them
                continue
            if is_lost:
                _start_again(records, market)
            else:
                _record_page(home, records, market, new)
            records.put(market)


def await_reports(redis: Any, last_id: str, seconds: float) -> None:
    """Block until there is a report after this one, or the time is up."""
    redis.xread({MarketReport.stream: last_id}, count=1, block=int(1000 * seconds))


def _start_again(records: Records, market: MarketView) -> None:
    """Go back to the stream's start, since Redis has lost data. Work in progress may have gone with it."""
    market.last_report = None
    for submission in records.all(MarketSubmission, "publishing"):
        if submission.is_ours or submission.is_on_disk:
            submission.lose_report()
        else:
            submission.lose_work()
        records.put(submission)


def _record_page(home: Home, records: Records, market: MarketView, entries: list[Entry]) -> None:
    for entry_id, fields in entries:
        try:
            report = parse_report(fields.get(b"json", b""))
        except ValueError:
            log.error("%s %s is not one of our reports, and is passed over", MarketReport.stream, entry_id.decode())
            continue
        _record_report(home, records, market, report)
    market.last_report = mark_of(entries[-1])


def _record_report(home: Home, records: Records, market: MarketView, report: AnyReport) -> None:
    """Record one report. The caller stores `market`."""
    match report:
        case MarketIngested():
            _record_ingest(records, market, report)
        case PartPublished():
            market.stamp = max(market.stamp, report.stamp)
            _record_part(records, report)
        case MarketWorkFailed():
            _record_dead_letter(records, report)
        case LogChecked():
            market.damaged = report.damaged
        case HandoverTaken():
            ServiceFolder(home.root, report.service).note_handover_sent()


def _record_ingest(records: Records, market: MarketView, report: MarketIngested) -> None:
    submission = _submission_for(records, report.subject)
    if not submission.is_ours and report.name:
        submission.name = report.name
        submission.sha256 = report.sha256
        submission.withdraws = report.withdraws
        submission.created = dt.datetime.fromtimestamp(report.came / 1e6, dt.UTC)
    submission.record_ingest(report)
    records.counters.raise_to("received", report.received)  # so that what is submitted here next counts as later
    records.put(submission)

    withdrawn = records.find(MarketSubmission, report.withdraws.subject) if report.withdraws else None
    if withdrawn and withdrawn.can("withdraw"):
        withdrawn.withdraw()
        records.put(withdrawn)
    if report.name and report.place and report.place > market.last_place:
        if market.rules_in_force and not report.rules:  # the market has lost its state, so ours are sent again
            market.rules_sent = CurveRules()
        market.last_place = report.place
        market.rules_in_force = report.rules


def _record_part(records: Records, report: PartPublished) -> None:
    submission = _submission_for(records, report.subject)
    submission.record_part(report)
    records.put(submission)
    for attempt in report.attempts:
        fit = _as_fit(attempt, report)
        last = records.find(Fit, fit.id)
        if last is None or last.sequence < fit.sequence:
            records.put(fit)


def _record_dead_letter(records: Records, report: MarketWorkFailed) -> None:
    submission = records.find(MarketSubmission, report.subject)
    if submission and report.message not in submission.dead_messages:
        submission.dead_messages.add(report.message)
        records.put(submission)
        record_failure(records, report.subject, report.error)


def record_failure(records: Records, subject: str, error: str) -> None:
    """Mark a run or a market submission as failed, if it is unfinished."""
    record = records.find(Run, subject) or records.find(MarketSubmission, subject)
    if record and record.can("fail"):
        record.fail(error)
        records.put(record)


def _submission_for(records: Records, subject: str) -> MarketSubmission:
    """Return the submission that a report is about. One with no record came as JSON, or through another gateway."""
    if submission := records.find(MarketSubmission, subject):
        return submission
    return MarketSubmission(id=subject, name=subject, state="sent", is_ours=False)


def _as_fit(attempt: Attempt, report: PartPublished) -> Fit:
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
        sequence=report.sequence,
        subject=report.subject,
        problem=attempt.problem,
        notes=attempt.notes,
    )
