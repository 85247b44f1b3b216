"""A published value is never changed in place: a different one for the same date is a new revision."""

import hashlib
from collections.abc import Sequence
from typing import Literal

from incomevalue.market.published import Publication, Record
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import LATEST, PUBLISHER

_PUBLISHED, _LATEST_DATES = f"{PUBLISHER}:published", f"{PUBLISHER}:latest"


class _Known(Record):
    format_version: Literal[1] = 1
    sequence: int = 0
    revision: int = 0
    digest: str = ""


def revise(values: Sequence[Publication], sequence: int, state: State) -> list[Publication]:
    """The values that are news, each with its revision. Those worked out from older quotes than the last are not."""
    names = [f"{value.series}:{value.date}" for value in values]
    series = sorted({value.series for value in values})
    latest = {name: (day or b"").decode() for name, day in zip(series, state.get(_LATEST_DATES, series), strict=True)}
    news, newest = [], {}
    for value, name, stored in zip(values, names, state.get(_PUBLISHED, names), strict=True):
        known = _Known.model_validate_json(stored or "{}")
        if sequence <= known.sequence:
            continue
        # Fields at their defaults are left out, so that a field added in a later release revises nothing.
        digest = hashlib.sha256(value.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:24]
        revision = known.revision + (digest != known.digest)
        state.put(_PUBLISHED, name, _Known(sequence=sequence, revision=revision, digest=digest).model_dump_json())
        if revision > known.revision:
            news.append(value.model_copy(update={"revision": revision}))
            if str(value.date) >= latest[value.series]:
                latest[value.series], newest[value.series] = str(value.date), news[-1]
    for name, value in newest.items():
        state.put(_LATEST_DATES, name, latest[name])
        state.put(LATEST, name, value.model_dump_json())
    return news
