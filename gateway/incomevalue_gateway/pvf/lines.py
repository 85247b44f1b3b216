"""A received file's bytes as ASCII lines, however it travelled."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from incomevalue.errors import InputError
from incomevalue.files.source import MAX_LINE_BYTES, MB, Source
from incomevalue_gateway.pvf.layout import LENGTH

MAX_PVF_BYTES = 16 * 1024 * MB
_OPENING = re.compile(rb"[\r\n]*(HDR\.S|1TRANS|[A-Z]10.{4}POV|C1[023][0-9]{2}[^,;\t]{8})")
_FROM_EBCDIC = bytes(range(256)).decode("cp037").replace("\x85", "\n").encode("latin-1")
#: One ASCII byte for each byte, so that no field moves: a Latin-1 letter loses its accent.
TO_ASCII = bytes(range(128)) + bytes(
    ord(letter if (letter := unicodedata.normalize("NFD", chr(byte))[0]).isascii() else "?") for byte in range(128, 256)
)


def _head(source: Source) -> bytes:
    return next(source.narrow_blocks(MAX_PVF_BYTES, 4096), b"")


def is_pvf(source: Source) -> bool:
    head = _head(source)
    return bool(_OPENING.match(head) or _OPENING.match(head.translate(_FROM_EBCDIC)))


def line_blocks(source: Source) -> Iterator[bytes]:
    """Blocks of whole lines. Only the last may lack its line end."""
    if not is_pvf(source):
        raise InputError(f"{source.name}: not a PVF: it starts with none of the records HDR, 1TRANS and 10")
    head = _head(source)
    blocks = source.narrow_blocks(MAX_PVF_BYTES)
    if not _OPENING.match(head):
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
