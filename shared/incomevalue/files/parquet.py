"""A Parquet file as a table, read a part at a time. It can hold a great deal in few bytes, so it is measured first."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from incomevalue.errors import (
    FormatError,
    InputError,
)
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, Growth, check_cell, check_columns, rows_at_a_time
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.files.table import Table, frame_table
from incomevalue.rejects import Sifted

MAX_ROWS = 10_000_000
#: Reading in parts is slower, so this many cells for each byte are read at once. That takes in most files whole.
_CELLS_PER_BYTE = 2
#: About what an item of a list takes in memory, besides its text.
_ITEM_BYTES = 32
#: The numbers of the footer's fields, as parquet.thrift gives them: of the file, of a column in its schema, of a row
#: group, of a column in that, and of that column's metadata.
_SCHEMA, _ROW_GROUPS = 2, 4
_TYPE, _TYPE_LENGTH = 1, 2
_COLUMNS, _ROWS = 1, 3
_METADATA = 3
_PATH, _VALUES, _UNCOMPRESSED_BYTES, _SIZES, _UNENCODED_BYTES = 3, 5, 6, 16, 1
#: The types of a value in Thrift's compact protocol.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def parquet_table(source: Source) -> Table:
    content = b"".join(source.blocks(MAX_TABLE_BYTES))
    with _reporting_damage(source):
        rows = _checked_rows(source, content)
        table = frame_table(source.name, pl.scan_parquet(content).collect_schema().to_frame())
    check_columns(source.name, len(table.headers))

    def chunks() -> Iterator[Sifted]:
        growth, width = Growth(source.size), max(len(table.headers), 1)
        step = max(rows_at_a_time(width), _CELLS_PER_BYTE * source.size // width)
        with _reporting_damage(source):
            for start in range(0, rows, step):
                part = pl.scan_parquet(content).slice(start, step).collect()
                text_bytes = sum(_text_bytes(source.name, column, start) for column in part)
                growth.add_cells(f"{source.name}, by row {start + part.height}", part.height * part.width, text_bytes)
                for cells, rejects in frame_table(source.name, part).chunks():
                    yield Sifted(cells.with_columns(pl.col("line") + start), rejects)

    return replace(table, chunks=chunks)


@contextmanager
def _reporting_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, LookupError, TypeError, RecursionError):
        raise FormatError(f"{source.name}: the Parquet data is damaged or cut short") from None


def _text_bytes(name: str, column: pl.Series, start: int, *, in_a_list: bool = False) -> int:
    """Measure a column's text while its cells still share one copy of it, and refuse a cell that is too long."""
    if column.dtype == pl.Struct:
        return sum(_text_bytes(name, field, start, in_a_list=in_a_list) for field in column.struct.unnest())
    if column.dtype.is_nested():
        return _text_bytes(name, column.explode(), start, in_a_list=True)
    if column.dtype == pl.String:
        sizes = column.str.len_bytes()
    elif column.dtype == pl.Binary:
        sizes = column.bin.size()
    elif column.dtype in (pl.Categorical, pl.Enum):
        sizes = column.cat.len_bytes()
    else:
        return 0
    if (sizes > MAX_CELL_CHARACTERS).any():
        row = sizes.arg_max() or 0
        place = name if in_a_list else f"{name}, row {start + row + 1}"
        check_cell(f"{place}, column {column.name[:80]!r}", len(column[row]))
    return int(sizes.cast(pl.Int64).sum())


def _checked_rows(source: Source, content: bytes) -> int:
    """Return the number of rows, unless the footer shows that the file holds too much."""
    length = int.from_bytes(content[-8:-4], "little")
    footer = _struct(io.BytesIO(content[-8 - length : -8]))
    columns = [element for element in footer[_SCHEMA] if _TYPE in element]
    check_columns(source.name, len(columns))
    rows: int = sum(group[_ROWS] for group in footer[_ROW_GROUPS])
    if rows > MAX_ROWS:
        raise FormatError(f"{source.name}: has more than the limit of {MAX_ROWS:,} rows")
    growth = Growth(source.size)
    growth.add_rows(source.name, rows)
    sizes = Counter[bytes]()
    for group in footer[_ROW_GROUPS]:
        for column, stored in zip(columns, group[_COLUMNS], strict=False):
            about = stored[_METADATA]
            unpacked = max(
                about[_UNCOMPRESSED_BYTES],
                about.get(_SIZES, {}).get(_UNENCODED_BYTES, 0),
                about[_VALUES] * column.get(_TYPE_LENGTH, 0),
            )
            sizes[about[_PATH][0]] += group[_ROWS] + unpacked + _ITEM_BYTES * (about[_VALUES] - group[_ROWS])
    for name, size in reversed(sizes.most_common()):  # so that a refusal names a column that is much to blame
        growth.add_cells(f"{source.name}, by column {name.decode(errors='replace')[:80]!r}", size)
    return rows


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    """Read a Thrift struct, as its fields by number. polars reads the footer too, but does not give the sizes in it."""
    fields: dict[int, Any] = {}
    number = 0
    while mark := stream.read(1)[0]:
        step, kind = divmod(mark, 16)
        number = number + step if step else _signed(stream)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, _I32, _I64):
        return _signed(stream)
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind == _DOUBLE:
        return stream.read(8)
    if kind == _BINARY:
        return stream.read(_unsigned(stream) % 2**32)
    if kind in (_LIST, _SET):
        count, item_kind = divmod(stream.read(1)[0], 16)
        if count == 15:
            count = _unsigned(stream)
        if item_kind != _DOUBLE:  # a footer has no list of these, and a damaged one could go on for ever
            return [_value(stream, item_kind) for _ in range(count)]
    if kind == _STRUCT:
        return _struct(stream)
    raise TypeError(kind)


def _unsigned(stream: io.BytesIO) -> int:
    """Read a number that has seven bits in each byte, lowest first."""
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


def _signed(stream: io.BytesIO) -> int:
    """Read a number whose sign is its lowest bit."""
    number = _unsigned(stream)
    return (number >> 1) ^ -(number & 1)
