"""Market files on their way to quote-ingest: one at a time, in an order that the ledger keeps.

The server holds the place of the last one sent. If it goes back in time, those after that place go again, in the same
order, and so bring it to just where it was.
"""

import gzip
import time
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
from redis import ResponseError

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue.files.market_files import not_market_data, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, MB, Source
from incomevalue.messaging.events import EVENTS, GATEWAY, BatchSent, BatchValued, MarketFileReceived
from incomevalue_gateway.intake.receive import refusal_reason
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import verified_original
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import MarketSubmission

_MARK = f"{GATEWAY}:2:place"
#: Well under the 512 MB that a server takes in one field.
_MAX_MESSAGE_BYTES = 256 * MB
# A script needs every right to the keys that it declares, so the streams are among its arguments.
_SEND = """#!lua
if (redis.call('GET', KEYS[1]) or '0') ~= ARGV[1] or redis.call('XLEN', ARGV[3]) > 0 then return 0 end
redis.call('XADD', ARGV[3], '*', unpack(ARGV, 4))
return redis.call('SET', KEYS[1], ARGV[2])
"""
_IDLE_AT = """#!lua flags=no-writes
for _, stream in ipairs(ARGV) do if redis.call('XLEN', stream) > 0 then return nil end end
return redis.call('GET', KEYS[1])
"""


def assign_missing_places(home: Home) -> None:
    """To the files that format 1 sent. They then go again, and change nothing on a server that has them."""
    with home.ledger.changing() as records:
        if (server := records.server()).last_place is None:
            server.last_place = 0
            for one in records.all(MarketSubmission, "sent", "publishing", "published", "failed"):
                if not one.came_as_json:  # which it did not keep
                    one.place = server.last_place = max(one.received, server.last_place + 1)
                    records.put(one)
            records.put(server)


def send_market_files(home: Home, redis: Any, config: Config) -> bool:
    """Says whether any is waiting its turn."""
    with home.ledger.reading() as records:
        server = records.server()
    if config.curve_rules != server.rules:  # every event carries them, but there may be no other to do so
        with home.ledger.changing() as records:
            records.put(records.server().model_copy(update={"rules": config.curve_rules}))
            records.put(MarketSubmission(id=new_id("market"), name="the curve's settings"))

    mark = int(redis.get(_MARK) or 0)
    with home.ledger.reading() as records:
        queued = records.all(MarketSubmission, "queued")
        submission = records.placed_after(MarketSubmission, mark) or next(iter(queued), None)
    if submission is None:
        _send_lost_work_again(home, redis)
        return False
    if redis.xlen(MarketFileReceived.stream) or (content := _content_or_refusal(home, submission)) is None:
        return True
    if submission.place is None:
        with home.ledger.changing() as records:
            if not (submission := records.get(MarketSubmission, submission.id)).can("send"):
                return True
            server = records.server()
            server.last_place = max(time.time_ns() // 1000, mark + 1, (server.last_place or 0) + 1)
            submission.send(server.last_place, server.rules)
            for record in (server, submission):
                records.put(record)
    event = MarketFileReceived(
        **submission.model_dump(include={"name", "facts", "withdraws", "rules", "place", "again"}),
        subject=submission.id,
        received=submission.received,
        came=min(submission.arrival_by_clock, submission.received),
        options=submission.options or ReadOptions(),
        content=content,
    )
    redis.eval(_SEND, 1, _MARK, mark, event.place, event.stream, *chain(*event.to_entry().items()))
    return True


def refuse_market_files(home: Home, config: Config) -> None:
    """For a gateway that does not keep the market."""
    for submission in home.ledger.all(MarketSubmission, "queued"):
        try:
            config.require_market(submission.name)
        except InputError as error:
            _refuse(home, submission, error)


def _send_lost_work_again(home: Home, redis: Any) -> None:
    """With every stream empty, no report is to come on a file in hand: as when the home is restored from a backup."""
    if not home.ledger.all(MarketSubmission, "sent", "publishing"):
        return
    streams = [event.stream for event in EVENTS if event not in (BatchSent, BatchValued)]
    with suppress(ResponseError):  # the rights of format 1 do not let us see them all
        if idle_at := redis.eval(_IDLE_AT, 1, _MARK, *streams):
            with home.ledger.changing() as records:
                for one in records.all(MarketSubmission, "sent", "publishing"):
                    if one.place is None:
                        one.fail("lost with the server's data")
                    elif one.place <= int(idle_at):
                        one.send_again()
                    records.put(one)


def has_content(submission: MarketSubmission) -> bool:
    """A file that was never taken in goes again only to hold its place."""
    if submission.state == "discarded" and submission.parts is None:
        return False
    return bool(submission.sha256) and submission.state not in ("duplicate", "refused")


def _content_or_refusal(home: Home, submission: MarketSubmission) -> bytes | None:
    """Return what is to be sent, or None if it has been refused instead.

    If the stored copy of one that was taken in is damaged, all later files wait. To pass over it would change the
    curves that are worked out next.
    """
    if not has_content(submission):
        return b""
    try:
        if submission.place is None:
            _mend_earlier_copies(home, submission)
        path = verified_original(home, submission)
    except DamagedError as error:
        if submission.state == "withdrawn":
            return b""
        if submission.place is None and not submission.again:
            _refuse(home, submission, DamagedError(f"{error}; hand it in again"))
            return None
        raise DamagedError(f"{error}; {how_to_fix(submission)}") from None
    try:
        return _content(path, submission, submission.options or ReadOptions())
    except (Exception, pl.exceptions.PanicException) as error:
        _refuse(home, submission, error)
        return None if submission.place is None else b""


def _mend_earlier_copies(home: Home, submission: MarketSubmission) -> None:
    """A file that is handed in again mends its damaged copy at once, and not only when that is next needed."""
    for twin in home.ledger.all(MarketSubmission, sha256=submission.sha256):
        verified_original(home, twin)


def how_to_fix(damaged: MarketSubmission) -> str:
    return f"hand the same file in again, put it back from a backup, or `withdraw {damaged.id}`"


def _refuse(home: Home, submission: MarketSubmission, error: BaseException) -> None:
    why = refusal_reason(submission, error)
    with home.ledger.edit(MarketSubmission, submission.id) as stored:
        if stored.state == "published":
            stored.unreadable = why
        elif stored.can("refuse"):
            stored.refuse(why)


def _content(path: Path, submission: MarketSubmission, options: ReadOptions) -> bytes:
    """Only what is recognised as market data is sent: a feed dropped in the wrong folder has names in it."""
    source = Source.at(path, submission.name)
    source.check_size(MAX_TABLE_BYTES)
    if recognise(source, options) is None:
        raise not_market_data(source)
    content = path.read_bytes()
    if not content.startswith((b"\x1f\x8b", b"PK", b"PAR1")):
        content = gzip.compress(content, 1)
    Source.of(submission.name, content).check_size(_MAX_MESSAGE_BYTES)
    return content
