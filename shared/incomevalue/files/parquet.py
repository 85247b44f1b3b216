"""Reads a Parquet file as a table, a part at a time. It can hold a great deal in few bytes, so it is measured first."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from incomevalue.errors import FormatError, InputError
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, SizeBudget, check_cell, check_columns, rows_at_a_time
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.files.table import Table, frame_table
from incomevalue.files.thrift import read_struct
from incomevalue.rejects import Sifted

MAX_ROWS = 10_000_000
#: Reading in parts is slower, so this many cells for each byte are read at once. That takes in most files whole.
_CELLS_PER_BYTE = 2
#: About how much memory an item of a list takes, besides its text.
_ITEM_BYTES = 32

# These are the numbers of the footer's fields, as parquet.thrift gives them, each named after its struct.
_FILE_SCHEMA = 2
_FILE_ROW_GROUPS = 4
_SCHEMA_TYPE = 1
_SCHEMA_TYPE_LENGTH = 2
_ROW_GROUP_COLUMNS = 1
_ROW_GROUP_ROWS = 3
_COLUMN_METADATA = 3
_METADATA_PATH = 3
_METADATA_VALUES = 5
_METADATA_UNCOMPRESSED_BYTES = 6
_METADATA_SIZES = 16
_SIZES_UNENCODED_BYTES = 1


def parquet_table(source: Source) -> Table:
    """Return the file as a table whose lines are its row numbers, from 1."""
    content = b"".join(source.blocks(MAX_TABLE_BYTES))
    with _reporting_damage(source):
        row_count = _check_footer(source, _read_footer(content))
        table = frame_table(source.name, pl.scan_parquet(content).collect_schema().to_frame())
    check_columns(source.name, len(table.headers))

    def chunks() -> Iterator[Sifted]:
        growth = SizeBudget(source.size)
        width = max(len(table.headers), 1)
        rows_in_a_part = max(rows_at_a_time(width), _CELLS_PER_BYTE * source.size // width)
        with _reporting_damage(source):
            for start in range(0, row_count, rows_in_a_part):
                part = pl.scan_parquet(content).slice(start, rows_in_a_part).collect()
                text_bytes = sum(_measure_text(source.name, column, start) for column in part)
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


def _measure_text(file_name: str, column: pl.Series, rows_above: int, *, in_a_list: bool = False) -> int:
    """Return the bytes of a column's text, and refuse a cell that is too long.

    This is done while the cells that have one text still share a copy of it.
    """
    if column.dtype == pl.Struct:
        fields = column.struct.unnest()
        return sum(_measure_text(file_name, field, rows_above, in_a_list=in_a_list) for field in fields)
    if column.dtype.is_nested():
        return _measure_text(file_name, column.explode(), rows_above, in_a_list=True)
    if column.dtype == pl.String:
        sizes = column.str.len_bytes()
    elif column.dtype == pl.Binary:
        sizes = column.bin.size()
    elif column.dtype in (pl.Categorical, pl.Enum):
        sizes = column.cat.len_bytes()
    else:
        return 0
    if (sizes > MAX_CELL_CHARACTERS).any():
        longest = sizes.arg_max() or 0
        place = file_name if in_a_list else f"{file_name}, row {rows_above + longest + 1}"
        check_cell(f"{place}, column {column.name[:80]!r}", len(column[longest]))
    return int(sizes.cast(pl.Int64).sum())


def _read_footer(content: bytes) -> dict[int, Any]:
    """Read the file's footer. polars reads it too, but does not give the sizes in it.

    The last eight bytes of a file are the footer's length and `PAR1`.
    """
    length = int.from_bytes(content[-8:-4], "little")
    return read_struct(io.BytesIO(content[-8 - length : -8]))


def _check_footer(source: Source, footer: dict[int, Any]) -> int:
    """Return the number of rows, unless the footer shows that the file holds too much."""
    columns = [element for element in footer[_FILE_SCHEMA] if _SCHEMA_TYPE in element]  # a group has no type
    check_columns(source.name, len(columns))
    row_count: int = sum(group[_ROW_GROUP_ROWS] for group in footer[_FILE_ROW_GROUPS])
    if row_count > MAX_ROWS:
        raise FormatError(f"{source.name}: has more than the limit of {MAX_ROWS:,} rows")
    growth = SizeBudget(source.size)
    growth.add_rows(source.name, row_count)

    sizes = Counter[bytes]()
    for group in footer[_FILE_ROW_GROUPS]:
        for column, stored in zip(columns, group[_ROW_GROUP_COLUMNS], strict=False):
            metadata = stored[_COLUMN_METADATA]
            name = metadata[_METADATA_PATH][0]
            sizes[name] += _unpacked_size(column, metadata, group[_ROW_GROUP_ROWS])
    for name, size in reversed(sizes.most_common()):  # so that a refusal names a column that is much to blame
        growth.add_cells(f"{source.name}, by column {name.decode(errors='replace')[:80]!r}", size)
    return row_count


def _unpacked_size(column: dict[int, Any], metadata: dict[int, Any], row_count: int) -> int:
    """Estimate the bytes that one row group of a column comes to: one for each row, its values, and its lists."""
    value_count: int = metadata[_METADATA_VALUES]
    value_bytes: int = max(
        metadata[_METADATA_UNCOMPRESSED_BYTES],
        metadata.get(_METADATA_SIZES, {}).get(_SIZES_UNENCODED_BYTES, 0),
        value_count * column.get(_SCHEMA_TYPE_LENGTH, 0),
    )
    list_items = value_count - row_count
    return row_count + value_bytes + _ITEM_BYTES * list_items
