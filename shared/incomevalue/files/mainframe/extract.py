"""Presents a mainframe extract as a table, whose columns are its copybook's fields and whose lines are its records."""

import codecs
from collections.abc import Container, Iterator

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.mainframe.copybook import CobolField, Copybook
from incomevalue.files.mainframe.decode import FieldDecoder
from incomevalue.files.mainframe.records import (
    ByteRows,
    described_records,
    has_descriptor_words,
    plain_records,
    text_records,
)
from incomevalue.files.mainframe.variants import apply_variants
from incomevalue.files.size_limits import FREE_TEXT_BYTES, SizeBudget, rows_at_a_time
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.files.table import Table, key
from incomevalue.rejects import Sifted

MAX_EXTRACT_BYTES = 16 * MAX_TABLE_BYTES
_EBCDIC_SPACE = 0x40
#: EBCDIC's capital letters and digits start at this byte.
_EBCDIC_A = 0xC1
#: The line ends to try, in order. EBCDIC has its own new line and line feed, and a transfer may add ASCII's.
_EBCDIC_LINE_ENDS = (b"\r\x25", b"\x15", b"\x25", b"\r\n", b"\n")
_ASCII_LINE_ENDS = (b"\r\n", b"\n", b"\r")
#: How many records are looked at, to see how they are set apart.
_RECORDS_SAMPLED = 8


def looks_like_ebcdic(head: bytes) -> bool:
    """Say whether most of the bytes that are not zero are spaces, capital letters or digits in EBCDIC."""
    typical = sum(byte == _EBCDIC_SPACE or byte >= _EBCDIC_A for byte in head)
    return 2 * typical > len(head.replace(b"\0", b""))


def extract_table(source: Source, copybook: Copybook, wanted: Container[str] | None) -> Table:
    """Return the extract as a table. Blank records are skipped.

    `wanted` has the keys of the fields to read, and None stands for every field that is not an overlay.
    """
    if not source.size:
        raise FormatError(f"{source.name}: is empty")
    encoding = source.encoding or "cp1252"
    is_ebcdic = _is_ebcdic(encoding)
    if looks_like_ebcdic(source.head()) and not is_ebcdic:
        raise FormatError(f'{source.name}: looks like EBCDIC; give its code page in the layout, as encoding = "cp037"')
    if wanted is None:
        wanted_fields = [field for field in copybook.fields if not field.overlay]
    else:
        wanted_fields = [field for field in copybook.fields if key(field.name) in wanted]
    for field in wanted_fields:
        if field.usage == "native" and not is_ebcdic:
            raise FormatError(
                f"{field.name}: COMP-5 is not supported outside EBCDIC, where its byte order is not known"
            )
    columns = _columns(copybook, wanted_fields)
    to_decode = sorted({*columns, *copybook.variants.applies, *copybook.variants.selectors}, key=lambda f: f.start)
    decoder = FieldDecoder(encoding)

    def chunks() -> Iterator[Sifted]:
        first_line = 1
        for records in _within_limits(source, _read_records(source, copybook, encoding), len(columns)):
            lines = pl.int_range(first_line, first_line + len(records), eager=True).alias("line")
            first_line += len(records)
            cells = {field: decoder.cells(field, records) for field in to_decode}
            cells, rejects = apply_variants(cells, lines, copybook.variants)
            rows = pl.DataFrame([*(cells[field].alias(str(place)) for place, field in enumerate(columns)), lines])
            is_blank = pl.Series(decoder.is_blank(records))
            blank_lines = lines.filter(is_blank).implode()
            yield Sifted(rows.filter(~is_blank), rejects.filter(~pl.col("line").is_in(blank_lines)))

    return Table(source.name, [field.name for field in columns], None, chunks)


def _is_ebcdic(encoding: str) -> bool:
    return " ".encode(encoding) == bytes([_EBCDIC_SPACE])


def _columns(copybook: Copybook, wanted: list[CobolField]) -> list[CobolField]:
    """Return the table's fields, in the copybook's order.

    Besides the wanted ones and those that the variants name, these are all the fields with bytes that would otherwise
    go unread, so that each can be reported as not used.
    """
    read_bytes: set[int] = set()
    for field in wanted:
        read_bytes.update(range(field.start, field.end))
    chosen = {*wanted, *copybook.variants.applies}
    for field in copybook.fields:
        if not field.overlay and not read_bytes.issuperset(range(field.start, field.end)):
            chosen.add(field)
    return [field for field in copybook.fields if field in chosen]


def _within_limits(source: Source, blocks: Iterator[ByteRows], column_count: int) -> Iterator[ByteRows]:
    """Yield the records a chunk at a time, unless they come to too much for the file's size."""
    growth = SizeBudget(source.size)
    step = rows_at_a_time(column_count)
    count = 0
    for records in blocks:
        count += len(records)
        growth.add_rows(f"{source.name}, by record {count}", len(records), "records")
        padded_bytes = count * records.shape[1]
        if padded_bytes > FREE_TEXT_BYTES:
            source.check_size(MAX_EXTRACT_BYTES, padded_bytes)
        for start in range(0, len(records), step):
            yield records[start : start + step]


def _read_records(source: Source, copybook: Copybook, encoding: str) -> Iterator[ByteRows]:
    """Find out from the start of the file how its records are set apart, and read them accordingly."""
    length = copybook.length
    space = " ".encode(encoding)
    head_size = _RECORDS_SAMPLED * (length + 2) + 2**15
    blocks = source.blocks(MAX_EXTRACT_BYTES)
    head = source.head(head_size)
    if head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # an editor has saved it again
        blocks = source.narrow_blocks(MAX_EXTRACT_BYTES)
        head = next(source.narrow_blocks(MAX_EXTRACT_BYTES, 2 * head_size), b"")

    if has_descriptor_words(head, length):
        return described_records(source.name, blocks, length, space)
    is_text = all(field.usage == "display" for field in copybook.fields)
    for line_end in _EBCDIC_LINE_ENDS if _is_ebcdic(encoding) else _ASCII_LINE_ENDS:
        if is_text and _has_early_line_end(head, length, line_end):
            return text_records(source.name, blocks, length, line_end, space)
        if _follows_each_record(head, length, line_end):
            return plain_records(source.name, blocks, length, line_end)
    is_one_short_line = is_text and head.endswith(b"\n") and len(head) <= length
    if is_one_short_line:
        return text_records(source.name, blocks, length, b"\r\n" if head.endswith(b"\r\n") else b"\n", space)
    return plain_records(source.name, blocks, length)


def _has_early_line_end(head: bytes, length: int, line_end: bytes) -> bool:
    """Say whether a line ends within about two records. The file's last line counts only if it is a whole record."""
    opening = head.rstrip(b"\r\n\x1a")[: 2 * length + 80]
    after_first_record = head[length : length + 2]
    return line_end in opening + after_first_record


def _follows_each_record(head: bytes, length: int, line_end: bytes) -> bool:
    record_ends = range(length, len(head), length + len(line_end))[:_RECORDS_SAMPLED]
    return bool(record_ends) and all(head.startswith(line_end, end) for end in record_ends)
