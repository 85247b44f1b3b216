"""This module defines the records of submitted feeds and market files, and the moves that each can make."""

import datetime as dt
from typing import Any, ClassVar, Literal

import polars as pl

from incomevalue.files.feeds.layout import LayoutText
from incomevalue.files.options import ReadOptions
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import MarketFileReceived, Withdrawal, json_received
from incomevalue.messaging.market_reports import MarketIngested, PartPublished
from incomevalue_gateway.store.counters import Counters
from incomevalue_gateway.store.records import Move, StateMachine, Tally

#: The states of a submission that is still being worked on.
IN_PROGRESS = ("queued", "sent", "publishing")
#: The states of a market submission whose outcome is known.
_SETTLED = ("published", "duplicate", "refused", "withdrawn")
#: The most notes of one kind that a market file's acknowledgement has.
MOST_NOTES = 10
_HELD = "held until an operator releases it"
#: The columns of a feed's rows that are not in its book. `why` is `rejected` or `terminated`. A terminated contract
#: that came in a PVF also has its `records`.
ABSENT = pl.Schema({"contract_id": pl.String(), "why": pl.String()})
#: The move that a market submission makes for each outcome that quote-ingest can report.
_MOVE_FOR_OUTCOME = {"accepted": "take in", "duplicate": "find a duplicate", "refused": "refuse"}


def _microseconds(time: dt.datetime) -> int:
    return round(1e6 * time.timestamp())


class Submission(StateMachine):
    """Records a file that was submitted or uploaded."""

    name: str
    size: int = 0
    sha256: str = ""
    options: ReadOptions | None = None
    notes: list[str] = []
    #: False while the sender is owed an acknowledgement of the present state.
    answered: bool = True

    def refuse(self, reason: str) -> None:
        self._move("refuse")
        self.notes = [*self.notes, reason]
        self.answered = False

    def discard(self) -> None:
        self._move("discard")
        self.answered = False

    def acknowledgement(self) -> dict[str, Any]:
        """Return the public record of the submission, which its sender is sent and `status` shows."""
        return {
            "format_version": 1,
            "id": self.id,
            "file": self.name,
            "sha256": self.sha256,
            "state": self.state,
            "received": self.created.isoformat(timespec="seconds"),
            "notes": self.notes,
        }


class MarketSubmission(Submission):
    """Records a market file, quotes that came as JSON, the withdrawal of either, or a change of curve settings."""

    state: Literal[
        "queued", "sent", "publishing", "published", "duplicate", "refused", "failed", "discarded", "withdrawn"
    ] = "queued"
    MOVES: ClassVar = {
        "send": Move(("queued",), "sent"),
        "refuse": Move(IN_PROGRESS, "refused"),
        "find a duplicate": Move(IN_PROGRESS, "duplicate"),
        "take in": Move(IN_PROGRESS, "publishing"),
        "finish": Move(("publishing", "failed"), "published"),
        "fail": Move(("sent", "publishing"), "failed"),
        "retry": Move(("failed",), "publishing"),
        "lose its report": Move(("publishing",), "sent"),
        "send again": Move(("publishing", "failed"), "queued"),
        "discard": Move(("sent", "publishing", "failed"), "discarded"),
        "withdraw": Move((*IN_PROGRESS, "published", "failed", "discarded"), "withdrawn"),
    }

    #: False if it came as JSON or through another gateway. This one then has no copy, and only hears of it.
    is_ours: bool = True
    #: The registered participant that sent the file, if one did.
    sender: str | None = None
    #: What the file does not say itself, such as its date, and was given with it.
    facts: dict[str, str] = {}
    #: For a withdrawal, the submission that it takes back.
    withdraws: Withdrawal | None = None
    #: Of two figures for the same thing, the one with the higher `received` holds. It is the time of arrival in
    #: microseconds, except that it goes on rising when the clock goes back.
    received: int = 0
    #: Its position in quote-ingest's log, once that has reported it, and whether the log is in a folder.
    place: int | None = None
    is_on_disk: bool = False
    #: Whether this is a change of the curve's rules, and to what. In format 2, every file was sent with the rules.
    sets_rules: bool = False
    rules: CurveRules = CurveRules()
    #: Whether its work is to be done again, in a new place.
    again: bool = False
    #: Why the file was refused when it was replayed, although it had been published. Redis then lacks its figures.
    unreadable: str | None = None
    #: The first and the last day whose curve it may change.
    curve_days: tuple[dt.date, dt.date] | None = None
    #: The spans of days for which the file gave all four Treasury yields. Format 1 did not record them.
    treasuries: list[tuple[dt.date, dt.date]] | None = None
    #: The remarks from the work that the file caused. `notes` has the remarks from reading it.
    findings: list[str] = []
    #: The numbers of rows that were read, and that were left out.
    rows: int = 0
    left_out: int = 0
    #: The parts of the work that the file caused, and the parts that are finished.
    parts: list[str] | None = None
    finished: set[str] = set()
    #: Its messages that have gone to the dead letters. A report on one counts only once, as it may have been retried.
    dead_messages: set[str] = set()

    def take_numbers(self, counters: Counters) -> None:
        super().take_numbers(counters)
        if not self.received:
            self.received = counters.next("received", at_least=self.arrival_by_clock)

    def as_event(self, content: bytes) -> MarketFileReceived:
        return MarketFileReceived(
            **self.model_dump(include={"name", "facts", "sha256", "withdraws", "received", "again"}),
            subject=self.id,
            came=min(self.arrival_by_clock, self.received),
            options=self.options or ReadOptions(),
            rules=self.rules if self.sets_rules else None,
            content=content,
        )

    def send(self) -> None:
        self._move("send")

    def lose_report(self) -> None:
        """Go back to waiting for quote-ingest's report, since Redis may have lost it with the file's work."""
        self._move("lose its report")

    def lose_work(self) -> None:
        """Fail, since Redis has lost the work and we cannot send it again. A later report would start it afresh."""
        self.parts = None
        self.fail("its work was lost with Redis's data")

    def record_ingest(self, report: MarketIngested) -> None:
        """Record what quote-ingest made of the file. A replay repeats its report, and then the state mostly stays."""
        if report.place and self.place and report.place < self.place:
            # It has been ingested again since. If we are waiting to hear of that, it may have to be done once more.
            self.again = self.again or self.state == "sent"
            return
        is_replay = report.place == self.place
        self.is_on_disk = report.is_on_disk
        self.received = report.received or self.received
        if self.state == "published" and report.outcome == "refused":
            self.unreadable = report.notes[0]
        elif report.rows:
            self.unreadable = None
        if self.is_settled or (is_replay and self.again and self.parts is None):
            return
        if self.state == "failed" and self.parts is None:  # it has been retried or replayed
            self.retry()
        self.place = report.place or self.place
        self.again = False
        self.rows = report.rows
        self.left_out = report.left_out
        # The replay of an earlier format's file causes no work if Redis has it, and the file's first work then counts.
        self.parts = report.parts or self.parts or []
        self.curve_days = report.curve_days
        self.treasuries = report.treasuries
        move = _MOVE_FOR_OUTCOME[report.outcome]
        if self.can(move):
            self._move(move)
            self.notes = report.notes
        self._finish_if_done()

    def record_part(self, report: PartPublished) -> None:
        """Record that one part of the work which the file caused is finished."""
        if self.is_settled:
            return
        self.finished.add(report.part)
        distinct_findings = list(dict.fromkeys([*self.findings, *report.notes]))
        self.findings = distinct_findings[-MOST_NOTES:]
        self._finish_if_done()

    def _finish_if_done(self) -> None:
        if self.can("finish") and self.parts is not None and self.finished.issuperset(self.parts):
            self._move("finish")
        self.answered = not self.is_settled

    def fail(self, reason: str) -> None:
        self._move("fail")
        self.notes = [*self.notes, reason]

    def retry(self) -> None:
        self._move("retry")

    def send_again(self) -> None:
        """Queue the file to be sent again, in a new place."""
        self._move("send again")
        self.parts = None
        self.again = True

    def withdraw(self) -> None:
        self._move("withdraw")
        self.answered = False

    @property
    def is_settled(self) -> bool:
        return self.state in _SETTLED

    @property
    def came_as_json(self) -> bool:
        return self.id.startswith("json-")

    @property
    def is_instruction(self) -> bool:
        """Tell whether this is a withdrawal or a change to the settings, and so has no market data of its own."""
        return not (self.sha256 or self.came_as_json)

    @property
    def arrival_by_clock(self) -> int:
        """Return the time at which it reached the system, in microseconds. None of its figures may be dated later."""
        if self.came_as_json:
            return json_received(self.id.removeprefix("json-"))
        return _microseconds(self.created)

    def acknowledgement(self) -> dict[str, Any]:
        return super().acknowledgement() | {"rows_read": self.rows, "rows_left_out": self.left_out}


class Feed(Submission):
    """Records a file of a carrier's in-force contracts. The rows that are accepted are stored as its book."""

    state: Literal["queued", "accepted", "held", "duplicate", "refused", "discarded"] = "queued"
    MOVES: ClassVar = {
        "accept": Move(("queued", "held"), "accepted"),
        "hold": Move(("queued",), "held"),
        "refuse": Move(("queued",), "refused"),
        "find a duplicate": Move(("queued",), "duplicate"),
        "discard": Move(("held",), "discarded"),
    }

    carrier: str | None = None
    #: Until `carrier` is known, the carrier that the first rows name. It is empty if they name none, and None until
    #: they have been looked at.
    likely_carrier: str | None = None
    #: The date that the feed was submitted for, or else the day that it came.
    as_of: dt.date
    #: Whether the feed was submitted for a date, and so is valued at once.
    run_now: bool = False
    #: Whether the feed corrects an earlier date, and so does not become the carrier's book.
    restates: bool = False
    #: The `as_of` of the feed's rows, if they all have the same.
    rows_as_of: dt.date | None = None
    #: Whether an operator released the feed from a hold.
    released: bool = False
    duplicate_of: str | None = None
    #: The number of times that the gateway has begun to read the feed and has not finished.
    starts: int = 0
    #: The number of rows that were rejected.
    rejected: int = 0
    #: The number of contracts in the carrier's previous book that this book lacks, other than those it terminates.
    dropped: int = 0
    #: The number of rows beyond the first of their contract.
    further_streams: int = 0
    #: The number of rows that are terminated.
    terminated: int = 0
    #: The number of contracts with no payout, which go out as they came.
    passed: int = 0
    #: Whether the file has a totals row.
    has_totals: bool = False
    #: The layout as it stood when the feed came. A later change to the layout does not affect this feed.
    layout: LayoutText | None = None
    #: The accepted contracts and the sum of their payments, by distributor.
    accepted: dict[str, Tally] = {}
    #: The register and the size of a batch that the feed was read with.
    register_sha256: str | None = None
    batch_rows: int | None = None
    #: The number of parts in its book.
    batches: int = 0
    #: Whether the feed's files are past their retention, so that their absence is not damage.
    swept: bool = False
    #: The time at which the gateway finished reading the feed.
    stored: dt.datetime | None = None

    def accept(self) -> None:
        self.released = self.state == "held"
        self._move("accept")
        self.notes = [note.replace(_HELD, "released by an operator") for note in self.notes]
        self.answered = False

    def hold(self, reasons: list[str]) -> None:
        self._move("hold")
        self.notes = self.notes + [f"{_HELD}: {reason}" for reason in reasons]
        self.answered = False

    def mark_duplicate_of(self, twin: "Feed") -> None:
        """Mark the feed as a duplicate, and copy its twin's counts so that both get the same acknowledgement."""
        self._move("find a duplicate")
        self.duplicate_of = twin.id
        for name in ("carrier", "accepted", "rejected", "further_streams", "terminated", "passed"):
            setattr(self, name, getattr(twin, name))
        self.notes = [f"{self.name}: is the same file as {twin.id}, for the same date, and changes nothing"]
        self.answered = False

    @property
    def effective_date(self) -> dt.date:
        """Return the day that the feed describes, which cannot be later than the day that it came."""
        return min(self.rows_as_of or self.as_of, self.as_of, self.created.date())

    @property
    def stated_date(self) -> dt.date | None:
        """Return the day that the feed describes if the operator or its rows gave one, or None if the clock did."""
        if self.rows_as_of and self.rows_as_of < self.as_of:
            return self.rows_as_of
        return self.as_of if self.run_now else None

    @property
    def needs_likely_carrier(self) -> bool:
        """Tell whether the feed came with no carrier, and its first rows have yet to be looked at for one."""
        return not self.carrier and self.likely_carrier is None

    def could_be_from(self, carrier: str | None) -> bool:
        """Tell whether the feed may be this carrier's. It may if either carrier is unknown."""
        own = self.carrier or self.likely_carrier
        return not own or not carrier or own == carrier

    def is_older_than(self, other: "Feed") -> bool:
        """Tell whether this feed describes an earlier day than a feed that came before it."""
        if self.created < other.created:
            # The clock went back between them, so the days that they came on mean nothing.
            return bool(self.stated_date and other.stated_date and self.stated_date < other.stated_date)
        if self.run_now and other.run_now and self.as_of < min(other.as_of, other.created.date()):
            return True
        return self.effective_date < other.effective_date

    @property
    def total(self) -> Tally:
        """Return the accepted contracts and the sum of their payments, over all distributors."""
        return Tally(
            contracts=sum(tally.contracts for tally in self.accepted.values()),
            cents=sum(tally.cents for tally in self.accepted.values()),
        )

    @property
    def rows_read(self) -> int:
        return self.total.contracts + self.further_streams + self.terminated + self.rejected

    def acknowledgement(self) -> dict[str, Any]:
        distributors = {
            number: {"contracts": tally.contracts, "payment_total": tally.dollars}
            for number, tally in self.accepted.items()
        }
        return super().acknowledgement() | {
            "carrier": self.carrier,
            "as_of": str(self.as_of),
            "restates": self.restates,
            "rows_read": self.rows_read,
            "rows_accepted": self.rows_read - self.rejected,
            "rows_rejected": self.rejected,
            "rows_terminated": self.terminated,
            "contracts": self.total.contracts,
            "contracts_passed_through": self.passed,
            "contracts_dropped": self.dropped,
            "payment_total": self.total.dollars,
            "distributors": distributors,
        }
