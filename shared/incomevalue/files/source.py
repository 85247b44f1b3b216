"""A file's bytes, unpacked and decoded, within stated limits."""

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

from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.size_limits import MB as MB
from incomevalue.files.size_limits import Growth

#: What a crash, or an upload with a gap, leaves in place of rows. A field of a mainframe's low values is shorter.
_HOLE = bytes(512)
MAX_TABLE_BYTES = 1024 * MB
MAX_XML_BYTES = 64 * MB
MAX_LINE_BYTES = 64 * 1024
#: Past the first 8 MB, what has been read may unpack to this many times its size. Real feeds stay under 100.
MAX_PACKING = 300
#: What is read at a time. Much less is slower, and a job holds some fifty times this in memory.
BLOCK = 10 * MB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    """Something that can be read more than once. `name` is what messages call it."""

    name: str
    size: int
    open: Callable[[], IO[bytes]]
    #: Told the share of the file that has been read.
    on_progress: Callable[[float], None] = lambda share: None
    #: Of its text, where someone has said; a byte-order mark outranks it.
    encoding: str | None = None

    @classmethod
    def at(cls, path: Path, name: str | None = None) -> Self:
        if not path.is_file():
            raise FormatError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        return cls(name or path.name, path.stat().st_size, lambda: path.open("rb"))

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        return cls(name, len(content), lambda: io.BytesIO(content))

    def check_size(self, limit: int, unpacked: int = 0, read: int | None = None) -> None:
        if self.size > limit or unpacked > limit:
            verb = "is" if self.size > limit else "unpacks to"
            raise FormatError(f"{self.name}: {verb} more than the limit of {limit // MB:,} MB")
        if unpacked > max(8 * MB, MAX_PACKING * (read or self.size)):
            raise FormatError(f"{self.name}: unpacks to more than the limit of {MAX_PACKING} times its size")

    def blocks(self, limit: int, size: int = BLOCK) -> Iterator[bytes]:
        """The content, gunzipped if need be."""
        self.check_size(limit)
        with self.open() as raw:
            packed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            stream, total = gzip.GzipFile(fileobj=raw) if packed else raw, 0
            try:
                while block := stream.read(size):
                    total += len(block)
                    self.check_size(limit, total, raw.tell())
                    yield block
                    self.on_progress(raw.tell() / self.size)
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise FormatError(f"{self.name}: the gzip data is damaged or cut short") from None

    def head(self, size: int = 4096) -> bytes:
        return next(self.blocks(max(self.size, size), size), b"")

    def text(self, size: int = BLOCK) -> Iterator[bytes]:
        """The content as UTF-8 with LF line ends, in blocks of whole lines. Only the last may lack its line end."""
        for number, block in enumerate(self._lines(size)):
            if b"\0" in block and (start := block.find(_HOLE)) >= 0:
                why = "has a long run of zero bytes, so part of the file may never have been written; send it again"
            elif (long_line := _long_line_at(block)) is not None:
                start = long_line
                why = (
                    f"is a line longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                    "shorten its cells, or remove the columns that are not needed"
                )
            else:
                yield block
                continue
            above = sum(earlier.count(b"\n") for earlier in islice(self._lines(size), number))
            line = above + block.count(b"\n", 0, start) + 1
            raise FormatError(f"{self.name}, line {line}: {why}")

    def _lines(self, size: int) -> Iterator[bytes]:
        """Yield blocks of whole lines. It stops with the start of a line that is too long to wait for."""
        rest = b""
        for block in self.narrow_blocks(MAX_TABLE_BYTES, size):
            cut = block.rfind(b"\n") + 1
            cut = block.rfind(b"\r", cut, -1) + 1 or cut
            block, rest = (b"".join((rest, memoryview(block)[:cut])), block[cut:]) if cut else (b"", rest + block)
            if len(rest) > MAX_LINE_BYTES:
                yield _as_utf8(block) + rest
                return
            if block:
                yield _as_utf8(block)
        if rest := _as_utf8(rest).rstrip(b"\x1a\0"):
            yield rest

    def narrow_blocks(self, limit: int, size: int = BLOCK) -> Iterator[bytes]:
        """The content with no byte-order mark, and with UTF-16 or UTF-32 turned into UTF-8."""
        head = self.head(64)
        said = None if head.startswith(codecs.BOM_UTF8) else self.encoding
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), said)
        even, odd = head[::2].count(0), head[1::2].count(0)
        if encoding is None and 3 * max(even, odd) > len(head) and min(even, odd) < 2:  # zeros in every other byte
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        if encoding is None:
            for number, block in enumerate(self.blocks(limit, size)):
                yield block if number else block.removeprefix(codecs.BOM_UTF8)
            return
        try:
            for text in codecs.iterdecode(self.blocks(limit, size), encoding):
                yield text.replace("\x85", "\n").encode()  # EBCDIC's own line end
        except UnicodeError:
            raise FormatError(f"{self.name}: should be {encoding} text but is not; is it cut short?") from None

    def is_xml(self) -> bool:
        return self.head().translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip().startswith(b"<")

    def xml(self) -> Element:
        content = b"".join(self.blocks(MAX_XML_BYTES)).lstrip(b" \t\r\n")
        self.check_xml(content)
        try:
            root: Element = ElementTree.fromstring(content)
        except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
            raise FormatError(f"{self.name}: not readable as XML ({error})") from None
        return root

    def check_xml(self, content: bytes) -> None:
        """Refuse XML from this file that would make too large a tree."""
        Growth(self.size).add_rows(self.name, content.count(b"<") - content.count(b"</"), "XML elements")


def _as_utf8(block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block if block.isascii() else block.decode(errors="windows-1252").encode()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Whatever is not UTF-8. A file that has been through two programs can have both."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def _long_line_at(block: bytes) -> int | None:
    """Return where the first line that is too long starts, if there is one."""
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        end = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            return start
        start = end + 1
    return None
