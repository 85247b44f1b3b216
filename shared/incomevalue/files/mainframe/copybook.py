"""Works out from a COBOL copybook where each field of a record lies, and how it is held.

Sizes are those of IBM's compilers.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from incomevalue.files.mainframe.syntax import FILLER, CobolItem, Usage, parse_copybook

MAX_FIELDS = 5000
MAX_RECORD_BYTES = 32_760
MAX_DIGITS = 18

#: A picture is a run of symbols, any of which may have a count after it, as in S9(7)V99.
_PICTURE = re.compile(r"(?:[^()](?:\(0*[1-9][0-9]{0,4}\))?)+")
_REPEATED_SYMBOL = re.compile(r"(.)\(([0-9]+)\)")
#: The picture of a number, once its counts are written out.
_NUMERIC_PICTURE = re.compile("(?P<sign>S?)9*(?:V(?P<decimals>9*))?")
#: The symbols of text and of edited numbers, each of which takes one byte for each of its letters.
_TEXT_SYMBOL = re.compile(r"CR$|DB$|[XA9Z,.$*+/B0-]")


class CobolField(NamedTuple):
    """Says where one field lies in a record, and how it is held."""

    name: str
    start: int
    size: int
    usage: Usage = "display"
    #: The number of digits. It is 0 for text, which includes an edited number and a group.
    digits: int = 0
    decimals: int = 0
    #: Where the sign is, if the field has one: `trailing` or `leading`, and perhaps `separate`.
    sign: str = ""
    #: Whether other fields describe the same bytes first, as they do for a group or a redefinition.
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
    """Holds one description of some shared bytes: an item that is redefined, or an item that redefines it."""

    name: str
    #: The item itself, and all the fields in it.
    fields: list[CobolField]
    #: The groups around the item that can be read as one field.
    within: list[CobolField] = field(default_factory=list)

    @property
    def leaves(self) -> list[CobolField]:
        """Return the fields that are not groups."""
        return [member for member in self.fields if not member.is_group]


#: All the descriptions of the same bytes, in the copybook's order.
Area = list[Description]


class Condition(NamedTuple):
    """Selects the records in which a field holds one of some codes, as `variants.plain_code` writes them."""

    field: CobolField
    codes: frozenset[str]


#: The records that meet all of these conditions. With no conditions, that is every record.
Selection = tuple[Condition, ...]


@dataclass(frozen=True)
class Variants:
    """Holds what a layout has said about which description of shared bytes applies to which records."""

    #: For each of these fields, the records in which it is read. In the others it is empty.
    applies: Mapping[CobolField, Selection] = field(default_factory=dict)
    #: For each of these fields, the records in which its bytes are known to mean something else, or nothing.
    otherwise: Mapping[CobolField, Sequence[Selection]] = field(default_factory=dict)
    #: The pairs of fields that share bytes, and that must not both apply to one record.
    rivals: Sequence[tuple[CobolField, CobolField]] = ()
    #: The fields that the conditions look at.
    selectors: Sequence[CobolField] = ()


class Copybook(NamedTuple):
    """Describes a record: its fields, its length in bytes, and the areas of it that are redefined."""

    fields: list[CobolField]
    length: int
    areas: list[Area]
    variants: Variants = Variants()

    @property
    def descriptions(self) -> list[Description]:
        """Return the descriptions of all the areas."""
        return [description for area in self.areas for description in area]


def read_copybook(name: str, text: str) -> Copybook:
    """Read a copybook's text. A group or a redefinition that spans the whole record is not listed as a field."""
    record = _RecordBuilder()
    length = record.add(parse_copybook(name, text), start=0, suffix="", overlay=False)
    fields = [field for field in record.fields if field.size < length or not field.overlay]
    return Copybook(fields, length, record.areas)


class _RecordBuilder:
    """Collects a record's fields and redefined areas, as it gives each item its place."""

    def __init__(self) -> None:
        self.fields: list[CobolField] = []
        self.areas: list[Area] = []

    def add(self, item: CobolItem, start: int, suffix: str, overlay: bool) -> int:
        """Add one occurrence of an item, and return its size.

        `suffix` numbers the occurrence, as in PART-2. `overlay` says whether the item is within a redefinition.
        """
        if not item.parts:
            field = _elementary_field(item, start)
            if item.name != FILLER:
                self.fields.append(field._replace(name=item.name + suffix, overlay=overlay))
            return field.size
        if item.picture:
            item.refuse("has both a picture and fields of its own")
        first_field = len(self.fields)
        first_area = len(self.areas)
        size = self._add_parts(item, start, suffix, overlay) - start

        # A named group can be read as one field, as a date in three parts is, if it holds only text and digits.
        is_plain_text = all(field.usage == "display" and not field.sign for field in self.fields[first_field:])
        if item.level > 0 and item.name != FILLER and is_plain_text:
            group = CobolField(item.name + suffix, start, size, overlay=True, is_group=True)
            self.fields.insert(first_field, group)
            for area in self.areas[first_area:]:
                for description in area:
                    description.within.append(group)
        return size

    def _add_parts(self, group: CobolItem, start: int, suffix: str, overlay: bool) -> int:
        """Add the items in a group, and return where the group ends."""
        end = start
        placed: dict[str, tuple[int, Area]] = {}  # each part's start, and the descriptions of its bytes
        for part in group.parts:
            part.usage = part.usage or group.usage
            part.sign = part.sign or group.sign
            if not part.redefines:
                placed[part.name] = (end, [])
            elif part.redefines in placed:
                placed[part.name] = placed[part.redefines]
            else:
                part.refuse(f"redefines {part.redefines}, which is not before it at its level")
            part_start, area = placed[part.name]

            first_field = len(self.fields)
            end = max(end, self._add_occurrences(part, part_start, suffix, overlay or bool(part.redefines)))
            if fields := self.fields[first_field:]:
                name = f"FILLER WITH {fields[0].name}" if part.name == FILLER else part.name + suffix
                area.append(Description(name, fields))
                if len(area) == 2:  # bytes are an area once they have a second description
                    self.areas.append(area)
        return end

    def _add_occurrences(self, item: CobolItem, start: int, suffix: str, overlay: bool) -> int:
        """Add an item as many times as it occurs, and return where the last occurrence ends."""
        end = start
        for number in range(1, 1 + (item.occurs or 1)):
            end += self.add(item, end, f"{suffix}-{number}" if item.occurs else suffix, overlay)
            if end > MAX_RECORD_BYTES or len(self.fields) > MAX_FIELDS:
                item.refuse(f"passes the limit of {MAX_RECORD_BYTES:,} bytes or {MAX_FIELDS:,} fields in a record")
        return end


def _elementary_field(item: CobolItem, start: int) -> CobolField:
    """Return the field that an item's picture, usage and sign describe."""
    if not _PICTURE.fullmatch(item.picture):
        item.refuse(f"{item.picture!r} is not a picture that we can read")
    symbols = _REPEATED_SYMBOL.sub(lambda repeat: repeat[1] * int(repeat[2]), item.picture)
    usage = item.usage or "display"
    number = _NUMERIC_PICTURE.fullmatch(symbols)
    if not number or "9" not in symbols:
        if unsupported := _TEXT_SYMBOL.sub("", symbols):
            item.refuse(f"the picture symbol {unsupported[0]} is not supported")
        if usage != "display":
            item.refuse(f"a {usage} field needs a picture of digits")
        return CobolField(item.name, start, len(symbols))

    digits = symbols.count("9")
    decimals = len(number["decimals"] or "")
    sign = ""
    if number["sign"]:
        sign = item.sign or "trailing"
    is_read_as_text = usage == "display" and not sign and not decimals
    if digits > MAX_DIGITS and not is_read_as_text:
        item.refuse(f"has more than the limit of {MAX_DIGITS} digits")
    return CobolField(item.name, start, _size_of_number(usage, digits, sign), usage, digits, decimals, sign)


def _size_of_number(usage: Usage, digits: int, sign: str) -> int:
    if usage == "display":
        return digits + 1 if "separate" in sign else digits
    if usage == "packed":
        return digits // 2 + 1
    if digits <= 4:
        return 2
    return 4 if digits <= 9 else 8
