"""A message is committed here. Its outputs, state changes and acknowledgement happen together, once, or not at all."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from incomevalue.messaging.events import Event

# This script commits a message. After its six fixed arguments come the writes, each as a length and then a command.
# With no stream, there is no message, and only the state's version is checked.
# Once Redis has lost an entry, it can give the same id to another, so the entry's `json` is compared too.
# A script that fails halfway keeps its earlier writes, so every write is checked before the first is made.
# Only one group reads a work stream, so deleting the acknowledged entry is all the trimming that it needs.
# Redis runs the script even when it is out of memory, since finishing messages is what frees memory.
_COMMIT = """#!lua flags=allow-oom
local stream, group, id, digest, version_key, version = unpack(ARGV, 1, 6)
if stream ~= '' then
  if not redis.pcall('XPENDING', stream, group, id, id, 1)[1] then return 'gone' end
  for _, entry in ipairs(redis.call('XRANGE', stream, id, id)) do
    local fields = {}
    for at = 1, #entry[2], 2 do fields[entry[2][at]] = entry[2][at + 1] end
    if redis.sha1hex(fields.json or '') ~= digest then return 'gone' end
  end
end
if version ~= '' and (redis.call('GET', version_key) or '0') ~= version then return 'stale' end
local writes, at = {}, 7
while at <= #ARGV do
  local size = tonumber(ARGV[at])
  writes[#writes + 1] = {unpack(ARGV, at + 1, at + size)}
  at = at + size + 1
end
if version ~= '' then writes[#writes + 1] = {'INCR', version_key} end
if stream ~= '' then
  writes[#writes + 1] = {'XACK', stream, group, id}
  writes[#writes + 1] = {'XDEL', stream, id}
end
local types = {HSET = 'hash', INCR = 'string'}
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
# This script counts an attempt at a message, and drops the counts of the messages that are finished.
_COUNT_ATTEMPT = """#!lua flags=allow-oom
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
# This script resets a message's idle time, if the message is still pending for this consumer.
_RENEW_LEASE = """#!lua flags=allow-oom
if redis.pcall('XPENDING', KEYS[1], ARGV[1], ARGV[2], ARGV[2], 1, ARGV[3])[1] then
  redis.call('XCLAIM', KEYS[1], ARGV[1], ARGV[3], 0, ARGV[2], 'JUSTID')
end
"""


class Message(NamedTuple):
    """This is one entry of a stream, as Redis gave it."""

    stream: str
    id: str
    fields: dict[bytes, bytes]


_NO_MESSAGE = Message("", "", {})


@dataclass
class State:
    """This is a service's own state in Redis, as one piece of work sees it.

    Changes are queued, and written only by `commit`. Reads do not see them.
    """

    _redis: Any
    _service: str
    #: The message that the work is for. A replay has none.
    message: Message = _NO_MESSAGE
    #: The version of the service's state at the first read; None if nothing has been read.
    _version: bytes | None = None
    _writes: list[Sequence[Any]] = field(default_factory=list)

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]:
        """Read some fields of a hash."""
        self._note_version()
        if not names:
            return []
        return list(self._redis.hmget(key, names))

    def names(self, key: str) -> list[str]:
        """List the fields of a hash."""
        self._note_version()
        return [name.decode() for name in self._redis.hkeys(key)]

    def all(self, key: str) -> dict[str, bytes]:
        """Read a whole hash."""
        self._note_version()
        return {name.decode(): value for name, value in self._redis.hgetall(key).items()}

    def _note_version(self) -> None:
        """Remember the state's version. This comes before the first read, so any later change fails the commit."""
        if self._version is None:
            self._version = self._redis.get(self._version_key) or b"0"

    @property
    def _version_key(self) -> str:
        return f"{self._service}:version"

    def put(self, key: str, name: str, value: bytes | str) -> None:
        self._writes.append(("HSET", key, name, value))

    def add(self, stream: str, entry: dict[Any, Any]) -> None:
        command = ["XADD", stream, "*"]
        for name, value in entry.items():
            command += [name, value]
        self._writes.append(command)

    def commit(self, outputs: Iterable[Event]) -> Literal["done", "gone", "stale"]:
        """Write the changes and the outputs, and acknowledge the message, in one atomic step.

        Nothing is written unless the outcome is `done`. It is `gone` if the message is already finished or was lost.
        It is `stale` if another consumer changed the state that was read, and the handler must then run again.
        """
        for output in outputs:
            self.add(output.destination, output.to_entry())
        stream, entry_id, fields = self.message
        digest = hashlib.sha1(fields.get(b"json", b""), usedforsecurity=False).hexdigest()
        arguments: list[Any] = [stream, self._service, entry_id, digest, self._version_key, self._version or ""]
        for write in self._writes:
            arguments += [len(write), *write]
        outcome = self._redis.eval(_COMMIT, 0, *arguments)
        return outcome.decode()  # type: ignore[no-any-return]


def begin_attempt(redis: Any, service: str, message: Message, resumed: int = 0) -> int:
    """Count an attempt at a message and return its number, or 0 if the message is already finished.

    To go on with an attempt after a transient error, give its number as `resumed`. Any later one is then forgotten.
    Redis's own count is not used, since it includes each time that the message went down a connection that broke.
    """
    return int(redis.eval(_COUNT_ATTEMPT, 2, message.stream, f"{service}:2:tries", service, message.id, resumed))


def renew_lease(redis: Any, service: str, message: Message, consumer: str) -> None:
    """Tell Redis that a message is still being worked on, unless another consumer has already taken it over."""
    redis.eval(_RENEW_LEASE, 1, message.stream, service, message.id, consumer)
