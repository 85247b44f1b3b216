"""A COBOL copybook: where each field of a record lies, and how it is held. Sizes are those of IBM's compilers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, NoReturn

from incomevalue.errors import FormatError

MAX_FIELDS, MAX_RECORD_BYTES, MAX_DIGITS = 5000, 32_760, 18
Usage = Literal["display", "packed", "binary", "native"]

_USAGES: dict[str, Usage] = {
    "DISPLAY": "display",
    **dict.fromkeys(("COMP-3", "PACKED-DECIMAL"), "packed"),
    **dict.fromkeys(("COMP", "COMP-4", "BINARY"), "binary"),
    "COMP-5": "native",
}
#: Words that do not change where a field lies or how it is held.
_HARMLESS = {"IS", "ARE", "USAGE", "SIGN", "CHARACTER", "TIMES", "JUST", "JUSTIFIED", "RIGHT", "BLANK", "WHEN", "ALL"}
_HARMLESS |= {"GLOBAL", "EXTERNAL", "ZERO", "ZEROS", "ZEROES", "SPACE", "SPACES"}
_CLAUSES = {"PIC", "PICTURE", "OCCURS", "REDEFINES", "VALUE", "VALUES", "LEADING", "TRAILING", "SEPARATE"}
_WORD = re.compile(r"""[XZ]?"[^"]*"|[XZ]?'[^']*'|\S+?(?=[.,;]?(?:\s|$))|\.""")


class CobolField(NamedTuple):
    """`digits` is 0 for text, which includes an edited number and a group of fields that are all text or digits."""

    name: str
    start: int
    size: int
    usage: Usage = "display"
    digits: int = 0
    decimals: int = 0
    #: Where a display field's sign is, if it has one: `trailing` or `leading`, and perhaps `separate`.
    sign: str = ""
    #: A group, or a second description of the same bytes.
    overlay: bool = False
    is_group: bool = False

    @property
    def end(self) -> int:
        return self.start + self.size

    def overlaps(self, other: "CobolField") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "CobolField") -> bool:
        return self.start <= other.start and other.end <= self.end


@dataclass(eq=False)
class Description:
    """An item that is redefined, or one that redefines it. `fields` are the item itself and all that is in it."""

    name: str
    fields: list[CobolField]
    #: The groups around it that can be read as one field.
    within: list[CobolField] = field(default_factory=list)

    @property
    def leaves(self) -> list[CobolField]:
        return [one for one in self.fields if not one.is_group]


#: The descriptions of the same bytes, in the copybook's order.
Area = list[Description]


class Condition(NamedTuple):
    """A record meets this if the field holds one of the codes, which are given as `variants.plain_code` writes them."""

    field: CobolField
    codes: frozenset[str]


#: The records that meet all of these conditions.
Rows = tuple[Condition, ...]


@dataclass(frozen=True)
class Variants:
    #: The records in which each of these fields is read. In the others it is empty.
    applies: Mapping[CobolField, Rows] = field(default_factory=dict)
    #: For a field, the records in which its bytes are known to mean something else, or nothing.
    otherwise: Mapping[CobolField, Sequence[Rows]] = field(default_factory=dict)
    #: Pairs of fields that share bytes, and that must not both apply to one record.
    rivals: Sequence[tuple[CobolField, CobolField]] = ()
    #: The fields that the conditions look at.
    selectors: Sequence[CobolField] = ()


class Copybook(NamedTuple):
    fields: list[CobolField]
    length: int
    areas: list[Area]
    #: What a layout has said of the areas.
    variants: Variants = Variants()


@dataclass
class _Item:
    level: int
    name: str
    place: str
    picture: str = ""
    usage: Usage | None = None
    sign: str = ""
    occurs: int | None = None
    redefines: str = ""
    parts: list["_Item"] = field(default_factory=list)

    def refuse(self, why: str) -> NoReturn:
        raise FormatError(f"{self.place}, {self.name}: {why}")


def read_copybook(name: str, text: str) -> Copybook:
    stack = [record := _Item(0, "the record", name)]
    for line, words in _entries(text):
        if not re.fullmatch("[0-9]{1,2}", words[0]):
            raise FormatError(
                f"{name}, line {line}: {words[0]} is not supported; each entry starts with a level number"
            )
        if int(words[0]) != 88:  # a name for a value, which takes no room
            item = _item(f"{name}, line {line}", words)
            while stack[-1].level >= item.level:
                stack.pop()
            stack[-1].parts.append(item)
            stack.append(item)
    if not record.parts:
        raise FormatError(f"{name}: describes no fields")
    for later in record.parts[1:]:
        if later.level == 1:
            later.refuse("a second 01 record is not supported; the file must hold one kind of record")
    fields: list[CobolField] = []
    areas: list[Area] = []
    length = _lay_out(record, 0, "", False, fields, areas)
    return Copybook([found for found in fields if found.size < length or not found.overlay], length, areas)


def _entries(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each entry's first line and its words, whether the text keeps to columns 8 to 72 or not."""
    lines = text.upper().replace("\x1a", "").expandtabs().split("\n")
    in_columns = all(re.match(r"(?:[ 0-9]{6}|\S{6})[ */D-]|[ 0-9]{0,6}$", line) for line in lines)
    in_columns = in_columns and not any(re.match(r" {0,4}\d\d? ", line) for line in lines)
    words, first = list[str](), 0
    for number, line in enumerate(lines, 1):
        comment = line[6:7] in ("*", "/", "D") if in_columns else line.lstrip().startswith("*")
        code = "" if comment else (line[7:72] if in_columns else line).partition("*>")[0]
        for word in _WORD.findall(code):
            if word != "." and not re.fullmatch("EJECT|SKIP[123]|[,;]", word):
                first = first if words else number
                words.append(word.replace("COMPUTATIONAL", "COMP"))
            elif word == "." and words:
                yield first, words
                words = []
    if words:
        yield first, words


def _item(place: str, words: list[str]) -> _Item:
    unnamed = len(words) < 2 or words[1] in (*_CLAUSES, *_USAGES, "USAGE")
    item = _Item(int(words[0]), "FILLER" if unnamed else words[1], place)
    if not 1 <= item.level <= 49:
        item.refuse(f"level {item.level}{' RENAMES' * (item.level == 66)} is not supported")
    rest = iter([word for word in words[2 - unnamed :] if word != "IS"])
    for word in rest:
        if word in ("PIC", "PICTURE"):
            item.picture = next(rest, "")
        elif word in _USAGES:
            item.usage = _USAGES[word]
        elif word in ("LEADING", "TRAILING", "SEPARATE"):
            item.sign = f"{item.sign} {word.lower()}".strip()
        elif word == "REDEFINES":
            item.redefines = next(rest, "")
        elif word == "OCCURS":
            if "DEPENDING" in words:
                item.refuse("OCCURS DEPENDING ON is not supported; every record must have one length")
            if not re.fullmatch("[0-9]{1,5}", count := next(rest, "")):
                item.refuse("OCCURS needs a count")
            item.occurs = int(count)
        elif word in ("VALUE", "VALUES", "INDEXED"):
            if next(rest, "") in ("ALL", "BY"):
                next(rest, "")
        elif word not in _HARMLESS:
            item.refuse(f"the clause {word} is not supported")
    return item


def _lay_out(item: _Item, start: int, suffix: str, overlay: bool, fields: list[CobolField], areas: list[Area]) -> int:
    """Add one occurrence's fields and its redefined areas, and return its size."""
    if not item.parts:
        found = _field(item, start)._replace(name=item.name + suffix, overlay=overlay)
        fields += [found] * (item.name != "FILLER")
        return found.size
    if item.picture:
        item.refuse("has both a picture and fields of its own")
    end, starts, first = start, dict[str, int](), len(fields)
    first_area, area_of = len(areas), dict[str, Area]()
    for part in item.parts:
        part.usage, part.sign = part.usage or item.usage, part.sign or item.sign
        if part.redefines and part.redefines not in starts:
            part.refuse(f"redefines {part.redefines}, which is not before it at its level")
        at = starts[part.name] = starts[part.redefines] if part.redefines else end
        before = len(fields)
        for number in range(1, 1 + (part.occurs or 1)):
            numbered = f"{suffix}-{number}" if part.occurs else suffix
            at += _lay_out(part, at, numbered, overlay or bool(part.redefines), fields, areas)
            if at > MAX_RECORD_BYTES or len(fields) > MAX_FIELDS:
                part.refuse(f"passes the limit of {MAX_RECORD_BYTES:,} bytes or {MAX_FIELDS:,} fields in a record")
        end = max(end, at)
        area = area_of[part.name] = area_of[part.redefines] if part.redefines else []
        if own := fields[before:]:
            name = f"FILLER WITH {own[0].name}" if part.name == "FILLER" else part.name + suffix
            area.append(Description(name, own))
            if len(area) == 2:
                areas.append(area)
    if item.level and item.name != "FILLER" and all(f.usage == "display" and not f.sign for f in fields[first:]):
        fields.insert(first, group := CobolField(item.name + suffix, start, end - start, overlay=True, is_group=True))
        for area in areas[first_area:]:
            for description in area:
                description.within.append(group)
    return end - start


def _field(item: _Item, start: int) -> CobolField:
    if not re.fullmatch(r"(?:[^()](?:\(0*[1-9][0-9]{0,4}\))?)+", item.picture):
        item.refuse(f"{item.picture!r} is not a picture that we can read")
    symbols = re.sub(r"(.)\(([0-9]+)\)", lambda repeat: repeat[1] * int(repeat[2]), item.picture)
    usage = item.usage or "display"
    if not (number := re.fullmatch("(S?)(9*)(?:V(9*))?", symbols)) or "9" not in symbols:
        if odd := re.sub(r"CR$|DB$|[XA9Z,.$*+/B0-]", "", symbols):
            item.refuse(f"the picture symbol {odd[0]} is not supported")
        if usage != "display":
            item.refuse(f"a {usage} field needs a picture of digits")
        return CobolField(item.name, start, len(symbols))
    digits, decimals = symbols.count("9"), len(number[3] or "")
    if digits > MAX_DIGITS and (usage != "display" or number[1] or decimals):
        item.refuse(f"has more than the limit of {MAX_DIGITS} digits")
    sign = (item.sign or "trailing") if number[1] else ""
    size = {"display": digits + ("separate" in sign), "packed": digits // 2 + 1}.get(usage)
    return CobolField(
        item.name, start, size or (2 if digits <= 4 else 4 if digits <= 9 else 8), usage, digits, decimals, sign
    )
