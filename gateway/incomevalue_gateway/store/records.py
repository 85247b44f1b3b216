"""These are the base classes of the ledger's records, and its smaller records.

A stored record must always load. So a field may be added, with a default, but no record's class, field or state may be
renamed.
"""

import datetime as dt
import secrets
from typing import ClassVar, Literal, NamedTuple

from pydantic import BaseModel, Field

from incomevalue.market.rules import CurveRules
from incomevalue_gateway.store.counters import Counters
from incomevalue_gateway.store.participants import Cadence


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def new_id(prefix: str) -> str:
    return f"{prefix}-{now():%Y%m%d}-{secrets.token_hex(4)}"


class Stored(BaseModel):
    """Every record in the ledger has these fields."""

    id: str
    state: str = ""
    created: dt.datetime = Field(default_factory=now)
    #: Records are numbered as they arrive. This orders them, and `created` never does, since a clock can be wrong.
    serial: int = 0

    def take_numbers(self, counters: Counters) -> None:
        """Draw from the counters any number that the record lacks. The ledger calls this whenever it stores one."""
        if not self.serial:
            self.serial = counters.next("serial")


class Move(NamedTuple):
    """A move leads from any of the states in `starts` to the state `end`."""

    starts: tuple[str, ...]
    end: str


class StateMachine(Stored):
    """The state of such a record changes only by one of its MOVES, which its methods make."""

    MOVES: ClassVar[dict[str, Move]]

    def can(self, move: str) -> bool:
        return self.state in self.MOVES[move].starts

    def _move(self, move: str) -> None:
        if not self.can(move):
            raise ValueError(f"{self.id} is {self.state}, and cannot {move}")
        self.__dict__["state"] = self.MOVES[move].end  # an assignment would be refused by `__setattr__`

    def __setattr__(self, name: str, value: object) -> None:
        if name == "state":
            raise AttributeError(f"a state changes only by one of the moves: {', '.join(self.MOVES)}")
        super().__setattr__(name, value)


class Tally(BaseModel):
    """Counts contracts, and adds up an amount of theirs."""

    contracts: int = 0
    cents: int = 0

    @property
    def dollars(self) -> str:
        return f"{self.cents // 100}.{self.cents % 100:02}"


class Carrier(Stored):
    """Records a carrier that has a book. `id` is its participant number, and `created` is when it first had one."""

    #: The id of the feed that is its current book.
    feed: str
    #: The distributors whose last file had contracts. One that has none left gets an empty file, once.
    holders: set[str] = set()
    #: For each cadence, the last scheduled time that has been handled.
    scheduled: dict[Cadence, dt.datetime] = {}


FitState = Literal["published", "refused", "withdrawn"]


class Fit(Stored):
    """Records the last attempt to fit a curve, or implied mortality, for one date."""

    state: FitState = "published"
    #: The sequence number of the work that made the attempt. An attempt with a lower number is stale.
    sequence: int
    #: The id of the submission that caused the attempt.
    subject: str
    problem: str | None
    notes: list[str] = []

    @staticmethod
    def name(what: str, date: dt.date) -> str:
        """Return the id of a fit's record, which is also what messages call it."""
        return f"{what} of {date}"


OptionalFile = Literal["settings", "register"]


class Housekeeping(Stored):
    """Records what the home knows about itself. There is only one such record."""

    id: str = "home"
    #: A home need not have these files. But once it has had one, the lack of it is an error.
    has_had: set[OptionalFile] = set()
    #: The time against which the ages of books and records were last measured.
    swept_at: dt.datetime | None = None


class Leftover(Stored):
    """Records a file that has been taken from the inbox but not yet removed. Its id tells it from any later file."""

    #: It is `stuck` once an attempt to remove the file has failed.
    state: Literal["taken", "stuck"] = "taken"
    #: The file's path within the inbox. It is quoted as in a URL, since a name need not be valid text.
    path: str


class MarketView(Stored):
    """Records what the gateway has told the market, and what it has heard from it. There is only one such record."""

    id: str = "market"
    #: The curve's rules as the settings last gave them, and as quote-ingest last reported them.
    rules_sent: CurveRules = CurveRules()
    rules_in_force: CurveRules | None = None
    #: The id of the last report that was read, and a hash of it.
    last_report: tuple[str, str] | None = None
    #: The highest place of any input, and the highest stamp of the public streams, that a report has given.
    last_place: int = 0
    stamp: int = 0
    #: What is wrong with each submission that quote-ingest cannot replay.
    damaged: dict[str, str] = {}


class Server(Stored):
    """Records what formats 1 and 2 kept of the market. Only the upgrade reads it."""

    id: str = "server"
    #: The place of the last market file that was sent. It is None in format 1, whose market files had no places.
    last_place: int | None = None
    rules: CurveRules = CurveRules()
    #: For each month, the `received` of the file that gave its US price index, and the index's level.
    cpi: dict[dt.date, tuple[int, float]] = {}
