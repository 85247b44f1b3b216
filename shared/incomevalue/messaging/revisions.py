"""Revision numbers are assigned here.

A published value is never changed in place. A different value for the same date is a new revision. So is a
withdrawal, which repeats the figures with `withdrawn` set.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Literal, Protocol

from incomevalue.market.published import Publication, Record
from incomevalue.messaging.events import LATEST, PUBLIC, PUBLISHER, Part

#: The hash of each value's `_LastPublished`, by series and date.
_PUBLISHED = f"{PUBLISHER}:published"
#: The hash of each series' latest date.
_LATEST_DATES = f"{PUBLISHER}:latest"
#: The hash that gives, for each scope that was recomputed in full, the sequence of the work that did so.
_AFRESH = f"{PUBLISHER}:afresh"
_MOST_NAMED = 5


class Hashes(Protocol):
    """This store remembers what has been published. It is the gateway's journal, or a service's state in Redis."""

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]: ...
    def put(self, key: str, name: str, value: bytes | str) -> None: ...
    def remove(self, key: str, name: str) -> None: ...
    def entries(self, stream: str) -> Iterator[dict[bytes, bytes]]: ...


class _LastPublished(Record):
    """This is stored for each series and date. The defaults stand for a value that was never published."""

    format_version: Literal[1] = 1
    #: The sequence of the newest work that produced the value.
    sequence: int = 0
    revision: int = 0
    digest: str = ""


def _name(value: Publication) -> str:
    return f"{value.series}:{value.date}"


def _by_name(values: Iterable[Publication]) -> dict[str, Publication]:
    """Key values by series and date. Of two with the same key, the later is kept."""
    return {_name(value): value for value in values}


def _scope(value: Publication) -> str:
    """Name a value's kind, market and date, in the form that a part's `afresh` uses."""
    kind = value.series.partition(":")[0]
    return f"{kind}:{value.market}:{value.date}"


def revise(values: Sequence[Publication], part: Part, state: Hashes) -> list[Publication]:
    """Return what a part's values add to the published history, each with its revision, and record that in `state`.

    A value is left out if it is unchanged, or if newer work has already produced or withdrawn it. The result also
    withdraws each published value in the part's `afresh` scopes that is not among `values`.
    """
    scopes = sorted({_scope(value) for value in values}.union(part.afresh))
    overtaken = set()
    for scope, sequence in zip(scopes, state.get(_AFRESH, scopes), strict=True):
        if int(sequence or 0) > part.sequence:
            overtaken.add(scope)
    afresh = set(part.afresh) - overtaken
    for scope in afresh:
        state.put(_AFRESH, scope, str(part.sequence))

    history = _by_name(_history(afresh, state))
    supported = _by_name(value for value in values if _scope(value) not in overtaken)
    withdrawals = []
    for name, value in history.items():
        if _scope(value) in afresh and name not in supported and not value.withdrawn:
            withdrawals.append(value.model_copy(update={"withdrawn": True}))
    revised = _assign_revisions([*supported.values(), *withdrawals], part.sequence, state)
    _update_latest(revised, history | _by_name(revised), state)
    return revised


def remember(values: Sequence[Publication], sequence: int, state: Hashes) -> None:
    """Record values that someone else published, so that our own revisions follow on from theirs.

    The values must be given oldest first, and must already be among the entries of `state`.
    """
    in_force = {}
    for value in values:
        (stored,) = state.get(_PUBLISHED, [_name(value)])
        last = _LastPublished.model_validate_json(stored or "{}")
        if value.revision >= last.revision:
            last = _LastPublished(sequence=max(sequence, last.sequence), revision=value.revision, digest=_digest(value))
            state.put(_PUBLISHED, _name(value), last.model_dump_json())
            in_force[_name(value)] = value
    withdrawn_scopes = {_scope(value) for value in in_force.values() if value.withdrawn}
    history = _by_name(_history(withdrawn_scopes, state))
    _update_latest(list(in_force.values()), history | in_force, state)


def note_of_withdrawals(revised: list[Publication]) -> list[str]:
    """Return a note that names the withdrawals among some values, or no note if there are none."""
    withdrawn = sorted(f"{value.series} of {value.date}" for value in revised if value.withdrawn)
    if not withdrawn:
        return []
    note = f"withdrawn, since nothing supports them now: {', '.join(withdrawn[:_MOST_NAMED])}"
    if len(withdrawn) > _MOST_NAMED:
        note += f", and {len(withdrawn) - _MOST_NAMED} more"
    return [note]


def _digest(value: Publication) -> str:
    """Hash a value's figures. Fields at their defaults are left out, so that a new release's field revises nothing."""
    figures = value.model_dump_json(exclude={"revision", *value.DERIVED}, exclude_defaults=True)
    return hashlib.sha256(figures.encode()).hexdigest()[:24]


def _history(scopes: set[str], state: Hashes) -> Iterator[Publication]:
    """Yield all that has been published of the kinds in these scopes. It is slow, and only a withdrawal needs it."""
    for kind, stream in PUBLIC.items():
        if any(scope.startswith(stream.removeprefix("public.")) for scope in scopes):
            for entry in state.entries(stream):
                with suppress(ValueError):  # the entry is not a publication
                    yield kind.model_validate_json(entry.get(b"json", b""))


def _assign_revisions(values: list[Publication], sequence: int, state: Hashes) -> list[Publication]:
    """Return the values that have changed, each with its next revision.

    An unchanged value still has its sequence recorded, so that older work that arrives late cannot replace it.
    """
    revised = []
    names = [_name(value) for value in values]
    for name, value, stored in zip(names, values, state.get(_PUBLISHED, names), strict=True):
        last = _LastPublished.model_validate_json(stored or "{}")
        if sequence <= last.sequence:
            continue
        digest = _digest(value)
        revision = last.revision
        if digest != last.digest:
            revision += 1
            revised.append(value.model_copy(update={"revision": revision}))
        record = _LastPublished(sequence=sequence, revision=revision, digest=digest)
        state.put(_PUBLISHED, name, record.model_dump_json())
    return revised


def _update_latest(revised: list[Publication], candidates: dict[str, Publication], state: Hashes) -> None:
    """Update the latest value of each series that has been revised.

    `candidates` must hold the revised values. If any is a withdrawal, it must also hold all the earlier values, since
    one of those may become the latest again.
    """
    newest = {}
    for value in sorted(candidates.values(), key=lambda value: value.date):
        if not value.withdrawn:
            newest[value.series] = value
    with_withdrawals = {value.series for value in revised if value.withdrawn}
    names = sorted({value.series for value in revised})
    for series, stored in zip(names, state.get(_LATEST_DATES, names), strict=True):
        latest_date = (stored or b"").decode()
        if series not in newest:
            state.remove(_LATEST_DATES, series)
            state.remove(LATEST, series)
        elif series in with_withdrawals or str(newest[series].date) >= latest_date:
            state.put(_LATEST_DATES, series, str(newest[series].date))
            state.put(LATEST, series, newest[series].model_dump_json())
