"""A published value is never changed in place: a different one for the same date is a new revision. So is its
withdrawal, which repeats its figures with `withdrawn` set."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, Protocol

from incomevalue.market.published import Publication, Record
from incomevalue.messaging.events import LATEST, PUBLIC, PUBLISHER, Part

_PUBLISHED, _LATEST_DATES = f"{PUBLISHER}:published", f"{PUBLISHER}:latest"
#: For each thing that a withdrawal had worked out afresh, that work's sequence.
_AFRESH = f"{PUBLISHER}:afresh"


class Hashes(Protocol):
    """Where what has been published is remembered."""

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]: ...
    def put(self, key: str, name: str, value: bytes | str) -> None: ...
    def remove(self, key: str, name: str) -> None: ...
    def entries(self, stream: str) -> Iterator[dict[bytes, bytes]]: ...


class _Known(Record):
    format_version: Literal[1] = 1
    sequence: int = 0
    revision: int = 0
    digest: str = ""


def _name(value: Publication) -> str:
    return f"{value.series}:{value.date}"


def _scope(value: Publication) -> str:
    """As in a part's `afresh`."""
    return f"{value.series.partition(':')[0]}:{value.market}:{value.date}"


def revise(values: Sequence[Publication], part: Part, state: Hashes) -> list[Publication]:
    """The values that are news, each with its revision. Those worked out from older quotes than the last are not."""
    scopes = sorted({*map(_scope, values), *part.afresh})
    overtaken = {
        scope for scope, by in zip(scopes, state.get(_AFRESH, scopes), strict=True) if int(by or 0) > part.sequence
    }
    afresh = set(part.afresh) - overtaken
    for scope in afresh:
        state.put(_AFRESH, scope, str(part.sequence))
    history = {_name(value): value for value in _history(afresh, state)}
    supported = {_name(value): value for value in values if _scope(value) not in overtaken}
    unsupported = [
        value.model_copy(update={"withdrawn": True})
        for name, value in history.items()
        if _scope(value) in afresh and name not in supported and not value.withdrawn
    ]
    news = list(_news([*supported.values(), *unsupported], part.sequence, state))
    _keep_latest(news, history | {_name(value): value for value in news}, state)
    return news


def remember(values: Sequence[Publication], sequence: int, state: Hashes) -> None:
    """Values that were published by someone else, oldest first, and that `state` now has among its entries."""
    standing = {}
    for value in values:
        known = _Known.model_validate_json(state.get(_PUBLISHED, [_name(value)])[0] or "{}")
        if value.revision >= known.revision:
            known = _Known(sequence=max(sequence, known.sequence), revision=value.revision, digest=_digest(value))
            state.put(_PUBLISHED, _name(value), known.model_dump_json())
            standing[_name(value)] = value
    withdrawn = {_scope(value) for value in standing.values() if value.withdrawn}
    _keep_latest([*standing.values()], {_name(value): value for value in _history(withdrawn, state)} | standing, state)


def note_of_withdrawals(news: list[Publication]) -> list[str]:
    gone = sorted(f"{value.series} of {value.date}" for value in news if value.withdrawn)
    more = f", and {len(gone) - 5} more" * (len(gone) > 5)
    return [f"withdrawn, since nothing supports them now: {', '.join(gone[:5])}{more}"] * bool(gone)


def _digest(value: Publication) -> str:
    """Fields at their defaults are left out, so that a field added in a later release revises nothing."""
    said = value.model_dump_json(exclude={"revision", *value.DERIVED}, exclude_defaults=True)
    return hashlib.sha256(said.encode()).hexdigest()[:24]


def _history(scopes: set[str], state: Hashes) -> Iterator[Publication]:
    """All that has been published of the kinds in these scopes. Only a withdrawal needs it."""
    for kind, stream in PUBLIC.items():
        if any(scope.startswith(stream.removeprefix("public.")) for scope in scopes):
            for entry in state.entries(stream):
                with suppress(ValueError):  # not one of ours
                    yield kind.model_validate_json(entry.get(b"json", b""))


def _news(values: list[Publication], sequence: int, state: Hashes) -> Iterator[Publication]:
    for value, stored in zip(values, state.get(_PUBLISHED, [*map(_name, values)]), strict=True):
        known = _Known.model_validate_json(stored or "{}")
        if sequence <= known.sequence:
            continue
        digest = _digest(value)
        revision = known.revision + (digest != known.digest)
        state.put(
            _PUBLISHED, _name(value), _Known(sequence=sequence, revision=revision, digest=digest).model_dump_json()
        )
        if revision > known.revision:
            yield value.model_copy(update={"revision": revision})


def _keep_latest(news: list[Publication], known: dict[str, Publication], state: Hashes) -> None:
    """`known` has the news and, if any of it is a withdrawal, all that came before."""
    names = sorted({value.series for value in news})
    newest = {v.series: v for v in sorted(known.values(), key=lambda value: value.date) if not v.withdrawn}
    withdrawn = {value.series for value in news if value.withdrawn}
    for series, latest in zip(names, state.get(_LATEST_DATES, names), strict=True):
        if series not in newest:
            state.remove(_LATEST_DATES, series)
            state.remove(LATEST, series)
        elif series in withdrawn or str(newest[series].date) >= (latest or b"").decode():
            state.put(_LATEST_DATES, series, str(newest[series].date))
            state.put(LATEST, series, newest[series].model_dump_json())
