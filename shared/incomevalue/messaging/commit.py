"""Finishing a message. Its outputs, changes to state and acknowledgement happen together and once, or not at all."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from incomevalue.market.published import Publication
from incomevalue.messaging.connection import all_entries
from incomevalue.messaging.events import PUBLIC, Event

Output = Event | Publication

# A server that has lost an entry can give its id to another, so the entry's `json` is compared too.
# A script that fails halfway keeps its earlier writes, so every write is checked before the first is made.
# Only one group reads a work stream, so deleting the acknowledged entry is all the trimming that it needs.
# A full server still runs it, since finishing messages is what frees memory.
_COMMIT = """#!lua flags=allow-oom
local stream, group, id, digest, version_key, version = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
if not redis.pcall('XPENDING', stream, group, id, id, 1)[1] then return 'gone' end
for _, entry in ipairs(redis.call('XRANGE', stream, id, id)) do
  local fields = {}
  for at = 1, #entry[2], 2 do fields[entry[2][at]] = entry[2][at + 1] end
  if redis.sha1hex(fields.json or '') ~= digest then return 'gone' end
end
if version ~= '' and (redis.call('GET', version_key) or '0') ~= version then return 'stale' end
local writes, at = {}, 6
while at <= #ARGV do
  local size = tonumber(ARGV[at])
  writes[#writes + 1] = {unpack(ARGV, at + 1, at + size)}
  at = at + size + 1
end
if version ~= '' then writes[#writes + 1] = {'INCR', version_key} end
writes[#writes + 1] = {'XACK', stream, group, id}
writes[#writes + 1] = {'XDEL', stream, id}
local types = {HSET = 'hash', HDEL = 'hash', INCR = 'string'}
for _, write in ipairs(writes) do
  if not redis.acl_check_cmd(unpack(write)) then
    return redis.error_reply('NOPERM this user may not ' .. write[1] .. ' ' .. write[2])
  end
  local found = redis.call('TYPE', write[2]).ok
  if found ~= 'none' and found ~= (types[write[1]] or 'stream') then
    return redis.error_reply('WRONGTYPE ' .. write[2] .. ' is a ' .. found)
  end
end
for _, write in ipairs(writes) do redis.call(unpack(write)) end
return 'done'
"""
_TRIES = """#!lua flags=allow-oom
local stream, group, id = KEYS[1], ARGV[1], ARGV[2]
local pending = redis.pcall('XPENDING', stream, group, id, id, 1)
if pending.err and not pending.err:find('NOGROUP') then return pending end
if not pending[1] then return 0 end
local tries = cjson.decode(redis.call('HGET', KEYS[2], stream) or '{}')
for other in pairs(tries) do
  if not redis.call('XPENDING', stream, group, other, other, 1)[1] then tries[other] = nil end
end
tries[id] = ARGV[3] ~= '0' and tonumber(ARGV[3]) or 1 + (tries[id] or 0)
redis.call('HSET', KEYS[2], stream, cjson.encode(tries))
return tries[id]
"""
_KEEP = """#!lua flags=allow-oom
if redis.pcall('XPENDING', KEYS[1], ARGV[1], ARGV[2], ARGV[2], 1, ARGV[3])[1] then
  redis.call('XCLAIM', KEYS[1], ARGV[1], ARGV[3], 0, ARGV[2], 'JUSTID')
end
"""


@dataclass
class State:
    """A service's own hashes, as one message sees them. Changes are written only when the message is finished."""

    _redis: Any
    _service: str
    entry_id: str
    _entry: dict[bytes, bytes]
    _version: bytes | None = None
    _writes: list[Sequence[Any]] = field(default_factory=list)

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]:
        self._note_version()
        return list(self._redis.hmget(key, names)) if names else []

    def names(self, key: str) -> list[str]:
        self._note_version()
        return [name.decode() for name in self._redis.hkeys(key)]

    def entries(self, stream: str) -> Iterator[dict[bytes, bytes]]:
        """Of a stream that only this service writes."""
        self._note_version()
        return (fields for _, fields in all_entries(self._redis, stream))

    def _note_version(self) -> None:
        if self._version is None:
            self._version = self._redis.get(f"{self._service}:version") or b"0"

    def remove(self, key: str, name: str) -> None:
        self._writes.append(("HDEL", key, name))

    def put(self, key: str, name: str, value: bytes | str) -> None:
        self._writes.append(("HSET", key, name, value))

    def add(self, stream: str, entry: dict[Any, Any]) -> None:
        self._writes.append(("XADD", stream, "*", *(item for pair in entry.items() for item in pair)))

    def commit(self, stream: str, outputs: Iterable[Output]) -> Literal["done", "gone", "stale"]:
        """`gone`: finished, or lost. `stale`: another consumer changed the state that was read, so start again."""
        for output in outputs:
            if isinstance(output, Event):
                self.add(output.destination, output.to_entry())
            else:
                self.add(PUBLIC[type(output)], {"json": output.model_dump_json()})
        writes = [item for write in self._writes for item in (len(write), *write)]
        version = (f"{self._service}:version", self._version or "")
        digest = hashlib.sha1(self._entry.get(b"json", b""), usedforsecurity=False).hexdigest()
        outcome = self._redis.eval(_COMMIT, 1, stream, self._service, self.entry_id, digest, *version, *writes)
        return outcome.decode()  # type: ignore[no-any-return]


def begin_try(redis: Any, stream: str, service: str, entry_id: str, same_try: int = 0) -> int:
    """Which try at a message this is; 0 if it is finished. `same_try` goes on with one, and forgets any later.

    The server's own count would include each time that the message was sent down a connection that then broke.
    """
    return int(redis.eval(_TRIES, 2, stream, f"{service}:2:tries", service, entry_id, same_try))


def keep_claim(redis: Any, stream: str, group: str, entry_id: str, consumer: str) -> None:
    """Say that a message is still being worked on, unless it has already been taken over."""
    redis.eval(_KEEP, 1, stream, group, entry_id, consumer)
