"""Formats 1 and 2 kept the market in a gateway's home. This module defines how it moves to the two services.

The upgrade of a home leaves a table in each service's folder. A service that uses that folder takes the table and
deletes it. To any other, the gateway sends it through Redis.
"""

import json
from collections.abc import Callable
from typing import Any

import polars as pl

from incomevalue.messaging.connection import all_entries
from incomevalue.messaging.events import INGEST, PUBLISHER, Event
from incomevalue.messaging.logs import log

#: quote-ingest's table has a row for each input, in order. `event` is its MarketFileReceived as JSON. `verdict` is its
#: MarketIngested if it was refused or a duplicate. `content` is null if the stored copy was damaged.
INPUTS = pl.Schema({"event": pl.String(), "verdict": pl.String(), "content": pl.Binary()})
#: index-publisher's table has rows as Redis would hold them. Either `key` is a public stream and `name` an entry's id,
#: or `key` is one of the two hashes below and `name` a field.
HISTORY = pl.Schema({"key": pl.String(), "name": pl.String(), "value": pl.Binary()})
#: The hash that gives, for each series and date, the sequence of the newest work that produced its value.
VALUE_SEQUENCES = f"{PUBLISHER}:published"
#: The hash that gives, for each scope that was recomputed in full, the sequence of the work that did so.
SCOPE_SEQUENCES = f"{PUBLISHER}:afresh"
#: The stream on which each service used to answer the gateway. An upgrade can find messages waiting there.
RETIRED_STREAMS = {INGEST: "work.ingested", PUBLISHER: "work.published"}


def forward_leftovers(redis: Any, service: str, convert: Callable[[dict[str, Any]], Event | None]) -> None:
    """Turn each message in a service's retired stream into an event of this format, if it has one, and send that."""
    stream = RETIRED_STREAMS[service]
    for entry_id, fields in all_entries(redis, stream):
        transaction = redis.pipeline().xdel(stream, entry_id)
        try:
            if event := convert(json.loads(fields[b"json"])):
                transaction.xadd(event.destination, event.to_entry())
        except (ValueError, LookupError, TypeError):
            log.error("%s %s is malformed, and is dropped", stream, entry_id)
        transaction.execute()
