"""Cuts a file into records of one length, whether they have descriptor words, line ends, or nothing between them.

A descriptor word stands before a record, or before a block of records. It has two bytes of length and two of zero.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from incomevalue.errors import FormatError
from incomevalue.files.source import BLOCK

#: An array of bytes with one row for each record.
ByteRows = NDArray[np.uint8]
_WORD_BYTES = 4
_MOST_DESCRIBED_BYTES = 2**15
#: Ctrl-Z, with which some systems end a file.
_END_OF_FILE = b"\x1a"


def has_descriptor_words(head: bytes, length: int) -> bool:
    """Say whether a file starts with a descriptor word that leads to another, or to the end of `head`."""
    first = _described_length(head, 0)
    if first <= _WORD_BYTES:
        return False
    if first >= len(head) or _has_block_words(head, length):
        return True
    next_places = (first, first + _WORD_BYTES)  # a word may or may not count its own bytes
    return any(at == len(head) or 0 < _described_length(head, at) < _MOST_DESCRIBED_BYTES for at in next_places)


def described_records(name: str, blocks: Iterable[bytes], length: int, blank: bytes) -> Iterator[ByteRows]:
    """Yield records that each follow a descriptor word. A short record is padded with `blank`."""
    blocks = iter(blocks)
    head = next(blocks, b"")
    is_blocked = _has_block_words(head, length)
    uncounted = 0 if is_blocked or _words_count_themselves(head, length) else _WORD_BYTES
    full_size = _WORD_BYTES + length
    rest = b""
    left_in_block = 0
    count = 0
    for more in chain([head], blocks):
        data = rest + more
        # The quick way is for when every record has its full length, so that every word is the same.
        rows = _as_rows(data, full_size)
        if not is_blocked and len(rows) and (rows[:, :_WORD_BYTES] == _word_for(full_size - uncounted)).all():
            rest = data[rows.size :]
            count += len(rows)
            yield rows[:, _WORD_BYTES:]
            continue

        records = []
        at = 0
        while at + _WORD_BYTES <= len(data):
            size = _described_length(data, at) + uncounted  # with the word itself
            if is_blocked and not left_in_block and size > _WORD_BYTES:  # this word starts a block
                at += _WORD_BYTES
                left_in_block = size - _WORD_BYTES
                continue
            if not _WORD_BYTES <= size <= full_size:
                fault = f"says {size - _WORD_BYTES:,} bytes" if size > _WORD_BYTES else "is damaged"
                raise FormatError(f"{name}, record {count + 1}: its descriptor word {fault}, and a record has {length}")
            if at + size > len(data):
                break
            records.append(data[at + _WORD_BYTES : at + size].ljust(length, blank))
            at += size
            count += 1
            if is_blocked:
                left_in_block -= size
            if len(records) * length >= BLOCK:  # short records take far more room once they are padded
                yield _as_rows(b"".join(records), length)
                records = []
        rest = data[at:]
        yield _as_rows(b"".join(records), length)
    if rest or left_in_block:
        raise FormatError(f"{name}: is cut short, in record {count + 1}")


def plain_records(name: str, blocks: Iterable[bytes], length: int, line_end: bytes = b"") -> Iterator[ByteRows]:
    """Yield records that follow one another, each with `line_end` after it, though the last may lack that.

    They are cut by their length, and not at line ends, since a packed field may hold any byte.
    """
    rest = b""
    count = 0
    for block in blocks:
        data = rest + block
        rows = _as_rows(data, length + len(line_end))
        misaligned = np.flatnonzero((rows[:, length:] != list(line_end)).any(axis=1))
        if misaligned.size:
            raise FormatError(
                f"{name}, record {count + misaligned[0] + 1}: does not end after {length} bytes, as the rest do"
            )
        rest = data[rows.size :]
        count += len(rows)
        yield rows[:, :length]
    if line_end and len(rest) == length:
        yield _as_rows(rest, length)
    elif rest.strip(b"\r\n" + _END_OF_FILE):
        raise FormatError(
            f"{name}: ends with {len(rest):,} bytes of a record of {length:,}; it is cut short, or the copybook is "
            "not for this file"
        )


def text_records(name: str, blocks: Iterable[bytes], length: int, line_end: bytes, blank: bytes) -> Iterator[ByteRows]:
    """Yield records that are lines of text, and that may have lost the spaces at their ends.

    A last line that is short and has no line end is refused, since the file has probably been cut.
    """
    rest = b""
    count = 0
    for block in chain(blocks, [None]):  # None stands for the end of the file
        if block is None:
            data = rest.rstrip(_END_OF_FILE) + line_end
        else:
            data = rest + block
        # The quick way is for when every line has its full length.
        rows = _as_rows(data, length + len(line_end))
        if len(rows) == data.count(line_end) and (rows[:, length:] == list(line_end)).all():
            rest = data[rows.size :]
            count += len(rows)
            yield rows[:, :length]
            continue

        *lines, rest = data.split(line_end)
        if block is None and lines and 0 < len(lines[-1]) < length:
            raise FormatError(f"{name}: is cut short, in record {count + 1}")
        start_of_next = rest[: length + 3]  # enough to show that an unfinished line is already too long
        for number, line in enumerate([*lines, start_of_next], count + 1):
            if len(line.rstrip(blank + b"\r" + _END_OF_FILE)) > length:
                raise FormatError(f"{name}, record {number}: is longer than the copybook's {length:,} bytes")
        count += len(lines)
        step = BLOCK // length  # short lines take far more room once they are padded
        for start in range(0, len(lines), step):
            padded = (line[:length].ljust(length, blank) for line in lines[start : start + step])
            yield _as_rows(b"".join(padded), length)


def _described_length(data: bytes, at: int) -> int:
    """Return the length that the descriptor word at this place gives, or 0 if there is no such word."""
    if data[at + 2 : at + _WORD_BYTES] != b"\0\0":
        return 0
    return int.from_bytes(data[at : at + 2])


def _word_for(length: int) -> list[int]:
    return [*length.to_bytes(2), 0, 0]


def _has_block_words(head: bytes, length: int) -> bool:
    """Say whether the first word is a block's, with the word of a record that fits in that block straight after it."""
    room_in_block = _described_length(head, 0) - _WORD_BYTES
    record_size = _described_length(head, _WORD_BYTES)
    return _WORD_BYTES < record_size <= min(length + _WORD_BYTES, room_in_block)


def _words_count_themselves(head: bytes, length: int) -> bool:
    """Say whether the length in a record's word includes the word's own bytes. IBM's does, and GnuCOBOL's does not."""
    first = _described_length(head, 0)
    if first > length or first == len(head):
        return True
    return first != length and _described_length(head, first) > 0


def _as_rows(data: bytes, length: int) -> ByteRows:
    """View the bytes as rows of this length, leaving out any that do not fill a last row."""
    return np.frombuffer(data, np.uint8, len(data) - len(data) % length).reshape(-1, length)
