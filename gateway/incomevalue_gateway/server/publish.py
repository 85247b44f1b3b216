"""The published history, kept in the home before anyone can see it, and restored to a server that has lost some."""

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

_AT_A_TIME = 500
#: Only onto streams that still end as they did, so that a loss just now cannot leave a hole.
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


class _End(NamedTuple):
    """Of a stream on the server: its last id, and the number of the last of the journal's rows that it has."""

    id: str
    number: int


class KeptHistory(History):
    """Its curves are the journal's, so a server that goes back in time does not take a run's curve back with it."""

    def __init__(self, home: Home, redis: Any) -> None:
        self._ledger, self._turn = home.ledger, threading.RLock()
        self._last: Published | None = None
        super().__init__(redis, [YieldCurve])

    def refresh(self) -> None:
        with self._turn:
            try:
                self._compare()
            finally:
                self._load()

    def publish(self, part: PartPublished) -> list[Publication]:
        """Gives those of its values that were news."""
        with self._turn:
            self._compare()
            with self._ledger.changing() as records:
                news = revise(part.values or [], part, records.journal)
                for value in news:
                    records.journal.add(PUBLIC[type(value)], value.model_dump_json().encode())
            self.restore()
        return news

    def restore(self) -> int:
        """Send the server whatever it lacks, and say how many of those it has had before."""
        with self._turn:
            had = 0
            while True:
                ends = self._compare()
                with self._ledger.reading() as records:
                    lacking = {s: records.journal.after(s, end.number, _AT_A_TIME + 1) for s, end in ends.items()}
                if not any(lacking.values()):
                    return had
                with self._ledger.changing() as records:
                    entries = [
                        e
                        for s, rows in lacking.items()
                        for e in _with_ids(records.journal, rows[:_AT_A_TIME], ends[s].id)
                    ]
                    latest = {name: value.decode() for name, value in records.journal.all(LATEST).items()}
                asked: dict[str, object] = {
                    "ends": {stream: end.id for stream, end in ends.items()},
                    "entries": entries,
                }
                asked |= {"latest": latest} if all(len(rows) <= _AT_A_TIME for rows in lacking.values()) else {}
                if self._redis.eval(_APPEND, 1, LATEST, json.dumps(asked)):
                    had += sum(bool(row.id) for rows in lacking.values() for row in rows[:_AT_A_TIME])

    def _compare(self) -> dict[str, _End]:
        return {stream: self._end_of(stream, kind) for kind, stream in PUBLIC.items()}

    def _end_of(self, stream: str, kind: type[Publication]) -> _End:
        """What the server has and we lack is ours from now on: another gateway's work, or an earlier release's."""
        try:
            last = self._redis.xinfo_stream(stream)["last-generated-id"].decode()
        except ResponseError as error:
            if "no such key" not in str(error):
                raise
            return _End("0-0", 0)
        number, unknown = 0, []
        for entry_id, text in self._newest_first(stream, last):
            with self._ledger.reading() as records:
                ours = records.journal.find(text)
            if ours is None:
                with suppress(ValueError):  # not a publication
                    unknown.append((entry_id, text, kind.model_validate_json(text)))
                continue
            number = max(number, ours.number)
            if ours.id == entry_id:
                break
        return _End(last, self._adopt(stream, unknown[::-1], number) if unknown else number)

    def _newest_first(self, stream: str, start: str) -> Iterator[tuple[str, bytes]]:
        count = 1  # which is all that it usually takes
        while page := self._redis.xrevrange(stream, start, count=count):
            yield from ((entry_id.decode(), fields.get(b"json", b"")) for entry_id, fields in page)
            start, count = f"({page[-1][0].decode()}", min(10 * count, 2000)

    def _adopt(self, stream: str, found: list[tuple[str, bytes, Publication]], after: int) -> int:
        """They go before whatever of ours the server lacks, as they do there. Gives the number of the last."""
        with self._ledger.changing() as records:
            unsent = records.journal.take_after(stream, after)
            for entry_id, text, _ in found:
                records.journal.add(stream, text, entry_id)
            number = records.journal.after(stream, after)[-1].number
            for row in unsent:
                records.journal.add(stream, row.json, row.id)
            remember([value for *_, value in found], _settled_place(records), records.journal)
        return number

    def _load(self) -> None:
        stream = PUBLIC[YieldCurve]
        with self._ledger.reading() as records:
            still = self._last and records.journal.find(self._last.json)
            if self._last and not (still and still.number == self._last.number):
                self._last = None
                self._forget()
            rows = records.journal.after(stream, self._last.number if self._last else 0)
        with self._lock:
            for row in rows:
                self._add(stream, b"0-%d" % row.number, row.json)
                self._last = row
        self.loaded = True


def _with_ids(journal: Journal, rows: list[Published], after: str) -> Iterator[tuple[str, str, str]]:
    """Each keeps the id that it had, so that a subscriber who has seen it does not see it again."""
    last = id_parts(after)
    for row in rows:
        if row.id and id_parts(row.id) > last:
            last = id_parts(row.id)
        else:
            last = max((time.time_ns() // 10**6, 0), (last[0], last[1] + 1))
            journal.give_id(row.number, f"{last[0]}-{last[1]}")
        yield row.stream, f"{last[0]}-{last[1]}", row.json.decode()


def _settled_place(records: Records) -> int:
    """All the work of the files up to this place has been published, so if it comes again it is stale."""
    unfinished = (one.place - 1 for one in records.all(MarketSubmission, "sent", "publishing", "failed") if one.place)
    return min(unfinished, default=records.server().last_place or 0)
