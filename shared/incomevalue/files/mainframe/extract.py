"""A mainframe extract as a table, whose columns are its copybook's fields and whose lines are its records."""

import codecs
from collections.abc import Container, Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.errors import FormatError
from incomevalue.files.mainframe.copybook import CobolField, Copybook
from incomevalue.files.mainframe.records import (
    Records,
    described_records,
    has_descriptor_words,
    plain_records,
    text_records,
)
from incomevalue.files.mainframe.variants import where_they_apply
from incomevalue.files.size_limits import FREE_TEXT_BYTES, Growth, rows_at_a_time
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.files.table import Table, key
from incomevalue.rejects import Sifted

MAX_EXTRACT_BYTES = 16 * MAX_TABLE_BYTES
#: The last or first digit of a signed field, as text: IBM's letters for plus and minus, and ASCII compilers' for minus.
_PLUS, _MINUS = ("0123456789", "{ABCDEFGHI"), ("}JKLMNOPQR", "pqrstuvwxy")
_NOT_A_DIGIT = 99
_DIGITS = np.full(256, _NOT_A_DIGIT, np.uint8)
for _letters in (*_PLUS, *_MINUS):
    _DIGITS[list(_letters.encode())] = range(10)
_IS_MINUS = np.isin(range(256), list("".join(_MINUS).encode() + b"-"))
Flags = NDArray[np.bool_]


def looks_like_ebcdic(head: bytes) -> bool:
    return 2 * sum(byte == 0x40 or byte >= 0xC1 for byte in head) > len(head.replace(b"\0", b""))


def extract_table(source: Source, copybook: Copybook, wanted: Container[str] | None) -> Table:
    """The fields with the `wanted` keys, those that its variants name, and the others that do not overlap."""
    if not source.size:
        raise FormatError(f"{source.name}: is empty")
    encoding = source.encoding or "cp1252"
    is_ebcdic = " ".encode(encoding) == b"\x40"
    if looks_like_ebcdic(source.head()) and not is_ebcdic:
        raise FormatError(f'{source.name}: looks like EBCDIC; give its code page in the layout, as encoding = "cp037"')
    read = [f for f in copybook.fields if (not f.overlay if wanted is None else key(f.name) in wanted)]
    for field in (field for field in read if field.usage == "native" and not is_ebcdic):
        raise FormatError(f"{field.name}: COMP-5 is not supported outside EBCDIC, where its byte order is not known")
    covered = {at for field in read for at in range(field.start, field.start + field.size)}
    others = [f for f in copybook.fields if not f.overlay and not covered.issuperset(range(f.start, f.start + f.size))]
    variants = copybook.variants
    shown = {*read, *others, *variants.applies}
    fields = [field for field in copybook.fields if field in shown]
    decoded = sorted({*shown, *variants.selectors}, key=lambda field: field.start)
    decoder = _Decoder(encoding)

    def chunks() -> Iterator[Sifted]:
        line = 1
        for records in _within_limits(source, _records(source, copybook, encoding, is_ebcdic), len(fields)):
            cells = {field: decoder.cells(field, records) for field in decoded}
            lines = pl.int_range(line, line := line + len(records), eager=True).alias("line")
            cells, rejects = where_they_apply(cells, lines, variants)
            rows = pl.DataFrame([*(cells[field].alias(str(place)) for place, field in enumerate(fields)), lines])
            blank = pl.Series(decoder.is_blank(records))
            yield Sifted(rows.filter(~blank), rejects.filter(~pl.col("line").is_in(lines.filter(blank).implode())))

    return Table(source.name, [field.name for field in fields], None, chunks)


def _within_limits(source: Source, blocks: Iterator[Records], fields: int) -> Iterator[Records]:
    """Yield the records a chunk at a time, unless they come to too much for the file's size."""
    growth, count, step = Growth(source.size), 0, rows_at_a_time(fields)
    for records in blocks:
        count += len(records)
        growth.add_rows(f"{source.name}, by record {count}", len(records), "records")
        padded_bytes = count * records.shape[1]
        if padded_bytes > FREE_TEXT_BYTES:
            source.check_size(MAX_EXTRACT_BYTES, padded_bytes)
        for start in range(0, len(records), step):
            yield records[start : start + step]


def _records(source: Source, copybook: Copybook, encoding: str, is_ebcdic: bool) -> Iterator[Records]:
    length, blank, blocks = copybook.length, " ".encode(encoding), source.blocks(MAX_EXTRACT_BYTES)
    head = source.head(enough := 8 * (length + 2) + 2**15)
    if head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # saved again by an editor
        blocks, head = (
            source.narrow_blocks(MAX_EXTRACT_BYTES),
            next(source.narrow_blocks(MAX_EXTRACT_BYTES, 2 * enough), b""),
        )
    if has_descriptor_words(head, length):
        return described_records(source.name, blocks, length, blank)
    is_text = all(field.usage == "display" for field in copybook.fields)
    for line_end in (b"\r\x25", b"\x15", b"\x25", b"\r\n", b"\n") if is_ebcdic else (b"\r\n", b"\n", b"\r"):
        if is_text and line_end in head.rstrip(b"\r\n\x1a")[: 2 * length + 80] + head[length:][:2]:
            return text_records(source.name, blocks, length, line_end, blank)
        ends = range(length, len(head), length + len(line_end))
        if ends and all(head.startswith(line_end, at) for at in ends[:8]):
            return plain_records(source.name, blocks, length, line_end)
    if is_text and head.endswith(b"\n") and len(head) <= length:
        return text_records(source.name, blocks, length, b"\r\n" if head.endswith(b"\r\n") else b"\n", blank)
    return plain_records(source.name, blocks, length)


class _Decoder:
    """Each field as the text that a person would write for it. One of spaces or of zero bytes is empty."""

    def __init__(self, encoding: str) -> None:
        letters = [bytes([byte]).decode(encoding, "replace") for byte in range(256)]
        self._encoding, self._blank = encoding, letters.index(" ")
        self._ascii = bytes(ord(" " if x < " " else x if x.isascii() else "\x7f") for x in letters)

    def is_blank(self, records: Records) -> Flags:
        blank: Flags = records[:, 0] == self._blank
        blank[blank] = (records[blank] == self._blank).all(axis=1)
        return blank

    def cells(self, field: CobolField, records: Records) -> pl.Series:
        raw = _by_row(records[:, field.start : field.start + field.size]).copy().view(np.uint8)
        if field.usage == "display" and not (field.sign or field.decimals):
            return self._text(raw)
        if field.usage == "display":
            units, sound = self._zoned(field, self._letters(raw))
        elif field.usage == "packed":
            units, sound = _packed(raw)
        else:
            units = raw.view(f">{'i' if field.sign else 'u'}{field.size}")[:, 0].astype(np.int64)
            sound = ~(raw == self._blank).all(axis=1) | (np.abs(units) < 10**field.digits)  # spaces may be a number
        number = pl.Series(units)
        texts: pl.Series
        if field.decimals:
            texts = (number.cast(pl.Decimal(38, 0)).cast(pl.Decimal(38, field.decimals)) / 10**field.decimals).cast(
                pl.String
            )
        else:
            texts = number.cast(pl.String).str.zfill(field.digits)
        if (unsound := np.flatnonzero(~sound)).size:
            empty = (raw[unsound] == self._blank).all(axis=1) | ~raw[unsound].any(axis=1)
            damaged = unsound[~empty]
            texts = texts.scatter(unsound, None).scatter(
                damaged, [f"X'{raw[row].tobytes().hex().upper()}'" for row in damaged]
            )
        return texts

    def _letters(self, raw: Records) -> Records:
        return np.frombuffer(raw.tobytes().translate(self._ascii), np.uint8).reshape(raw.shape)

    def _text(self, raw: Records) -> pl.Series:
        letters = self._letters(raw)
        lines = np.full((len(raw), raw.shape[1] + 1), ord("\n"), np.uint8)
        _by_row(lines[:, :-1])[:] = _by_row(letters)
        texts = pl.read_lines(lines.tobytes(), name="text")["text"].str.strip_chars(" ")
        if letters.max() == 0x7F:
            foreign = np.flatnonzero((letters == 0x7F).any(axis=1))
            exact = [
                raw[row].tobytes().strip(b"\xff").decode(self._encoding, "replace").strip(" \0") for row in foreign
            ]
            texts = texts.scatter(foreign, exact)
        return texts.set(texts == "", None)

    def _zoned(self, field: CobolField, letters: Records) -> tuple[NDArray[np.int64], Flags]:
        at = 0 if "leading" in field.sign else field.size - 1
        digits, negative = (
            np.where(letters - ord("0") < 10, letters - ord("0"), _NOT_A_DIGIT),
            _IS_MINUS[letters[:, at]],
        )
        if "separate" in field.sign:
            signed, digits = np.isin(letters[:, at], list(b"+-")), np.delete(digits, at, axis=1)
            digits[~signed] = _NOT_A_DIGIT
        elif field.sign:
            digits[:, at] = _DIGITS[letters[:, at]]
        return _number(digits.T.copy(), negative)


def _by_row(cells: Records) -> NDArray[np.void]:
    """Each row's bytes as one item, which is copied many times as quickly."""
    return cells.view(f"V{cells.shape[1]}")


def _packed(raw: Records) -> tuple[NDArray[np.int64], Flags]:
    """Two digits to a byte, and then the sign."""
    *digits, sign = (half for byte in raw.T.copy() for half in (byte >> 4, byte & 15))
    number, sound = _number(digits, (sign == 0xD) | (sign == 0xB))
    return number, sound & (sign > 9)


def _number(digits: Iterable[Records], negative: Flags) -> tuple[NDArray[np.int64], Flags]:
    """From each place's digits in turn; and whether they are all digits."""
    number, sound = np.zeros(len(negative), np.int64), np.ones(len(negative), bool)
    for place in digits:
        number *= 10
        number += place
        sound &= place < 10
    return np.where(negative, -number, number), sound
