"""The routes share these helpers."""

from contextlib import suppress
from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.types import ASGIApp, Receive, Scope, Send

from incomevalue.messaging.history import History

#: The key that marks, in a request's scope, that its method was HEAD.
WAS_HEAD = "was HEAD"


def head_as_get(app: ASGIApp) -> ASGIApp:
    """Route HEAD as GET. The scope is copied, so uvicorn still knows that it was HEAD, and leaves the body out."""

    async def as_get(scope: Scope, receive: Receive, send: Send) -> None:
        scope = dict(scope)
        if scope.get("method") == "HEAD":
            scope["method"] = "GET"
            scope[WAS_HEAD] = True
        await app(scope, receive, send)

    return as_get


def catch_up(request: Request) -> History:
    """Refresh the history and return it, so that a reader who has just heard of a value finds it.

    While Redis cannot be read, the history is returned as it last was.
    """
    history: History = request.app.state.history
    if request.app.state.is_following():
        with suppress(RedisError):
            history.refresh()
    return history


def _loaded_history(request: Request) -> History:
    history = catch_up(request)
    if not history.loaded:
        raise HTTPException(503, "the published values are still being loaded", {"Retry-After": "2"})
    return history


#: The type of a route's parameter that receives the history, loaded and up to date.
PublishedHistory = Annotated[History, Depends(_loaded_history)]


def refuse(place: str, name: str, problem: str) -> NoReturn:
    """Answer 422, in the same form as FastAPI's own refusals. `place` is `path`, `query` or `body`."""
    raise RequestValidationError([{"loc": (place, name), "msg": problem, "type": "value_error"}])
