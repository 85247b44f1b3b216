"""A frame's columns are given the feed's types.

They go through the reader of a file's cells. A column that it would return unchanged skips that step, which keeps a
typed frame quick.
"""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.columns import Column
from incomevalue.files.cells import TypedChunk, read_every_row
from incomevalue.files.feeds.frame_columns import looks_like_a_fraction
from incomevalue.files.fillers import may_hold_filler_dates
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import frame_table
from incomevalue.rejects import first_of_each_line, gather


def type_columns(name: str, columns: Sequence[pl.Series], on: date) -> TypedChunk:
    """Type columns that go by the feed's names, as one chunk. Its `text` has only `line`."""
    ready = {}
    to_read = set()
    for given in columns:
        column = BY_NAME[given.name]
        typed = _without_reading(column, given)
        if typed is not None:
            ready[given.name] = typed
        else:  # the reader also needs the columns that say what an empty cell in this one means
            to_read |= {column.name, column.defaults_with, *column.empty_matters_with}
    lines = pl.select(line=pl.int_range(1, columns[0].len() + 1))
    if not to_read:
        return TypedChunk(lines, lines.with_columns(ready.values()), gather([]), gather([]))

    unread = pl.DataFrame([given for given in columns if given.name in to_read])
    # The reader passes over an empty row, and here every row must come back.
    table = frame_table(name, unread.with_columns(_row=True))
    chunks = list(read_every_row(table, [BY_NAME[header] for header in unread.columns], ReadOptions(), on))
    read = pl.concat((chunk.rows for chunk in chunks), how="diagonal").drop("line").to_dict()
    rejects = first_of_each_line(chunk.rejects for chunk in chunks)
    rows = lines.with_columns((ready | read).values())
    return TypedChunk(lines, rows, rejects, gather(chunk.lost for chunk in chunks))


def _without_reading(column: Column, given: pl.Series) -> pl.Series | None:
    """Cast the column to its type, or return None if the reader of cells could find something to change or reject."""
    if not given.count():
        return pl.Series(given.name, dtype=column.dtype).extend_constant(None, given.len())
    is_words = column.kind == "choice" and given.dtype == pl.String
    is_whole = given.dtype.is_integer() and column.dtype.is_numeric()
    if not (given.dtype == column.dtype or is_words or is_whole):
        return None
    typed = given.cast(column.dtype, strict=False)
    if typed.null_count() > given.null_count():
        return None
    if column.kind == "date" and may_hold_filler_dates(typed):
        return None
    if typed.dtype.is_float() and (not typed.is_finite().all() or looks_like_a_fraction(column, typed).any()):
        return None
    if column.kind == "percent" and not (typed.round(7) == typed).all():
        return None
    return typed
