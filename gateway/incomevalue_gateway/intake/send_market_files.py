"""Market files go to quote-ingest one at a time, in an order that the ledger keeps.

Each file is given a "place" in that order, and Redis holds the place of the last one sent. If Redis loses recent
writes, the files after that place are sent again, in the same order, and so bring it back to just where it was.
"""

import gzip
import time
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from redis import ResponseError

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue.files.market_files import not_market_data, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.size_limits import MB
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.messaging.events import EVENTS, GATEWAY, BatchSent, BatchValued, MarketFileReceived
from incomevalue_gateway.intake.receive import ANY_ERROR, refusal_reason
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import verified_original
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import MarketSubmission

#: The key under which Redis holds the place of the last file sent.
_PLACE_KEY = f"{GATEWAY}:2:place"
#: This is well under the 512 MB that Redis takes in one field.
_MAX_MESSAGE_BYTES = 256 * MB
#: The first bytes of gzip, zip (which includes Excel) and Parquet files, which are already compressed.
_COMPRESSED = (b"\x1f\x8b", b"PK", b"PAR1")

# A script needs every right to the keys that it declares, so the streams are passed among its arguments instead.

#: Adds a file to its stream and stores its place, but only if the stream is empty and the place in Redis is as it was
#: read. The arguments are the place that was read, the file's place, the stream, and the entry's fields.
_SEND = """#!lua
if (redis.call('GET', KEYS[1]) or '0') ~= ARGV[1] or redis.call('XLEN', ARGV[3]) > 0 then return 0 end
redis.call('XADD', ARGV[3], '*', unpack(ARGV, 4))
return redis.call('SET', KEYS[1], ARGV[2])
"""
#: Returns the place in Redis if all the streams in its arguments are empty, and otherwise nothing.
_PLACE_IF_IDLE = """#!lua flags=no-writes
for _, stream in ipairs(ARGV) do if redis.call('XLEN', stream) > 0 then return nil end end
return redis.call('GET', KEYS[1])
"""


def assign_missing_places(home: Home) -> None:
    """Give places to the files that format 1 sent. They are then sent again, and change nothing if Redis has them."""
    with home.ledger.changing() as records:
        server = records.server()
        if server.last_place is not None:
            return
        server.last_place = 0
        for submission in records.all(MarketSubmission, "sent", "publishing", "published", "failed"):
            if not submission.came_as_json:  # format 1 kept no copy of those
                server.last_place = max(submission.received, server.last_place + 1)
                submission.place = server.last_place
                records.put(submission)
        records.put(server)


def send_market_files(home: Home, redis: Any, config: Config) -> bool:
    """Send the next market file, if quote-ingest is ready for it. Return False if there was none to send."""
    _queue_changed_rules(home, config)
    place_in_redis = int(redis.get(_PLACE_KEY) or 0)
    submission = _next_to_send(home, place_in_redis)
    if submission is None:
        _send_lost_work_again(home, redis)
        return False
    if redis.xlen(MarketFileReceived.stream):
        return True
    content = _content_or_refusal(home, submission)
    if content is None:
        return True
    if submission.place is None:
        # The place is in the ledger before the file is in Redis. After a crash in between, the file looks like any
        # other that Redis has lost, and is sent again.
        submission = _assign_place(home, submission.id, place_in_redis)
        if submission is None:
            return True
    event = MarketFileReceived(
        **submission.model_dump(include={"name", "facts", "withdraws", "rules", "place", "again"}),
        subject=submission.id,
        received=submission.received,
        came=min(submission.arrival_by_clock, submission.received),
        options=submission.options or ReadOptions(),
        content=content,
    )
    fields = chain.from_iterable(event.to_entry().items())
    redis.eval(_SEND, 1, _PLACE_KEY, place_in_redis, event.place, event.stream, *fields)
    return True


def _queue_changed_rules(home: Home, config: Config) -> None:
    """Queue an empty submission if the curve's settings have changed. Every file carries them, but none may come."""
    with home.ledger.reading() as records:
        server = records.server()
    if config.curve_rules != server.rules:
        with home.ledger.changing() as records:
            records.put(records.server().model_copy(update={"rules": config.curve_rules}))
            records.put(MarketSubmission(id=new_id("market"), name="the curve's settings"))


def _next_to_send(home: Home, place_in_redis: int) -> MarketSubmission | None:
    """Return the first file that has a place and that Redis lacks, or else the first that is queued."""
    with home.ledger.reading() as records:
        if lost := records.placed_after(MarketSubmission, place_in_redis):
            return lost
        queued = records.all(MarketSubmission, "queued")
    return queued[0] if queued else None


def _assign_place(home: Home, submission_id: str, place_in_redis: int) -> MarketSubmission | None:
    """Give a queued file the next place, and return its record. Return None if it has left the queue meanwhile."""
    with home.ledger.changing() as records:
        submission = records.get(MarketSubmission, submission_id)
        if not submission.can("send"):
            return None
        server = records.server()
        microseconds = time.time_ns() // 1000
        server.last_place = max(microseconds, place_in_redis + 1, (server.last_place or 0) + 1)
        submission.send(server.last_place, server.rules)
        records.put(server)
        records.put(submission)
    return submission


def refuse_market_files(home: Home, config: Config) -> None:
    """Refuse every queued market file, on a gateway that is not the one that takes them."""
    for submission in home.ledger.all(MarketSubmission, "queued"):
        try:
            config.require_market(submission.name)
        except InputError as error:
            _refuse(home, submission, error)


def _send_lost_work_again(home: Home, redis: Any) -> None:
    """Queue again any unfinished file on which no report can come, because every stream is empty.

    That happens when the home is restored from a backup, for example.
    """
    if not home.ledger.all(MarketSubmission, "sent", "publishing"):
        return
    streams = [event.stream for event in EVENTS if event not in (BatchSent, BatchValued)]
    with suppress(ResponseError):  # the Redis rights of format 1 do not let us see all the streams
        idle_at_place = redis.eval(_PLACE_IF_IDLE, 1, _PLACE_KEY, *streams)
        if not idle_at_place:
            return
        # The files are listed again, since a report may have been recorded just before the streams were seen empty.
        with home.ledger.changing() as records:
            for submission in records.all(MarketSubmission, "sent", "publishing"):
                if submission.place is None:
                    submission.fail("lost with the server's data")
                elif submission.place <= int(idle_at_place):
                    submission.send_again()
                records.put(submission)


def has_content(submission: MarketSubmission) -> bool:
    """Tell whether a submission is sent with its file. One that was never ingested is sent only to hold its place."""
    if submission.state == "discarded" and submission.parts is None:
        return False
    return bool(submission.sha256) and submission.state not in ("duplicate", "refused")


def _content_or_refusal(home: Home, submission: MarketSubmission) -> bytes | None:
    """Return the bytes to send for a submission, or None if it has been refused and nothing is to be sent.

    Raise DamagedError if the stored copy of a file that was sent before is damaged. All later files then wait, since
    to pass over it would change the curves that are worked out next.
    """
    if not has_content(submission):
        return b""
    try:
        if submission.place is None:
            _repair_earlier_copies(home, submission)
        path = verified_original(home, submission)
    except DamagedError as error:
        if submission.state == "withdrawn":
            return b""
        if submission.place is None and not submission.again:
            _refuse(home, submission, DamagedError(f"{error}; submit it again"))
            return None
        raise DamagedError(f"{error}; {how_to_fix(submission)}") from None
    try:
        return _compressed_content(path, submission)
    except ANY_ERROR as error:
        _refuse(home, submission, error)
        # A file that has a place must still fill it, or the files after it could not be sent.
        return None if submission.place is None else b""


def _repair_earlier_copies(home: Home, submission: MarketSubmission) -> None:
    """Restore any damaged copy of a file that is submitted again, at once and not only when that copy is needed."""
    for twin in home.ledger.all(MarketSubmission, sha256=submission.sha256):
        verified_original(home, twin)


def how_to_fix(damaged: MarketSubmission) -> str:
    return f"submit the same file again, put it back from a backup, or `withdraw {damaged.id}`"


def _refuse(home: Home, submission: MarketSubmission, error: BaseException) -> None:
    """Refuse a file for this error. One that is already published stays so, and is marked as unreadable."""
    reason = refusal_reason(submission, error)
    with home.ledger.edit(MarketSubmission, submission.id) as stored:
        if stored.state == "published":
            stored.unreadable = reason
        elif stored.can("refuse"):
            stored.refuse(reason)


def _compressed_content(path: Path, submission: MarketSubmission) -> bytes:
    """Return a market file's content, compressed.

    Raise InputError unless it is recognised as market data. A feed that was put in the wrong folder has people's names
    in it, and must not reach Redis.
    """
    source = Source.at(path, submission.name)
    source.check_size(MAX_TABLE_BYTES)
    if recognise(source, submission.options or ReadOptions()) is None:
        raise not_market_data(source)
    content = path.read_bytes()
    if not content.startswith(_COMPRESSED):
        content = gzip.compress(content, compresslevel=1)
    Source.of(submission.name, content).check_size(_MAX_MESSAGE_BYTES)
    return content
