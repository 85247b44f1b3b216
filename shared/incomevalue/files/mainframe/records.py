"""Cutting a file into records of one length, however they are set apart."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from incomevalue.errors import FormatError
from incomevalue.files.source import BLOCK

Records = NDArray[np.uint8]
_WORD = 4


def _length_at(data: bytes, at: int) -> int:
    """What a descriptor word here says; 0 if there is none. It is two bytes of length and two of zero."""
    return int.from_bytes(data[at : at + 2]) if data[at + 2 : at + _WORD] == b"\0\0" else 0


def _is_blocked(head: bytes, length: int) -> bool:
    """Whether a block's word comes before its first record's."""
    return _WORD < _length_at(head, _WORD) <= min(length + _WORD, _length_at(head, 0) - _WORD)


def has_descriptor_words(head: bytes, length: int) -> bool:
    first = _length_at(head, 0)
    chained = any(len(head) == at or 0 < _length_at(head, at) < 2**15 for at in (first, first + _WORD))
    return first > _WORD and (chained or _is_blocked(head, length) or first >= len(head))


def described_records(name: str, blocks: Iterable[bytes], length: int, blank: bytes) -> Iterator[Records]:
    """A short record is padded. IBM's words count themselves, and GnuCOBOL's do not."""
    blocks = iter(blocks)
    head = next(blocks, b"")
    first, blocked = _length_at(head, 0), _is_blocked(head, length)
    ends_there = first == len(head) or (first != length and _length_at(head, first))
    extra = 0 if blocked or first > length or ends_there else _WORD
    rest, left_in_block, count = b"", 0, 0
    for data in chain([head], blocks):
        data, at, whole = rest + data, 0, length + _WORD
        alike = _as_records(data, whole)
        if not blocked and len(alike) and (alike[:, :_WORD] == list((whole - extra).to_bytes(2) + b"\0\0")).all():
            rest, count = data[alike.size :], count + len(alike)
            yield alike[:, _WORD:]
            continue
        records = []
        while at + _WORD <= len(data):
            size = _length_at(data, at) + extra
            if blocked and not left_in_block and size > _WORD:
                at, left_in_block = at + _WORD, size - _WORD
                continue
            if not _WORD <= size <= whole:
                said = f"says {size - _WORD:,} bytes" if size > _WORD else "is damaged"
                raise FormatError(f"{name}, record {count + 1}: its descriptor word {said}, and a record has {length}")
            if at + size > len(data):
                break
            records.append(data[at + _WORD : at + size].ljust(length, blank))
            at, left_in_block, count = at + size, left_in_block - size * blocked, count + 1
            if len(records) * length >= BLOCK:  # short records take far more room once they are padded
                yield _as_records(b"".join(records), length)
                records = []
        rest = data[at:]
        yield _as_records(b"".join(records), length)
    if rest or left_in_block:
        raise FormatError(f"{name}: is cut short, in record {count + 1}")


def plain_records(name: str, blocks: Iterable[bytes], length: int, line_end: bytes = b"") -> Iterator[Records]:
    """One after another, each followed by `line_end`. Since a packed field may hold any byte, we go by length."""
    rest, count, whole = b"", 0, length + len(line_end)
    for block in blocks:
        records = _as_records(data := rest + block, whole)
        if (wrong := np.flatnonzero((records[:, length:] != list(line_end)).any(axis=1))).size:
            raise FormatError(
                f"{name}, record {count + wrong[0] + 1}: does not end after {length} bytes, as the rest do"
            )
        rest, count = data[records.size :], count + len(records)
        yield records[:, :length]
    if line_end and len(rest) == length:
        yield _as_records(rest, length)
    elif rest.strip(b"\r\n\x1a"):
        raise FormatError(
            f"{name}: ends with {len(rest):,} bytes of a record of {length:,}; it is cut short, or the copybook is "
            "not for this file"
        )


def text_records(name: str, blocks: Iterable[bytes], length: int, line_end: bytes, blank: bytes) -> Iterator[Records]:
    """Lines that hold only text, and may have lost the spaces at their ends."""
    rest, count = b"", 0
    for block in chain(blocks, [None]):
        data = rest + block if block is not None else rest.rstrip(b"\x1a") + line_end
        alike = _as_records(data, length + len(line_end))
        if len(alike) == data.count(line_end) and (alike[:, length:] == list(line_end)).all():
            rest, count = data[alike.size :], count + len(alike)
            yield alike[:, :length]
        else:
            *lines, rest = data.split(line_end)
            if block is None and lines and 0 < len(lines[-1]) < length:
                raise FormatError(f"{name}: is cut short, in record {count + 1}")
            for number, line in enumerate([*lines, rest[: length + 3]], count + 1):
                if len(line.rstrip(blank + b"\r\x1a")) > length:
                    raise FormatError(f"{name}, record {number}: is longer than the copybook's {length:,} bytes")
            count += len(lines)
            step = BLOCK // length  # short lines take far more room once they are padded
            for start in range(0, len(lines), step):
                padded = (line[:length].ljust(length, blank) for line in lines[start : start + step])
                yield _as_records(b"".join(padded), length)


def _as_records(data: bytes, length: int) -> Records:
    return np.frombuffer(data, np.uint8, len(data) - len(data) % length).reshape(-1, length)
