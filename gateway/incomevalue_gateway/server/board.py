"""What a run needs to know of the market besides its curve. The main gateway posts it for the others."""

from typing import Any

from pydantic import BaseModel

from incomevalue.messaging.events import GATEWAY
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Server
from incomevalue_gateway.store.submissions import IN_HAND, MarketSubmission

_BOARD = f"{GATEWAY}:2:board"


class Board(BaseModel):
    server: Server
    in_hand: list[MarketSubmission]


def own_board(home: Home) -> Board:
    with home.ledger.reading() as records:
        return Board(server=records.server(), in_hand=records.all(MarketSubmission, *IN_HAND))


def post(redis: Any, board: Board) -> None:
    if redis.get(_BOARD) != (text := board.model_dump_json(exclude={"server": {"created"}}).encode()):
        redis.set(_BOARD, text)


def posted_board(redis: Any) -> Board | None:
    text = redis.get(_BOARD)
    return Board.model_validate_json(text) if text else None
