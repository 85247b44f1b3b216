"""A received file's bytes as ASCII lines, however it travelled."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from incomevalue.errors import InputError
from incomevalue.files.mainframe.records import described_records
from incomevalue.files.source import MAX_LINE_BYTES, MB, Source
from incomevalue.pvf.record_layouts import AGENT, LENGTH, PARTY, Field
from incomevalue.pvf.spelling import AlteredText, spell

MAX_PVF_BYTES = 16 * 1024 * MB
_OPENING = re.compile(rb"[\r\n]*(HDR\.S|1TRANS|[A-Z]10.{4}POV|C1[023][0-9]{2}[^,;\t]{8})")
_FROM_EBCDIC = bytes(range(256)).decode("cp037").replace("\x85", "\n").encode("latin-1")
_BORN = re.compile(rb".{164}(19|20)[0-9]{6}")
#: Three bytes together that are neither ASCII nor UTF-8 are more likely another script than Western accents.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")


def _plain(text: str) -> bytes:
    """One ASCII byte for each character, so that no field moves: a letter loses its accent."""
    return "".join(unicodedata.normalize("NFD", letter)[0] for letter in text).encode("ascii", "replace")


def as_ascii(block: bytes, first_line: int, altered: AlteredText) -> bytes:
    """Respell the names, and give every other character one byte. Any loss but a name's accents is noted."""
    return b"\n".join(
        line if line.isascii() else _as_ascii(line.rstrip(b"\r"), number, altered)
        for number, line in enumerate(block.split(b"\n"), first_line)
    )


def _as_ascii(line: bytes, number: int, altered: AlteredText) -> bytes:
    text, in_bytes = _positions(line)
    record = bytearray(_plain(text))
    others = text
    for field in _name_fields(text):
        place = slice(field.start - 1, field.start - 1 + field.width)
        if text[place].isascii():
            continue
        given, doubtful = _decoded(text[place].encode("latin-1")) if in_bytes else (text[place], False)
        given = given.replace("\0", " ").rstrip(" ")
        spelled = spell(given)
        record[place] = spelled[: field.width].ljust(field.width).encode()
        lost_letters = doubtful or spelled.count("?") > given.count("?")
        if lost_letters or len(spelled) > field.width:
            altered.add(number, f"position {field.place}", given, spelled[: field.width], only_cut=not lost_letters)
        others = others[: place.start] + " " * field.width + others[place.stop :]
    if text[1:3] not in ("10", "12") and not text.startswith(("HDR", "END", "1TRANS")):  # those are not passed on
        for word in re.finditer(r"[^ \0]+", others):
            if not word[0].isascii():
                given = _decoded(word[0].encode("latin-1"))[0] if in_bytes else word[0]
                altered.add(number, f"position {word.start() + 1}", given, _plain(word[0]).decode())
    return bytes(record)


def _positions(line: bytes) -> tuple[str, bool]:
    """A character for each of a record's positions, and whether each stands for a byte.

    A sender of UTF-8 may have counted characters and not bytes. The length tells, or else a birth date's place.
    """
    try:
        letters = line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1"), True
    if len(line) == LENGTH or (_BORN.match(line) and not _BORN.match(_plain(letters))):
        return line.decode("latin-1"), True
    return letters, False


def _decoded(name: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is in doubt."""
    try:
        return name.decode(), False
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace"), bool(_OTHER_SCRIPT.search(name))


def _name_fields(record: str) -> list[Field]:
    if record[1:5] == AGENT.prefix[1:]:
        return [AGENT["advisor_name"]]
    if record[1:5] != PARTY.prefix[1:]:
        return []
    if record[PARTY["is_entity"].start - 1 :].startswith("X"):
        return [PARTY["entity_name"]]
    return [PARTY["last_name"], PARTY["first_name"]]


def _head(source: Source) -> bytes:
    return next(source.narrow_blocks(MAX_PVF_BYTES, 4096), b"")


def _start(head: bytes) -> int | None:
    """Where the first record is, after any descriptor words."""
    return next((at for at in (0, 4, 8) if _OPENING.match(head, at) and not (at and any(head[at - 2 : at]))), None)


def is_pvf(source: Source) -> bool:
    head = _head(source)
    return _start(head) is not None or _start(head.translate(_FROM_EBCDIC)) is not None


def line_blocks(source: Source) -> Iterator[bytes]:
    """Blocks of whole lines. Only the last may lack its line end."""
    if not is_pvf(source):
        raise InputError(f"{source.name}: not a PVF: it starts with none of the records HDR, 1TRANS and 10")
    head = _head(source)
    blocks = source.narrow_blocks(MAX_PVF_BYTES)
    is_ebcdic = _start(head) is None
    if _start(head.translate(_FROM_EBCDIC) if is_ebcdic else head):
        described = described_records(source.name, blocks, LENGTH, b"\x40" if is_ebcdic else b" ")
        head, blocks = b"", (records.tobytes() for records in described)
    if is_ebcdic:
        head, blocks = head.translate(_FROM_EBCDIC), (block.translate(_FROM_EBCDIC) for block in blocks)
    opening = head.rstrip(b"\r\n\x1a")[: 2 * LENGTH]
    if b"\n" not in opening:
        blocks = (block.replace(b"\r", b"\n") for block in blocks) if b"\r" in opening else _cut_into_records(blocks)
    rest = b""
    for block in blocks:
        first, last = block.find(b"\n") + 1, block.rfind(b"\n") + 1
        if last:
            yield b"".join((rest, memoryview(block)[:last]))
        if len(rest) + first > MAX_LINE_BYTES or len(rest := block[last:] if last else rest + block) > MAX_LINE_BYTES:
            raise InputError(f"{source.name}: has a line longer than the limit of {MAX_LINE_BYTES:,} bytes")
    if rest := rest.rstrip(b"\x1a\0\r"):
        yield rest


def _cut_into_records(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block = rest + block
        whole = len(block) - len(block) % LENGTH
        records, rest = np.frombuffer(block, np.uint8, whole).reshape(-1, LENGTH), block[whole:]
        yield np.pad(records, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()
    yield rest.rstrip(b"\r\n\x1a")
