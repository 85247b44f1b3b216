"""Gives a file's bytes, unpacked and decoded, within stated limits."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Self
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from incomevalue.errors import FormatError
from incomevalue.files.size_limits import MB, SizeBudget

MAX_TABLE_BYTES = 1024 * MB
MAX_XML_BYTES = 64 * MB
MAX_LINE_BYTES = 64 * 1024
#: Past the first 8 MB, what has been read may unpack to this many times its size. Real feeds stay under 100.
MAX_PACKING = 300
#: The number of bytes that are read at a time. Much less is slower, and a job holds some fifty times this in memory.
BLOCK = 10 * MB

#: What a crash, or an upload with a gap, leaves in place of rows. A field of a mainframe's low values is shorter.
_HOLE = bytes(512)
_GZIP_SIGNATURE = b"\x1f\x8b"
#: The bytes that may pad the end of a file: DOS's end-of-file mark, and zero.
_END_PADDING = b"\x1a\0"
#: The byte-order marks of the wide encodings. UTF-32's come first, since one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    """Stands for a file, or for bytes in memory, and reads them afresh as often as it is asked to."""

    #: What messages call the file.
    name: str
    #: The number of bytes before any unpacking.
    size: int
    open: Callable[[], IO[bytes]]
    #: A function that is told the share of the file that has been read.
    on_progress: Callable[[float], None] = lambda share: None
    #: The encoding of the text, where someone has named it. A byte-order mark outranks it.
    encoding: str | None = None

    @classmethod
    def at(cls, path: Path, name: str | None = None) -> Self:
        """Return the source for a regular file. Messages call it `name`, or else by the last part of its path."""
        if not path.is_file():
            raise FormatError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        return cls(name or path.name, path.stat().st_size, lambda: path.open("rb"))

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        """Return the source for bytes in memory."""
        return cls(name, len(content), lambda: io.BytesIO(content))

    def check_size(self, limit: int, unpacked: int = 0, read: int | None = None) -> None:
        """Refuse a file that is larger than `limit`, or that unpacks to too much.

        `unpacked` is the number of bytes that have come from the first `read` bytes, or else from the whole file.
        """
        if self.size > limit:
            raise FormatError(f"{self.name}: is more than the limit of {limit // MB:,} MB")
        if unpacked > limit:
            raise FormatError(f"{self.name}: unpacks to more than the limit of {limit // MB:,} MB")
        if unpacked > max(8 * MB, MAX_PACKING * (read or self.size)):
            raise FormatError(f"{self.name}: unpacks to more than the limit of {MAX_PACKING} times its size")

    def blocks(self, limit: int, size: int = BLOCK) -> Iterator[bytes]:
        """Yield the content in blocks of `size` bytes, gunzipped if need be. More than `limit` in all is refused."""
        self.check_size(limit)
        with self.open() as raw:
            is_gzip = raw.read(2) == _GZIP_SIGNATURE
            raw.seek(0)
            stream = gzip.GzipFile(fileobj=raw) if is_gzip else raw
            unpacked = 0
            try:
                while block := stream.read(size):
                    unpacked += len(block)
                    self.check_size(limit, unpacked, raw.tell())
                    yield block
                    self.on_progress(raw.tell() / self.size)
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise FormatError(f"{self.name}: the gzip data is damaged or cut short") from None

    def head(self, size: int = 4096) -> bytes:
        """Return the first bytes of the content, gunzipped if need be, however large the file is."""
        return next(self.blocks(max(self.size, size), size), b"")

    def text(self, size: int = BLOCK) -> Iterator[bytes]:
        """Yield the content as UTF-8 with LF line ends, in blocks of whole lines. Only the last may lack its line end.

        A line that is too long, or a long run of zero bytes, refuses the file.
        """
        for number, block in enumerate(self._line_blocks(size)):
            if fault := _find_fault(block):
                offset, cause = fault
                # Counting lines takes time, so the earlier blocks are read again for it only when there is a fault.
                lines_above = sum(earlier.count(b"\n") for earlier in islice(self._line_blocks(size), number))
                line = lines_above + block.count(b"\n", 0, offset) + 1
                raise FormatError(f"{self.name}, line {line}: {cause}")
            yield block

    def _line_blocks(self, size: int) -> Iterator[bytes]:
        """Yield blocks of whole lines. If a line is too long to wait for, the last block ends with the start of it."""
        unfinished_line = b""
        for block in self.narrow_blocks(MAX_TABLE_BYTES, size):
            end = _end_of_last_line(block)
            if end:
                whole_lines = b"".join((unfinished_line, memoryview(block)[:end]))  # this copies the block only once
                block, unfinished_line = whole_lines, block[end:]
            else:
                block, unfinished_line = b"", unfinished_line + block
            if len(unfinished_line) > MAX_LINE_BYTES:
                yield _as_utf8(block) + unfinished_line
                return
            if block:
                yield _as_utf8(block)
        if last_line := _as_utf8(unfinished_line).rstrip(_END_PADDING):
            yield last_line

    def narrow_blocks(self, limit: int, size: int = BLOCK) -> Iterator[bytes]:
        """Yield the content with no byte-order mark. UTF-16, UTF-32 or a named encoding is turned into UTF-8."""
        encoding = self._encoding_to_decode()
        if encoding is None:
            for number, block in enumerate(self.blocks(limit, size)):
                yield block.removeprefix(codecs.BOM_UTF8) if number == 0 else block
            return
        try:
            for text in codecs.iterdecode(self.blocks(limit, size), encoding):
                yield text.replace("\x85", "\n").encode()  # EBCDIC's own line end
        except UnicodeError:
            raise FormatError(f"{self.name}: should be {encoding} text but is not; is it cut short?") from None

    def _encoding_to_decode(self) -> str | None:
        """Return the content's encoding, or None if it is taken for UTF-8 or Windows-1252."""
        head = self.head(64)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding
        if self.encoding is not None and not head.startswith(codecs.BOM_UTF8):
            return self.encoding

        # UTF-16 with no mark shows itself by zeros in every other byte.
        even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
        if 3 * max(even_zeros, odd_zeros) > len(head) and min(even_zeros, odd_zeros) < 2:
            return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
        return None

    def is_xml(self) -> bool:
        """Tell whether the first character is `<`, in any Unicode encoding."""
        without_marks_and_zeros = self.head().translate(None, b"\0\xef\xbb\xbf\xfe\xff")
        return without_marks_and_zeros.lstrip().startswith(b"<")

    def xml(self) -> Element:
        """Parse the content as XML, and return its root."""
        content = b"".join(self.blocks(MAX_XML_BYTES)).lstrip(b" \t\r\n")
        self.check_xml(content)
        try:
            root: Element = ElementTree.fromstring(content)
        except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
            raise FormatError(f"{self.name}: not readable as XML ({error})") from None
        return root

    def check_xml(self, content: bytes) -> None:
        """Refuse XML from this file that would make too large a tree."""
        SizeBudget(self.size).add_rows(self.name, content.count(b"<") - content.count(b"</"), "XML elements")


def _end_of_last_line(block: bytes) -> int:
    """Return the offset after the block's last line end, or 0 if it has none.

    A CR that is the block's last byte does not count, since its LF may be the next block's first.
    """
    after_lf = block.rfind(b"\n") + 1
    after_cr = block.rfind(b"\r", after_lf, -1) + 1
    return max(after_lf, after_cr)


def _as_utf8(block: bytes) -> bytes:
    """Return text as valid UTF-8 with LF line ends."""
    if b"\r" in block:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block if block.isascii() else block.decode(errors="windows-1252").encode()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode whatever is not UTF-8 as Windows-1252. A file that has been through two programs can have both."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def _find_fault(block: bytes) -> tuple[int, str] | None:
    """Return the offset and the description of a hole or of a line that is too long, if the block has either."""
    if b"\0" in block:  # one byte is much quicker to look for
        hole = block.find(_HOLE)
        if hole >= 0:
            return hole, "has a long run of zero bytes, so part of the file may never have been written; send it again"
    long_line = _find_long_line(block)
    if long_line is None:
        return None
    return long_line, (
        f"is a line longer than the limit of {MAX_LINE_BYTES:,} bytes; "
        "shorten its cells, or remove the columns that are not needed"
    )


def _find_long_line(block: bytes) -> int | None:
    """Return where the first line that is too long starts, if there is one."""
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        end = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            return start
        start = end + 1
    return None
