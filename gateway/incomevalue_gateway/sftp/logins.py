"""This module decides who may log in, and limits failed logins, connections and sessions."""

import asyncio
import time
from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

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
#: The failed logins, as one user from one address within FAILURE_SECONDS, that lock that pair out.
MOST_FAILURES = 10
FAILURE_SECONDS = 600
#: The wrong keys that one connection may offer.
_MOST_WRONG_KEYS = 12
#: The connections that have yet to log in, from one address and from all.
_MOST_UNAUTHENTICATED = 16
_MOST_UNAUTHENTICATED_IN_ALL = 256


class _Failure(NamedTuple):
    time: float
    address: str
    user: str


class Logins:
    """All connections share this. It holds the register, and the counts that the limits apply to."""

    def __init__(self, folders: Folders) -> None:
        self.folders = folders
        self.open_connections: set[SSHServerConnection] = set()
        #: The number of connections that have yet to log in, by address.
        self.unauthenticated = Counter[str]()
        # These three are keyed by user.
        self.connections = Counter[str]()
        self.sessions = Counter[str]()
        self.uploads = defaultdict[str, set[Upload]](set)
        self._failures: list[_Failure] = []
        self._register = Register()
        self._register_version: object = None

    def register(self) -> Register:
        """Return the register, read again if its file has changed. With no file it is empty, and no one can log in."""
        path = self.folders.register
        version: object = "absent"
        if path.exists():
            status = path.stat()
            version = (status.st_ctime_ns, status.st_ino)
        if version != self._register_version:
            self._register = read_register(path) or Register()
            self._register_version = version  # set only after a good read, so that a damaged file fails every time
        return self._register

    def registration(self, user: str) -> Registration | None:
        """Return a user's entry. Return None if it has none, or if the register cannot be read."""
        try:
            return self.register().participants.get(user)
        except (InputError, OSError):  # /health says what is wrong
            return None

    def note_failure(self, address: str, user: str) -> None:
        self._failures = [*self._recent_failures(), _Failure(time.monotonic(), address, user)]

    def _recent_failures(self) -> list[_Failure]:
        since = time.monotonic() - FAILURE_SECONDS
        return [failure for failure in self._failures if failure.time > since]

    def locked_out(self) -> set[tuple[str, str]]:
        """Return each address and user that must wait. This changes nothing, since the metrics' thread calls it too."""
        counts = Counter((failure.address, failure.user) for failure in self._recent_failures())
        return {pair for pair, count in counts.items() if count >= MOST_FAILURES}


class Connection(SSHServer):
    """This handles one connection. asyncssh refuses whatever is not allowed here, such as a password or forwarding."""

    def __init__(self, logins: Logins) -> None:
        self._logins = logins
        self._user = ""
        #: The last key that was offered, as an OpenSSH line. After a login, it is the one that was accepted.
        self._key = ""
        self._wrong_keys = 0
        self._logged_in = False
        self._turned_away = False

    def connection_made(self, conn: SSHServerConnection) -> None:
        self._connection = conn
        self._address = conn.get_extra_info("peername")[0]
        self._logins.open_connections.add(conn)
        counts = self._logins.unauthenticated
        counts[self._address] += 1
        if counts[self._address] > _MOST_UNAUTHENTICATED or counts.total() > _MOST_UNAUTHENTICATED_IN_ALL:
            LOGINS.labels("turned away").inc()
            asyncio.get_running_loop().call_soon(conn.abort)

    def _stop_counting_as_unauthenticated(self) -> None:
        # Subtracting a Counter also drops an address that reaches zero, so addresses do not pile up.
        self._logins.unauthenticated -= Counter([self._address])

    def begin_auth(self, username: str) -> bool:
        """Turn away a user who is locked out. True means that a key is needed."""
        # Unknown names share one count of failures, and stay out of the log.
        self._user = username if self._logins.registration(username) else "an unknown user"
        if (self._address, self._user) in self._logins.locked_out():
            self._turn_away(f"too many failed logins; wait {FAILURE_SECONDS // 60} minutes")
        return True

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_public_key(self, username: str, key: SSHKey) -> bool:
        registration = self._logins.registration(username)
        self._key = line_of(key)
        accepted = registration is not None and self._key in registration.keys and not self._turned_away
        if not accepted:
            self._wrong_keys += 1
        if self._wrong_keys >= _MOST_WRONG_KEYS:
            self._connection.close()
        return accepted

    def auth_completed(self) -> None:
        self._logged_in = True
        self._user = self._connection.get_extra_info("username")
        self._stop_counting_as_unauthenticated()
        self._logins.connections[self._user] += 1
        limit = self._most_sessions()
        if self._logins.connections[self._user] > limit:
            self._turn_away(f"no more than {limit} sessions at once")
            return
        LOGINS.labels("accepted").inc()
        log.info("%s: logged in from %s, with the key %s", self._user, self._address, fingerprint(self._key))

    def _most_sessions(self) -> int:
        registration = self._logins.registration(self._user)
        return registration.max_sessions if registration else 0

    def _turn_away(self, reason: str) -> None:
        self._turned_away = True
        LOGINS.labels("turned away").inc()
        log.warning("%s: turned away from %s: %s", self._user, self._address, reason)
        asyncio.get_running_loop().call_soon(self._connection.disconnect, DISC_TOO_MANY_CONNECTIONS, reason)

    def session_requested(self) -> Session:
        """Open a session. One connection can have several, so they are limited apart from connections."""
        logins = self._logins
        limit = self._most_sessions()
        if self._turned_away or logins.sessions[self._user] >= limit:
            raise ChannelOpenError(OPEN_RESOURCE_SHORTAGE, f"no more than {limit} sessions at once")
        logins.sessions[self._user] += 1
        make_boxes = partial(
            Boxes, folders=logins.folders, registration=self._current_registration, uploads=logins.uploads[self._user]
        )
        return Session(make_boxes, on_end=partial(logins.sessions.subtract, [self._user]))

    def _current_registration(self) -> Registration:
        """Return the user's entry. Fail if the key that it logged in with has since been removed."""
        registration = self._logins.registration(self._user)
        if registration is None or self._key not in registration.keys:
            raise SFTPPermissionDenied("this key is no longer registered")
        return registration

    def connection_lost(self, exc: Exception | None) -> None:
        """Update the counts. A connection that named a user and never logged in is one failure, whatever it tried."""
        self._logins.open_connections.discard(self._connection)
        if self._logged_in:
            self._logins.connections[self._user] -= 1
            log.info("%s: left", self._user)
            return
        self._stop_counting_as_unauthenticated()
        if self._user and not self._turned_away:
            self._logins.note_failure(self._address, self._user)
            LOGINS.labels("failed").inc()
            log.warning("%s: failed to log in from %s", self._user, self._address)
