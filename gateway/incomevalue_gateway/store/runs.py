"""This module defines the record of a run, and the moves that a run can make."""

import datetime as dt
from typing import Any, ClassVar, Literal

from incomevalue.messaging.events import Assumptions
from incomevalue_gateway.store.counters import Counters
from incomevalue_gateway.store.participants import Cadence
from incomevalue_gateway.store.records import Move, StateMachine, Tally, now


class DeliveredFile(Tally):
    """Describes one file of a run. Its tally is of the file's contracts and their Income Values."""

    distributor: str
    name: str
    sha256: str
    #: Whether it is a PFF that has only the contracts with a payment or an issue.
    partial: bool = False


#: The states of a run whose files are not yet complete, and which can still be superseded or discarded.
UNSEALED = ("waiting", "valuing", "held", "failed")
#: The states of a run that may yet be delivered.
UNFINISHED = (*UNSEALED, "sealed")


class Run(StateMachine):
    """A run is one valuation of one book. Once it is `sealed`, its files are complete and only have to be moved."""

    state: Literal["waiting", "valuing", "held", "sealed", "delivered", "failed", "superseded", "discarded"] = "waiting"
    MOVES: ClassVar = {
        "start": Move(("waiting",), "valuing"),
        "hold": Move(("valuing",), "held"),
        "release": Move(("held",), "valuing"),
        "fail": Move(("valuing",), "failed"),
        "retry": Move(("failed",), "valuing"),
        "seal": Move(("valuing",), "sealed"),
        "deliver": Move(("sealed",), "delivered"),
        "lose its files": Move(("sealed",), "failed"),
        "supersede": Move(UNSEALED, "superseded"),
        "discard": Move(UNSEALED, "discarded"),
    }

    carrier: str
    #: The id of the feed whose book is valued, and the hash of that feed's file.
    feed: str
    input_sha256: str
    #: The valuation date.
    date: dt.date
    #: The schedule that ordered the run, or None if it was asked for.
    cadence: Cadence | None = None
    #: The number of parts in the book. Each part is sent to a valuator as one batch.
    batches: int
    #: What the run waits for, or why it was held, failed or was superseded.
    note: str = ""
    #: Whether an operator has released the run from a hold.
    released: bool = False
    #: A carrier's runs go out in this order. A run takes a new turn whenever it starts, is released or is retried.
    turn: int = 0
    #: The missing or damaged state that the run was held for. A release lets it go out without just that state.
    lacks: list[str] = []
    #: The curve, basis and CPI rate, which are fixed when the run starts.
    assumptions: Assumptions | None = None
    #: What was unusual about the run's curve, and any state that it went out without.
    warnings: list[str] = []
    valued: Tally = Tally()
    rejected: int = 0
    #: The number of contracts with no payout record, which go out as they came.
    passed: int = 0
    #: The number of contracts that go out with their last good value.
    carried: int = 0
    #: The number of contracts that go out for the last time.
    terminated: int = 0
    #: The number of rows in the run's file of extras. Format 2 did not count them.
    extras: int | None = None
    #: The distributors in the book that the register does not allow.
    barred: list[str] = []
    #: The id of the run that this one was compared with.
    compared_with: str | None = None
    #: For each kind of change since that run, the contracts and the value that shifted up or down.
    changes: dict[str, Tally] = {}
    #: Sentences about the rows that the carrier has yet to fix.
    reminders: list[str] = []
    values_sha256: str = ""
    files: list[DeliveredFile] = []
    #: The time in the files' names, by which their reader tells the later of two for one date.
    named_for: dt.datetime | None = None
    #: The times at which the valuation, the checks and the building of files began, and at which the run went out.
    started: dt.datetime | None = None
    checking: dt.datetime | None = None
    assembling: dt.datetime | None = None
    finished: dt.datetime | None = None

    def take_numbers(self, counters: Counters) -> None:
        super().take_numbers(counters)
        if not self.turn:
            self.turn = counters.next("turn")

    def start(self, assumptions: Assumptions, warnings: list[str]) -> None:
        self._begin_valuing("start")
        self.assumptions = assumptions
        self.warnings = warnings

    def hold(self, reason: str) -> None:
        self._move("hold")
        self.note = reason

    def release(self) -> None:
        self._begin_valuing("release")
        self.released = True

    def fail(self, reason: str) -> None:
        self._move("fail")
        self.note = reason

    def retry(self) -> None:
        self._begin_valuing("retry")

    def _begin_valuing(self, move: str) -> None:
        self._move(move)
        self.note = ""
        self.started = now()
        self.turn = 0  # `take_numbers` gives it a new turn when it is stored

    def seal(self, files: list[DeliveredFile]) -> None:
        self._move("seal")
        self.files = files
        self.note = ""

    def deliver(self) -> None:
        self._move("deliver")
        self.note = ""
        self.finished = now()

    def lose_files(self, reason: str) -> None:
        self._move("lose its files")
        self.note = reason
        self.files = []

    def supersede(self, by: "Run") -> None:
        self._move("supersede")
        self.note = f"by {by.id}"

    def discard(self) -> None:
        self._move("discard")

    @property
    def made_up(self) -> bool:
        """Tell whether the run's curve rests on made-up data."""
        return bool(self.assumptions and self.assumptions.curve.made_up)

    def report(self) -> dict[str, Any]:
        """Return the public record of the run, which the carrier is sent and `status` shows."""
        identity = self.model_dump(
            mode="json", include={"id", "carrier", "feed", "input_sha256", "cadence", "values_sha256"}
        )
        changes = {kind: {"contracts": tally.contracts, "value": tally.dollars} for kind, tally in self.changes.items()}
        files = [file.model_dump(exclude={"cents"}) | {"income_value_total": file.dollars} for file in self.files]
        return {
            "format_version": 1,
            **identity,
            "valuation_date": str(self.date),
            **self._report_assumptions(),
            "made_up": self.made_up,
            "warnings": self.warnings,
            "contracts_valued": self.valued.contracts,
            "contracts_rejected": self.rejected,
            "contracts_passed_through": self.passed,
            "contracts_carried": self.carried,
            "contracts_terminated": self.terminated,
            "income_value_total": self.valued.dollars,
            "compared_with": self.compared_with,
            "changes": changes,
            "reminders": self.reminders,
            "files": files,
        }

    def _report_assumptions(self) -> dict[str, Any]:
        if self.assumptions is None:
            return {"curve": None, "curve_points": None, "basis": None, "cpi_pct": None}
        curve = self.assumptions.curve
        cpi = self.assumptions.cpi
        return {
            "curve": curve.label,
            "curve_points": [[term, _percent(rate)] for term, rate in zip(curve.terms, curve.rates, strict=True)],
            "basis": self.assumptions.basis.name,
            "cpi_pct": None if cpi is None else _percent(cpi),
        }


def _percent(rate: float) -> float:
    return round(100 * rate, 8)
