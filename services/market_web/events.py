"""Server-sent events. A subscriber is only a position in each stream, so a slow one costs no memory."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.concurrency import run_in_threadpool

from incomevalue.messaging.events import PUBLIC, id_parts
from incomevalue.messaging.history import History
from market_web.common import ONLY_THE_HEAD, catch_up

router = APIRouter()
_STREAMS = tuple(PUBLIC.values())
_AT_ONCE = 50
_POLL_SECONDS = 0.1
_STALLED_SECONDS = 60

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
    positions = dict.fromkeys(_STREAMS, (0, 0)) if start.replay else None
    if last_event_id:
        positions = dict(zip(_STREAMS, map(id_parts, last_event_id.split("_")), strict=True))
    return EventSourceResponse(_following(request, positions), send_timeout=_STALLED_SECONDS, sep="\n")


def _event_id(positions: Positions) -> str:
    return "_".join(f"{time}-{count}" for time, count in positions.values())


async def _following(request: Request, positions: Positions | None) -> AsyncIterator[ServerSentEvent | bytes]:
    """It waits while the service loads, since a browser's EventSource gives up for good on an error."""
    history: History = request.app.state.history
    if request.scope.get(ONLY_THE_HEAD):
        return
    while not history.loaded:
        await asyncio.sleep(_POLL_SECONDS)
    await run_in_threadpool(catch_up, request)
    positions = positions or {stream: history.last_id(stream) for stream in _STREAMS}
    # This gives a subscriber an id to resume from, even if it is cut off before anything is published.
    yield ServerSentEvent("{}", event="ready", id=_event_id(positions), retry=1000, sep="\n")
    while True:
        news = []
        for stream in _STREAMS:
            for entry in history.after(stream, positions[stream], _AT_ONCE):
                positions[stream] = entry.id
                name = stream.removeprefix("public.")
                news.append(f"id: {_event_id(positions)}\nevent: {name}\ndata: ".encode() + entry.json + b"\n\n")
        if news:
            yield b"".join(news)
        await asyncio.sleep(0 if news else _POLL_SECONDS)
