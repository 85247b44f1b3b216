"""This route sends server-sent events. Only a position is kept for a subscriber, so a slow one costs no memory."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.concurrency import run_in_threadpool

from incomevalue.messaging.events import CALCULATED, id_parts
from incomevalue.messaging.history import History
from market_web.common import WAS_HEAD, catch_up

router = APIRouter()
_STREAMS = tuple(CALCULATED.values())
_BATCH_SIZE = 50
_POLL_SECONDS = 0.1
#: The time after which a subscriber that has stopped reading is disconnected.
_STALLED_SECONDS = 60

#: The id of the last entry that a subscriber has had from each stream.
Positions = dict[str, tuple[int, int]]


class Start(BaseModel):
    model_config = ConfigDict(extra="forbid")
    replay: bool = Field(False, description="Start from the first value ever published; else from now")


@router.get("/events", response_class=EventSourceResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def events(
    request: Request,
    start: Annotated[Start, Query()],
    last_event_id: Annotated[
        str | None, Header(alias="Last-Event-ID", pattern=r"^[0-9]{1,20}-[0-9]{1,20}(_[0-9]{1,20}-[0-9]{1,20}){2}$")
    ] = None,
) -> EventSourceResponse:
    """Each publication as an event named `curve`, `index` or `mortality`, after a first event named `ready`."""
    positions = None
    if last_event_id:
        positions = _parse_event_id(last_event_id)
    elif start.replay:
        positions = dict.fromkeys(_STREAMS, (0, 0))
    return EventSourceResponse(_follow(request, positions), send_timeout=_STALLED_SECONDS, sep="\n")


def _event_id(positions: Positions) -> str:
    """Join the positions in all the streams into one id, from which a subscriber can resume."""
    return "_".join(f"{milliseconds}-{count}" for milliseconds, count in positions.values())


def _parse_event_id(event_id: str) -> Positions:
    entry_ids = event_id.split("_")
    return {stream: id_parts(entry_id) for stream, entry_id in zip(_STREAMS, entry_ids, strict=True)}


async def _follow(request: Request, positions: Positions | None) -> AsyncIterator[ServerSentEvent | bytes]:
    """Yield the events after `positions`, or else those from this moment on.

    While the history loads, this waits and does not refuse, since a browser's EventSource gives up after an error.
    """
    history: History = request.app.state.history
    if request.scope.get(WAS_HEAD):
        return
    while not history.loaded:
        await asyncio.sleep(_POLL_SECONDS)
    await run_in_threadpool(catch_up, request)
    if positions is None:
        positions = {stream: history.last_id(stream) for stream in _STREAMS}
    # This gives a subscriber an id to resume from, even if it is cut off before anything is published.
    yield ServerSentEvent("{}", event="ready", id=_event_id(positions), retry=1000, sep="\n")
    while True:
        if batch := _next_batch(history, positions):
            yield batch
            await asyncio.sleep(0)  # let other subscribers have a turn
        else:
            await asyncio.sleep(_POLL_SECONDS)


def _next_batch(history: History, positions: Positions) -> bytes:
    """Encode the next few entries of each stream as events, and advance `positions` past them."""
    encoded = []
    for stream in _STREAMS:
        name = stream.removeprefix("public.")
        for entry in history.after(stream, positions[stream], _BATCH_SIZE):
            positions[stream] = entry.id
            header = f"id: {_event_id(positions)}\nevent: {name}\ndata: "
            encoded.append(header.encode() + entry.json + b"\n\n")
    return b"".join(encoded)
