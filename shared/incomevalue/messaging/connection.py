"""This module connects to Redis, directly or through Sentinels, and checks that it is fit for use."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis import ReadOnlyError, Redis, RedisError, ResponseError, Sentinel
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from incomevalue.errors import InputError

#: Options that a URL may not override. Consuming stops, silently, if replies are decoded or come in protocol 3.
_RESERVED_OPTIONS = ("decode_responses", "protocol", "socket_timeout")
TIMEOUTS = {"socket_timeout": 30, "socket_connect_timeout": 3}
#: A Sentinel URL. The groups are the scheme, the login, the hosts, the primary's name, the database and the query.
_SENTINEL_URL = re.compile(r"(rediss?)\+sentinel://(.*@)?([^/@]+)/([\w.-]+)(/\d+)?(?:\?(.*))?")
_SENTINEL_PORT = 26379


@dataclass(frozen=True)
class Address:
    """This says where Redis is. If there are `sentinels`, they give the host, and the URL gives only the rest."""

    url: str
    sentinels: Sequence[tuple[str, int]] = ()
    #: The name by which the Sentinels know the primary.
    primary: str = ""
    #: The options for connecting to the Sentinels themselves.
    sentinel_options: dict[str, Any] = field(default_factory=dict)


def address_of(url: str) -> Address:
    """Parse and validate a URL. The error does not quote it, since it may hold a password."""
    try:
        if match := _SENTINEL_URL.fullmatch(url):
            return _sentinel_address(*match.groups(""))
        return Address(_validated(url))
    except InputError:
        raise
    except ValueError:
        raise InputError(
            "the server's URL must look like redis://user:password@host:6379, or "
            "redis+sentinel://user:password@host1:26379,host2:26379/NAME; with rediss for TLS"
        ) from None


def _validated(url: str, *leave_out: str) -> str:
    """Check each of a URL's options, and return the URL without the reserved ones or those in `leave_out`."""
    Redis.from_url(url)  # raises ValueError if it is malformed
    base = url.partition("?")[0]
    dropped = (*_RESERVED_OPTIONS, *leave_out)
    query = [(name, value) for name, value in parse_qsl(urlsplit(url).query) if name not in dropped]
    for name, value in query:
        try:
            Redis.from_url(f"{base}?{urlencode({name: value})}").connection_pool.make_connection()  # does not connect
        except (TypeError, RedisError):
            raise InputError(
                f"the server's URL cannot have the option {name} as it is given. Check its spelling and its value; "
                "ssl_ options need rediss, and sentinel_ options need +sentinel"
            ) from None
    if not query:
        return base
    return f"{base}?{urlencode(query)}"


def _sentinel_address(scheme: str, login: str, hosts: str, primary: str, database: str, query: str) -> Address:
    """Build an address from a Sentinel URL's parts. Sentinels have their own login, and the primary's TLS options."""
    sentinels = [urlsplit(f"//{host}") for host in hosts.split(",")]
    url = f"{scheme}://{login}{primary}{database}?{query}"
    parsed = parse_url(url)  # type: ignore[no-untyped-call]
    options = {"username": parsed.get("sentinel_username"), "password": parsed.get("sentinel_password")}
    if scheme == "rediss":
        options["ssl"] = True
        options |= {name: value for name, value in parsed.items() if name.startswith("ssl_")}
    return Address(
        url=_validated(url, "sentinel_username", "sentinel_password"),
        sentinels=[(sentinel.hostname or "", sentinel.port or _SENTINEL_PORT) for sentinel in sentinels],
        primary=primary,
        sentinel_options=options | {"protocol": 2, "socket_timeout": 1, "socket_connect_timeout": 1},
    )


def connect(url: str, timeout: float = TIMEOUTS["socket_timeout"]) -> Any:
    """Return a client that does not retry on its own, since a repeated XADD would be written twice.

    The client drops a connection that answers READONLY, so that its next connection finds the new primary.
    """
    address = address_of(url)
    no_retry = Retry(NoBackoff(), 0)
    options: dict[str, Any] = {
        "protocol": 2,
        "retry": no_retry,
        "retry_on_error": [ReadOnlyError],
        **TIMEOUTS,
        "socket_timeout": timeout,
    }
    if not address.sentinels:
        return Redis.from_url(address.url, **options)
    parsed = parse_url(address.url)  # type: ignore[no-untyped-call]
    options |= {name: value for name, value in parsed.items() if name not in ("host", "connection_class")}
    sentinel_options = address.sentinel_options | {"retry": no_retry}
    sentinels: Any = Sentinel(address.sentinels, sentinel_kwargs=sentinel_options, **options)
    return sentinels.master_for(address.primary, ssl=address.url.startswith("rediss"))


def all_entries(redis: Any, stream: str, page_size: int = 2000) -> Iterator[tuple[str, dict[bytes, bytes]]]:
    """Yield the id and the fields of each entry in a stream, oldest first."""
    start = "-"
    while page := redis.xrange(stream, start, count=page_size):
        for entry_id, fields in page:
            yield entry_id.decode(), fields
        last_id = page[-1][0].decode()
        start = f"({last_id}"  # the bracket means "after"


def check_redis(redis: Any) -> list[str]:
    """Raise InputError if we cannot work with this Redis. Otherwise return a warning for each way it may lose data."""
    try:
        info = redis.info()
    except ResponseError:
        return ["the server will not say whether it keeps data on disk or may evict keys"]
    mode = info.get("redis_mode") or info.get("server_mode")
    if mode == "cluster" or info.get("cluster_enabled"):
        raise InputError("the server is in cluster mode, which is not supported: use a standalone one, or Sentinel")
    if mode == "sentinel":
        raise InputError("that is a Sentinel's address; write it as redis+sentinel://user:password@host:26379/NAME")
    major_version = int(str(info.get("redis_version", 7)).split(".")[0])
    if major_version < 7:
        raise InputError("the server must be Redis 7 or later, or Valkey")

    sync_policy = "always"
    with suppress(ResponseError):  # our own users may not ask, since the same right would show them its passwords
        sync_policy = redis.config_get("appendfsync").get("appendfsync", sync_policy)
    warnings = []
    if not info.get("aof_enabled"):
        warnings.append("the server does not keep every write on disk: set appendonly yes")
    elif sync_policy != "always":
        warnings.append("the server does not sync every write: set appendfsync always")
    if info.get("maxmemory_policy") != "noeviction":
        warnings.append("the server may evict keys: set maxmemory-policy noeviction")
    return warnings
