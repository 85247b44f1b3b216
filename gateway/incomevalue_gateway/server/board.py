"""The main gateway posts a board in Redis, which tells other gateways' runs about the state of the market."""

from typing import Any

from pydantic import BaseModel

from incomevalue.messaging.events import GATEWAY
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Server
from incomevalue_gateway.store.submissions import IN_PROGRESS, MarketSubmission

_BOARD = f"{GATEWAY}:2:board"


class Board(BaseModel):
    """This is what a run needs to know of the market, besides its curve."""

    server: Server
    #: The market files whose work is not finished, and which may yet change a curve.
    in_hand: list[MarketSubmission]


def own_board(home: Home) -> Board:
    """Read the board from the main gateway's own ledger."""
    with home.ledger.reading() as records:
        return Board(server=records.server(), in_hand=records.all(MarketSubmission, *IN_PROGRESS))


def post_board(redis: Any, board: Board) -> None:
    """Write the board to Redis. An unchanged one is not written, since each write is synced to disk."""
    text = board.model_dump_json(exclude={"server": {"created"}}).encode()
    if redis.get(_BOARD) != text:
        redis.set(_BOARD, text)


def posted_board(redis: Any) -> Board | None:
    """Read the board that the main gateway posted, if there is one."""
    text = redis.get(_BOARD)
    return Board.model_validate_json(text) if text else None
