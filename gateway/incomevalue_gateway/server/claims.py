"""Which gateway owns which carriers. No clocks are compared: a rival is alive if its beat is seen to change."""

import json
import secrets
import socket
import time
from typing import Any

from incomevalue.errors import InputError
from incomevalue.market.published import Record
from incomevalue.messaging.events import CLAIMS, GATEWAY, MAIN
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config

_BEATS = f"{GATEWAY}:2:beats"
BEAT_SECONDS, _LEASE_SECONDS = 1, 15
#: Changes the claims only if they are as they were read. One that is given up stays, empty, to name its streams.
_CHANGE = """#!lua flags=allow-oom
local seen, now = cjson.decode(ARGV[1]), redis.call('HGETALL', KEYS[1])
for at = 1, #now, 2 do if seen[now[at]] ~= now[at + 1] then return 0 end end
for name, claim in pairs(cjson.decode(ARGV[2])) do redis.call('HSET', KEYS[1], name, claim) end
if ARGV[3] ~= '' then redis.call('HSET', KEYS[2], ARGV[3], ARGV[4]) end
return 1
"""


class _Said(Record):
    #: Its machine and home. The home's lock keeps two processes from being the same holder.
    holder: str
    carriers: list[str] | None

    def shares(self, other: "_Said") -> str:
        if self.carriers is None or other.carriers is None:
            both = self.carriers if other.carriers is None else other.carriers
            return "every carrier" if both is None else ", ".join(both)
        return ", ".join(sorted({*self.carriers} & {*other.carriers}))


class RefusedError(InputError):
    """Another gateway, which is running, has our name or one of our carriers."""


class Claim:
    def __init__(self, home: Home, redis: Any, name: str) -> None:
        self.name, self._redis, self._holder = name, redis, f"{socket.gethostname()}:{home.root.resolve()}"
        self._until, self._watched = 0.0, dict[str, tuple[bytes | None, float]]()
        self.was_ever_held, self.has_company = False, False

    def is_held(self) -> bool:
        return time.monotonic() < self._until

    def renew(self, config: Config) -> None:
        """To be called every BEAT_SECONDS. Raises InputError, with the reason, while the claim cannot be had."""
        asked, watched, self._watched = time.monotonic(), self._watched, {}
        if config.gateway != self.name:
            self._until = 0
            raise InputError(f"the setting `gateway` has changed from {self.name}; start the gateway again")
        ours, seen = _Said(holder=self._holder, carriers=config.own_carriers), self._claims()
        claims = {name: _Said.model_validate_json(text) for name, text in seen.items() if text}
        changes = {self.name: ours.model_dump_json()}
        why: InputError | None = None
        for name, theirs in claims.items():
            if theirs.holder != self._holder and (name == self.name or ours.shares(theirs)):
                beat = self._redis.hget(_BEATS, name)
                first, since = self._watched[name] = watched.get(name, (beat, asked))
                if beat != first:
                    self._watched[name], why = (beat, asked), RefusedError(self._conflict(name, ours, theirs))
                elif asked - since < _LEASE_SECONDS:
                    why = why or InputError(f"waiting to see whether the gateway at {theirs.holder} is running")
                changes.setdefault(name, "")
            elif theirs.holder == self._holder:
                changes.setdefault(name, "")
        if why:
            self._until = 0
            if self.name in claims and claims[self.name].holder == self._holder:  # what we had is still ours
                self._change(seen, {}, beat=True)
            raise why
        if self._change(seen, changes, beat=True):
            self._until, self.was_ever_held = asked + _LEASE_SECONDS, True
            self.has_company = bool(seen.keys() - {self.name})

    def give_up(self) -> None:
        self._until, seen = 0, self._claims()
        if (text := seen.get(self.name)) and _Said.model_validate_json(text).holder == self._holder:
            self._change(seen, {self.name: ""}, beat=False)

    def _claims(self) -> dict[str, str]:
        return {name.decode(): text.decode() for name, text in self._redis.hgetall(CLAIMS).items()}

    def _change(self, seen: dict[str, str], changes: dict[str, str], *, beat: bool) -> bool:
        news = json.dumps({name: text for name, text in changes.items() if seen.get(name) != text})
        return bool(
            self._redis.eval(_CHANGE, 2, CLAIMS, _BEATS, json.dumps(seen), news, self.name * beat, secrets.token_hex(8))
        )

    def _conflict(self, name: str, ours: _Said, theirs: _Said) -> str:
        shared = ours.shares(theirs)
        has = " and ".join([*[f"is also named {name}"] * (name == self.name), *[f"owns {shared}"] * bool(shared)])
        return (
            f"the gateway at {theirs.holder} uses this server, and {has}. Give each gateway its own `gateway` name "
            f"and `own_carriers` in incomevalue.toml; one of them must be `{MAIN}`"
        )
