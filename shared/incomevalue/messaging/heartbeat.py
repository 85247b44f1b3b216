"""Each service keeps a key alive in Redis while it runs, so that `status` can name one that has stopped.

For a service that keeps state, that key is also a lease, which lets only one copy work.
"""

import time
from enum import IntEnum
from typing import Any

from incomevalue.errors import InputError
from incomevalue.market.published import Record
from incomevalue.messaging.settings import PREFIX

#: The longest time between two beats.
BEAT_SECONDS = 1
#: The beats for which a new copy, or a standby, leaves an empty Redis alone. Redis may just have lost its data, and the
#: copy that has the state must then get the lease first.
_BEATS_OF_GRACE = 2

# This script sets some keys to one value, if each still has the value that was read. The first key expires.
# The arguments are the new value, its life in milliseconds, and then what was read from each key, or `*` for anything.
_BEAT = """#!lua flags=allow-oom
for at, key in ipairs(KEYS) do
  if ARGV[at + 2] ~= '*' and (redis.call('GET', key) or '') ~= ARGV[at + 2] then return 0 end
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
if KEYS[2] and ARGV[4] ~= ARGV[1] then redis.call('SET', KEYS[2], ARGV[1]) end
return 1
"""


class Instance(Record):
    """This tells one running copy of a service from another."""

    #: Its machine, and its folder or else its process.
    where: str
    #: The id of the database in its folder. It is None if the copy has no folder.
    database: str | None = None


def heartbeat_key(service: str) -> str:
    return f"work.running.{service}"


def running_instance(redis: Any, service: str) -> Instance | None:
    """Return a copy of the service that is running, if there is any."""
    text = redis.get(heartbeat_key(service))
    return Instance.model_validate_json(text) if text else None


class Heartbeat:
    """This says that a service is running. Any number of copies may beat at once."""

    def __init__(self, redis: Any, service: str, instance: Instance, life_seconds: float) -> None:
        self.key = heartbeat_key(service)
        self.value = instance.model_dump_json()
        #: The time to wait between two beats.
        self.pause = min(BEAT_SECONDS, life_seconds / 4)
        self._redis = redis
        self._life_ms = int(1000 * life_seconds)

    def beat(self) -> None:
        self._redis.eval(_BEAT, 1, self.key, self.value, self._life_ms, "*")

    def end(self) -> None:
        """Let the key expire at once, unless another copy has set it."""
        self._redis.eval(_BEAT, 1, self.key, self.value, 1, self.value)


class Standing(IntEnum):
    """This is what a folder remembers of its claims to the lease. The numbers are stored."""

    NEW = 0
    HAS_HELD = 1
    #: It has never held the lease, and has been refused. It must not get in just because Redis has lost its data.
    REFUSED = 2


class Lease(Heartbeat):
    """This is the heartbeat of a service that keeps state. Only the copy that `is_held` may work.

    Redis also remembers, for good, the last copy that held it. If that one had a folder, a copy with any other folder
    is refused, since it would start a second history.
    """

    def __init__(
        self, redis: Any, service: str, instance: Instance, life_seconds: float, *, standing: Standing, take_over: bool
    ) -> None:
        super().__init__(redis, service, instance, life_seconds)
        #: The copy that we wait behind, while we are a standby.
        self.standby_for: Instance | None = None
        self._service = service
        self._instance = instance
        self._owner_key = f"{service}:3:owner"
        self._take_over = take_over
        self._held_until = 0.0
        self._was_refused = standing == Standing.REFUSED
        self._beats_of_grace = 0 if standing == Standing.HAS_HELD else _BEATS_OF_GRACE
        self._beats_waited = 0

    def is_held(self) -> bool:
        return time.monotonic() < self._held_until

    def beat(self) -> None:
        """Take or extend the lease, if we may. Raise InputError if this copy is refused."""
        # The lease counts from before Redis is asked, so it ends here before it does there.
        started = time.monotonic()
        holder, owner = (text or b"" for text in self._redis.pipeline().get(self.key).get(self._owner_key).execute())
        self.standby_for = None
        if holder and holder != self.value.encode():
            self._held_until = 0
            self._beats_of_grace = _BEATS_OF_GRACE
            self.standby_for = Instance.model_validate_json(holder)
        if owner:
            self._beats_waited = 0
            self._require_same_folder(Instance.model_validate_json(owner))
        elif self._was_refused and not self._take_over:
            raise InputError(
                f"this folder was refused before, when Redis belonged to another {self._service}, which may only have "
                f"lost its data. If this one is meant to replace it, start once with {PREFIX}TAKE_OVER=true"
            )
        elif self._beats_waited < self._beats_of_grace:
            self._beats_waited += 1
            return
        if self.standby_for:
            return
        if self._redis.eval(_BEAT, 2, self.key, self._owner_key, self.value, self._life_ms, holder, owner):
            self._held_until = started + self._life_ms / 1000
            self._beats_of_grace = 0
            self._take_over = False
            self._was_refused = False

    def _require_same_folder(self, owner: Instance) -> None:
        if owner.database in (None, self._instance.database) or self._take_over:
            return
        self._held_until = 0
        ours = "another folder" if self._instance.database else "no folder"
        raise InputError(
            f"this Redis belongs to the {self._service} at {owner.where}, and this copy has {ours}. Give it that "
            f"home with --home. If that folder is lost, restore it from a backup, or start once with "
            f"{PREFIX}TAKE_OVER=true to go on from what Redis has"
        )
