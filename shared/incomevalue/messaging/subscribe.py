"""Following the public streams, as a subscriber does."""

import time
from collections.abc import Iterator
from typing import Any

import redis
from redis.exceptions import NoPermissionError

from incomevalue.messaging.events import LATEST, PUBLIC
from incomevalue.messaging.transient import transient_reason


def follow(client: Any, *, replay: bool) -> Iterator[bytes]:
    """The latest values, or with `replay` all of them; and then each new one, across any restart of the server."""
    read_to = dict.fromkeys(PUBLIC.values(), b"0")
    client.ping()
    if not replay:
        for stream in read_to:  # before the latest values are read, so that nothing falls between the two
            read_to[stream] = next((entry_id for entry_id, _ in client.xrevrange(stream, count=1)), b"0")
        yield from (value for _, value in sorted(client.hgetall(LATEST).items()))
    while True:
        try:
            pages = client.xread(read_to, count=500, block=1000)
        except redis.RedisError as error:
            if isinstance(error, NoPermissionError) or not transient_reason(error):
                raise
            time.sleep(1)
            continue
        for stream, entries in pages:
            for entry_id, fields in entries:
                read_to[stream.decode()] = entry_id
                yield fields.get(b"json", b"{}")
