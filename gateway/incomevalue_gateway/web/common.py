"""What the routes share."""

from typing import Annotated, NoReturn

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError

from incomevalue_gateway.mirror import Mirror


async def _mirror(request: Request) -> Mirror:
    mirror: Mirror = request.app.state.mirror
    if not mirror.loaded:
        raise HTTPException(503, "the published values are still being loaded", {"Retry-After": "2"})
    return mirror


Published = Annotated[Mirror, Depends(_mirror)]


def refuse(place: str, name: str, problem: str) -> NoReturn:
    """In the same form as FastAPI's own refusals."""
    raise RequestValidationError([{"loc": (place, name), "msg": problem, "type": "value_error"}])
