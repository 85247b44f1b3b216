"""This module follows the public streams, as a subscriber does."""

import time
from collections.abc import Iterator
from typing import Any

import redis
from redis.exceptions import NoPermissionError

from incomevalue.messaging.events import CALCULATED, LATEST
from incomevalue.messaging.transient import transient_reason


def follow(client: Any, *, replay: bool) -> Iterator[bytes]:
    """Yield the JSON of each series' latest value, or with `replay` of every value, and then of each new one.

    It never ends, and waits out transient errors such as a restart of Redis.
    """
    read_to = dict.fromkeys(CALCULATED.values(), b"0")
    client.ping()
    if not replay:
        # The streams' ends are noted before the latest values are read, so that nothing falls between the two.
        for stream in read_to:
            if newest := client.xrevrange(stream, count=1):
                read_to[stream], _ = newest[0]
        for _, value in sorted(client.hgetall(LATEST).items()):
            yield value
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
