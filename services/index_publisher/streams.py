"""The public streams are kept equal to the journal here. Whichever of the two is behind gets what the other has."""

import json
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from redis import ResponseError

from incomevalue.market.published import Publication
from incomevalue.messaging.database import Database
from incomevalue.messaging.events import CALCULATED, LATEST, PUBLIC, STAMP, id_parts
from incomevalue.messaging.handover import SCOPE_SEQUENCES, VALUE_SEQUENCES
from incomevalue.messaging.heartbeat import Lease
from incomevalue.messaging.transient import NotYetError
from index_publisher.journal import Journal, Published, parse_sequence

#: The most entries that are sent to one stream at a time.
_BATCH_SIZE = 500
# This script appends entries, sets the stamp, and may replace the hash of latest values. It does nothing unless we have
# the lease, and every stream still ends where it did when it was read, so that a loss since then cannot leave a hole.
_APPEND = """#!lua
local asked = cjson.decode(ARGV[1])
if redis.call('GET', KEYS[3]) ~= asked.lease then return 0 end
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
return redis.call('SET', KEYS[2], asked.stamp)
"""


class _StreamEnd(NamedTuple):
    """This says how far a stream in Redis goes."""

    #: The last id that the stream has used.
    id: str
    #: The number of the last row of the journal that the stream has.
    number: int


class _ForeignEntry(NamedTuple):
    """This is a publication that is in Redis and not in the journal."""

    value: Publication
    json: bytes
    id: str


class _NewEntry(NamedTuple):
    """This is an entry for `_APPEND` to add. The script reads its fields by position."""

    stream: str
    id: str
    json: str


class PublicStreams:
    """This is the only writer of the public streams."""

    def __init__(self, database: Database, journal: Journal, redis: Any, lease: Lease) -> None:
        self._database = database
        self._journal = journal
        self._redis = redis
        self._lease = lease
        #: The stamp that we last gave the streams. It is None until we have, or if Redis is found to have another.
        self._stamp: int | None = None

    @property
    def stamp(self) -> int:
        return self._stamp or 0

    def restore(self) -> int:
        """Send Redis whatever it lacks. Return how many of those entries it had been sent before, and so had lost.

        Raise NotYetError if the lease or a stream changes meanwhile.
        """
        stamp_in_redis = int(self._redis.get(STAMP) or 0)
        if stamp_in_redis != self._stamp:  # we have just started, Redis has lost data, or another copy has written
            self._stamp = None
            self._adopt_sequences()
        resent = 0
        ends = {stream: self._reconcile(stream, kind) for kind, stream in PUBLIC.items()}
        while True:
            # One row more than a batch shows whether this batch is the last.
            lacking = {stream: self._journal.after(stream, end.number, _BATCH_SIZE + 1) for stream, end in ends.items()}
            if self._stamp and not any(lacking.values()):
                return resent
            resent += len([row for rows in lacking.values() for row in rows[:_BATCH_SIZE] if row.id])
            ends = self._send_batch(lacking, ends, stamp_in_redis)

    def _send_batch(
        self, lacking: dict[str, list[Published]], ends: dict[str, _StreamEnd], stamp_in_redis: int
    ) -> dict[str, _StreamEnd]:
        """Append a batch of each stream's missing rows, and return where the streams then end."""
        entries = []
        new_ends = dict(ends)
        # The ids are committed to the journal before Redis has them, so that a later restore can reuse them.
        with self._database.changing():
            for stream, rows in lacking.items():
                if batch := rows[:_BATCH_SIZE]:
                    entries += self._assign_ids(batch, ends[stream].id)
                    new_ends[stream] = _StreamEnd(entries[-1].id, batch[-1].number)
            # The clock makes a stamp higher than any that was given before a restore from a backup.
            stamp = max(time.time_ns() // 1000, stamp_in_redis + 1, self._database.number("stamp") + 1)
            self._database.set_number("stamp", stamp)

        request: dict[str, object] = {
            "lease": self._lease.value,
            "ends": {stream: end.id for stream, end in ends.items()},
            "entries": entries,
            "stamp": "",
        }
        is_last_batch = all(len(rows) <= _BATCH_SIZE for rows in lacking.values())
        if is_last_batch:  # neither of these may run ahead of the streams
            request |= {"latest": self._latest_values(), "stamp": str(stamp)}
        self._stamp = None
        if not self._redis.eval(_APPEND, 3, LATEST, STAMP, self._lease.key, json.dumps(request)):
            raise NotYetError
        if is_last_batch:
            self._stamp = stamp
        return new_ends

    def _latest_values(self) -> dict[str, str]:
        latest = {}
        for series in self._journal.all_series():
            row = self._journal.latest(series)
            if row and row.stream in CALCULATED.values():
                latest[series] = row.json.decode()
        return latest

    def _assign_ids(self, rows: list[Published], after: str) -> list[_NewEntry]:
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
                self._journal.give_id(row.number, f"{milliseconds}-{count}")
            entries.append(_NewEntry(row.stream, f"{milliseconds}-{count}", row.json.decode()))
        return entries

    def _reconcile(self, stream: str, kind: type[Publication]) -> _StreamEnd:
        """Find where a stream ends, and adopt into the journal any publications that only Redis has.

        There are some if the journal is new, or is from a backup. The search goes back only as far as an entry that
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
            try:
                value = kind.model_validate_json(text)
            except ValueError:  # the entry is not a publication
                continue
            row = self._journal.find(value, text)
            if row is None:
                foreign.append(_ForeignEntry(value, text, entry_id))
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

        Our own unsent rows are moved behind them, since that is the order in which Redis will have them. One whose
        revision they have used is dropped.
        """
        with self._database.changing():
            unsent = self._journal.take_after(stream, after)
            numbers = [self._journal.add(*entry) for entry in foreign]
            for row in unsent:
                self._journal.add_if_later(row.value(), row.json, row.id)
        return numbers[-1]

    def _adopt_sequences(self) -> None:
        copies = {key: self._redis.hgetall(key) for key in (VALUE_SEQUENCES, SCOPE_SEQUENCES)}
        with self._database.changing():
            for key, fields in copies.items():
                for name, text in fields.items():
                    self._journal.raise_sequence(key, name.decode(), parse_sequence(text))
