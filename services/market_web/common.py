"""What the routes share."""

from contextlib import suppress
from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.types import ASGIApp, Receive, Scope, Send

from incomevalue.messaging.history import History

ONLY_THE_HEAD = "only the head"


def answering_head(app: ASGIApp) -> ASGIApp:
    """HEAD is answered as GET is. The server knows which was asked, and leaves the body out."""

    async def as_get(scope: Scope, receive: Receive, send: Send) -> None:
        changes = {"method": "GET", ONLY_THE_HEAD: True} if scope.get("method") == "HEAD" else {}
        await app({**scope, **changes}, receive, send)

    return as_get


def catch_up(request: Request) -> History:
    """Up to date, so that a reader who has just heard of a value finds it; or, without the server, as it last was."""
    history: History = request.app.state.history
    if request.app.state.is_following():
        with suppress(RedisError):
            history.refresh()
    return history


def _history(request: Request) -> History:
    if not (history := catch_up(request)).loaded:
        raise HTTPException(503, "the published values are still being loaded", {"Retry-After": "2"})
    return history


Published = Annotated[History, Depends(_history)]


def refuse(place: str, name: str, problem: str) -> NoReturn:
    """In the same form as FastAPI's own refusals."""
    raise RequestValidationError([{"loc": (place, name), "msg": problem, "type": "value_error"}])
