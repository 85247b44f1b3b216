"""This module turns a received file's bytes into lines, whatever its line ends and whether or not it is EBCDIC."""

import re
from collections.abc import Iterator

import numpy as np

from incomevalue.errors import FormatError
from incomevalue.files.mainframe.records import described_records
from incomevalue.files.size_limits import MB
from incomevalue.files.source import MAX_LINE_BYTES, Source
from incomevalue.pvf.fields import LENGTH

MAX_PVF_BYTES = 16 * 1024 * MB
#: The start of a PVF's first record. No delimiter may follow a bare record number, as one would in a table.
_FIRST_RECORD = re.compile(rb"[\r\n]*(HDR\.S|1TRANS|[A-Z]10.{4}POV|C1[023][0-9]{2}[^,;\t]{8})")
#: A table that translates EBCDIC (code page 037) into Latin-1, and its own line end into ours.
_FROM_EBCDIC = bytes(range(256)).decode("cp037").replace("\x85", "\n").encode("latin-1")
_EBCDIC_SPACE = b"\x40"


def is_pvf(source: Source) -> bool:
    """Return whether a file starts as a PVF, a PFF or a PNF does."""
    head = _head(source)
    return _first_record_offset(head) is not None or _first_record_offset(head.translate(_FROM_EBCDIC)) is not None


def _head(source: Source) -> bytes:
    return next(source.narrow_blocks(MAX_PVF_BYTES, 4096), b"")


def _first_record_offset(head: bytes) -> int | None:
    """Return where the first record starts, or None if there is none.

    A mainframe may put one or two descriptor words before it. Each has four bytes, of which the last two are zero.
    """
    if _FIRST_RECORD.match(head):
        return 0
    for offset in (4, 8):
        if head[offset - 2 : offset] == b"\0\0" and _FIRST_RECORD.match(head, offset):
            return offset
    return None


def line_blocks(source: Source) -> Iterator[bytes]:
    """Yield the file as blocks of whole lines. Only the last block may lack its line end."""
    if not is_pvf(source):
        raise FormatError(f"{source.name}: not a PVF: it starts with none of the records HDR, 1TRANS and 10")
    yield from _whole_lines(source.name, _blocks_with_line_ends(source))


def _blocks_with_line_ends(source: Source) -> Iterator[bytes]:
    """Return the file's blocks, translated from any EBCDIC, with a line feed after each record."""
    head = _head(source)
    is_ebcdic = _first_record_offset(head) is None
    if is_ebcdic:
        head = head.translate(_FROM_EBCDIC)
    has_descriptor_words = _first_record_offset(head) != 0

    blocks = source.narrow_blocks(MAX_PVF_BYTES)
    if has_descriptor_words:
        padding = _EBCDIC_SPACE if is_ebcdic else b" "
        blocks = (records.tobytes() for records in described_records(source.name, blocks, LENGTH, padding))
    if is_ebcdic:
        blocks = (block.translate(_FROM_EBCDIC) for block in blocks)

    if has_descriptor_words:
        return _add_line_ends(blocks)
    first_two_records = head.rstrip(b"\r\n\x1a")[: 2 * LENGTH]
    if b"\n" in first_two_records:
        return blocks
    if b"\r" in first_two_records:
        return (block.replace(b"\r", b"\n") for block in blocks)
    return _add_line_ends(blocks)


def _add_line_ends(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Put a line feed after every 300 bytes."""
    left_over = b""
    for block in blocks:
        block = left_over + block
        whole_records = len(block) - len(block) % LENGTH
        records = np.frombuffer(block, np.uint8, whole_records).reshape(-1, LENGTH)
        left_over = block[whole_records:]
        yield np.pad(records, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()
    yield left_over.rstrip(b"\r\n\x1a")


def _whole_lines(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Move the unfinished line at the end of each block to the start of the next."""
    unfinished = b""
    for block in blocks:
        end_of_first_line = block.find(b"\n") + 1
        end_of_last_line = block.rfind(b"\n") + 1
        first_line_length = len(unfinished) + end_of_first_line
        if end_of_last_line:
            yield b"".join((unfinished, memoryview(block)[:end_of_last_line]))
            unfinished = block[end_of_last_line:]
        else:
            unfinished += block
        if max(first_line_length, len(unfinished)) > MAX_LINE_BYTES:
            raise FormatError(f"{name}: has a line longer than the limit of {MAX_LINE_BYTES:,} bytes")
    last_line = unfinished.rstrip(b"\x1a\0\r")
    if last_line:
        yield last_line
