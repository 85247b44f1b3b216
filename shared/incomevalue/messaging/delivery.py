"""What happens to one message: handled and finished, left for another try, or sent to the dead letters."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import DEAD_LETTERS, MAIN, Event, WorkFailed
from incomevalue.messaging.logs import log, safe_description
from incomevalue.messaging.transient import transient_reason

#: In a dead letter, the fields of the message itself have this before their names.
ORIGINAL = b"original:"
_MOST_FIELDS = 100


@dataclass(frozen=True)
class Handler:
    event: type[Event]
    stream: str
    handle: Callable[[Any, State], Iterable[Output]]
    #: Held while it runs: a lock for the handlers that share state, so that they do not spoil each other's work.
    turn: AbstractContextManager[Any]


def deliver(
    client: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], tries: int, max_deliveries: int
) -> None:
    """Raises only for trouble that passes, which leaves the message pending."""
    stream, service, about = handler.stream, handler.event.reader, {"subject": _said(entry, "subject")}
    try:
        event = handler.event.from_entry(entry)
    except ValueError as error:
        return _dead_letter(client, handler, entry_id, entry, f"malformed: {safe_description(error)}")
    if tries > max_deliveries:
        return _dead_letter(client, handler, entry_id, entry, f"taken {tries - 1} times by consumers that died")
    try:
        outcome = "stale"
        while outcome == "stale":
            with handler.turn:
                state = State(client, service, entry_id, entry)
                outcome = state.commit(stream, handler.handle(event, state))
        log.info("%s %s: %s", handler.event.__name__, entry_id, outcome, extra=about)
    except (Exception, pl.exceptions.PanicException) as error:
        if transient_reason(error):
            raise
        log.exception("%s %s failed, on try %d", handler.event.__name__, entry_id, tries, extra=about)
        if tries == max_deliveries:
            _dead_letter(client, handler, entry_id, entry, safe_description(error))


def _dead_letter(client: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], error: str) -> None:
    """A run's batch has birth dates, and can be made again from its book, so is not kept."""
    stream, subject = handler.stream, _said(entry, "subject")
    state = State(client, handler.event.reader, entry_id, entry)
    kept = [] if subject.startswith("run-") else list(entry.items())[:_MOST_FIELDS]
    original = {ORIGINAL + name: value for name, value in kept}
    state.add(DEAD_LETTERS, {"format_version": 1, "stream": stream, "subject": subject, "error": error} | original)
    failure = WorkFailed(subject=subject, error=f"{stream}: {error}", gateway=_said(entry, "gateway") or MAIN)
    if state.commit(stream, [failure] if subject and handler.event is not WorkFailed else []) == "done":
        log.error("%s %s went to the dead letters: %s", stream, entry_id, error, extra={"subject": subject})


def _said(entry: dict[bytes, bytes], name: str) -> str:
    """Even by a message that is malformed."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        if re.fullmatch(r"[\w-]{1,64}", word := json.loads(entry[b"json"])[name], re.ASCII):
            return str(word)
    return ""
