"""One attempt at a message ends in one of three ways: it is committed, left pending, or made a dead letter."""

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

#: The prefix, in a dead letter, of the names of the original message's fields.
ORIGINAL = b"original:"
_MOST_FIELDS = 100


@dataclass(frozen=True)
class Handler:
    """This ties a function to the event that it handles, and to the stream that the event arrives on."""

    event: type[Event]
    stream: str
    handle: Callable[[Any, State], Iterable[Output]]
    #: The lock held while it runs. Handlers that use state share one, so that none makes another's commit stale.
    lock: AbstractContextManager[Any]


def deliver(
    redis: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], attempt: int, max_attempts: int
) -> None:
    """Make one attempt at a message. Only a transient error is raised, and it leaves the message pending.

    Any other error also leaves it pending, for another consumer, until the last attempt makes it a dead letter.
    """
    log_fields = {"subject": _identifier(entry, "subject")}
    try:
        event = handler.event.from_entry(entry)
    except ValueError as error:
        _dead_letter(redis, handler, entry_id, entry, f"malformed: {safe_description(error)}")
        return
    if attempt > max_attempts:
        _dead_letter(redis, handler, entry_id, entry, f"taken {attempt - 1} times by consumers that died")
        return
    try:
        outcome = "stale"
        while outcome == "stale":
            with handler.lock:
                state = State(redis, handler.event.reader, entry_id, entry)
                outcome = state.commit(handler.stream, handler.handle(event, state))
        log.info("%s %s: %s", handler.event.__name__, entry_id, outcome, extra=log_fields)
    except (Exception, pl.exceptions.PanicException) as error:
        if transient_reason(error):
            raise
        log.exception("%s %s failed, on try %d", handler.event.__name__, entry_id, attempt, extra=log_fields)
        if attempt == max_attempts:
            _dead_letter(redis, handler, entry_id, entry, safe_description(error))


def _dead_letter(redis: Any, handler: Handler, entry_id: str, entry: dict[bytes, bytes], error: str) -> None:
    """Move a message to the dead letters and tell its gateway, in one commit."""
    stream = handler.stream
    subject = _identifier(entry, "subject")
    letter: dict[Any, Any] = {"format_version": 1, "stream": stream, "subject": subject, "error": error}
    # A run's batch is not kept, because it has birth dates and can be made again from its book.
    if not subject.startswith("run-"):
        for name, value in list(entry.items())[:_MOST_FIELDS]:
            letter[ORIGINAL + name] = value

    outputs = []
    if subject and handler.event is not WorkFailed:  # reporting the failure of a failure's report would never end
        gateway = _identifier(entry, "gateway") or MAIN
        outputs.append(WorkFailed(subject=subject, error=f"{stream}: {error}", gateway=gateway))

    state = State(redis, handler.event.reader, entry_id, entry)
    state.add(DEAD_LETTERS, letter)
    if state.commit(stream, outputs) == "done":
        log.error("%s %s went to the dead letters: %s", stream, entry_id, error, extra={"subject": subject})


def _identifier(entry: dict[bytes, bytes], name: str) -> str:
    """Read a field that holds a short name, even from a malformed message. Return "" if there is no such name."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(entry[b"json"])[name]
        if re.fullmatch(r"[\w-]{1,64}", value, re.ASCII):
            return str(value)
    return ""
