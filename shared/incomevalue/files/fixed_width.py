"""Frames into fixed-width records, which are the rows of one array of bytes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.jit.compiled import EntryPoint, step

Bytes = NDArray[np.uint8]
Wholes = NDArray[np.int64]
_EMPTY = -(2**63)
_SPACE, _TILDE, _ZERO = b" ~0"
#: `taken` is how far a column of text has got in `_Cells.text`, and -1 for one of numbers.
_FIELD = np.dtype([(name, np.int64) for name in ("start", "width", "taken", "misfits")])


class _Cells(NamedTuple):
    numbers: Wholes  # [column, row]; for text, its length
    text: Bytes  # one column after another


def put(records: Bytes, rows: Wholes, blank: bytes, cells: pl.DataFrame, places: Mapping[str, tuple[int, int]]) -> None:
    """Write `blank`, and over it a row of `cells`, in each of the `rows` of `records`.

    A column's place is its start, from 0, and its width. Text goes to the left, a whole number to the right behind
    zeros, and an empty cell writes nothing.
    """
    reach = (rows.max(initial=-1) + 1, max([len(blank), *map(sum, places.values())]))
    if cells.height != len(rows) or rows.min(initial=0) < 0 or np.greater(reach, records.shape).any():
        raise ValueError("the cells do not match the records")  # and the loop would not notice
    is_text = {column.name: column.dtype == pl.String for column in cells if column.null_count() < cells.height}
    cells = cells.select(*is_text)
    numbers = cells.select(
        (pl.col(name).str.len_bytes() if text else pl.col(name)).cast(pl.Int64).fill_null(_EMPTY)
        for name, text in is_text.items()
    )
    texts = {column.name: column[0] for column in cells.select(pl.col(pl.String).str.join("").cast(pl.Binary))}
    starts = dict(zip(texts, np.cumsum([0, *map(len, texts.values())]), strict=False))
    fields = np.array([(*places[name], starts.get(name, -1), 0) for name in is_text], _FIELD)
    text = np.frombuffer(b"".join(texts.values()), np.uint8)
    given = _Cells(numbers.to_numpy().T.astype(np.int64, order="C", copy=False), text)
    _put(records, rows, np.frombuffer(blank, np.uint8), fields, given)
    for name, field in zip(is_text, fields, strict=True):
        if field["misfits"]:
            raise OverflowError(f"{field['misfits']} cells of {name} do not fit in {field['width']} ASCII characters")


@EntryPoint
def _put(records: Bytes, rows: Wholes, blank: Bytes, fields: Any, cells: _Cells) -> None:
    for row in range(len(rows)):
        record = records[rows[row]]
        for at in range(len(blank)):
            record[at] = blank[at]
        for column in range(len(fields)):
            field, number = fields[column], cells.numbers[column, row]
            if number == _EMPTY:
                continue
            if field.taken < 0:
                field.misfits += not _put_digits(record[field.start :], field.width, number)
            else:
                field.misfits += not _put_text(record[field.start :], field.width, cells.text[field.taken :], number)
                field.taken += number


@step
def _put_text(into: Bytes, width: int, letters: Bytes, size: int) -> bool:
    """Says whether it fits."""
    fits = size <= width
    for at in range(min(size, width)):
        into[at] = letters[at]
        fits &= (letters[at] >= _SPACE) & (letters[at] <= _TILDE)
    return fits


@step
def _put_digits(into: Bytes, width: int, number: int) -> bool:
    rest, ten = np.uint64(number), np.uint64(10)  # unsigned, so that dividing is quick
    for place in range(width):
        into[np.uint64(place)] = _ZERO
    while rest and width:
        width -= 1
        into[np.uint64(width)] = _ZERO + np.uint8(rest % ten)
        rest //= ten
    return bool(number >= 0 and rest == 0)


def load_loops() -> None:
    """Now, and not at their first use."""
    put(np.zeros((0, 0), np.uint8), np.zeros(0, np.int64), b"", pl.DataFrame(), {})
