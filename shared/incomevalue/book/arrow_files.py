"""A frame is stored on disk as Arrow followed by a checksum, which every read checks."""

import errno
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.atomic import write_atomically

_MARK = b"CRC1"
_CHECKSUM_BYTES = len(_MARK) + 4
#: A file of format 1 or 2 has no checksum, and ends as any Arrow file does.
_END_OF_ARROW = b"ARROW1"


class DamagedError(InputError):
    """A stored file is missing, or is not as it was written."""


@contextmanager
def reading_stored(what: str) -> Iterator[None]:
    """Turn a failure to read a stored file into DamagedError, unless the process is only short of resources."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedError(f"{what} is missing") from None
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
            raise
        raise DamagedError(f"{what} cannot be read ({error.strerror})") from None


def checksum_of(arrow: bytes) -> bytes:
    """Return the bytes that follow these in their file."""
    return _MARK + zlib.crc32(arrow).to_bytes(4)


def keep_arrow(path: Path, arrow: bytes) -> None:
    """Write a packed frame atomically, and flush it to the disk."""
    write_atomically(path, arrow + checksum_of(arrow))


def read_frame(path: Path, only: Sequence[str] | None = None) -> pl.DataFrame:
    """Read a frame, or those of its columns that are named. Raise DamagedError if it is missing or has changed."""
    arrow, _ = _checked(path)
    try:
        if not only:
            return pl.read_ipc(arrow)
        return pl.read_ipc(arrow, columns=[name for name in pl.read_ipc_schema(io.BytesIO(arrow)) if name in only])
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise DamagedError(f"{place_of(path)} is damaged") from None


def check_frame(path: Path) -> None:
    """Raise DamagedError unless the file is there and sound. With a checksum, this is much quicker than reading it."""
    _, has_checksum = _checked(path)
    if not has_checksum:
        read_frame(path)


def add_checksum(path: Path) -> None:
    """Give a file of an earlier format its checksum. One that cannot be read is left as it is."""
    with suppress(DamagedError):
        arrow, has_checksum = _checked(path)
        if not has_checksum:
            read_frame(path)
            keep_arrow(path, arrow)


def place_of(path: Path) -> str:
    """Name a stored file from the home's top. Messages go to carriers too, who need not learn where the home is."""
    _, found, within = str(path).rpartition("/state/")
    return f"state/{within}" if found else str(path)


def _checked(path: Path) -> tuple[bytes, bool]:
    """Return a file's Arrow, and whether it had a checksum."""
    with reading_stored(place_of(path)), path.open("rb") as stream:
        arrow = stream.read(max(os.fstat(stream.fileno()).st_size - _CHECKSUM_BYTES, 0))
        ending = stream.read()
    if ending == checksum_of(arrow):
        return arrow, True
    if ending.endswith(_END_OF_ARROW):
        return arrow + ending, False
    raise DamagedError(f"{place_of(path)} is damaged")
