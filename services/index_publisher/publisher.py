"""Values are published here: first to the journal, and only then to Redis.

Redis can lose a write that subscribers have seen. So the journal assigns the revisions, and the public streams are a
copy of it.
"""

import threading
from collections.abc import Sequence
from typing import Any, ClassVar

import polars as pl

from incomevalue.book.arrow_files import read_frame
from incomevalue.market.published import Publication
from incomevalue.messaging.commit import State
from incomevalue.messaging.database import Database
from incomevalue.messaging.events import PUBLIC_KINDS, PUBLISHER, Attempt, FitsMade, Part
from incomevalue.messaging.handover import forward_leftovers
from incomevalue.messaging.heartbeat import Lease
from incomevalue.messaging.logs import log
from incomevalue.messaging.market_reports import PartPublished
from index_publisher import journal
from index_publisher.notes import note_of_withdrawals, with_notes_from_history
from index_publisher.revisions import Sequences, revise
from index_publisher.streams import PublicStreams

_CHECK_SECONDS = 1


class Publisher:
    """This owns the published history."""

    SCHEMA: ClassVar[str] = journal.SCHEMA

    def __init__(self, database: Database, redis: Any, lease: Lease) -> None:
        self._database = database
        self._redis = redis
        self._journal = journal.Journal(database)
        self._streams = PublicStreams(database, self._journal, redis, lease)
        self._has_forwarded_leftovers = False
        #: The lock on the journal and the streams. Indices are calculated outside it, so that no curve waits for them.
        self._lock = threading.Lock()

    def publish(
        self,
        part: Part,
        values: Sequence[Publication],
        state: State,
        *,
        attempts: Sequence[Attempt] = (),
        notes: Sequence[str] = (),
    ) -> PartPublished:
        """Publish those of a part's values that are new, revised or withdrawn, and return the report on the part."""
        with self._lock:
            self._restore()  # first, so that our revisions follow on from any that only Redis has
            with self._database.changing():
                revised = revise(values, part, self._journal, Sequences(self._journal, state))
            self._restore()
            return PartPublished(
                **part.origin(),
                attempts=[with_notes_from_history(attempt, self._journal) for attempt in attempts],
                notes=[*note_of_withdrawals(revised), *notes],
                stamp=self._streams.stamp,
            )

    def keep_up(self) -> float:
        """Restore whatever Redis has lost. Anything that an earlier release has left comes first."""
        folder = self._database.folder
        if folder and folder.handover.exists():
            state = State(self._redis, PUBLISHER)
            self.take_handover(read_frame(folder.handover), state)
            state.commit([])
            folder.handover.unlink()
        if not self._has_forwarded_leftovers:
            forward_leftovers(self._redis, PUBLISHER, _as_fits)
            self._has_forwarded_leftovers = True
        with self._lock:
            self._restore()
        return _CHECK_SECONDS

    def _restore(self) -> None:
        if restored := self._streams.restore():
            log.warning("Redis lacked %d published values, which are now restored", restored)

    def take_handover(self, table: pl.DataFrame, state: State) -> None:
        """Add an earlier release's values, with their entry ids. To do so twice changes nothing."""
        sequences = Sequences(self._journal, state)
        with self._lock:
            with self._database.changing():
                for key, name, value in table.iter_rows():
                    if key in PUBLIC_KINDS:
                        self._journal.add_if_later(PUBLIC_KINDS[key].model_validate_json(value), value, name)
                    else:
                        sequences.advance(key, name, journal.parse_sequence(value))
            self._restore()


def _as_fits(leftover: dict[str, Any]) -> FitsMade:
    """Convert a part that an earlier release had sent to the gateway to publish. With no values, it was public."""
    if leftover.get("values") is None:
        leftover |= {"values": [], "afresh": []}
    return FitsMade.model_validate({"attempts": [], **leftover, "fits": leftover["values"]})
