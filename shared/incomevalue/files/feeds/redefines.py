"""Reads a layout's `[redefines]` table, which says what rows each description of the same bytes applies to."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

from incomevalue.files.feeds.find_redefines import Conflict, UsedFields, find_conflicts
from incomevalue.files.mainframe.copybook import CobolField, Condition, Copybook, Description, Selection, Variants
from incomevalue.files.mainframe.syntax import FILLER
from incomevalue.files.mainframe.variants import plain_code

ALWAYS = "always"
NEVER = "never"
#: The forms that an answer may take, in the words of a message.
ANSWER_FORMS = f'{{ FIELD = ["CODE", "CODE"] }} for those with such a code, or "{ALWAYS}", or "{NEVER}"'
#: A function that refuses the layout, for the reason that it is given.
Refuse = Callable[[str], NoReturn]
#: The rows that each description applies to, by its name. None stands for no rows, and an empty selection for all.
_Answers = Mapping[str, Selection | None]


def descriptions_in_question(copybook: Copybook, used: UsedFields) -> list[Description]:
    """Return the descriptions whose rows a layout must give if it uses these fields, in the copybook's order."""
    names = set()
    for conflict in find_conflicts(copybook, used):
        names |= {conflict.own.name, conflict.other.name}
    return [description for description in copybook.descriptions if description.name in names]


def read_redefines(table: Mapping[str, Any], copybook: Copybook, used: UsedFields, refuse: Refuse) -> Variants:
    """Check a layout's answers against its copybook, and return what they mean for each field."""
    answers = {name.upper(): _read_answer(name, answer, copybook, refuse) for name, answer in table.items()}
    conflicts = list(find_conflicts(copybook, used))
    unanswered = [item.name for item in descriptions_in_question(copybook, used) if item.name not in answers]
    if unanswered:
        refuse(_ask_for(unanswered, conflicts))
    # FILLER gives the rows in which bytes that no description applies to are left over, and mean nothing.
    filler_rows = answers.pop(FILLER, None)
    applies = _rows_of_fields(answers, copybook, used, refuse)

    otherwise: dict[CobolField, list[Selection]] = {}
    rivals = []
    for field, own, other in conflicts:
        if field not in own.fields:  # it is a group around both descriptions
            if _is_conditional(answers[own.name]) or _is_conditional(answers[other.name]):
                refuse(f"{field.name} is a group whose meaning differs between rows; use the fields in it")
            continue
        if _is_conditional(answers[own.name]):
            otherwise[field] = _rows_of_other_descriptions(field, copybook, answers)
            if filler_rows is not None:
                otherwise[field].append(filler_rows)
        for rival in other.fields:
            if _exclude_each_other(field, rival, applies, used) and (rival, field) not in rivals:
                rivals.append((field, rival))
    return Variants(applies, otherwise, rivals, _selectors([*answers.values(), filler_rows]))


def _is_conditional(rows: Selection | None) -> bool:
    """Say whether an answer depends on a row's codes, and so is neither "always" nor "never"."""
    return bool(rows)


def _ask_for(unanswered: list[str], conflicts: list[Conflict]) -> str:
    """Return the message that asks for the missing answers, with the first conflict that needs one."""
    field, own, other = next(
        conflict for conflict in conflicts if conflict.own.name in unanswered or conflict.other.name in unanswered
    )
    return (
        f"{field.name} may mean something else in some rows, since {own.name} and {other.name} describe the same "
        f"bytes. Under [redefines], say which rows each of these applies to: {', '.join(dict.fromkeys(unanswered))}. "
        f"Write NAME = {ANSWER_FORMS}"
    )


def _rows_of_fields(
    answers: _Answers, copybook: Copybook, used: UsedFields, refuse: Refuse
) -> dict[CobolField, Selection]:
    """Return the rows in which each field is read. A field in nested descriptions must meet the conditions of all.

    A field that is not used is listed too if it applies to some rows only, so that a term in it is not passed over.
    """
    applies: dict[CobolField, Selection] = {}
    for name, rows in answers.items():
        for field in _fields_named(name, _is_conditional(rows), copybook, refuse):
            if rows is None:
                if field in used:
                    refuse(f"{field.name} is used, but [redefines] says that {name} never applies; put it in ignore")
            elif field in used or (_is_conditional(rows) and not field.is_group):
                applies[field] = applies.get(field, ()) + rows
    return applies


def _rows_of_other_descriptions(field: CobolField, copybook: Copybook, answers: _Answers) -> list[Selection]:
    """Return the rows in which another description applies in place of one that has the field."""
    selections = []
    for area in copybook.areas:
        if any(field in description.fields for description in area):
            for description in area:
                rows = answers.get(description.name)
                if rows and field not in description.fields:
                    selections.append(rows)
    return selections


def _exclude_each_other(
    field: CobolField, rival: CobolField, applies: Mapping[CobolField, Selection], used: UsedFields
) -> bool:
    """Say whether a row must be rejected if both fields apply to it.

    Bytes have one meaning in a row. The exception is a field that always applies, whose parts may apply as well.
    """
    if rival not in applies or not rival.overlaps(field):
        return False
    if _is_conditional(applies[field]) and _is_conditional(applies[rival]):
        return True
    smaller, larger = sorted((field, rival), key=lambda either: either.size)
    is_a_part = smaller.size < larger.size and larger.covers(smaller) and not _is_conditional(applies[larger])
    return field in used and rival in used and not is_a_part


def _selectors(answers: Iterable[Selection | None]) -> list[CobolField]:
    """Return the fields that the answers look at, each once."""
    fields = []
    for rows in answers:
        fields += [condition.field for condition in rows or ()]
    return list(dict.fromkeys(fields))


def _fields_named(name: str, is_conditional: bool, copybook: Copybook, refuse: Refuse) -> list[CobolField]:
    """Return the fields that an answer is about.

    Its name is that of a description or, for bytes that change their meaning with no REDEFINES, that of a field.
    """
    items = [description.fields for description in copybook.descriptions if description.name == name]
    if not items:
        items = [[field] for field in copybook.fields if field.name == name and not field.is_group]
    if not items:
        refuse(f"[redefines]: {name} is not a field of the copybook, nor a group that redefines or is redefined")
    if len(items) > 1 and is_conditional:
        refuse(f"[redefines]: the copybook has {len(items)} items named {name}; give each its own name there")
    return [field for fields in items for field in fields]


def _read_answer(name: str, answer: object, copybook: Copybook, refuse: Refuse) -> Selection | None:
    """Return the rows that one line of `[redefines]` gives, or None for no rows."""
    if answer == ALWAYS:
        return ()
    if answer == NEVER:
        return None
    if not isinstance(answer, dict) or not answer:
        refuse(f"[redefines] {name}: must give its rows, as {ANSWER_FORMS}")
    conditions = []
    for selector, listed in answer.items():
        fields = [field for field in copybook.fields if field.name == selector.upper()]
        if len(fields) != 1:
            refuse(f"[redefines] {name}: the copybook has {len(fields) or 'no'} fields named {selector}")
        codes = listed if isinstance(listed, list) else [listed]
        if not codes or not all(type(code) in (str, int) for code in codes):  # isinstance would let `true` through
            refuse(f'[redefines] {name}: {selector} must be a list of codes, such as ["JS", "J5"]')
        conditions.append(Condition(fields[0], frozenset(plain_code(str(code)) for code in codes)))
    return tuple(conditions)
