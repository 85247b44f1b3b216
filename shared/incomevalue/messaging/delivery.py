"""What happens to one message: handled and finished, left for another try, or sent to the dead letters."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import polars as pl
import redis

from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import DEAD_LETTERS, Event, WorkFailed
from incomevalue.messaging.logs import log, safe_description

#: In a dead letter, the fields of the message itself have this before their names.
ORIGINAL = b"original:"
_MOST_FIELDS = 100


@dataclass(frozen=True)
class Handler:
    event: type[Event]
    handle: Callable[[Any, State], Iterable[Output]]
    #: Held while it runs: a lock for the handlers that share state, so that they do not spoil each other's work.
    turn: AbstractContextManager[Any]


def deliver(client: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], max_deliveries: int) -> None:
    """Raises only for trouble with the server, which leaves the message pending."""
    stream, service = handler.event.stream, handler.event.reader
    pending = client.xpending_range(stream, service, entry_id, entry_id, 1)
    if not pending:
        return
    tries, about = pending[0]["times_delivered"], {"subject": _subject(entry)}
    try:
        event = handler.event.from_entry(entry)
    except ValueError as error:
        return _bury(client, handler, entry_id, entry, f"malformed: {safe_description(error)}")
    if tries > max_deliveries:
        return _bury(
            client, handler, entry_id, entry, f"taken {tries - 1} times by consumers that died or lost the server"
        )
    try:
        outcome = "stale"
        while outcome == "stale":
            with handler.turn:
                state = State(client, service, entry_id)
                outcome = state.commit(stream, handler.handle(event, state))
        log.info("%s %s: %s", handler.event.__name__, entry_id, outcome, extra=about)
    except (redis.ConnectionError, redis.TimeoutError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        log.exception("%s %s failed, on try %d", handler.event.__name__, entry_id, tries, extra=about)
        if tries == max_deliveries:
            _bury(client, handler, entry_id, entry, safe_description(error))


def _bury(client: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], error: str) -> None:
    stream, subject = handler.event.stream, _subject(entry)
    state = State(client, handler.event.reader, entry_id)
    original = {ORIGINAL + name: value for name, value in list(entry.items())[:_MOST_FIELDS]}
    state.add(DEAD_LETTERS, {"format_version": 1, "stream": stream, "subject": subject, "error": error} | original)
    tell_gateway = subject and handler.event is not WorkFailed
    if (
        state.commit(stream, [WorkFailed(subject=subject, error=f"{stream}: {error}")] if tell_gateway else [])
        == "done"
    ):
        log.error("%s %s went to the dead letters: %s", stream, entry_id, error, extra={"subject": subject})


def _subject(entry: dict[bytes, bytes]) -> str:
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        if re.fullmatch(r"[\w-]{1,64}", subject := json.loads(entry[b"json"])["subject"], re.ASCII):
            return str(subject)
    return ""
