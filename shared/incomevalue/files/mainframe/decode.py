"""Decodes the fields of fixed-width records, many records at a time, into the text that a person would write."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.files.mainframe.copybook import CobolField
from incomevalue.files.mainframe.records import ByteRows

#: One true or false for each record.
Mask = NDArray[np.bool_]
#: Each record's number with its decimal point left out, and whether its bytes were a valid number.
_Numbers = tuple[NDArray[np.int64], Mask]

#: The characters for 0 to 9 in the byte that holds both a digit and the sign. The letters in upper case are IBM's, and
#: those in lower case come from compilers that work in ASCII.
_POSITIVE_DIGITS = ("0123456789", "{ABCDEFGHI")
_NEGATIVE_DIGITS = ("}JKLMNOPQR", "pqrstuvwxy")
_NOT_A_DIGIT = 99
#: The byte that stands for any character outside ASCII.
_NOT_ASCII = 0x7F


def _signed_digit_table() -> NDArray[np.uint8]:
    table = np.full(256, _NOT_A_DIGIT, np.uint8)
    for characters in (*_POSITIVE_DIGITS, *_NEGATIVE_DIGITS):
        table[list(characters.encode())] = range(10)
    return table


#: For each ASCII code in the place of the sign, its digit and whether it is negative.
_SIGNED_DIGIT = _signed_digit_table()
_IS_NEGATIVE = np.isin(range(256), list("".join(_NEGATIVE_DIGITS).encode() + b"-"))


class FieldDecoder:
    """Decodes the fields of records that are in one encoding."""

    def __init__(self, encoding: str) -> None:
        characters = [bytes([byte]).decode(encoding, "replace") for byte in range(256)]
        self._encoding = encoding
        self._space = characters.index(" ")
        self._to_ascii = bytes(_ascii_code(character) for character in characters)

    def is_blank(self, records: ByteRows) -> Mask:
        """Say which records hold only spaces. The first byte rules out most of them quickly."""
        blank: Mask = records[:, 0] == self._space
        blank[blank] = (records[blank] == self._space).all(axis=1)
        return blank

    def cells(self, field: CobolField, records: ByteRows) -> pl.Series:
        """Return one field of each record as text.

        A field of spaces or of zero bytes is empty, unless those bytes are a valid binary number. A damaged number is
        given in hexadecimal, as in X'0001000007', so that its row is rejected with the bytes shown.
        """
        raw = _as_items(records[:, field.start : field.end]).copy().view(np.uint8)
        if field.usage == "display" and not (field.sign or field.decimals):
            return self._text(raw)
        if field.usage == "display":
            units, is_valid = _zoned_numbers(field, self._as_ascii(raw))
        elif field.usage == "packed":
            units, is_valid = _packed_numbers(raw)
        else:
            units, is_valid = self._binary_numbers(field, raw)
        texts = _format_numbers(field, units)

        invalid = np.flatnonzero(~is_valid)
        if invalid.size:
            is_empty = (raw[invalid] == self._space).all(axis=1) | ~raw[invalid].any(axis=1)
            damaged = invalid[~is_empty]
            in_hexadecimal = [f"X'{raw[row].tobytes().hex().upper()}'" for row in damaged]
            texts = texts.scatter(invalid, None).scatter(damaged, in_hexadecimal)
        return texts

    def _as_ascii(self, raw: ByteRows) -> ByteRows:
        return np.frombuffer(raw.tobytes().translate(self._to_ascii), np.uint8).reshape(raw.shape)

    def _text(self, raw: ByteRows) -> pl.Series:
        """Decode all the cells at once, as lines of ASCII, and then one by one those that have other characters."""
        characters = self._as_ascii(raw)
        lines = np.full((len(raw), raw.shape[1] + 1), ord("\n"), np.uint8)
        _as_items(lines[:, :-1])[:] = _as_items(characters)
        texts = pl.read_lines(lines.tobytes(), name="text")["text"].str.strip_chars(" ")
        if characters.max() == _NOT_ASCII:
            rows = np.flatnonzero((characters == _NOT_ASCII).any(axis=1))
            texts = texts.scatter(rows, [self._exact_text(raw[row].tobytes()) for row in rows])
        return texts.set(texts == "", None)

    def _exact_text(self, cell: bytes) -> str:
        """Decode one cell, without its padding of spaces, LOW-VALUES or HIGH-VALUES."""
        return cell.strip(b"\xff").decode(self._encoding, "replace").strip(" \0")

    def _binary_numbers(self, field: CobolField, raw: ByteRows) -> _Numbers:
        """Read big-endian integers. Bytes that are all spaces count as a number only if it fits the picture."""
        dtype = f">i{field.size}" if field.sign else f">u{field.size}"
        units = raw.view(dtype)[:, 0].astype(np.int64)
        is_spaces = (raw == self._space).all(axis=1)
        return units, ~is_spaces | (np.abs(units) < 10**field.digits)


def _ascii_code(character: str) -> int:
    """Return a character's code. A control character becomes a space."""
    if character < " ":
        return ord(" ")
    return ord(character) if character.isascii() else _NOT_ASCII


def _as_items(rows: ByteRows) -> NDArray[np.void]:
    """View each row's bytes as one item, which numpy copies many times as quickly."""
    return rows.view(f"V{rows.shape[1]}")


def _zoned_numbers(field: CobolField, characters: ByteRows) -> _Numbers:
    """Read numbers that have one digit in each byte. The sign has a byte of its own, or shares the first or last."""
    sign_place = 0 if "leading" in field.sign else field.size - 1
    signs = characters[:, sign_place]
    digits = characters - ord("0")  # which wraps round, so that every other character comes to 10 or more
    if "separate" in field.sign:
        digits = np.delete(digits, sign_place, axis=1)
        digits[~np.isin(signs, list(b"+-"))] = _NOT_A_DIGIT
    elif field.sign:
        digits[:, sign_place] = _SIGNED_DIGIT[signs]
    return _from_digits(digits.T.copy(), _IS_NEGATIVE[signs])


def _packed_numbers(raw: ByteRows) -> _Numbers:
    """Read numbers that have two digits in each byte. The last half-byte is the sign, of which B and D are negative."""
    half_bytes = []
    for byte in raw.T.copy():
        half_bytes += [byte >> 4, byte & 0xF]
    *digits, sign = half_bytes
    units, is_valid = _from_digits(digits, (sign == 0xD) | (sign == 0xB))
    return units, is_valid & (sign > 9)


def _from_digits(places: Iterable[NDArray[np.uint8]], is_negative: Mask) -> _Numbers:
    """Build numbers from their digits. Each of `places` has one digit for every record, and the highest comes first."""
    units = np.zeros(len(is_negative), np.int64)
    is_valid = np.ones(len(is_negative), bool)
    for digits in places:
        units *= 10
        units += digits
        is_valid &= digits < 10
    return np.where(is_negative, -units, units), is_valid


def _format_numbers(field: CobolField, units: NDArray[np.int64]) -> pl.Series:
    """Write numbers with their decimal point. A whole number keeps its leading zeros, as an id or a date needs."""
    numbers = pl.Series(units)
    if not field.decimals:
        return numbers.cast(pl.String).str.zfill(field.digits)
    exact = numbers.cast(pl.Decimal(38, 0)).cast(pl.Decimal(38, field.decimals))
    scaled: pl.Series = exact / 10**field.decimals
    return scaled.cast(pl.String)
