"""Connecting to the server."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis import Redis, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry

from incomevalue.errors import InputError

#: Consuming stops, silently, if replies are decoded or come in protocol 3.
_OURS_TO_SET = ("decode_responses", "protocol", "socket_timeout")
TIMEOUTS = {"socket_timeout": 30, "socket_connect_timeout": 3}


def clean_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        Redis.from_url(url)
    except ValueError:
        raise InputError("the server's URL must look like redis://user:password@host:6379, or rediss://...") from None
    query = urlencode([(name, value) for name, value in parse_qsl(parts.query) if name not in _OURS_TO_SET])
    return url.partition("?")[0] + (f"?{query}" if query else "")


def connect(url: str, timeout: float = TIMEOUTS["socket_timeout"]) -> Any:
    """A client that does not retry on its own, since a repeated XADD would be written twice."""
    return Redis.from_url(
        clean_url(url), protocol=2, retry=Retry(NoBackoff(), 0), **TIMEOUTS | {"socket_timeout": timeout}
    )


def all_entries(redis: Any, stream: str, page_size: int = 2000) -> Iterator[tuple[str, dict[bytes, bytes]]]:
    start = "-"
    while page := redis.xrange(stream, start, count=page_size):
        yield from ((entry_id.decode(), fields) for entry_id, fields in page)
        start = f"({page[-1][0].decode()}"


def durability_warnings(redis: Any) -> list[str]:
    try:
        info = redis.info("persistence") | redis.info("memory")
    except ResponseError:
        return ["the server will not say whether it keeps data on disk or may evict keys"]
    risks = {
        "the server does not keep every write on disk: set appendonly yes": not info.get("aof_enabled"),
        "the server may evict keys: set maxmemory-policy noeviction": info.get("maxmemory_policy") != "noeviction",
    }
    return [warning for warning, applies in risks.items() if applies]
