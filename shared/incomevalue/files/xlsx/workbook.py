"""A workbook's parts: its sheets, its number formats and its shared strings.

The libraries that read xlsx quickly give values without formats, and we must know whether 0.03 is shown as 3%.
"""

import html
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from incomevalue.errors import (
    FormatError,
    InputError,
)
from incomevalue.files.size_limits import MB, Growth
from incomevalue.files.source import MAX_XML_BYTES, Source

MAX_WORKBOOK_BYTES = 2048 * MB
#: A small first block, since often only the header is wanted.
_FIRST_BLOCK, _BLOCK = 128 * 1024, 8 * MB
_BUILT_IN = {1: "0", 9: "0%", 10: "0.00%"} | dict.fromkeys((*range(14, 23), *range(27, 37), *range(50, 59)), "yyyy")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, RuntimeError, ParseError)


class Workbook:
    def __init__(self, source: Source) -> None:
        self.source = source
        with self.opened() as archive:
            source.check_size(MAX_WORKBOOK_BYTES, sum(part.file_size for part in archive.infolist()))
            main = next(iter(_related(source, archive, "", "officeDocument").values()), "xl/workbook.xml")
            root, parts = _xml(source, archive, main), _related(source, archive, main, "worksheet")
            ids = {
                s.attrib["name"]: [v for k, v in s.items() if k.endswith("}id")] for s in root.iterfind("{*}sheets/*")
            }
            #: Each worksheet's part, by its name.
            self.sheets = {name: parts[found[0]] for name, found in ids.items() if found[0] in parts}
            self._strings = list(_related(source, archive, main, "sharedStrings").values())
            self._formats = [
                f
                for part in _related(source, archive, main, "styles").values()
                for f in _formats(_xml(source, archive, part))
            ]
        self.day_zero = date(1904, 1, 1) if _is_set(root, "workbookPr", "date1904") else date(1899, 12, 30)
        #: Its writer could not work out formulas, and left that to whichever spreadsheet opens it.
        self.never_calculated = _is_set(root, "calcPr", "fullCalcOnLoad")

    @contextmanager
    def opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with self.source.open() as raw, zipfile.ZipFile(raw) as archive:
                yield archive
        except InputError:
            raise
        except (*_DAMAGE, DefusedXmlException, pl.exceptions.PolarsError):
            raise FormatError(f"{self.source.name}: is a zip file, but not an xlsx workbook that can be read") from None

    def format_code(self, style: int) -> str:
        return self._formats[style] if style < len(self._formats) else ""

    def shown_as(self, style: int) -> str:
        """`date`, `percent`, `number`, or the zeros that a whole number is padded to."""
        code = self.format_code(style)
        code = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]|(?i:general)', "", code).partition(";")[0]
        if re.search("(?i)[dy]|mmm", code):
            return "date"
        return "percent" if "%" in code else code if re.fullmatch("00+", code) else "number"

    def blocks(self, part: str, closing: str) -> Iterator[bytes]:
        """A part's XML, with no prefix on its names, in blocks that end where an element does."""
        with self.opened() as archive, archive.open(part) as stream:
            rest, size, end = b"", _FIRST_BLOCK, f"</{closing}>".encode()
            prefix = re.search(rb"<(\w+:)?(?:worksheet|sst)\b", stream.peek(512) or b"")  # type: ignore[attr-defined]
            while more := stream.read(size):
                block, size = rest + more, _BLOCK
                if prefix and prefix[1]:
                    block = block.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
                cut = block.rfind(end) + len(end) if end in block else 0
                block, rest = block[:cut], block[cut:]
                if len(rest) > MAX_XML_BYTES:
                    raise FormatError(
                        f"{self.source.name}: has a row or a text over the limit of {MAX_XML_BYTES // MB} MB"
                    )
                if block:
                    yield _without_asides(block)
            if not prefix:
                raise ValueError("not a worksheet in UTF-8")
            yield rest

    @cached_property
    def strings(self) -> pl.Series:
        found, growth = [pl.Series("text", [], pl.String)], Growth(self.source.size)
        for block in (block for part in self._strings for block in self.blocks(part, "si")):
            count = block.count(b"<si")
            growth.add_rows(self.source.name, count, "shared strings")
            growth.add_cells(self.source.name, count, len(block))
            items = pl.Series("text", [re.sub(rb"<si\s[^>]*>|<si/>", b"<si>", block).decode(errors="replace")])
            found.append(rich_text(items.str.split("<si>").explode()[1:]))
        return pl.concat(found, rechunk=True)


def rich_text(xml: pl.Series) -> pl.Series:
    """The text of each `t` in it, joined, but not that of a guide to pronunciation."""
    texts = xml.str.replace_all(r"(?s)<rPh\b.*?</rPh>", "").str.replace_all(r"<t\s[^>/]*>", "<t>")
    return unescaped(texts.str.replace_all(r"(?s)(?:^|</t>).*?(?:<t>|$)", ""))


def unescaped(texts: pl.Series) -> pl.Series:
    def plain(text: str) -> str:
        return re.sub("_x([0-9A-C][0-9A-F]{3})_", lambda code: chr(int(code[1], 16)), html.unescape(text))

    escaped = texts.filter(texts.str.contains_any(["&", "_x"])).unique()
    return texts.replace({text: plain(text) for text in escaped}) if escaped.len() else texts


def _without_asides(block: bytes) -> bytes:
    if b"!" not in block or b"<!" not in block:  # one byte is much quicker to look for
        return block
    found = rb"(?s)<!--.*?-->|<!\[CDATA\[(.*?)\]\]>"
    return re.sub(found, lambda aside: html.escape((aside[1] or b"").decode(errors="replace")).encode(), block)


def _xml(source: Source, archive: zipfile.ZipFile, part: str) -> Element:
    if archive.getinfo(part).file_size > MAX_XML_BYTES:
        raise ValueError(part)
    content = archive.read(part)
    source.check_xml(content)
    root: Element = ElementTree.fromstring(content)
    return root


def _related(source: Source, archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """The parts of one kind that a part refers to, by id. Strict workbooks differ only in what comes before `kind`."""
    folder, name = posixpath.split(part)
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/")
        for link in _xml(source, archive, posixpath.join(folder, "_rels", f"{name}.rels"))
        if link.get("Type", "").endswith(f"/{kind}")
    }


def _formats(styles: Element) -> list[str]:
    codes = _BUILT_IN | {int(f.attrib["numFmtId"]): f.attrib["formatCode"] for f in styles.iterfind("{*}numFmts/*")}
    return [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/*")]


def _is_set(root: Element, element: str, attribute: str) -> bool:
    return any(found.get(attribute) in ("1", "true") for found in root.iterfind("{*}" + element))
