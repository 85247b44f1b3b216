"""A layout's `[redefines]`: the rows that each description of the same bytes applies to."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from incomevalue.files.feeds.find_redefines import Uses, rivals
from incomevalue.files.mainframe.copybook import CobolField, Condition, Copybook, Description, Rows, Variants
from incomevalue.files.mainframe.variants import plain_code

ALWAYS, NEVER = "always", "never"
#: Names the rows in which bytes that no description applies to are left over, and mean nothing.
FILLER = "FILLER"
ANSWERS = f'{{ FIELD = ["CODE", "CODE"] }} for those with such a code, or "{ALWAYS}", or "{NEVER}"'
Refuse = Callable[[str], NoReturn]


def in_question(copybook: Copybook, uses: Uses) -> list[Description]:
    """The descriptions whose rows a layout with these uses must give, in the copybook's order."""
    names = {one.name for _, own, other in rivals(copybook, uses) for one in (own, other)}
    return [one for area in copybook.areas for one in area if one.name in names]


def read_redefines(table: Mapping[str, Any], copybook: Copybook, uses: Uses, refuse: Refuse) -> Variants:
    """Check a layout's answers against its copybook, and refuse it if one is missing."""
    answers = {name.upper(): _rows(name, answer, copybook, refuse) for name, answer in table.items()}
    in_doubt = list(rivals(copybook, uses))
    if missing := [one.name for one in in_question(copybook, uses) if one.name not in answers]:
        field, own, other = next(found for found in in_doubt if found[1].name in missing or found[2].name in missing)
        refuse(
            f"{field.name} may mean something else in some rows, since {own.name} and {other.name} describe the same "
            f"bytes. Under [redefines], say which rows each of these applies to: {', '.join(dict.fromkeys(missing))}. "
            f"Write NAME = {ANSWERS}"
        )
    filler = answers.pop(FILLER, None)
    applies: dict[CobolField, Rows] = {}
    for name, rows in answers.items():
        for field in _fields_under(name, bool(rows), copybook, refuse):
            if rows is None and field in uses:
                refuse(f"{field.name} is used, but [redefines] says that {name} never applies; put it in ignore")
            if rows is not None and (field in uses or (rows and not field.is_group)):
                applies[field] = (*applies.get(field, ()), *rows)

    otherwise: dict[CobolField, list[Rows]] = {}
    pairs = []
    for field, own, other in in_doubt:
        if field not in own.fields:
            if answers[own.name] or answers[other.name]:
                refuse(f"{field.name} is a group whose meaning differs between rows; use the fields in it")
            continue
        if answers[own.name]:
            otherwise[field] = _rows_of_others(field, copybook, answers)
            if filler is not None:
                otherwise[field].append(filler)
        for rival in (rival for rival in other.fields if rival in applies and rival.overlaps(field)):
            if _exclude_each_other(field, rival, applies, uses) and (rival, field) not in pairs:
                pairs.append((field, rival))
    conditions = [condition for rows in (*answers.values(), filler) for condition in rows or ()]
    return Variants(applies, otherwise, pairs, list(dict.fromkeys(condition.field for condition in conditions)))


def _rows_of_others(field: CobolField, copybook: Copybook, answers: Mapping[str, Rows | None]) -> list[Rows]:
    """The rows in which another description applies instead of one that has the field."""
    around = [area for area in copybook.areas if any(field in one.fields for one in area)]
    others = [answers.get(one.name) for area in around for one in area if field not in one.fields]
    return [rows for rows in others if rows]


def _exclude_each_other(one: CobolField, other: CobolField, applies: Mapping[CobolField, Rows], uses: Uses) -> bool:
    """A field that always applies may have parts that do too. Otherwise bytes have one meaning in a row."""
    if applies[one] and applies[other]:
        return True
    part, whole = sorted((one, other), key=lambda field: field.size)
    is_a_part = part.size < whole.size and whole.covers(part) and not applies[whole]
    return one in uses and other in uses and not is_a_part


def _fields_under(name: str, is_conditional: bool, copybook: Copybook, refuse: Refuse) -> list[CobolField]:
    """A name is that of a description or, for bytes that change their meaning with no REDEFINES, of a field."""
    found = [one.fields for area in copybook.areas for one in area if one.name == name]
    found = found or [[field] for field in copybook.fields if field.name == name and not field.is_group]
    if not found:
        refuse(f"[redefines]: {name} is not a field of the copybook, nor a group that redefines or is redefined")
    if len(found) > 1 and is_conditional:
        refuse(f"[redefines]: the copybook has {len(found)} items named {name}; give each its own name there")
    return [field for fields in found for field in fields]


def _rows(name: str, answer: object, copybook: Copybook, refuse: Refuse) -> Rows | None:
    """None stands for no rows."""
    if answer in (ALWAYS, NEVER):
        return () if answer == ALWAYS else None
    if not isinstance(answer, dict) or not answer:
        refuse(f"[redefines] {name}: must give its rows, as {ANSWERS}")
    conditions = []
    for selector, listed in answer.items():
        fields = [field for field in copybook.fields if field.name == selector.upper()]
        if len(fields) != 1:
            refuse(f"[redefines] {name}: the copybook has {len(fields) or 'no'} fields named {selector}")
        codes = listed if isinstance(listed, list) else [listed]
        if not codes or not all(type(code) in (str, int) for code in codes):
            refuse(f'[redefines] {name}: {selector} must be a list of codes, such as ["JS", "J5"]')
        conditions.append(Condition(fields[0], frozenset(plain_code(str(code)) for code in codes)))
    return tuple(conditions)
