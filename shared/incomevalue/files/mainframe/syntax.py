"""Parses the text of a COBOL copybook into a tree of items. `copybook` then works out where each one lies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NoReturn

from incomevalue.errors import FormatError

Usage = Literal["display", "packed", "binary", "native"]
#: The name of an item that has none of its own.
FILLER = "FILLER"

_USAGES: dict[str, Usage] = {
    "DISPLAY": "display",
    "COMP-3": "packed",
    "PACKED-DECIMAL": "packed",
    "COMP": "binary",
    "COMP-4": "binary",
    "BINARY": "binary",
    "COMP-5": "native",
}
#: The words that do not change where a field lies or how it is held.
_IGNORED_WORDS = {
    *("ARE", "USAGE", "SIGN", "CHARACTER", "TIMES", "JUST", "JUSTIFIED", "RIGHT", "BLANK", "WHEN", "ALL"),
    *("GLOBAL", "EXTERNAL", "ZERO", "ZEROS", "ZEROES", "SPACE", "SPACES"),
}
#: The words that begin a clause. An entry that has one straight after its level number has no name.
_CLAUSE_WORDS = {
    *("PIC", "PICTURE", "OCCURS", "REDEFINES", "VALUE", "VALUES", "LEADING", "TRAILING", "SEPARATE", "USAGE"),
    *_USAGES,
}
#: The level number of an entry that only names a value, and so takes no room.
_CONDITION_LEVEL = 88
_RENAMES_LEVEL = 66
_WORD = re.compile(
    r"""
    [XZ]?"[^"]*" | [XZ]?'[^']*'   # a literal, which may hold spaces and full stops
    | \S+?(?=[.,;]?(?:\s|$))      # any other word, without the punctuation that follows it
    | \.                          # the full stop that ends an entry
    """,
    re.VERBOSE,
)
#: Separators, and the directives that only lay out a compiler's listing.
_NOT_CODE = re.compile("EJECT|SKIP[123]|[,;]")
#: A line in fixed format has six columns for a sequence number or a tag, and then an indicator. Or it has no code.
_FIXED_FORMAT_LINE = re.compile(r"(?:[ 0-9]{6}|\S{6})[ */D-]|[ 0-9]{0,6}$")
#: A level number in the first six columns, which fixed format does not allow.
_EARLY_LEVEL_NUMBER = re.compile(r" {0,4}\d\d? ")


@dataclass
class CobolItem:
    """Holds one entry of a copybook, with the entries that are under it."""

    level: int
    name: str
    #: The copybook and the line, in the words of a message.
    place: str
    picture: str = ""
    usage: Usage | None = None
    #: The words of its SIGN clause, in lower case.
    sign: str = ""
    occurs: int | None = None
    redefines: str = ""
    parts: list["CobolItem"] = field(default_factory=list)

    def refuse(self, why: str) -> NoReturn:
        raise FormatError(f"{self.place}, {self.name}: {why}")


def parse_copybook(name: str, text: str) -> CobolItem:
    """Return the whole record, as an item of level 0 that has all the copybook's entries under it."""
    record = CobolItem(0, "the record", name)
    open_groups = [record]
    for line, words in _entries(text):
        place = f"{name}, line {line}"
        if not re.fullmatch("[0-9]{1,2}", words[0]):
            raise FormatError(f"{place}: {words[0]} is not supported; each entry starts with a level number")
        if int(words[0]) == _CONDITION_LEVEL:
            continue
        item = _parse_entry(place, words)
        while open_groups[-1].level >= item.level:
            open_groups.pop()
        open_groups[-1].parts.append(item)
        open_groups.append(item)
    if not record.parts:
        raise FormatError(f"{name}: describes no fields")
    for item in record.parts[1:]:
        if item.level == 1:
            item.refuse("a second 01 record is not supported; the file must hold one kind of record")
    return record


def _entries(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each entry's first line and its words. The last entry need not end with a full stop."""
    words: list[str] = []
    first_line = 0
    for line, code in enumerate(_code_lines(text), 1):
        for word in _WORD.findall(code):
            if word == ".":
                if words:
                    yield first_line, words
                words = []
            elif not _NOT_CODE.fullmatch(word):
                if not words:
                    first_line = line
                words.append(word.replace("COMPUTATIONAL", "COMP"))
    if words:
        yield first_line, words


def _code_lines(text: str) -> Iterator[str]:
    """Yield the code on each line, in upper case and without comments, whether or not it keeps to columns 8 to 72."""
    lines = text.upper().replace("\x1a", "").expandtabs().split("\n")
    is_fixed_format = all(_FIXED_FORMAT_LINE.match(line) and not _EARLY_LEVEL_NUMBER.match(line) for line in lines)
    for line in lines:
        if is_fixed_format:
            is_comment = line[6:7] in ("*", "/", "D")
            code = line[7:72]
        else:
            is_comment = line.lstrip().startswith("*")
            code = line
        yield "" if is_comment else code.partition("*>")[0]


def _parse_entry(place: str, words: list[str]) -> CobolItem:
    level, *clauses = words
    name = FILLER
    if clauses and clauses[0] not in _CLAUSE_WORDS:
        name = clauses.pop(0)
    item = CobolItem(int(level), name, place)
    if item.level == _RENAMES_LEVEL:
        item.refuse(f"level {item.level} RENAMES is not supported")
    if not 1 <= item.level <= 49:
        item.refuse(f"level {item.level} is not supported")

    remaining = (word for word in clauses if word != "IS")
    for word in remaining:
        if word in ("PIC", "PICTURE"):
            item.picture = next(remaining, "")
        elif word in _USAGES:
            item.usage = _USAGES[word]
        elif word in ("LEADING", "TRAILING", "SEPARATE"):
            item.sign = f"{item.sign} {word.lower()}".strip()
        elif word == "REDEFINES":
            item.redefines = next(remaining, "")
        elif word == "OCCURS":
            if "DEPENDING" in words:
                item.refuse("OCCURS DEPENDING ON is not supported; every record must have one length")
            count = next(remaining, "")
            if not re.fullmatch("[0-9]{1,5}", count):
                item.refuse("OCCURS needs a count")
            item.occurs = int(count)
        elif word in ("VALUE", "VALUES", "INDEXED"):  # skip the operand, with any ALL or BY before it
            if next(remaining, "") in ("ALL", "BY"):
                next(remaining, "")
        elif word not in _IGNORED_WORDS:
            item.refuse(f"the clause {word} is not supported")
    return item
