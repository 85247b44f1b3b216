"""Finding the redefinitions in a copybook that may give a field's bytes another meaning.

A copybook does not say why it redefines something. A few uses can be told from their shape and their names: a date, an
id or an amount in its parts, and a number as text. Every other is a question for the layout.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.files.feeds.guess_headers import guess
from incomevalue.files.mainframe.copybook import MAX_FIELDS, CobolField, Copybook, Description

#: The fields that a layout uses, each with the column of ours that it gives, or "" if it gives them through codes.
Uses = Mapping[CobolField, str]

_DATE = re.compile(r"\b(DATE|DT|DTE|DOB|DOD)\b")
_PART_OF_A_DATE = re.compile(r"\b([CYMD]{2,8}|YR|YEAR|MO|MTH|MON|MONTH|DA|DY|DAY|CENT|CENTURY|JUL|JULIAN)$")
#: What programmers add to a name for another view of the same thing.
_VIEW = re.compile(r"-(X|9|A|N|R|R?[XN]|AN|NUM|NUMERIC|ALPHA|CHAR|TEXT|RED|REDEF|RDF|PARTS)$")
#: The kinds of column that no value depends on.
_PASSED_ON = ("text", "id")


def rivals(copybook: Copybook, uses: Uses) -> Iterator[tuple[CobolField, Description, Description]]:
    """Each used field that is in doubt, the description that it belongs to, and another that gives it a rival."""
    for area in copybook.areas:
        for own in area:
            for field in (field for field in uses if field in own.fields or field in own.within):
                for other in area:
                    if other is not own and _is_in_doubt(field, own, other, uses):
                        yield field, own, other


def _is_in_doubt(field: CobolField, own: Description, other: Description, uses: Uses) -> bool:
    if field in own.fields and any(field.overlaps(leaf) for leaf in other.leaves):
        return _means_something_else(field, own, other, uses)
    # The other leaves its bytes as filler. Those may hold anything, in rows where the two differ elsewhere.
    return any(_means_something_else(leaf, own, other, uses) for leaf in own.leaves)


def _means_something_else(field: CobolField, own: Description, other: Description, uses: Uses) -> bool:
    twins = [one for one in other.fields if one.covers(field) and field.covers(one)]
    if field in uses and any(uses[one] != uses[field] for one in twins if one in uses):
        return True
    theirs = [leaf for leaf in other.leaves if leaf.overlaps(field)]
    if not theirs:
        return False
    if len(theirs) > 1 or not theirs[0].covers(field):
        return not _is_in_parts(field, other, uses)
    if theirs[0] in twins and sum(leaf.overlaps(field) for leaf in own.leaves) == 1:
        return not _is_another_view(field, theirs[0], uses)
    return not _is_in_parts(theirs[0], own, uses)


def _is_another_view(one: CobolField, other: CobolField, uses: Uses) -> bool:
    """Whether two fields with the same bytes are one thing, such as PAYMENT and its text, PAYMENT-X."""
    if one.digits and other.digits and (one.usage, one.decimals) != (other.usage, other.decimals):
        return False
    if _stem(one.name) == _stem(other.name):
        return True
    column, others = _column(one, uses), _column(other, uses)
    only_a_view = not others and bool(_VIEW.search(other.name))
    return _kind(column) == "date" and (column == others or only_a_view)


def _is_in_parts(whole: CobolField, divided: Description, uses: Uses) -> bool:
    """Whether a description only divides the whole into parts, and says nothing else of its bytes."""
    parts = [leaf for leaf in divided.leaves if leaf.overlaps(whole)]
    if not all(whole.covers(part) and part.size < whole.size for part in parts):
        return False
    if _is_only_storage(whole, divided, parts, uses):
        return True
    if any(field.usage != "display" for field in (whole, *parts)):
        return False
    column = _column(whole, uses)
    if column == "contract_id":  # every row has one, whatever else its parts are used for
        return True
    if any(_is_a_date(field, uses) for field in (whole, *divided.fields) if field.covers(whole)):
        return _are_parts_of_the_date(whole, divided, parts, uses)
    if _kind(column) in _PASSED_ON or "NAME" in whole.name.split("-"):
        passed_on = [_kind(_column(part, uses)) in _PASSED_ON for part in parts if part in uses or _guessed(part.name)]
        return all(passed_on)
    is_dollars_and_cents = [part.size for part in parts] == [whole.size - whole.decimals, whole.decimals]
    bear_its_name = len(parts) > 1 and all(part.name.startswith(f"{_stem(whole.name)}-") for part in parts)
    return (is_dollars_and_cents or bear_its_name) and all(_column(part, uses) in ("", column) for part in parts)


def _is_only_storage(whole: CobolField, divided: Description, parts: list[CobolField], uses: Uses) -> bool:
    """Whether the whole is plain text that nothing uses, under fields that bear its name or are the record itself."""
    if whole.digits or uses.get(whole) or len(parts) < 2:
        return False
    if any(uses.get(part) == "contract_id" for part in parts):
        return True
    return whole not in uses and _stem(divided.name) == _stem(whole.name)


def _is_a_date(field: CobolField, uses: Uses) -> bool:
    if uses.get(field):
        return _kind(uses[field]) == "date"
    return bool(_kind(_guessed(field.name)) == "date" or _DATE.search(field.name) or _PART_OF_A_DATE.search(field.name))


def _are_parts_of_the_date(whole: CobolField, divided: Description, parts: list[CobolField], uses: Uses) -> bool:
    """They are not if one of them is a term of the contract, or if their names speak of another date."""
    known_as = {uses.get(whole, ""), _guessed(whole.name)} - {""}
    for part in parts:
        is_a_term = _guessed(part.name) and _kind(_guessed(part.name)) != "date"
        if part in uses or (is_a_term and not _PART_OF_A_DATE.search(part.name)):
            return False
    if _stem(divided.name) == _stem(whole.name):
        return True
    named = [_column(field, uses) for field in divided.fields if field.overlaps(whole)]
    if dates := [name for name in named if _kind(name) == "date"]:
        return any(_is_alike(name, known) for name in dates for known in known_as)
    return not re.search(f"{_DATE.pattern}$", divided.name)


def _is_alike(one: str, other: str) -> bool:
    """A part's name need not say whose life it is."""
    return one == other or f"joint_{one}" == other


def _stem(name: str) -> str:
    return _VIEW.sub("", name)


def _column(field: CobolField, uses: Uses) -> str:
    return uses.get(field) or _guessed(field.name)


@lru_cache(maxsize=MAX_FIELDS)
def _guessed(name: str) -> str:
    found = guess(name)
    return found.column if found else ""


def _kind(column: str) -> str:
    return BY_NAME[column].kind if column in BY_NAME else ""
