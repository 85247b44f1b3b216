"""Revision numbers are assigned here.

A published value is never changed in place. A different value for the same date is a new revision. So is a
withdrawal, which repeats the figures with `withdrawn` set.
"""

from collections.abc import Sequence

from incomevalue.market.published import Publication
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import Part
from incomevalue.messaging.handover import SCOPE_SEQUENCES, VALUE_SEQUENCES
from index_publisher.journal import Journal, scope_of


class Sequences:
    """This records the newest work on each value and scope, so that older work is dropped if it comes late or again.

    They are kept in the journal, and copied to Redis for the sake of a journal that must later start from there.
    """

    def __init__(self, journal: Journal, state: State) -> None:
        self._journal = journal
        self._state = state

    def advance(self, key: str, name: str, sequence: int) -> bool:
        """Record that this work has been done. Return whether it is newer than any before it."""
        before = self._journal.raise_sequence(key, name, sequence)
        self._state.put(key, name, str(max(before, sequence)))
        return sequence > before


def revise(values: Sequence[Publication], part: Part, journal: Journal, sequences: Sequences) -> list[Publication]:
    """Add to the journal what a part's values change, each with its next revision, and return those.

    A value is left out if it is unchanged, or if newer work has already produced or withdrawn it. Each published value
    in the part's `afresh` scopes that is not among `values` is withdrawn.
    """
    supported = {}
    for value in values:
        if journal.sequence(SCOPE_SEQUENCES, scope_of(value)) <= part.sequence:
            supported[_name(value)] = value
    withdrawals = []
    for scope in part.afresh:
        if sequences.advance(SCOPE_SEQUENCES, scope, part.sequence):
            unsupported = [value for value in journal.in_force(scope) if _name(value) not in supported]
            withdrawals += [value.model_copy(update={"withdrawn": True}) for value in unsupported]

    revised = []
    for value in (*supported.values(), *withdrawals):
        # An unchanged value still has its sequence recorded, so that older work that arrives late cannot replace it.
        if not sequences.advance(VALUE_SEQUENCES, _name(value), part.sequence):
            continue
        last = journal.last_revision(value)
        if last is None or _figures(last) != _figures(value):
            revision = value.model_copy(update={"revision": last.revision + 1 if last else 1})
            journal.add(revision, revision.model_dump_json().encode())
            revised.append(revision)
    return revised


def _name(value: Publication) -> str:
    return f"{value.series}:{value.date}"


def _figures(value: Publication) -> str:
    """Return what a value says. Fields at their defaults are left out, so that a new field revises nothing."""
    return value.model_dump_json(exclude={"revision", *value.DERIVED}, exclude_defaults=True)
