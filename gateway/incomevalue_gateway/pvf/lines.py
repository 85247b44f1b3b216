"""A received file's bytes as ASCII lines, however it travelled."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from incomevalue.errors import InputError
from incomevalue.files.mainframe.records import described_records
from incomevalue.files.source import MAX_LINE_BYTES, MB, Source
from incomevalue_gateway.pvf.layout import LENGTH

MAX_PVF_BYTES = 16 * 1024 * MB
_OPENING = re.compile(rb"[\r\n]*(HDR\.S|1TRANS|[A-Z]10.{4}POV|C1[023][0-9]{2}[^,;\t]{8})")
_FROM_EBCDIC = bytes(range(256)).decode("cp037").replace("\x85", "\n").encode("latin-1")
_BORN = re.compile(rb".{164}(19|20)[0-9]{6}")


def _plain(text: str) -> bytes:
    """One ASCII byte for each character, so that no field moves: a letter loses its accent."""
    return "".join(unicodedata.normalize("NFD", letter)[0] for letter in text).encode("ascii", "replace")


_TO_ASCII = _plain(bytes(range(256)).decode("latin-1"))


def as_ascii(block: bytes) -> bytes:
    return b"\n".join(line if line.isascii() else _as_ascii(line.rstrip(b"\r")) for line in block.split(b"\n"))


def _as_ascii(line: bytes) -> bytes:
    """A sender of UTF-8 may have counted characters and not bytes. The length tells, or else a birth date's place."""
    by_bytes = line.translate(_TO_ASCII)
    try:
        by_letters = _plain(line.decode())
    except UnicodeDecodeError:
        return by_bytes
    counted_bytes = len(line) == LENGTH or (_BORN.match(by_bytes) and not _BORN.match(by_letters))
    return by_bytes if counted_bytes else by_letters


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
