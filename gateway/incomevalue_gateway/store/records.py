"""What the gateway remembers. Fields may be added, with defaults; a stored record must always load."""

import datetime as dt
import secrets
from typing import Any, Literal

from pydantic import BaseModel, Field

from incomevalue.files.options import ReadOptions
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import Assumptions, PanelsChanged, Withdrawal, json_received
from incomevalue_gateway.store.settings import Cadence


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def new_id(prefix: str) -> str:
    return f"{prefix}-{now():%Y%m%d}-{secrets.token_hex(4)}"


class Stored(BaseModel):
    id: str
    state: str = ""
    created: dt.datetime = Field(default_factory=now)


class Submission(Stored):
    """A file that was handed in."""

    name: str
    size: int = 0
    sha256: str = ""
    options: ReadOptions | None = None
    notes: list[str] = []
    #: Whether the outbox has the acknowledgement of its present state.
    answered: bool = True

    def acknowledgement(self) -> dict[str, Any]:
        heading = {"format_version": 1, "id": self.id, "file": self.name, "sha256": self.sha256, "state": self.state}
        return heading | {"received": self.created.isoformat(timespec="seconds"), "notes": self.notes}


class MarketSubmission(Submission):
    """A market file, quotes that came as JSON, the withdrawal of either, or a change to the curve's settings."""

    state: Literal[
        "queued", "sent", "publishing", "published", "duplicate", "refused", "failed", "discarded", "withdrawn"
    ] = "queued"
    facts: dict[str, str] = {}
    withdraws: Withdrawal | None = None
    #: The spans of days for which it gave all four Treasury yields. Format 1 did not record them.
    treasuries: list[tuple[dt.date, dt.date]] | None = None
    #: What the work on it had to say, as `notes` is what reading it had.
    findings: list[str] = []
    rows: int = 0
    left_out: int = 0
    #: The work that it caused, and the work that is finished. Either can be learnt first.
    parts: list[str] | None = None
    finished: set[str] = set()

    @property
    def came_as_json(self) -> bool:
        return self.id.startswith("json-")

    @property
    def is_the_operators(self) -> bool:
        """A withdrawal, or a change to the settings."""
        return not (self.sha256 or self.came_as_json)

    @property
    def received(self) -> int:
        return json_received(self.id[5:]) if self.came_as_json else round(1e6 * self.created.timestamp())

    @property
    def could_change_a_run(self) -> bool:
        """Whether a curve or a CPI rate may yet come of it."""
        unfinished = set(self.parts or ()) - self.finished
        return self.parts is None or any(part.startswith(PanelsChanged.stream) for part in unfinished)

    def acknowledgement(self) -> dict[str, Any]:
        return super().acknowledgement() | {"rows_read": self.rows, "rows_left_out": self.left_out}


class Tally(BaseModel):
    contracts: int = 0
    cents: int = 0

    @property
    def dollars(self) -> str:
        return f"{self.cents // 100}.{self.cents % 100:02}"


class Feed(Submission):
    state: Literal["queued", "accepted", "held", "duplicate", "refused", "discarded"] = "queued"
    carrier: str | None = None
    #: The date that it is handed in for; it is valued at once only if `run_now`.
    as_of: dt.date
    run_now: bool = False
    duplicate_of: str | None = None
    #: How often the gateway has begun to read it.
    starts: int = 0
    rejected: int = 0
    dropped: int = 0
    #: Accepted contracts and the sum of their payments, by distributor.
    accepted: dict[str, Tally] = {}
    batches: int = 0
    stored: dt.datetime | None = None

    @property
    def total(self) -> Tally:
        return Tally(
            contracts=sum(t.contracts for t in self.accepted.values()),
            cents=sum(t.cents for t in self.accepted.values()),
        )

    def acknowledgement(self) -> dict[str, Any]:
        return super().acknowledgement() | {
            "carrier": self.carrier,
            "as_of": str(self.as_of),
            "rows_read": self.total.contracts + self.rejected,
            "rows_accepted": self.total.contracts,
            "rows_rejected": self.rejected,
            "contracts_dropped": self.dropped,
            "payment_total": self.total.dollars,
            "distributors": {
                n: {"contracts": t.contracts, "payment_total": t.dollars} for n, t in self.accepted.items()
            },
        }


class Delivered(Tally):
    distributor: str
    name: str
    sha256: str


#: The states of a run that may yet be delivered.
UNFINISHED = ("waiting", "valuing", "held", "sealed", "failed")


class Run(Stored):
    """One valuation of one book. Once `sealed`, its files are complete and only have to be moved into place."""

    state: Literal["waiting", "valuing", "held", "sealed", "delivered", "failed", "superseded", "discarded"] = "waiting"
    carrier: str
    feed: str
    input_sha256: str
    date: dt.date
    cadence: Cadence | None = None
    batches: int
    #: What it waits for, or why it failed.
    note: str = ""
    released: bool = False
    assumptions: Assumptions | None = None
    #: What was unusual about its curve.
    warnings: list[str] = []
    valued: Tally = Tally()
    rejected: int = 0
    values_sha256: str = ""
    files: list[Delivered] = []
    started: dt.datetime | None = None
    assembling: dt.datetime | None = None
    finished: dt.datetime | None = None

    @property
    def turn(self) -> dt.datetime:
        """A carrier's runs go out in this order."""
        return self.started or self.created

    @property
    def made_up(self) -> bool:
        return bool(self.assumptions and self.assumptions.curve.made_up)

    def report(self) -> dict[str, Any]:
        fixed = self.assumptions
        return {
            "format_version": 1,
            **self.model_dump(
                mode="json", include={"id", "carrier", "feed", "input_sha256", "cadence", "values_sha256"}
            ),
            "valuation_date": str(self.date),
            "curve": fixed and fixed.curve.label,
            "curve_points": fixed
            and [[t, round(100 * r, 8)] for t, r in zip(fixed.curve.terms, fixed.curve.rates, strict=True)],
            "basis": fixed and fixed.basis.name,
            "cpi_pct": None if fixed is None or fixed.cpi is None else round(100 * fixed.cpi, 8),
            "made_up": self.made_up,
            "warnings": self.warnings,
            "contracts_valued": self.valued.contracts,
            "contracts_rejected": self.rejected,
            "income_value_total": self.valued.dollars,
            "files": [f.model_dump(exclude={"cents"}) | {"income_value_total": f.dollars} for f in self.files],
        }


class Carrier(Stored):
    """`feed` is its current book; `created` is when it first had one."""

    feed: str
    #: The distributors whose last file had contracts. One that has none left gets an empty file, once.
    holders: set[str] = set()
    #: For each cadence, the last scheduled time that has been seen to.
    scheduled: dict[Cadence, dt.datetime] = {}


class Fit(Stored):
    """The last attempt at a curve, or at implied mortality, for one date."""

    state: Literal["published", "refused", "withdrawn"] = "published"
    sequence: int
    subject: str
    problem: str | None
    notes: list[str] = []

    @staticmethod
    def name(what: str, date: dt.date) -> str:
        return f"{what} of {date}"


class Server(Stored):
    """Of the server: the gateway's last mark there, the rules sent, and the US price index that came back."""

    id: str = "server"
    mark: str = ""
    rules: CurveRules = CurveRules()
    cpi: dict[dt.date, tuple[int, float]] = {}


IN_HAND = ("queued", "sent", "publishing")
