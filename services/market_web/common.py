"""What the routes share."""

from contextlib import suppress
from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from redis import RedisError

from incomevalue.messaging.history import History


def _history(request: Request) -> History:
    """Up to date, so that a reader who has just heard of a value finds it; or, without the server, as it last was."""
    history: History = request.app.state.history
    if request.app.state.is_following():
        with suppress(RedisError):
            history.refresh()
    if not history.loaded:
        raise HTTPException(503, "the published values are still being loaded", {"Retry-After": "2"})
    return history


Published = Annotated[History, Depends(_history)]


def refuse(place: str, name: str, problem: str) -> NoReturn:
    """In the same form as FastAPI's own refusals."""
    raise RequestValidationError([{"loc": (place, name), "msg": problem, "type": "value_error"}])
