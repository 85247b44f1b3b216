"""Opens a workbook, and gives its sheets, its number formats and its shared strings.

The libraries that read xlsx quickly give values without formats, and we must know whether 0.03 is shown as 3%.
A workbook is a zip file, and each XML file in it is called a part.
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

from incomevalue.errors import FormatError, InputError
from incomevalue.files.size_limits import MB, SizeBudget
from incomevalue.files.source import MAX_XML_BYTES, Source
from incomevalue.files.table import EXCEL_DAY_ZERO

MAX_WORKBOOK_BYTES = 2048 * MB
#: The bytes of a part that are read at a time. The first block is small, since often only the header is wanted.
_FIRST_BLOCK = 128 * 1024
_BLOCK = 8 * MB
#: The ids of the built-in formats that show a date or a time.
_BUILT_IN_DATES = (*range(14, 23), *range(27, 37), *range(50, 59))
#: The built-in formats that matter to us, by id. One code stands for every format of a date.
_BUILT_IN_FORMATS = {1: "0", 9: "0%", 10: "0.00%"} | dict.fromkeys(_BUILT_IN_DATES, "yyyy")
#: The errors that a damaged workbook can raise as it is read.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    RuntimeError,
    ParseError,
    DefusedXmlException,
    pl.exceptions.PolarsError,
)

#: What says nothing of a format's kind: quoted text, an escaped or a padding character, brackets, and `General`.
_FORMAT_DECORATION = r'"[^"]*"|[\\_*].|\[[^]]*\]|(?i:general)'
#: The root element of a sheet or of the shared strings, with any prefix, as in `<x:worksheet`.
_ROOT_ELEMENT = rb"<(\w+:)?(?:worksheet|sst)\b"
#: The tag of a shared string that is not a plain `<si>`: one that has attributes, or is empty.
_UNUSUAL_STRING_TAG = rb"<si\s[^>]*>|<si/>"
_PRONUNCIATION_GUIDE = r"(?s)<rPh\b.*?</rPh>"
#: A tag such as `<t xml:space="preserve">`.
_TEXT_TAG_WITH_ATTRIBUTES = r"<t\s[^>/]*>"
#: Everything that is not between a `<t>` and its `</t>`.
_OUTSIDE_TEXT_TAGS = r"(?s)(?:^|</t>).*?(?:<t>|$)"
#: A workbook's own escape for a character, such as `_x000D_`.
_ESCAPED_CHARACTER = "_x([0-9A-C][0-9A-F]{3})_"
_COMMENT_OR_CDATA = rb"(?s)<!--.*?-->|<!\[CDATA\[(?P<text>.*?)\]\]>"


class Workbook:
    """Reads a workbook's list of sheets and its formats at once, and its larger parts when they are asked for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        with self.opened() as archive:
            source.check_size(MAX_WORKBOOK_BYTES, sum(part.file_size for part in archive.infolist()))
            main_parts = _related_parts(source, archive, "", "officeDocument")
            main_part = next(iter(main_parts.values()), "xl/workbook.xml")
            root = _read_xml(source, archive, main_part)
            #: Each worksheet's part, by the sheet's name.
            self.sheets = _sheet_parts(root, _related_parts(source, archive, main_part, "worksheet"))
            self._string_parts = list(_related_parts(source, archive, main_part, "sharedStrings").values())
            self._format_codes: list[str] = []
            for part in _related_parts(source, archive, main_part, "styles").values():
                self._format_codes += _format_codes(_read_xml(source, archive, part))
        #: The day from which the workbook counts its dates.
        self.day_zero = date(1904, 1, 1) if _is_set(root, "workbookPr", "date1904") else EXCEL_DAY_ZERO
        #: Whether the workbook's writer could not work out formulas, and left that to whichever spreadsheet opens it.
        self.never_calculated = _is_set(root, "calcPr", "fullCalcOnLoad")

    @contextmanager
    def opened(self) -> Iterator[zipfile.ZipFile]:
        """Open the zip file. Any error that damage raises inside the block becomes a FormatError."""
        try:
            with self.source.open() as raw, zipfile.ZipFile(raw) as archive:
                yield archive
        except InputError:
            raise
        except _DAMAGE:
            raise FormatError(f"{self.source.name}: is a zip file, but not an xlsx workbook that can be read") from None

    def format_code(self, style: int) -> str:
        """Return a style's number format, such as `0.00%`. It is empty for the general format."""
        return self._format_codes[style] if style < len(self._format_codes) else ""

    def shown_as(self, style: int) -> str:
        """Return how a style shows a number: as `date`, `percent` or `number`, or padded to these zeros, as `0000`."""
        first_section = re.sub(_FORMAT_DECORATION, "", self.format_code(style)).partition(";")[0]
        if re.search("(?i)[dy]|mmm", first_section):
            return "date"
        if "%" in first_section:
            return "percent"
        if re.fullmatch("00+", first_section):
            return first_section
        return "number"

    def blocks(self, part: str, element: str) -> Iterator[bytes]:
        """Yield a part's XML, with no prefix on its names, in blocks that end where such an element does."""
        closing_tag = f"</{element}>".encode()
        with self.opened() as archive, archive.open(part) as stream:
            root = re.search(_ROOT_ELEMENT, stream.peek(512) or b"")  # type: ignore[attr-defined]
            prefix = root[1] if root else None
            carried = b""
            size = _FIRST_BLOCK
            while more := stream.read(size):
                size = _BLOCK
                block = carried + more
                if prefix:
                    block = block.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
                last_tag = block.rfind(closing_tag)
                end = last_tag + len(closing_tag) if last_tag >= 0 else 0
                block, carried = block[:end], block[end:]
                if len(carried) > MAX_XML_BYTES:
                    raise FormatError(
                        f"{self.source.name}: has a row or a text over the limit of {MAX_XML_BYTES // MB} MB"
                    )
                if block:
                    yield _without_comments_or_cdata(block)
            if not root:
                raise ValueError("not a worksheet in UTF-8")
            yield carried

    @cached_property
    def strings(self) -> pl.Series:
        """Return the shared strings, which cells refer to by their index."""
        growth = SizeBudget(self.source.size)
        strings = [pl.Series("text", [], pl.String)]
        for part in self._string_parts:
            for block in self.blocks(part, "si"):
                count = block.count(b"<si")
                growth.add_rows(self.source.name, count, "shared strings")
                growth.add_cells(self.source.name, count, len(block))
                xml = re.sub(_UNUSUAL_STRING_TAG, b"<si>", block).decode(errors="replace")
                items = pl.Series("text", [xml]).str.split("<si>").explode()[1:]
                strings.append(rich_text(items))
        return pl.concat(strings, rechunk=True)


def rich_text(xml: pl.Series) -> pl.Series:
    """Return the text of each piece of XML: that of all its `t` elements, but not that of a guide to pronunciation."""
    xml = xml.str.replace_all(_PRONUNCIATION_GUIDE, "").str.replace_all(_TEXT_TAG_WITH_ATTRIBUTES, "<t>")
    return unescaped(xml.str.replace_all(_OUTSIDE_TEXT_TAGS, ""))


def unescaped(texts: pl.Series) -> pl.Series:
    """Replace XML's escapes, such as `&amp;`, and a workbook's own, such as `_x000D_`, with their characters."""

    def unescape(text: str) -> str:
        return re.sub(_ESCAPED_CHARACTER, lambda escape: chr(int(escape[1], 16)), html.unescape(text))

    escaped = texts.filter(texts.str.contains_any(["&", "_x"])).unique()
    if escaped.is_empty():
        return texts
    return texts.replace({text: unescape(text) for text in escaped})


def _without_comments_or_cdata(block: bytes) -> bytes:
    """Remove XML comments, and rewrite CDATA sections as ordinary escaped text."""
    if b"!" not in block or b"<!" not in block:  # one byte is much quicker to look for
        return block

    def as_escaped_text(match: re.Match[bytes]) -> bytes:
        text = match["text"] or b""
        return html.escape(text.decode(errors="replace")).encode()

    return re.sub(_COMMENT_OR_CDATA, as_escaped_text, block)


def _read_xml(source: Source, archive: zipfile.ZipFile, part: str) -> Element:
    """Parse one of the workbook's small parts whole."""
    if archive.getinfo(part).file_size > MAX_XML_BYTES:
        raise ValueError(part)
    content = archive.read(part)
    source.check_xml(content)
    root: Element = ElementTree.fromstring(content)
    return root


def _related_parts(source: Source, archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """Return the parts of one kind that a part refers to, by the id of each reference.

    A reference's type is a URL that ends in `kind`. Strict workbooks differ only in what comes before that.
    """
    folder, name = posixpath.split(part)
    parts = {}
    for reference in _read_xml(source, archive, posixpath.join(folder, "_rels", f"{name}.rels")):
        if reference.get("Type", "").endswith(f"/{kind}"):
            path = posixpath.normpath(posixpath.join("/", folder, reference.attrib["Target"]))
            parts[reference.attrib["Id"]] = path.lstrip("/")
    return parts


def _sheet_parts(root: Element, worksheets_by_id: dict[str, str]) -> dict[str, str]:
    """Return each worksheet's part, by the sheet's name. Other kinds of sheet, such as charts, are left out."""
    parts = {}
    for sheet in root.iterfind("{*}sheets/*"):
        name = sheet.attrib["name"]
        ids = [value for attribute, value in sheet.items() if attribute.endswith("}id")]  # in whichever namespace
        if ids[0] in worksheets_by_id:
            parts[name] = worksheets_by_id[ids[0]]
    return parts


def _format_codes(styles: Element) -> list[str]:
    """Return the number format of each style, in the order of the styles' numbers."""
    codes = dict(_BUILT_IN_FORMATS)
    for number_format in styles.iterfind("{*}numFmts/*"):
        codes[int(number_format.attrib["numFmtId"])] = number_format.attrib["formatCode"]
    return [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/*")]


def _is_set(root: Element, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in ("1", "true") for element in root.iterfind("{*}" + tag))
