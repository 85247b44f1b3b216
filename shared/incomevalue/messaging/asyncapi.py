"""The streams' contracts as AsyncAPI, from the classes that define them."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from incomevalue.messaging.events import EVENTS, GATEWAY, PUBLIC

_ABOUT = (
    "Each message is a Redis stream entry. Its field `json` holds the payload, except that a property whose format is "
    "`binary` is a field of its own. The `public.` streams and `inbound.quotes` keep working from release to release; "
    "the `work.` streams are internal."
)


def asyncapi() -> dict[str, Any]:
    routes: list[tuple[type[BaseModel], str, tuple[str, ...], str]] = [
        *((model, stream, (GATEWAY,), "subscriber") for model, stream in PUBLIC.items()),
        *((event, event.stream, event.senders, event.reader) for event in EVENTS),
    ]
    references, schemas = models_json_schema(
        [(model, "validation") for model, *_ in routes], ref_template="#/components/schemas/{model}"
    )
    channels, operations = {}, {}
    for model, stream, senders, reader in routes:
        channels[stream] = {
            "address": stream,
            "messages": {model.__name__: {"payload": references[model, "validation"]}},
        }
        for action, user in (*(("send", sender) for sender in senders), ("receive", reader)):
            operations[f"{user}.{action}.{stream}"] = {"action": action, "channel": {"$ref": f"#/channels/{stream}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "incomevalue", "version": "1", "description": _ABOUT},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": schemas["$defs"]},
    }
