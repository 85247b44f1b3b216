"""A message that is malformed, or that keeps failing, is moved to the dead letters."""

import json
import re
from contextlib import suppress
from typing import Any

from incomevalue.messaging.commit import Message, State
from incomevalue.messaging.events import DEAD_LETTERS, MAIN, MARKET_SERVICES, Event, WorkFailed
from incomevalue.messaging.logs import log
from incomevalue.messaging.market_reports import MarketWorkFailed

#: The prefix, in a dead letter, of the names of the original message's fields.
ORIGINAL = b"original:"
_MOST_FIELDS = 100


def dead_letter(redis: Any, service: str, message: Message, error: str) -> None:
    """Move a message to the dead letters and report that, in one commit."""
    subject = _identifier(message, "subject")
    letter: dict[Any, Any] = {"format_version": 1, "stream": message.stream, "subject": subject, "error": error}
    # A run's batch is not kept, because it has birth dates and can be made again from its book.
    if not subject.startswith("run-"):
        for name, value in list(message.fields.items())[:_MOST_FIELDS]:
            letter[ORIGINAL + name] = value
    state = State(redis, service, message)
    state.add(DEAD_LETTERS, letter)
    if state.commit(_reports(service, message, subject, f"{message.stream}: {error}")) == "done":
        log.error("%s %s went to the dead letters: %s", message.stream, message.id, error, extra={"subject": subject})


def _reports(service: str, message: Message, subject: str, error: str) -> list[Event]:
    # To report the failure of a failure's report would never end.
    if not subject or message.stream.startswith(WorkFailed.stream):
        return []
    if service in MARKET_SERVICES:
        return [MarketWorkFailed(subject=subject, message=f"{message.stream} {message.id}", error=error)]
    return [WorkFailed(subject=subject, error=error, gateway=_identifier(message, "gateway") or MAIN)]


def _identifier(message: Message, name: str) -> str:
    """Read a field that holds a short name, even from a malformed message. Return "" if there is no such name."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(message.fields[b"json"])[name]
        if re.fullmatch(r"[\w-]{1,64}", value, re.ASCII):
            return str(value)
    return ""
