"""Values are published here: first to the journal in the home's ledger, and only then to Redis.

Redis can lose a write that subscribers have seen. So the journal assigns the revisions, and the public streams are a
copy of it, which is restored whenever it falls behind.
"""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from redis import ResponseError

from incomevalue.market.published import Publication, YieldCurve
from incomevalue.messaging.events import LATEST, PUBLIC, PartPublished, id_parts
from incomevalue.messaging.history import History
from incomevalue.messaging.revisions import remember, revise
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.journal import Journal, Published
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.submissions import MarketSubmission

#: The most entries that are sent to one stream at a time.
_BATCH_SIZE = 500
# This script appends entries, and may replace the hash of latest values. It does nothing unless every stream still
# ends where it did when it was read, so that a loss since then cannot leave a hole.
_APPEND = """#!lua
local asked = cjson.decode(ARGV[1])
for stream, last in pairs(asked.ends) do
  local info, found = redis.pcall('XINFO', 'STREAM', stream), '0-0'
  for at = 1, #info, 2 do if info[at] == 'last-generated-id' then found = info[at + 1] end end
  if found ~= last then return 0 end
end
for _, entry in ipairs(asked.entries) do redis.call('XADD', entry[1], entry[2], 'json', entry[3]) end
if asked.latest then
  for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
    if not asked.latest[name] then redis.call('HDEL', KEYS[1], name) end
  end
  for name, value in pairs(asked.latest) do redis.call('HSET', KEYS[1], name, value) end
end
return 1
"""


class _StreamEnd(NamedTuple):
    """This says how far a stream in Redis goes."""

    #: The last id that the stream has used.
    id: str
    #: The number of the last row of the journal that the stream has.
    number: int


class _ForeignEntry(NamedTuple):
    """This is a publication that is in Redis and not in the journal."""

    id: str
    json: bytes
    value: Publication


class _NewEntry(NamedTuple):
    """This is an entry for `_APPEND` to add. The script reads its fields by position."""

    stream: str
    id: str
    json: str


class JournalHistory(History):
    """This history reads its curves from the journal, so that a run keeps its curve even if Redis goes back in time."""

    def __init__(self, home: Home, redis: Any) -> None:
        self._ledger = home.ledger
        #: The lock on comparing and changing the journal and the streams. It is taken before the ledger's.
        self._publishing_lock = threading.RLock()
        self._last_loaded: Published | None = None
        super().__init__(redis, [YieldCurve])

    def refresh(self) -> None:
        """Adopt whatever only Redis has, and load the journal's new curves. They are loaded even if Redis fails."""
        with self._publishing_lock:
            try:
                self._reconcile()
            finally:
                self._load_curves()

    def publish(self, part: PartPublished) -> list[Publication]:
        """Publish a part's values. Return those that were new, revised or withdrawn."""
        with self._publishing_lock:
            self._reconcile()  # first, so that our revisions follow on from any that only Redis has
            with self._ledger.changing() as records:
                revised = revise(part.values or [], part, records.journal)
                for value in revised:
                    records.journal.add(PUBLIC[type(value)], value.model_dump_json().encode())
            self.restore()
        return revised

    def restore(self) -> int:
        """Send Redis whatever it lacks. Return how many of those entries it had been sent before, and so had lost."""
        with self._publishing_lock:
            resent = 0
            while True:
                ends = self._reconcile()
                lacking = {}
                with self._ledger.reading() as records:
                    for stream, end in ends.items():  # one row more than a batch shows whether this is the last
                        lacking[stream] = records.journal.after(stream, end.number, _BATCH_SIZE + 1)
                if not any(lacking.values()):
                    return resent
                resent += self._send_batch(lacking, ends)

    def _send_batch(self, lacking: dict[str, list[Published]], ends: dict[str, _StreamEnd]) -> int:
        """Try to append a batch of each stream's missing rows. Return how many of those had been sent before."""
        entries = []
        resent = 0
        # The ids are committed to the journal before Redis has them, so that a later restore can reuse them.
        with self._ledger.changing() as records:
            for stream, rows in lacking.items():
                batch = rows[:_BATCH_SIZE]
                entries += _assign_ids(records.journal, batch, ends[stream].id)
                resent += len([row for row in batch if row.id])
            latest = {series: value.decode() for series, value in records.journal.all(LATEST).items()}

        request: dict[str, object] = {"ends": {stream: end.id for stream, end in ends.items()}, "entries": entries}
        is_last_batch = all(len(rows) <= _BATCH_SIZE for rows in lacking.values())
        if is_last_batch:  # the latest values must not run ahead of the streams
            request["latest"] = latest
        was_appended = self._redis.eval(_APPEND, 1, LATEST, json.dumps(request))
        return resent if was_appended else 0

    def _reconcile(self) -> dict[str, _StreamEnd]:
        return {stream: self._reconcile_stream(stream, kind) for kind, stream in PUBLIC.items()}

    def _reconcile_stream(self, stream: str, kind: type[Publication]) -> _StreamEnd:
        """Find where a stream ends, and adopt into the journal any publications that only Redis has.

        Those are another gateway's work, or an earlier release's. The search goes back only as far as an entry that
        the journal has under the same id.
        """
        try:
            last_id = self._redis.xinfo_stream(stream)["last-generated-id"].decode()
        except ResponseError as error:
            if "no such key" not in str(error):
                raise
            return _StreamEnd("0-0", 0)
        last_number = 0
        foreign = []
        for entry_id, text in self._newest_first(stream, last_id):
            with self._ledger.reading() as records:
                row = records.journal.find(text)
            if row is None:
                with suppress(ValueError):  # the entry is not a publication
                    foreign.append(_ForeignEntry(entry_id, text, kind.model_validate_json(text)))
                continue
            last_number = max(last_number, row.number)
            if row.id == entry_id:
                break
        if foreign:
            last_number = self._adopt(stream, foreign[::-1], last_number)
        return _StreamEnd(last_id, last_number)

    def _newest_first(self, stream: str, start: str) -> Iterator[tuple[str, bytes]]:
        """Yield a stream's ids and JSON backwards. Pages start small, since one entry is usually enough."""
        page_size = 1
        while page := self._redis.xrevrange(stream, start, count=page_size):
            for entry_id, fields in page:
                yield entry_id.decode(), fields.get(b"json", b"")
            oldest_id = page[-1][0].decode()
            start = f"({oldest_id}"  # the bracket excludes that id
            page_size = min(10 * page_size, 2000)

    def _adopt(self, stream: str, foreign: list[_ForeignEntry], after: int) -> int:
        """Insert entries into the journal after row `after`, and return the number of the last one.

        Our own unsent rows are moved behind them, since that is the order in which Redis will have them.
        """
        with self._ledger.changing() as records:
            unsent = records.journal.take_after(stream, after)
            for entry in foreign:
                records.journal.add(stream, entry.json, entry.id)
            last_number = records.journal.after(stream, after)[-1].number
            for row in unsent:
                records.journal.add(stream, row.json, row.id)
            remember([entry.value for entry in foreign], _settled_place(records), records.journal)
        return last_number

    def _load_curves(self) -> None:
        """Load the journal's new curves. If `_adopt` has renumbered those already loaded, start again."""
        stream = PUBLIC[YieldCurve]
        with self._ledger.reading() as records:
            loaded_to = 0
            if self._last_loaded:
                same_row = records.journal.find(self._last_loaded.json)
                if same_row and same_row.number == self._last_loaded.number:
                    loaded_to = same_row.number
                else:
                    self._last_loaded = None
                    self._forget()
            rows = records.journal.after(stream, loaded_to)
        with self._lock:
            for row in rows:
                self._add(stream, b"0-%d" % row.number, row.json)
                self._last_loaded = row
        self.loaded = True


def _assign_ids(journal: Journal, rows: list[Published], after: str) -> list[_NewEntry]:
    """Give rows rising ids that follow the id `after`, and record any new ones in the journal.

    A row keeps the id that it had if it can, so that a subscriber who has seen it does not see it again.
    """
    entries = []
    milliseconds, count = id_parts(after)
    for row in rows:
        if row.id and id_parts(row.id) > (milliseconds, count):
            milliseconds, count = id_parts(row.id)
        else:
            now = time.time_ns() // 10**6
            milliseconds, count = max((now, 0), (milliseconds, count + 1))
            journal.give_id(row.number, f"{milliseconds}-{count}")
        entries.append(_NewEntry(row.stream, f"{milliseconds}-{count}", row.json.decode()))
    return entries


def _settled_place(records: Records) -> int:
    """Return the place up to which all market files' work is published. If such work comes again, it is stale."""
    unfinished = records.all(MarketSubmission, "sent", "publishing", "failed")
    places = [submission.place for submission in unfinished if submission.place]
    if places:
        return min(places) - 1
    return records.server().last_place or 0
