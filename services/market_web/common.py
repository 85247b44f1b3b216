"""What the routes share."""

from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError

from incomevalue.messaging.history import History


async def _history(request: Request) -> History:
    history: History = request.app.state.history
    if not history.loaded:
        raise HTTPException(503, "the published values are still being loaded", {"Retry-After": "2"})
    return history


Published = Annotated[History, Depends(_history)]


def refuse(place: str, name: str, problem: str) -> NoReturn:
    """In the same form as FastAPI's own refusals."""
    raise RequestValidationError([{"loc": (place, name), "msg": problem, "type": "value_error"}])
