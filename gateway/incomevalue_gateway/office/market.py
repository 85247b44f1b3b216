"""Market files on their way to quote-ingest, and the reports that come back."""

import gzip
import secrets
from typing import Any

import polars as pl

from incomevalue.files.market import not_market_data, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, MB, Source
from incomevalue.messaging.events import GATEWAY, MarketFileReceived, MarketIngested, PartPublished
from incomevalue.messaging.logs import log
from incomevalue_gateway.mirror import Mirror
from incomevalue_gateway.office.answers import refusal
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.ledger import Records
from incomevalue_gateway.office.records import Fit, MarketSubmission, Server

_MARK = f"{GATEWAY}:1:mark"
#: Well under the 512 MB that a server takes in one field.
_MAX_MESSAGE_BYTES = 256 * MB


def known_server(records: Records) -> Server:
    return records.find(Server, "server") or Server()


def send_market_files(home: Home, redis: Any, mirror: Mirror) -> None:
    """Each file sent leaves a mark, on the server and in the ledger. If the two differ, the server has lost data."""
    with home.ledger.reading() as records:
        server = known_server(records)
    if (redis.get(_MARK) or b"none").decode() != server.mark:
        mirror.reset()
        redis.set(_MARK, mark := secrets.token_hex(8))
        with home.ledger.changing() as records:
            for earlier in records.all(MarketSubmission, "sent", "publishing", "published", "failed"):
                if earlier.sha256:  # quotes that came as JSON never passed through here
                    records.put(earlier.model_copy(update={"state": "queued", "parts": None}))
                elif earlier.state != "published":
                    records.put(
                        earlier.model_copy(update={"state": "failed", "notes": ["lost with the server's data"]})
                    )
            _leave_mark(records, mark)
        if server.mark:
            log.warning("the server does not hold what we last sent it; sending every market file again")
        server.mark = mark

    for submission in home.ledger.all(MarketSubmission, "queued"):
        try:
            event = _as_event(home, submission)
        except (Exception, pl.exceptions.PanicException) as error:
            with home.ledger.edit(MarketSubmission, submission.id) as stored:
                stored.state, stored.notes, stored.answered = "refused", [refusal(submission, error)], False
            continue
        sending = redis.pipeline().xadd(event.stream, event.to_entry())
        if sending.set(_MARK, mark := secrets.token_hex(8), get=True).execute()[1] != server.mark.encode():
            return  # the data was lost just now; the marks differ, so the next look sends everything
        server.mark = mark
        with home.ledger.changing() as records:
            _leave_mark(records, mark)
            if (stored := records.get(MarketSubmission, submission.id)).state == "queued":
                records.put(stored.model_copy(update={"state": "sent"}))


def _leave_mark(records: Records, mark: str) -> None:
    records.put(known_server(records).model_copy(update={"mark": mark}))


def _as_event(home: Home, submission: MarketSubmission) -> MarketFileReceived:
    """Only what is recognised as market data is sent: a feed dropped in the wrong folder has names in it."""
    path, options = home.file_of(submission.id), submission.options or ReadOptions()
    source = Source.at(path, submission.name)
    source.check_size(MAX_TABLE_BYTES)
    if recognise(source, options) is None:
        raise not_market_data(source)
    content = path.read_bytes()
    if not content.startswith((b"\x1f\x8b", b"PK", b"PAR1")):
        content = gzip.compress(content, 1)
    Source.of(submission.name, content).check_size(_MAX_MESSAGE_BYTES)
    return MarketFileReceived(
        subject=submission.id,
        name=submission.name,
        received=round(1e6 * submission.created.timestamp()),
        options=options,
        facts=submission.facts,
        content=content,
    )


def note_report(home: Home, event: MarketIngested | PartPublished) -> None:
    with home.ledger.changing() as records:
        submission = records.find(MarketSubmission, event.subject)
        submission = submission or MarketSubmission(id=event.subject, name="quotes sent as JSON", state="sent")
        if isinstance(event, MarketIngested):
            submission.rows, submission.left_out, submission.parts = event.rows, event.left_out, event.parts
            if submission.state not in ("failed", "discarded"):  # a part of it can fail before this report is read
                submission.state = "publishing" if event.outcome == "accepted" else event.outcome
                submission.notes = event.notes
            _merge_cpi(records, event)
        else:
            submission.finished.add(event.part)
            _note_attempts(records, event)
        if submission.state in ("publishing", "failed") and submission.parts is not None:
            submission.state = "published" if submission.finished.issuperset(submission.parts) else submission.state
        submission.answered = submission.state not in ("published", "duplicate", "refused")
        records.put(submission)


def _merge_cpi(records: Records, event: MarketIngested) -> None:
    server = known_server(records)
    for month, level, received in event.cpi:
        server.cpi[month] = max(server.cpi.get(month, (0, 0.0)), (received, level))
    records.put(server)


def _note_attempts(records: Records, event: PartPublished) -> None:
    for attempt in event.attempts:
        name = Fit.name(attempt.what, attempt.date)
        if (last := records.find(Fit, name)) is None or last.sequence <= event.sequence:
            fit = Fit(id=name, sequence=event.sequence, subject=event.subject, problem=attempt.problem)
            fit.state = "refused" if attempt.problem else "published"
            records.put(fit)
