"""Writes the rows of a frame into fixed-width records, which are the rows of one array of bytes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.jit.compiled import EntryPoint, step, unsigned

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

#: The number that stands for an empty cell.
_EMPTY = -(2**63)
#: The `text_position` of a column of numbers.
_NOT_TEXT = -1
_SPACE, _TILDE, _ZERO = b" ~0"
#: What the loop knows about each column.
_FIELD = np.dtype(
    [
        ("start", np.int64),
        ("width", np.int64),
        ("text_position", np.int64),  # where the column's next cell starts in `_EncodedCells.text`
        ("misfits", np.int64),  # how many of its cells did not fit
    ]
)


class _EncodedCells(NamedTuple):
    """Holds a frame's cells in the form that the compiled loop reads."""

    #: Each cell's number or, for text, its length in bytes, by [column, row].
    numbers: Integers
    #: All the text, cell after cell and column after column.
    text: Bytes


def write_records(
    records: Bytes, rows: Integers, blank: bytes, cells: pl.DataFrame, places: Mapping[str, tuple[int, int]]
) -> None:
    """Write `blank` into each of the `rows` of `records`, and then one row of `cells` over it.

    `places` gives each column's start, counted from 0, and its width. Text is aligned left. A whole number is aligned
    right, and padded with zeros. An empty cell writes nothing. A cell that does not fit raises OverflowError.
    """
    _check_bounds(records, rows, blank, cells, places)
    cells = cells.select(column.name for column in cells if column.null_count() < cells.height)
    encoded, text_positions = _encode(cells)
    fields = np.array([(*places[name], text_positions.get(name, _NOT_TEXT), 0) for name in cells.columns], _FIELD)
    _write_records(records, rows, np.frombuffer(blank, np.uint8), fields, encoded)
    for name, field in zip(cells.columns, fields, strict=True):
        if field["misfits"]:
            raise OverflowError(f"{field['misfits']} cells of {name} do not fit in {field['width']} ASCII characters")


def load_record_writer() -> None:
    """Load the compiled loop ahead of its first use."""
    write_records(np.zeros((0, 0), np.uint8), np.zeros(0, np.int64), b"", pl.DataFrame(), {})


def _check_bounds(
    records: Bytes, rows: Integers, blank: bytes, cells: pl.DataFrame, places: Mapping[str, tuple[int, int]]
) -> None:
    """Refuse to read or write outside the arrays, which the compiled loop would do without noticing."""
    record_count, record_width = records.shape
    rows_exist = rows.min(initial=0) >= 0 and rows.max(initial=-1) < record_count
    places_exist = all(0 <= start <= start + width <= record_width for start, width in places.values())
    if not (rows_exist and places_exist and len(blank) <= record_width and cells.height == len(rows)):
        raise ValueError("the cells do not match the records")


def _encode(cells: pl.DataFrame) -> tuple[_EncodedCells, dict[str, int]]:
    """Return the cells as arrays, and the position at which each text column starts in their text."""
    as_numbers = []
    for name, dtype in cells.schema.items():
        number = pl.col(name).str.len_bytes() if dtype == pl.String else pl.col(name)
        as_numbers.append(number.cast(pl.Int64).fill_null(_EMPTY))
    numbers = cells.select(as_numbers).to_numpy().T.astype(np.int64, order="C", copy=False)

    texts = []
    text_positions = {}
    position = 0
    for joined in cells.select(pl.col(pl.String).str.join("").cast(pl.Binary)):
        text = joined.item()
        texts.append(text)
        text_positions[joined.name] = position
        position += len(text)
    return _EncodedCells(numbers, np.frombuffer(b"".join(texts), np.uint8)), text_positions


@EntryPoint
def _write_records(records: Bytes, rows: Integers, blank: Bytes, fields: Any, cells: _EncodedCells) -> None:
    """Write the records, and count in `fields` the cells that do not fit."""
    for row in range(len(rows)):
        record = records[rows[row]]
        for position in range(len(blank)):
            record[position] = blank[position]
        for column in range(len(fields)):
            field = fields[column]
            number = cells.numbers[column, row]
            if number == _EMPTY:
                continue
            target = record[field["start"] :]
            if field["text_position"] == _NOT_TEXT:
                fits = _write_digits(target, field["width"], number)
            else:
                fits = _write_text(target, field["width"], cells.text[field["text_position"] :], number)
                field["text_position"] += number
            if not fits:
                field["misfits"] += 1


@step
def _write_text(target: Bytes, width: int, text: Bytes, length: int) -> bool:
    """Copy the first `length` bytes of `text`, and return whether they all fit and are printable ASCII."""
    fits = length <= width
    for position in range(min(length, width)):
        target[position] = text[position]
        fits &= (text[position] >= _SPACE) & (text[position] <= _TILDE)
    return fits


@step
def _write_digits(target: Bytes, width: int, number: int) -> bool:
    """Write a number with leading zeros, and return whether it fits. A negative one never does."""
    for position in range(width):
        target[unsigned(position)] = _ZERO
    rest = np.uint64(number)  # Unsigned numbers are quicker to divide.
    ten = np.uint64(10)
    position = width
    while rest and position:
        position -= 1
        target[unsigned(position)] = _ZERO + np.uint8(rest % ten)
        rest //= ten
    return bool(number >= 0 and rest == 0)
