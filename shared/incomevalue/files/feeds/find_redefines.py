"""Finds the redefinitions in a copybook that may give a field's bytes another meaning.

A copybook does not say why it redefines something. Often the second description is only another view of the first:

    05 PAYMENT     PIC 9(5)V99.
    05 PAYMENT-X   REDEFINES PAYMENT PIC X(7).

But it may hold something else, in some of the records:

    05 GTD-YEARS   PIC 99.
    05 SURV-PCT    REDEFINES GTD-YEARS PIC 99.

A few harmless kinds can be told from their shapes and names: a number as text, and a date, an id, a name or an amount
in its parts. Every other redefinition of a used field is a conflict, which the layout must settle.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.files.feeds.guess_headers import guess_header
from incomevalue.files.mainframe.copybook import MAX_FIELDS, CobolField, Copybook, Description

#: The fields that a layout uses, each with the column of ours that it gives, or with "" if it holds codes.
UsedFields = Mapping[CobolField, str]

_DATE_WORD = r"\b(DATE|DT|DTE|DOB|DOD)\b"
#: The end of a name such as BIRTH-CCYY, B-MM or ISSUE-DAY.
_DATE_PART_ENDING = re.compile(r"\b([CYMD]{2,8}|YR|YEAR|MO|MTH|MON|MONTH|DA|DY|DAY|CENT|CENTURY|JUL|JULIAN)$")
#: What programmers add to a name for another view of the same thing, as in PAYMENT-X or BIRTH-DATE-R.
_VIEW_ENDING = re.compile(r"-(X|9|A|N|R|R?[XN]|AN|NUM|NUMERIC|ALPHA|CHAR|TEXT|RED|REDEF|RDF|PARTS)$")


class Conflict(NamedTuple):
    """Says that a used field's bytes may mean something else in some records."""

    field: CobolField
    #: The description that the field is in, or that is inside the field.
    own: Description
    #: The description that may give the other meaning.
    other: Description


def find_conflicts(copybook: Copybook, used: UsedFields) -> Iterator[Conflict]:
    """Yield a conflict for each used field and each other description that puts its meaning in doubt."""
    for area in copybook.areas:
        for own in area:
            fields = [field for field in used if field in own.fields or field in own.within]
            for field in fields:
                for other in area:
                    if other is not own and _is_in_doubt(field, own, other, used):
                        yield Conflict(field, own, other)


def _is_in_doubt(field: CobolField, own: Description, other: Description, used: UsedFields) -> bool:
    if field in own.fields and _leaves_over(field, other):
        return _has_another_meaning(field, own, other, used)
    # Either the field is a group around both descriptions, or `other` leaves its bytes as filler, which may hold
    # anything. So it is in doubt if the two descriptions differ anywhere.
    return any(_has_another_meaning(leaf, own, other, used) for leaf in own.leaves)


def _has_another_meaning(field: CobolField, own: Description, other: Description, used: UsedFields) -> bool:
    """Say whether `other` gives the bytes of a field in `own` a different meaning."""
    twins = [twin for twin in other.fields if (twin.start, twin.size) == (field.start, field.size)]
    if field in used and any(used[twin] != used[field] for twin in twins if twin in used):
        return True  # the layout itself takes two different things from these bytes
    overlapping = _leaves_over(field, other)
    if not overlapping:
        return False
    counterpart = overlapping[0]
    if len(overlapping) > 1 or not counterpart.covers(field):  # `other` cuts the field up
        return not _only_divides(other, field, used)
    if counterpart in twins and len(_leaves_over(field, own)) == 1:  # one field stands for one field
        return not _are_views_of_one_thing(field, counterpart, used)
    return not _only_divides(own, counterpart, used)  # `own` cuts the counterpart up


def _are_views_of_one_thing(field: CobolField, twin: CobolField, used: UsedFields) -> bool:
    """Say whether two fields with the same bytes are one thing, as PAYMENT and its text PAYMENT-X are."""
    both_are_numbers = field.digits > 0 and twin.digits > 0
    if both_are_numbers and (field.usage, field.decimals) != (twin.usage, twin.decimals):
        return False
    if _stem(field.name) == _stem(twin.name):
        return True
    column = _column_of(field, used)
    if not _is_date_column(column):
        return False
    if twin_column := _column_of(twin, used):
        return twin_column == column
    return bool(_VIEW_ENDING.search(twin.name))


def _only_divides(description: Description, whole: CobolField, used: UsedFields) -> bool:
    """Say whether a description only divides a field into parts, and says nothing else of its bytes."""
    parts = _leaves_over(whole, description)
    if not all(whole.covers(part) and part.size < whole.size for part in parts):
        return False
    if _is_only_storage(whole, description, parts, used):
        return True
    if any(field.usage != "display" for field in (whole, *parts)):  # a packed or binary number has no parts
        return False
    column = _column_of(whole, used)
    if column == "contract_id":  # every row has one, whatever else its parts are used for
        return True
    if any(_is_date(field, used) for field in (whole, *description.fields) if field.covers(whole)):
        return _are_parts_of_the_date(whole, description, parts, used)
    if _is_only_passed_on(column) or "NAME" in whole.name.split("-"):
        return _are_parts_of_a_label(parts, used)
    return _are_parts_of_an_amount(whole, parts, used)


def _is_only_storage(whole: CobolField, description: Description, parts: list[CobolField], used: UsedFields) -> bool:
    """Say whether a field is unused text that only reserves room for the parts.

    It is if the parts are the record itself, as the contract's id among them shows, or if their group bears its name.
    """
    if whole.digits or used.get(whole) or len(parts) < 2:
        return False
    if any(used.get(part) == "contract_id" for part in parts):
        return True
    return whole not in used and _stem(description.name) == _stem(whole.name)


def _are_parts_of_the_date(
    whole: CobolField, description: Description, parts: list[CobolField], used: UsedFields
) -> bool:
    """Say whether the parts are this date's. They are not if one is used or is another term, or they name another."""
    if any(part in used or _is_named_like_another_term(part) for part in parts):
        return False
    if _stem(description.name) == _stem(whole.name):
        return True
    columns = [_column_of(field, used) for field in description.fields if field.overlaps(whole)]
    dates_named = [column for column in columns if _is_date_column(column)]
    if not dates_named:
        return not re.search(f"{_DATE_WORD}$", description.name)  # MATURITY-DATE names a date that we do not know
    this_date = {used.get(whole), _guessed_column(whole.name)}
    # A part's name need not say whose life it is, so BIRTH-YEAR may be part of the joint annuitant's date of birth.
    return any(date in this_date or f"joint_{date}" in this_date for date in dates_named)


def _are_parts_of_a_label(parts: list[CobolField], used: UsedFields) -> bool:
    """Say whether the parts of a name or an id hold nothing that a value could depend on."""
    recognised = [part for part in parts if part in used or _guessed_column(part.name)]
    return all(_is_only_passed_on(_column_of(part, used)) for part in recognised)


def _are_parts_of_an_amount(whole: CobolField, parts: list[CobolField], used: UsedFields) -> bool:
    """Say whether the parts are dollars and cents, or all bear the whole's name, and none is another of our columns."""
    column = _column_of(whole, used)
    if any(_column_of(part, used) not in ("", column) for part in parts):
        return False
    are_dollars_and_cents = [part.size for part in parts] == [whole.size - whole.decimals, whole.decimals]
    bear_its_name = len(parts) > 1 and all(part.name.startswith(f"{_stem(whole.name)}-") for part in parts)
    return are_dollars_and_cents or bear_its_name


def _is_date(field: CobolField, used: UsedFields) -> bool:
    """Say whether a field is a date or a part of one, by the column that it gives or else by its name."""
    if column := used.get(field):
        return _is_date_column(column)
    if _is_date_column(_guessed_column(field.name)):
        return True
    return bool(re.search(_DATE_WORD, field.name) or _DATE_PART_ENDING.search(field.name))


def _is_named_like_another_term(part: CobolField) -> bool:
    """Say whether a supposed part of a date has a name such as GTD-MONTHS."""
    column = _guessed_column(part.name)
    return bool(column) and not _is_date_column(column) and not _DATE_PART_ENDING.search(part.name)


def _leaves_over(field: CobolField, description: Description) -> list[CobolField]:
    """Return those of a description's leaves that share bytes with a field."""
    return [leaf for leaf in description.leaves if leaf.overlaps(field)]


def _stem(name: str) -> str:
    return _VIEW_ENDING.sub("", name)


def _column_of(field: CobolField, used: UsedFields) -> str:
    """Return the column of ours that a field gives, or else the one that its name suggests, or else ""."""
    return used.get(field) or _guessed_column(field.name)


@lru_cache(maxsize=MAX_FIELDS)
def _guessed_column(name: str) -> str:
    guess = guess_header(name)
    return guess.column if guess else ""


def _is_date_column(column: str) -> bool:
    return column in BY_NAME and BY_NAME[column].kind == "date"


def _is_only_passed_on(column: str) -> bool:
    """Say whether a column is a name or an id, which no value depends on."""
    return column in BY_NAME and BY_NAME[column].kind in ("text", "id")
