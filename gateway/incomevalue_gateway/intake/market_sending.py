"""Market files on their way to quote-ingest."""

import gzip
import secrets
import time
from typing import Any

import polars as pl

from incomevalue.files.market_files import not_market_data, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, MB, Source
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import GATEWAY, MarketFileReceived
from incomevalue.messaging.logs import log
from incomevalue_gateway.intake.uploads import refusal
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.submissions import MarketSubmission

_MARK = f"{GATEWAY}:1:mark"
#: Well under the 512 MB that a server takes in one field.
_MAX_MESSAGE_BYTES = 256 * MB


def send_market_files(home: Home, redis: Any, rules: CurveRules) -> None:
    """Each file sent leaves a mark, on the server and in the ledger. If the two differ, the server has lost data."""
    with home.ledger.reading() as records:
        server = records.server()
    if (redis.get(_MARK) or b"none").decode() != server.mark:
        redis.set(_MARK, mark := secrets.token_hex(8))
        with home.ledger.changing() as records:
            for earlier in records.all(MarketSubmission, "sent", "publishing", "published", "failed"):
                if not earlier.came_as_json:  # those never passed through here
                    earlier.send_again()
                elif earlier.can("fail"):
                    earlier.fail("lost with the server's data")
                records.put(earlier)
            _leave_mark(records, mark)
        if server.mark:
            log.warning("the server does not hold what we last sent it; sending every market file again")
        server.mark = mark

    if rules != server.rules:  # every event carries them, but there may be no other to do so
        with home.ledger.changing() as records:
            records.put(records.server().model_copy(update={"rules": rules}))
            records.put(MarketSubmission(id=new_id("market"), name="the curve's settings"))

    for submission in home.ledger.all(MarketSubmission, "queued"):
        try:
            event = _as_event(home, submission, rules)
        except (Exception, pl.exceptions.PanicException) as error:
            with home.ledger.edit(MarketSubmission, submission.id) as stored:
                if stored.can("refuse"):
                    stored.refuse(refusal(submission, error))
            continue
        sending = redis.pipeline().xadd(event.stream, event.to_entry())
        if sending.set(_MARK, mark := secrets.token_hex(8), get=True).execute()[1] != server.mark.encode():
            return  # the data was lost just now; the marks differ, so the next look sends everything
        server.mark = mark
        with home.ledger.changing() as records:
            _leave_mark(records, mark)
            if (stored := records.get(MarketSubmission, submission.id)).can("send"):
                stored.send()
                records.put(stored)


def _leave_mark(records: Records, mark: str) -> None:
    records.put(records.server().model_copy(update={"mark": mark}))


def _as_event(home: Home, submission: MarketSubmission, rules: CurveRules) -> MarketFileReceived:
    options = submission.options or ReadOptions()
    return MarketFileReceived(
        subject=submission.id,
        name=submission.name,
        received=submission.received,
        options=options,
        facts=submission.facts,
        content=_content(home, submission, options) if submission.sha256 else b"",
        withdraws=submission.withdraws,
        rules=rules,
        rules_at=time.time_ns() // 1000,
    )


def _content(home: Home, submission: MarketSubmission, options: ReadOptions) -> bytes:
    """Only what is recognised as market data is sent: a feed dropped in the wrong folder has names in it."""
    path = home.file_of(submission.id)
    source = Source.at(path, submission.name)
    source.check_size(MAX_TABLE_BYTES)
    if recognise(source, options) is None:
        raise not_market_data(source)
    content = path.read_bytes()
    if not content.startswith((b"\x1f\x8b", b"PK", b"PAR1")):
        content = gzip.compress(content, 1)
    Source.of(submission.name, content).check_size(_MAX_MESSAGE_BYTES)
    return content
