"""These functions wait for Redis and the services to become ready, and say why if they do not."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from redis import AuthenticationError, RedisError

from incomevalue.defaults import COMPILING_THE_ENGINE, LOADING_THE_ENGINE
from incomevalue.errors import InputError, without_password
from incomevalue.messaging.connection import check_redis, connect
from incomevalue.messaging.monitor import health
from incomevalue.messaging.transient import DENIED
from incomevalue_cli.launch.ports import port_of
from incomevalue_cli.launch.processes import Child

_START_SECONDS = 240
_CONNECT_SECONDS = 5


def await_embedded_redis(child: Child, url: str) -> bool:
    """Wait until the child itself answers at the URL. Return False if it dies or takes too long."""
    # Another program may have the port. It may answer in the child's place, or never answer at all.
    with connect(url, timeout=1) as redis:
        while child.process.poll() is None and time.monotonic() - child.started < _START_SECONDS:
            with suppress(RedisError):
                if redis.ping() and redis.info("server")["process_id"] == child.process.pid:
                    return True
            time.sleep(0.02)
    return False


def await_usable_redis(url: str) -> list[str]:
    """Wait briefly for Redis to answer, and return any warnings about it. Raise InputError if it cannot be used."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    with connect(url) as redis:
        while True:
            try:
                redis.ping()
                break
            except RedisError as error:
                if isinstance(error, AuthenticationError) or time.monotonic() > deadline:
                    raise InputError(without_password(f"cannot use the server at {url} ({error})")) from None
                time.sleep(0.1)
        return check_redis(redis)


def await_services(children: Sequence[Child], say: Callable[[str], None], *, share_one_user: bool) -> None:
    """Wait until every service is healthy. Raise InputError if any child dies, or a service takes too long.

    However long the engine takes to compile, the time allowed counts only from when it is ready.
    """
    starting = [child for child in children if child.sockets]  # a service's first socket is for its /health
    deadline = time.monotonic() + _START_SECONDS
    has_said_compiling = False
    while starting:
        replies = [health(port_of(child.sockets[0])) for child in starting]
        if COMPILING_THE_ENGINE in replies and not has_said_compiling:
            has_said_compiling = True
            say(COMPILING_THE_ENGINE)
        if COMPILING_THE_ENGINE in replies or LOADING_THE_ENGINE in replies:
            deadline = time.monotonic() + _START_SECONDS
        for child in children:
            if child.process.poll() is not None:
                raise InputError(describe_failed_start(child))

        unready = [(child, reply) for child, reply in zip(starting, replies, strict=True) if reply != "ok"]
        for child, reply in unready:
            if share_one_user and DENIED in reply:
                raise InputError(
                    f"the server denies {child.name} a right. `up --redis` gives one user to every service, so that "
                    "user needs all their rights, as with the ACL line `user NAME on >PASSWORD ~* &* +@all`"
                )
        if unready and time.monotonic() > deadline:
            child, reply = unready[0]
            failure = describe_failed_start(child)
            raise InputError(f"{failure}\nafter {_START_SECONDS} seconds, it says: {reply or 'nothing'}")
        starting = [child for child, _ in unready]
        time.sleep(0.05)


def describe_failed_start(child: Child) -> str:
    """Say that a child did not start, and quote the end of its log."""
    lines = [f"{child.name} did not start; {child.log} ends:"]
    if child.log:
        lines += child.log.read_text(errors="replace").splitlines()[-3:]
    return "\n".join(lines)
