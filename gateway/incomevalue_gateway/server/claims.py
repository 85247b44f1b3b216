"""Each gateway holds a lease in Redis on its name and its carriers, so that no two value the same book.

No clocks are compared. A gateway writes a random heartbeat each second, and a rival counts as running if its heartbeat
is seen to change.
"""

import json
import secrets
import socket
import time
from typing import Any, NamedTuple

from incomevalue.errors import InputError
from incomevalue.market.published import Record
from incomevalue.messaging.events import CLAIMS, GATEWAY
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config

#: The hash of each gateway's last heartbeat.
_BEATS = f"{GATEWAY}:2:beats"
_LEASE_SECONDS = 15
# This script changes the claims and writes a heartbeat, but only if the claims are still as they were read.
# A claim that is given up stays in the hash, empty, so that its gateway's streams can still be found.
_CHANGE = """#!lua flags=allow-oom
local seen, now = cjson.decode(ARGV[1]), redis.call('HGETALL', KEYS[1])
for at = 1, #now, 2 do if seen[now[at]] ~= now[at + 1] then return 0 end end
for name, claim in pairs(cjson.decode(ARGV[2])) do redis.call('HSET', KEYS[1], name, claim) end
if ARGV[3] ~= '' then redis.call('HSET', KEYS[2], ARGV[3], ARGV[4]) end
return 1
"""


class _StoredClaim(Record):
    """This is a gateway's entry in the hash of claims."""

    #: The gateway's machine and home. The home's lock keeps two processes from being the same holder.
    holder: str
    #: The carriers that it owns. None means all of them.
    carriers: list[str] | None

    def shared_carriers(self, other: "_StoredClaim") -> str:
        """Name the carriers that both claim. Return "" if there are none."""
        if self.carriers is None:
            return "every carrier" if other.carriers is None else ", ".join(other.carriers)
        if other.carriers is None:
            return ", ".join(self.carriers)
        return ", ".join(sorted(set(self.carriers) & set(other.carriers)))


class _Sighting(NamedTuple):
    """This is a rival's heartbeat, and the time at which we first saw it."""

    beat: bytes | None
    since: float


class RefusedError(InputError):
    """Another gateway, which is running, has our name or one of our carriers."""


class Claim:
    """This is our own gateway's lease. It sends and consumes messages only while `is_held`."""

    def __init__(self, home: Home, redis: Any, name: str) -> None:
        self.name = name
        self.was_ever_held = False
        self._redis = redis
        self._holder = f"{socket.gethostname()}:{home.root.resolve()}"
        self._held_until = 0.0
        self._sightings: dict[str, _Sighting] = {}

    def is_held(self) -> bool:
        return time.monotonic() < self._held_until

    def renew(self, config: Config) -> None:
        """Take or extend the lease. Call this every BEAT_SECONDS. It raises InputError while that cannot be done."""
        # The lease counts from before Redis is asked, so it ends here before any rival can think that it has.
        started = time.monotonic()
        # If this call fails, the watch on rivals starts again: their silence means nothing while Redis is away.
        earlier_sightings = self._sightings
        self._sightings = {}
        if config.gateway != self.name:
            self._held_until = 0
            raise InputError(f"the setting `gateway` has changed from {self.name}; start the gateway again")

        our_claim = _StoredClaim(holder=self._holder, carriers=config.own_carriers)
        stored = self._read_claims()
        claims = {name: _StoredClaim.model_validate_json(text) for name, text in stored.items() if text}
        our_names = [name for name, claim in claims.items() if claim.holder == self._holder]
        rivals = {}
        for name, claim in claims.items():
            if name not in our_names and (name == self.name or our_claim.shared_carriers(claim)):
                rivals[name] = claim

        if obstacle := self._watch_rivals(rivals, our_claim, earlier_sightings, started):
            self._held_until = 0
            if self.name in our_names:  # keep beating, since what we had before is still ours
                self._change_claims(stored, {}, beat=True)
            raise obstacle

        # Any rival has been silent for a whole lease. Its claim is cleared, as is ours under any earlier name.
        changes = dict.fromkeys([*rivals, *our_names], "")
        changes[self.name] = our_claim.model_dump_json()
        if self._change_claims(stored, changes, beat=True):
            self._held_until = started + _LEASE_SECONDS
            self.was_ever_held = True

    def _watch_rivals(
        self, rivals: dict[str, _StoredClaim], our_claim: _StoredClaim, earlier: dict[str, _Sighting], now: float
    ) -> InputError | None:
        """Note each rival's heartbeat, and return an error if one is running or may be."""
        obstacle: InputError | None = None
        for name, rival in rivals.items():
            beat = self._redis.hget(_BEATS, name)
            sighting = earlier.get(name, _Sighting(beat, now))
            if beat != sighting.beat:
                sighting = _Sighting(beat, now)
                obstacle = RefusedError(self._describe_conflict(name, our_claim, rival))
            elif now - sighting.since < _LEASE_SECONDS and obstacle is None:
                obstacle = InputError(f"waiting to see whether the gateway at {rival.holder} is running")
            self._sightings[name] = sighting
        return obstacle

    def give_up(self) -> None:
        """Release the lease, so that another gateway need not wait for it to run out."""
        stored = self._read_claims()
        self._held_until = 0
        text = stored.get(self.name)
        if text and _StoredClaim.model_validate_json(text).holder == self._holder:
            self._change_claims(stored, {self.name: ""}, beat=False)

    def _read_claims(self) -> dict[str, str]:
        return {name.decode(): text.decode() for name, text in self._redis.hgetall(CLAIMS).items()}

    def _change_claims(self, stored: dict[str, str], changes: dict[str, str], *, beat: bool) -> bool:
        """Write the changes, and a heartbeat if asked. Return False, and write nothing, if `stored` is out of date."""
        differences = {name: text for name, text in changes.items() if stored.get(name) != text}
        beating_name = self.name if beat else ""
        arguments = (json.dumps(stored), json.dumps(differences), beating_name, secrets.token_hex(8))
        return bool(self._redis.eval(_CHANGE, 2, CLAIMS, _BEATS, *arguments))

    def _describe_conflict(self, name: str, our_claim: _StoredClaim, rival: _StoredClaim) -> str:
        clashes = []
        if name == self.name:
            clashes.append(f"is also named {name}")
        if shared := our_claim.shared_carriers(rival):
            clashes.append(f"owns {shared}")
        return (
            f"the gateway at {rival.holder} uses this server, and {' and '.join(clashes)}. Give each gateway its own "
            "`gateway` name and `own_carriers` in incomevalue.toml"
        )
