"""Market files go to quote-ingest one at a time, so that it gets them in the order in which they came.

A file is sent again until quote-ingest reports that it has stored it. To send one twice does no harm.
"""

import gzip
from pathlib import Path
from typing import Any

from incomevalue.book.arrow_files import DamagedError
from incomevalue.files.market_files import not_market_data, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.size_limits import MB
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import EVENTS, MarketFileReceived, Part
from incomevalue.messaging.handover import RETIRED_STREAMS
from incomevalue.messaging.market_reports import MarketReport
from incomevalue_gateway.intake.receive import ANY_ERROR, refusal_reason
from incomevalue_gateway.server.reports import mark_of
from incomevalue_gateway.server.send_handover import send_handover
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import verified_original
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import MarketView, new_id
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import IN_PROGRESS, MarketSubmission

#: This is well under the 512 MB that Redis takes in one field.
_MAX_MESSAGE_BYTES = 256 * MB
#: The first bytes of gzip, zip (which includes Excel) and Parquet files, which are already compressed.
_COMPRESSED = (b"\x1f\x8b", b"PK", b"PAR1")
#: The streams in which the work that a file causes can be.
_WORK_STREAMS = (*(event.stream for event in EVENTS if issubclass(event, Part)), *RETIRED_STREAMS.values())


def send_market_files(home: Home, redis: Any, config: Config) -> None:
    """Send the next market file, unless quote-ingest has yet to report on the last."""
    _queue_changed_rules(home, config)
    with home.ledger.reading() as records:
        market = records.market()
        unfinished = records.all(MarketSubmission, *IN_PROGRESS)
        unsent = [file for file in unfinished if file.is_ours and file.state != "publishing"]
        remedies = [file for file in unsent if _is_remedy(file, records, market)]
    is_handing_over = send_handover(home, redis)
    if remedies:
        file = min(remedies, key=lambda file: file.withdraws is None)  # a withdrawal always works, so it goes first
    elif is_handing_over:
        return
    elif unsent:
        # New rules go ahead of the files that are queued, so that no curve is published on the old ones.
        file = min(unsent, key=lambda file: (file.state != "sent", not file.sets_rules))
    else:
        if unfinished and market.last_report and _no_report_can_come(redis, market, *_WORK_STREAMS):
            _record_lost_work(home, market)
        return
    if file.state == "queued" or _no_report_can_come(redis, market, MarketFileReceived.stream):
        _send(home, redis, file)


def _queue_changed_rules(home: Home, config: Config) -> None:
    """Queue a submission of the curve's rules, if the settings have changed them.

    Taking them out of the settings changes nothing if another gateway has set its own since.
    """
    with home.ledger.reading() as records:
        if records.market().rules_sent == config.curve_rules:
            return
    with home.ledger.changing() as records:
        market = records.market()
        earlier = records.all(MarketSubmission, *IN_PROGRESS, sets_rules=True)
        ours_are_in_force = bool(earlier) or market.rules_in_force in (None, market.rules_sent)
        if config.curve_rules != CurveRules() or ours_are_in_force:
            name = "the curve's settings"
            records.put(MarketSubmission(id=new_id("market"), name=name, rules=config.curve_rules, sets_rules=True))
        market.rules_sent = config.curve_rules
        records.put(market)


def _is_remedy(file: MarketSubmission, records: Records, market: MarketView) -> bool:
    """Tell whether a submission repairs or withdraws an input that is damaged in quote-ingest's log.

    It goes out of its turn, since the others may be waiting for it.
    """
    if file.withdraws:
        return file.withdraws.subject in market.damaged
    damaged = [records.find(MarketSubmission, subject) for subject in market.damaged]
    return bool(file.sha256) and any(other and other.sha256 == file.sha256 for other in damaged)


def _no_report_can_come(redis: Any, market: MarketView, *streams: str) -> bool:
    """Tell whether these streams are empty, at a moment when the ledger has every report."""
    transaction = redis.pipeline().xrevrange(MarketReport.stream, count=1)
    for stream in streams:
        transaction.xlen(stream)
    newest, *lengths = transaction.execute()
    return not any(lengths) and market.last_report == (mark_of(newest[0]) if newest else None)


def _record_lost_work(home: Home, market: MarketView) -> None:
    """Deal with the inputs whose work was lost and has not been replayed. Ours are sent again, and the others fail."""
    with home.ledger.changing() as records:
        if records.market().last_report != market.last_report:
            return
        for file in records.all(MarketSubmission, "publishing"):
            if file.is_ours:
                file.send_again()
            else:
                file.lose_work()
            records.put(file)


def _send(home: Home, redis: Any, submission: MarketSubmission) -> None:
    """Send a submission, or else refuse it. The ledger changes first, so that the report finds it ready."""
    try:
        content = b""
        if submission.sha256:
            content = _compressed_content(verified_original(home, submission), submission)
    except DamagedError as error:
        _refuse(home, submission, DamagedError(f"{error}; submit it again"))
        return
    except ANY_ERROR as error:
        _refuse(home, submission, error)
        return
    if submission.state == "queued":
        with home.ledger.edit(MarketSubmission, submission.id) as stored:
            if not stored.can("send"):  # it has just been withdrawn
                return
            stored.send()
    event = submission.as_event(content)
    redis.xadd(event.stream, event.to_entry())


def _refuse(home: Home, submission: MarketSubmission, error: BaseException) -> None:
    reason = refusal_reason(submission, error)
    with home.ledger.edit(MarketSubmission, submission.id) as stored:
        if stored.can("refuse"):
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
