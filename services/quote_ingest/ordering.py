"""Each new input is given its name and its order here."""

import hashlib
import json
import time
from typing import Any

from incomevalue.market.published import Record
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import MarketFileReceived, QuotesSent, json_received
from incomevalue.messaging.market_reports import MarketIngested
from quote_ingest import keys


class Position(Record):
    """This says how far the log has been applied to the state in Redis."""

    #: The number of the last entry that was applied.
    number: int = 0
    #: The highest `place` and `received` of any input so far.
    place: int = 0
    received: int = 0


def position(state: State) -> Position:
    (stored,) = state.get(keys.COUNTERS, ["position"])
    return Position.model_validate_json(stored or "{}")


def record_applied(number: int, report: MarketIngested, state: State) -> None:
    """Record that an entry of the log has been applied, with this outcome."""
    before = position(state)
    after = Position(
        number=number, place=max(before.place, report.place or 0), received=max(before.received, report.received)
    )
    state.put(keys.COUNTERS, "position", after.model_dump_json())
    state.put(keys.REPORTS, report.subject, report.model_dump_json())
    state.put(keys.RECEIVED, str(report.received), report.subject)


def report_on(subject: str, state: State) -> MarketIngested | None:
    """Return the last report on a submission, if it has been applied."""
    (stored,) = state.get(keys.REPORTS, [subject])
    return MarketIngested.model_validate_json(stored) if stored else None


def in_order(event: MarketFileReceived, earlier: MarketIngested | None, state: State) -> MarketFileReceived:
    """Give an input its place, and settle its `received`. `earlier` is the report on it, if it is being sent again."""
    if event.place:  # an earlier release gave it both
        return event
    now = time.time_ns() // 1000
    last = position(state)
    update: dict[str, Any] = {"place": max(now, last.place + 1), "came": event.came or event.received}
    if earlier:
        update["received"] = earlier.received
    elif not event.again:
        update["received"] = _settled_received(event.received, last.received, now, state)
    if event.withdraws and (withdrawn := report_on(event.withdraws.subject, state)):
        update["withdraws"] = event.withdraws.model_copy(update={"received": withdrawn.received})
    return event.model_copy(update=update)


def _settled_received(received: int, last_received: int, now: int, state: State) -> int:
    """Return the time that decides which of two figures holds.

    An input may have waited while later ones were taken, so it keeps its own time. But if an earlier input's time has
    yet to come, a clock has been wrong, and only the order of arrival can be trusted.
    """
    if last_received > now:
        received = max(received, last_received + 1)
    while any(state.get(keys.RECEIVED, [str(received)])):
        received += 1
    return received


def json_text(event: QuotesSent) -> str:
    """Return quotes that came as JSON in the form in which they are stored and read: a table with text in each cell."""
    rows = []
    for quote in event.quotes:
        rows.append({name: None if cell is None else str(cell) for name, cell in quote.items()})
    return json.dumps(rows)


def as_file(entry_id: str, text: str) -> MarketFileReceived:
    """Make a submission of quotes that came as JSON. The id of their entry in Redis gives its subject and its time."""
    content = text.encode()
    return MarketFileReceived(
        subject=f"json-{entry_id}",
        name=f"{QuotesSent.stream} {entry_id}",
        received=json_received(entry_id),
        content=content,
        sha256=hashlib.sha256(content).hexdigest(),
    )


def with_free_subject(event: MarketFileReceived, state: State) -> MarketFileReceived:
    """Make sure that quotes which came as JSON do not take the subject of other quotes.

    Redis can give an entry's id twice if it has lost data. Different quotes then take the next number that is free.
    """
    stem, _, first_number = event.subject.rpartition("-")
    number = int(first_number)
    while (known := report_on(f"{stem}-{number}", state)) and known.sha256 != event.sha256:
        number += 1
    return event.model_copy(update={"subject": f"{stem}-{number}"})
