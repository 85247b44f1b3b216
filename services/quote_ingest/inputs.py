"""Market inputs are stored in the log here, and only then committed to Redis.

The working state in Redis follows from the log, and records how much of the log it has. If Redis loses recent writes,
the later entries are replayed. Their work has the same sequences as before, and so revises nothing.
"""

import time
from typing import Any, ClassVar

import polars as pl
from prometheus_client import Gauge

from incomevalue.book.arrow_files import read_frame
from incomevalue.messaging.commit import State
from incomevalue.messaging.database import Database, ServiceFolder
from incomevalue.messaging.events import INGEST, PUBLISHER, Event, MarketFileReceived, QuotesSent
from incomevalue.messaging.handover import forward_leftovers
from incomevalue.messaging.heartbeat import Lease
from incomevalue.messaging.logs import log, safe_description
from incomevalue.messaging.market_reports import LogChecked, MarketIngested
from incomevalue.messaging.transient import NotYetError, transient_reason
from quote_ingest import input_log, keys
from quote_ingest.ingest import WorkAndReport, ingest
from quote_ingest.input_log import InputLog, LoggedInput
from quote_ingest.ordering import as_file, in_order, json_text, position, record_applied, report_on, with_free_subject

BLOCKED = Gauge("incomevalue_market_files_blocked", "1 if they wait behind one that is damaged")

_CHECK_SECONDS = 1
#: The pause between two looks through the whole log for damage.
_VERIFY_SECONDS = 3600


class Inputs:
    """This owns the log, and keeps the state in Redis up to date with it."""

    SCHEMA: ClassVar[str] = input_log.SCHEMA

    def __init__(self, database: Database, redis: Any, lease: Lease) -> None:
        self._database = database
        self._redis = redis
        self._log = InputLog(database)
        self._has_forwarded_leftovers = False
        #: What is wrong with each submission that cannot be replayed, and what was last reported of that.
        self._damaged: dict[str, str] = {}
        self._reported: dict[str, str] | None = None
        self._verified_at = -float("inf")
        #: Whether the replay has stopped at one of those. All later inputs then wait, since they would rest on it.
        self._is_blocked = False
        BLOCKED.set_function(lambda: self._is_blocked)

    def take_file(self, event: MarketFileReceived, state: State) -> list[Event]:
        """Store and apply what a gateway has submitted. Return its work and its report."""
        self._fix_damage(event)
        if self._is_blocked:
            return []  # its gateway keeps it and sends it again, and so the stream is left free for the remedy
        self.require_up_to_date(state)
        return self._take(event, state)

    def take_quotes(self, event: QuotesSent, state: State) -> list[Event]:
        """Store and apply quotes that came as JSON, just as a file."""
        self.require_up_to_date(state)
        return self._take(with_free_subject(as_file(state.message.id, json_text(event)), state), state)

    def require_up_to_date(self, state: State) -> None:
        """Raise NotYetError while `keep_up` has work to do."""
        if position(state).number != self._log.last_number() or self._has_handover():
            raise NotYetError

    def _take(self, event: MarketFileReceived, state: State) -> list[Event]:
        earlier = report_on(event.subject, state)
        if earlier and not event.again:
            return [earlier]
        entry = LoggedInput(self._log.last_number() + 1, in_order(event, earlier, state), verdict=None)
        # An input is stored only once it has been worked out, so one that breaks us can never stop a replay.
        work, report = self._apply(entry, state)
        if report.outcome != "accepted":
            entry = entry._replace(event=entry.event.model_copy(update={"content": b""}), verdict=report)
        self._log.append(entry)
        if report.outcome == "refused":
            log.warning("refused: %s", "; ".join(report.notes), extra={"subject": event.subject})
        return [*work, report]

    def _apply(self, entry: LoggedInput, state: State) -> WorkAndReport:
        work, report = ingest(entry.event, state)
        update: dict[str, Any] = {"is_on_disk": self._database.folder is not None}
        if entry.verdict:
            update |= entry.verdict.model_dump(include={"outcome", "notes", "rows", "left_out"})
        report = report.model_copy(update=update)
        record_applied(entry.number, report, state)
        return WorkAndReport(work, report)

    def keep_up(self) -> float:
        """Take one step to bring Redis and the log into line. Return 0 if there may be more to do at once."""
        if not self._has_forwarded_leftovers:
            forward_leftovers(self._redis, INGEST, _from_leftover)
            self._has_forwarded_leftovers = True
        state = State(self._redis, INGEST)
        applied = position(state).number
        pause = 0
        if applied > self._log.last_number():
            self._take_snapshot(applied, state)
        elif applied < self._log.snapshot_number():
            for key, name, value in self._log.snapshot():
                state.put(key, name, value)
            state.commit([])
        elif applied < self._log.last_number():
            self._replay(self._log.get(applied + 1), state)
            pause = _CHECK_SECONDS if self._is_blocked else 0
        elif self._database.folder and self._may_take_handover(self._database.folder):
            self.take_handover(read_frame(self._database.folder.handover), state)
            self._database.folder.handover.unlink()
        else:
            self._is_blocked = False
            pause = _CHECK_SECONDS
        if pause:
            self._report_damage()
        return pause

    def _take_snapshot(self, applied: int, state: State) -> None:
        """Store the state itself, since it has inputs that the log lacks. The log is then new, or from a backup."""
        hashes = {key: state.all(key) for key in keys.ALL}
        if position(state).number == applied:  # otherwise Redis lost data while we read it
            self._log.keep_snapshot(applied, hashes)

    def _replay(self, entry: LoggedInput, state: State) -> None:
        """Apply an entry again, or else stop at it. One that cannot be applied is passed over if it is withdrawn."""
        event = entry.event
        problem = None if entry.is_intact else _damaged_copy(event)
        try:
            if entry.is_intact:
                work, report = self._apply(entry, state)
        except (Exception, pl.exceptions.PanicException) as error:
            if transient_reason(error):
                raise
            problem = f"{event.name} can no longer be read ({safe_description(error)}); `withdraw {event.subject}`"
        if problem is None:
            self._damaged.pop(event.subject, None)
            self._reported = None  # Redis may have lost that report too
            self._is_blocked = False
            state.commit([*work, report])
        elif self._log.is_withdrawn(event.subject):
            self._log.replace_content(entry.number, b"")
        else:
            if not self._is_blocked:
                log.error("market files wait: %s", problem, extra={"subject": event.subject})
            self._damaged[event.subject] = problem
            self._is_blocked = True

    def _fix_damage(self, event: MarketFileReceived) -> None:
        """Repair any damaged entry of which this is the same file, or empty one of which this is the withdrawal."""
        if not self._damaged:
            return
        if event.withdraws:
            entries = self._log.of_subject(event.withdraws.subject)
        else:
            entries = self._log.of_file(event.sha256) if event.sha256 else []
        for entry in entries:
            if entry.event.subject in self._damaged and (event.withdraws or not entry.is_intact):
                self._log.replace_content(entry.number, event.content)
                self._is_blocked = False
                self._verified_at = -float("inf")

    def _report_damage(self) -> None:
        """Look through the log now and then, and tell the gateways whenever the list of what is damaged changes."""
        if time.monotonic() - self._verified_at > _VERIFY_SECONDS:
            events = [entry.event for entry in self._log.to_replay() if not entry.is_intact]
            self._damaged = {
                event.subject: _damaged_copy(event) for event in events if not self._log.is_withdrawn(event.subject)
            }
            self._verified_at = time.monotonic()
        if self._damaged != self._reported:
            State(self._redis, INGEST).commit([LogChecked(damaged=self._damaged)])
            self._reported = dict(self._damaged)

    def _has_handover(self) -> bool:
        return self._database.folder is not None and self._database.folder.handover.exists()

    def _may_take_handover(self, folder: ServiceFolder) -> bool:
        """Tell whether to take it now. Until the earlier history is in place, its work would be published as new."""
        return self._has_handover() and not ServiceFolder(folder.home, PUBLISHER).awaits_handover()

    def take_handover(self, table: pl.DataFrame, state: State) -> None:
        """Add an earlier release's inputs to the log, for the replay to apply. To do so twice changes nothing."""
        with self._database.changing():
            for text, verdict, content in table.iter_rows():
                event = MarketFileReceived.model_validate_json(text).model_copy(update={"content": content or b""})
                if self._log.has(event.subject) or report_on(event.subject, state):
                    continue
                report = MarketIngested.model_validate_json(verdict) if verdict else None
                self._log.append(LoggedInput(self._log.last_number() + 1, event, report, content is not None))


def _damaged_copy(event: MarketFileReceived) -> str:
    remedy = f"`withdraw {event.subject}`"
    if not event.subject.startswith("json-"):
        remedy = f"submit the same file again, or {remedy}"
    return f"quote-ingest's stored copy of {event.name} is damaged; {remedy}"


def _from_leftover(leftover: dict[str, Any]) -> Event | None:
    """Convert an earlier release's report. One that passed on quotes that came as JSON becomes their submission."""
    if leftover.get("sent"):
        return as_file(leftover["subject"].removeprefix("json-"), leftover["sent"])
    if leftover.get("cpi"):  # its prices are not published yet, so it must wait for the replay's report
        return None
    return MarketIngested.model_validate(leftover)
