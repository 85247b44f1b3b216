"""Each Redis user's rights are derived here, from who sends and who reads each event."""

from collections.abc import Mapping

from incomevalue.messaging.events import (
    CLAIMS,
    DEAD_LETTERS,
    EVENTS,
    GATEWAY,
    LATEST,
    PUBLIC,
    PUBLISHER,
    SERVICES,
    STAMP,
    Answer,
    Event,
)
from incomevalue.messaging.handover import RETIRED_STREAMS
from incomevalue.messaging.heartbeat import heartbeat_key
from incomevalue.messaging.market_reports import REPORTS, MarketReport

USERS = (*SERVICES, "operator", "subscriber", "quoter")

_CONNECT = "+ping +hello +select"
_READ = "+xread +xrange +xrevrange +xlen +xinfo|stream +hget +hmget +hgetall +hkeys"
_MANAGE = "+info +multi +exec +xadd +xdel +xinfo|groups"
_CONSUME = "+xreadgroup +xautoclaim +xclaim +xpending +xack +xgroup|create +eval +type +get +set +incr +hset +hdel"
#: The right to see which services run and how many messages wait in every stream, but not what those hold.
_BACKLOGS = f"(+xlen +xinfo|groups +hkeys +get %R~work.* %R~inbound.* %R~{CLAIMS})"


def password_variable(user: str) -> str:
    """Name the environment variable that holds a user's password."""
    return f"INCOMEVALUE_PASSWORD_{user.upper().replace('-', '_')}"


def acl(passwords: Mapping[str, str]) -> str:
    """Return the text of an ACL file. Give each password as Redis wants it: `>plain` or `#sha256`."""
    # Some versions of Redis replay their log as the default user, and would drop transactions that it may not run.
    lines = ["user default off ~* &* +@all"]
    for user in USERS:
        rights = " ".join(_rights(user))
        lines.append(f"user {user} on {passwords[user]} resetchannels {rights} {_CONNECT}")
    return "\n".join(lines) + "\n"


def _rights(user: str) -> list[str]:
    """List a user's keys and commands. `~` allows reading and writing a key, `%R~` reading, and `%W~` writing."""
    public_keys = [*PUBLIC.values(), LATEST]
    read_public = [f"%R~{key}" for key in public_keys]
    send = [f"%W~{_key_pattern(event)}" for event in EVENTS if user in event.senders and user != event.reader]
    if user == "subscriber":
        return [*read_public, _READ]
    if user == "quoter":
        return [*send, "+xadd"]
    if user == "operator":
        every_stream = [f"~{_key_pattern(event)}" for event in EVENTS]
        return [*every_stream, f"~{DEAD_LETTERS}", *read_public, _READ, _MANAGE, _BACKLOGS]

    own_streams = [f"~{_key_pattern(event)}" for event in EVENTS if event.reader == user]
    rights = [f"~{user}:*", f"~{heartbeat_key(user)}", *own_streams, *send]
    if any(user in report.senders for report in REPORTS):
        rights.append(f"%W~{MarketReport.stream}")
    if user in RETIRED_STREAMS:
        rights.append(f"~{RETIRED_STREAMS[user]}")
    if user == PUBLISHER:
        rights += [f"~{key}" for key in (*public_keys, STAMP)]
    if user == GATEWAY:
        rights += [*read_public, f"%R~{MarketReport.stream}", "+bgrewriteaof"]
    return [*rights, f"%W~{DEAD_LETTERS}", _READ, _MANAGE, _CONSUME, _BACKLOGS]


def _key_pattern(event: type[Event]) -> str:
    """Match an event's streams. An answer has one for each gateway."""
    if issubclass(event, Answer):
        return f"{event.stream}*"
    return event.stream
