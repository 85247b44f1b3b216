"""Who may log in, and how often."""

import asyncio
import time
from collections import Counter, defaultdict
from functools import partial

import prometheus_client
from asyncssh import (
    DISC_TOO_MANY_CONNECTIONS,
    OPEN_RESOURCE_SHORTAGE,
    ChannelOpenError,
    SFTPPermissionDenied,
    SSHKey,
    SSHServer,
    SSHServerConnection,
)

from incomevalue.errors import InputError
from incomevalue.messaging.logs import log
from incomevalue_gateway.sftp.boxes import Boxes
from incomevalue_gateway.sftp.keys import fingerprint, line_of
from incomevalue_gateway.sftp.sessions import Session
from incomevalue_gateway.sftp.uploads import Upload
from incomevalue_gateway.store.folders import Folders
from incomevalue_gateway.store.register import Register, Registration, read_register

LOGINS = prometheus_client.Counter("incomevalue_sftp_logins", "Logins accepted, failed and turned away", ["outcome"])
# Prometheus cannot see the first rise of a series unless it was there at zero.
for _outcome in ("accepted", "failed", "turned away"):
    LOGINS.labels(_outcome)
LOCKOUTS = prometheus_client.Gauge("incomevalue_sftp_lockouts", "Pairs of a user and an address that are locked out")
#: After so many failed logins as one user from one address, that pair waits out the rest of the time.
MOST_FAILURES, FAILURE_SECONDS = 10, 600
#: Keys offered in one login; and connections that have yet to log in, from one address and in all.
_MOST_KEYS, _MOST_STRANGERS, _MOST_STRANGERS_IN_ALL = 12, 16, 256


class Visitors:
    """What all connections share."""

    def __init__(self, folders: Folders) -> None:
        self.folders = folders
        self.strangers, self.connections, self.sessions = Counter[str](), Counter[str](), Counter[str]()
        self.uploads = defaultdict[str, set[Upload]](set)
        self.open: set[SSHServerConnection] = set()
        self._failures: list[tuple[float, str, str]] = []
        self._look: object = None
        self._register = Register()

    def register(self) -> Register:
        """As it now is. With none, no one can log in."""
        path = self.folders.register
        look = path.exists() and ((found := path.stat()).st_ctime_ns, found.st_ino)
        if look != self._look:
            self._register, self._look = read_register(path) or Register(), look
        return self._register

    def entry(self, user: str) -> Registration | None:
        try:
            return self.register().participants.get(user)
        except (InputError, OSError):  # /health says what is wrong
            return None

    def note_failure(self, address: str, user: str) -> None:
        self._failures = [*self._recent_failures(), (time.monotonic(), address, user)]

    def _recent_failures(self) -> list[tuple[float, str, str]]:
        since = time.monotonic() - FAILURE_SECONDS
        return [failure for failure in self._failures if failure[0] > since]

    def locked_out(self) -> set[tuple[str, str]]:
        """Give each address and user that must wait. It changes nothing, since the metrics' thread asks too."""
        counts = Counter((address, user) for _, address, user in self._recent_failures())
        return {pair for pair, count in counts.items() if count >= MOST_FAILURES}


class Visit(SSHServer):
    """One connection. Whatever is not allowed here, such as a password or forwarding, asyncssh refuses."""

    def __init__(self, visitors: Visitors) -> None:
        self._all, self._user, self._key, self._offered = visitors, "", "", 0
        self._logged_in = self._turned_away = False

    def connection_made(self, conn: SSHServerConnection) -> None:
        self._connection, self._address = conn, conn.get_extra_info("peername")[0]
        self._all.open.add(conn)
        self._all.strangers[self._address] += 1
        if self._all.strangers[self._address] > _MOST_STRANGERS or self._all.strangers.total() > _MOST_STRANGERS_IN_ALL:
            LOGINS.labels("turned away").inc()
            asyncio.get_running_loop().call_soon(conn.abort)

    def begin_auth(self, username: str) -> bool:
        self._user = username if self._all.entry(username) else "an unknown user"
        if (self._address, self._user) in self._all.locked_out():
            self._turn_away(f"too many failed logins; wait {FAILURE_SECONDS // 60} minutes")
        return True

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_public_key(self, username: str, key: SSHKey) -> bool:
        entry, self._key = self._all.entry(username), line_of(key)
        accepted = bool(entry and self._key in entry.keys and not self._turned_away)
        self._offered += not accepted
        if self._offered >= _MOST_KEYS:
            self._connection.close()
        return accepted

    def auth_completed(self) -> None:
        self._logged_in, self._user = True, self._connection.get_extra_info("username")
        self._all.strangers -= Counter([self._address])
        self._all.connections[self._user] += 1
        if self._all.connections[self._user] > (most := self._most_sessions()):
            return self._turn_away(f"no more than {most} sessions at once")
        LOGINS.labels("accepted").inc()
        log.info("%s: logged in from %s, with the key %s", self._user, self._address, fingerprint(self._key))

    def _most_sessions(self) -> int:
        return entry.max_sessions if (entry := self._all.entry(self._user)) else 0

    def _turn_away(self, why: str) -> None:
        self._turned_away = True
        LOGINS.labels("turned away").inc()
        log.warning("%s: turned away from %s: %s", self._user, self._address, why)
        asyncio.get_running_loop().call_soon(self._connection.disconnect, DISC_TOO_MANY_CONNECTIONS, why)

    def session_requested(self) -> Session:
        if self._turned_away or self._all.sessions[self._user] >= self._most_sessions():
            raise ChannelOpenError(OPEN_RESOURCE_SHORTAGE, f"no more than {self._most_sessions()} sessions at once")
        self._all.sessions[self._user] += 1
        boxes = partial(Boxes, folders=self._all.folders, entry=self._entry, uploads=self._all.uploads[self._user])
        return Session(boxes, partial(self._all.sessions.subtract, [self._user]))

    def _entry(self) -> Registration:
        if (entry := self._all.entry(self._user)) is None or self._key not in entry.keys:
            raise SFTPPermissionDenied("this key is no longer registered")
        return entry

    def connection_lost(self, exc: Exception | None) -> None:
        self._all.open.discard(self._connection)
        if self._logged_in:
            self._all.connections[self._user] -= 1
            log.info("%s: left", self._user)
            return
        self._all.strangers -= Counter([self._address])
        if self._user and not self._turned_away:
            self._all.note_failure(self._address, self._user)
            LOGINS.labels("failed").inc()
            log.warning("%s: failed to log in from %s", self._user, self._address)
