"""This module makes a received file's lines ASCII, without moving any field."""

import re
import unicodedata

from incomevalue.pvf.fields import LENGTH, Field
from incomevalue.pvf.record_layouts import CONTRACT_RECORDS, ENTITY_MARK, PARTY
from incomevalue.pvf.spelling import AlteredText, spell

#: A record that has something like a birth date in the place where a party's belongs.
_HAS_BIRTH_DATE = re.compile(rb".{%d}(19|20)[0-9]{6}" % PARTY["birth_date"].span.start)
#: Three bytes together that are neither ASCII nor UTF-8, which are more likely another script than Western accents.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")
#: The fields that hold names, by bytes 2 to 5 of their record.
_NAME_FIELDS = {layout.prefix[1:]: [field for field in layout.fields if field.is_name] for layout in CONTRACT_RECORDS}
_ENTITY_NAME = PARTY["entity_name"]
_IS_ENTITY = PARTY["is_entity"]


def as_ascii(block: bytes, first_line: int, altered: AlteredText) -> bytes:
    """Respell the names in a block of lines, and give every other character one ASCII byte.

    Any loss beyond a name's accents is noted in `altered`.
    """
    return b"\n".join(
        line if line.isascii() else _line_as_ascii(line.rstrip(b"\r"), number, altered)
        for number, line in enumerate(block.split(b"\n"), first_line)
    )


def _line_as_ascii(line: bytes, line_number: int, altered: AlteredText) -> bytes:
    text, counted_in_bytes = _by_position(line)
    record = bytearray(_one_byte_each(text))
    outside_names = text
    for field in _name_fields(text):
        if text[field.span].isascii():
            continue
        given, is_doubtful = _decode(text[field.span], counted_in_bytes)
        given = given.replace("\0", " ").rstrip(" ")
        spelled = spell(given)
        written = spelled[: field.width]
        record[field.span] = written.ljust(field.width).encode()
        has_lost_letters = is_doubtful or spelled.count("?") > given.count("?")
        if has_lost_letters or written != spelled:
            altered.add(line_number, f"position {field.place}", given, written, only_cut=not has_lost_letters)
        outside_names = outside_names[: field.span.start] + " " * field.width + outside_names[field.span.stop :]

    is_framing = text[1:3] in ("10", "12") or text.startswith(("HDR", "END", "1TRANS"))
    if not is_framing:  # Framing records are never passed on, so nothing in them is lost.
        for word in re.finditer(r"[^ \0]+", outside_names):
            if not word[0].isascii():
                given, _ = _decode(word[0], counted_in_bytes)
                altered.add(line_number, f"position {word.start() + 1}", given, _one_byte_each(word[0]).decode())
    return bytes(record)


def _one_byte_each(text: str) -> bytes:
    """Return one ASCII byte for each character. A letter loses its accent, and anything else becomes `?`."""
    return "".join(unicodedata.normalize("NFD", letter)[0] for letter in text).encode("ascii", "replace")


def _by_position(line: bytes) -> tuple[str, bool]:
    """Return a character for each of a record's positions, and whether each of them stands for one byte.

    A sender of UTF-8 may have counted characters and not bytes. The length tells, or else a birth date's place does.
    """
    try:
        characters = line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1"), True
    if len(line) == LENGTH:
        return line.decode("latin-1"), True
    if _HAS_BIRTH_DATE.match(line) and not _HAS_BIRTH_DATE.match(_one_byte_each(characters)):
        return line.decode("latin-1"), True
    return characters, False


def _decode(positions: str, counted_in_bytes: bool) -> tuple[str, bool]:
    """Return the text that stands in some of a record's positions, and whether its encoding is in doubt."""
    if not counted_in_bytes:
        return positions, False
    content = positions.encode("latin-1")
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace"), bool(_OTHER_SCRIPT.search(content))


def _name_fields(record: str) -> list[Field]:
    """Return the fields of a record that hold names. A party has an entity's name or a person's, and never both."""
    kind = record[1:5]
    if kind == PARTY.prefix[1:] and record[_IS_ENTITY.span] == ENTITY_MARK:
        return [_ENTITY_NAME]
    return [field for field in _NAME_FIELDS.get(kind, ()) if field is not _ENTITY_NAME]
