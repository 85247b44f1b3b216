"""Reads a table's text cells into typed columns. A cell that cannot be read rejects its row; nothing is guessed."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.column_reader import ColumnReader
from incomevalue.files.date_numbers import spell_out_dates
from incomevalue.files.fillers import doubtful_fillers, fillers_in, unclear_dashes, without_filler_dates
from incomevalue.files.notation import Notation
from incomevalue.files.options import DATE_FORMATS, ReadOptions
from incomevalue.files.parallel import prefetch
from incomevalue.files.table import Table
from incomevalue.files.xlsx.sheet_xml import UNSAVED
from incomevalue.rejects import Sifted, first_of_each_line, gather, reject, without


class TypedChunk(NamedTuple):
    """Holds a chunk of a table as text and as typed columns, before any row is left out."""

    #: The cells as they were written, with all of the table's columns.
    text: pl.DataFrame
    #: The typed columns. A cell that could not be read is null. Where a column has fillers, they are kept as they were
    #: written, under `rejects.filler_column`.
    rows: pl.DataFrame
    #: The rows that cannot be used. A malformed row is listed here, and is not in `rows` at all.
    rejects: pl.DataFrame
    #: The cells that gave no value, but do not cost their row its other cells.
    lost: pl.DataFrame


def read_every_row(
    table: Table, columns: Sequence[Column], options: ReadOptions, today: date, *, usual_order: str | None = None
) -> Iterator[TypedChunk]:
    """Yield the table in typed chunks, which have `line` and whichever of the columns the table has.

    `today` settles the century of a two-digit year. `usual_order` is the order of day and month that the file's
    publisher is known to use.
    """
    positions = table.positions(columns)
    present = [column for column in columns if column.name in positions]
    reader = ColumnReader(Notation(table, present, options, usual_order), options, today)
    for rows, malformed in prefetch(table.chunks()):
        rows = without_empty_rows(rows)
        text = rows.select("line", **positions)
        refuse_unsaved_formulas(table, text)
        if options.dates and options.dates in DATE_FORMATS:
            dates = [text[column.name] for column in present if column.kind == "date"]
            text = text.with_columns(spell_out_dates(cells, options.dates, table.day_zero) for cells in dates)
        yield _read_chunk(reader, present, Sifted(rows, malformed), text)


def read_all_cells(
    table: Table, columns: Sequence[Column], options: ReadOptions, today: date, *, usual_order: str | None = None
) -> Sifted:
    """Read a whole table into typed rows and rejects. The arguments are those of `read_every_row`.

    A cell of a column that stands alone is listed among the rejects if it cannot be read, and yet its row is kept.
    """
    positions = table.positions(columns)
    dtypes = {column.name: column.dtype for column in columns if column.name in positions}
    stands_alone = pl.col("column").is_in([column.name for column in columns if column.stands_alone])
    rows = [pl.DataFrame(schema={"line": pl.Int64} | dtypes)]
    rejects = []
    for chunk in read_every_row(table, columns, options, today, usual_order=usual_order):
        rows.append(without(chunk.rows, chunk.rejects))
        rejects += [chunk.rejects, chunk.lost.filter(stands_alone)]
    return Sifted(pl.concat(rows, how="diagonal"), gather(rejects))


def refuse_unsaved_formulas(table: Table, text: pl.DataFrame) -> None:
    """Refuse a workbook if any of these cells is a formula whose result was never worked out."""
    if not table.is_a_sheet:
        return
    for cells in text.drop("line"):
        unsaved = cells.filter(cells.str.starts_with(UNSAVED))
        if unsaved.len():
            cell_name = unsaved[0].removeprefix(UNSAVED)
            raise FormatError(
                f"{table.name}: the formula in cell {cell_name} has no saved result, or only its writer's placeholder; "
                "open the workbook in a spreadsheet, recalculate it and save it again"
            )


def without_empty_rows(rows: pl.DataFrame) -> pl.DataFrame:
    """Remove the rows whose cells are all empty or white space."""
    first_column = rows["0"]
    if not first_column.has_nulls() and first_column.str.head(1).unique().str.contains(r"\S").all():
        return rows  # the usual case, for which the other columns need no look
    return rows.filter(pl.any_horizontal(pl.exclude("line").str.contains(r"\S")))


def _read_chunk(reader: ColumnReader, columns: Sequence[Column], chunk: Sifted, text: pl.DataFrame) -> TypedChunk:
    """Give one chunk its types. `text` holds the chunk's cells of these columns, under the columns' own names."""
    typed = text.select("line", *(reader.read_quickly(column, text[column.name]) for column in columns))
    rejects = [chunk.rejects]
    lost: list[pl.DataFrame] = []
    filler_columns: list[pl.Series] = []
    for column in columns:
        cells = text[column.name]
        values = typed[column.name]
        faults = None
        if reader.needs_care(column, cells, values):
            values, faults = reader.read_carefully(column, cells, values)
        if column.kind == "date":
            values = without_filler_dates(values)
        typed = typed.with_columns(values.alias(column.name))

        if faults is not None:
            faulty = text.with_columns(_code=faults["code"], _reason=faults["reason"]).drop_nulls("_reason")
            listed = reject(faulty, pl.col("_code"), column.name, pl.col("_reason"))
            if column.stands_alone:
                lost.append(listed)
            else:
                rejects.append(listed)
        fillers = fillers_in(column, cells, values, None if faults is None else faults["reason"])
        if fillers is not None:
            filler_columns.append(fillers)

    typed = typed.with_columns(filler_columns)
    rejects += unclear_dashes(typed, columns)
    lost += doubtful_fillers(typed, columns)
    return TypedChunk(chunk.rows, typed, first_of_each_line(rejects), gather(lost))
