"""The streams are described here as AsyncAPI, from the classes that define their messages."""

from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from incomevalue.messaging.events import EVENTS, PUBLIC, PUBLISHER
from incomevalue.messaging.market_reports import REPORTS

_ABOUT = (
    "Each message is a Redis stream entry. Its field `json` holds the payload, except that a property whose format is "
    "`binary` is a field of its own. The `public.` streams and `inbound.quotes` keep working from release to release; "
    "the `work.` streams are internal."
)


class _Route(NamedTuple):
    model: type[BaseModel]
    stream: str
    senders: tuple[str, ...]
    reader: str


def asyncapi() -> dict[str, Any]:
    """Return the AsyncAPI document, ready to be written as JSON."""
    routes = [_Route(model, stream, (PUBLISHER,), "subscriber") for model, stream in PUBLIC.items()]
    routes += [_Route(event, event.stream, event.senders, event.reader) for event in (*EVENTS, *REPORTS)]
    references, schemas = models_json_schema(
        [(route.model, "validation") for route in routes], ref_template="#/components/schemas/{model}"
    )
    channels: dict[str, dict[str, Any]] = {}
    operations = {}
    for model, stream, senders, reader in routes:
        messages = channels.setdefault(stream, {"address": stream, "messages": {}})["messages"]
        messages[model.__name__] = {"payload": references[model, "validation"]}
        channel = {"$ref": f"#/channels/{stream}"}
        for sender in senders:
            operations[f"{sender}.send.{stream}"] = {"action": "send", "channel": channel}
        operations[f"{reader}.receive.{stream}"] = {"action": "receive", "channel": channel}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "incomevalue", "version": "1", "description": _ABOUT},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": schemas["$defs"]},
    }
