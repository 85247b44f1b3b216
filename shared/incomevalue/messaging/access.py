"""Who may do what on the server. The rights follow from who sends and who reads each event."""

from collections.abc import Mapping

from incomevalue.messaging.events import CLAIMS, DEAD_LETTERS, EVENTS, GATEWAY, LATEST, PUBLIC, SERVICES, Answer, Event

USERS = (*SERVICES, "operator", "subscriber", "quoter")

_CONNECT = "+ping +hello +select"
_READ = "+xread +xrange +xrevrange +xlen +xinfo|stream +hget +hmget +hgetall +hkeys"
_MANAGE = "+info +multi +exec +xadd +xdel +xinfo|groups"
_CONSUME = "+xreadgroup +xautoclaim +xclaim +xpending +xack +xgroup|create +eval +type +get +set +incr +hset +hdel"
#: How much waits in every stream, but not what.
_BACKLOGS = f"(+xlen +xinfo|groups +hkeys %R~work.* %R~inbound.* %R~{CLAIMS})"


def password_variable(user: str) -> str:
    return f"INCOMEVALUE_PASSWORD_{user.upper().replace('-', '_')}"


def acl(passwords: Mapping[str, str]) -> str:
    """An ACL file. Each password is given as the server wants it: `>plain` or `#sha256`."""
    # Some servers replay their log as the default user, and would drop transactions that it may not run.
    lines = ["user default off ~* &* +@all"]
    lines += [f"user {user} on {passwords[user]} resetchannels {_rights(user)} {_CONNECT}" for user in USERS]
    return "\n".join([*lines, ""])


def _rights(user: str) -> str:
    public = [*PUBLIC.values(), LATEST]
    sends = [f"%W~{_keys(event)}" for event in EVENTS if user in event.senders and user != event.reader]
    if user == "subscriber":
        return " ".join([*(f"%R~{key}" for key in public), _READ])
    if user == "quoter":
        return " ".join([*sends, "+xadd"])
    if user == "operator":
        keys = [*(f"~{_keys(event)}" for event in EVENTS), f"~{DEAD_LETTERS}", *(f"%R~{key}" for key in public)]
        return " ".join([*keys, _READ, _MANAGE, _BACKLOGS])
    keys = [f"~{user}:*", *(f"~{_keys(event)}" for event in EVENTS if event.reader == user), *sends]
    keys += [*(f"~{key}" for key in public), "+bgrewriteaof"] if user == GATEWAY else []
    return " ".join([*keys, f"%W~{DEAD_LETTERS}", _READ, _MANAGE, _CONSUME, _BACKLOGS])


def _keys(event: type[Event]) -> str:
    return event.stream + "*" * issubclass(event, Answer)
