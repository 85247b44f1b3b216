"""Reads a sheet as rows, with each merged cell's content in all the cells that it covers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.parallel import in_parallel
from incomevalue.files.rows import Row
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, MAX_COLUMNS, SizeBudget, check_cell, rows_at_a_time
from incomevalue.files.xlsx.sheet_xml import (
    AS_STORED,
    CELLS,
    FormattedColumns,
    column_letters,
    column_number,
    sheet_cells,
)
from incomevalue.files.xlsx.workbook import Workbook
from incomevalue.rejects import REJECTS, Sifted

c = pl.col
#: The most cells that merged ranges may cover, in the rows that are read at one time.
MAX_MERGED_CELLS = 4_000_000
#: A merged range, as in `<mergeCell ref="H2:H4"/>`.
_MERGE = re.compile(rb"""<mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
#: The columns of a frame of merged ranges. `line` and `column` are those of the first cell, which has the content.
_RANGES = pl.Schema({"line": pl.Int64, "column": pl.Int64, "last_line": pl.Int64, "last_column": pl.Int64})
_IS_NOT_BLANK = c("text").str.contains(r"\S")


@dataclass
class Sheet:
    """Reads one worksheet afresh, as often as it is asked to."""

    workbook: Workbook
    #: The name of the sheet's XML within the workbook's zip file.
    part: str

    def rows(self, *, merged: bool = True, formatted: FormattedColumns = AS_STORED) -> Iterator[Row]:
        """Yield the rows that hold something. Cells past the limit on columns are only counted.

        Merged ranges are listed after a sheet's last row, so the first rows come sooner with `merged=False`.
        """
        if merged:
            blocks = self._cells_with_merges(formatted, MAX_COLUMNS)
        else:
            blocks = sheet_cells(self.workbook, self.part, formatted)
        for cells in self._within_limits(blocks):
            cells = cells.filter((c("column") < MAX_COLUMNS) | _IS_NOT_BLANK)
            rows = cells.group_by("line").agg("column", "text").sort("line")
            for line, columns, texts in rows.iter_rows(buffer_size=16):
                if "".join(texts).strip():
                    yield _row(line, dict(zip(columns, texts, strict=True)))

    def chunks(self, header_line: int, width: int, formatted: FormattedColumns) -> Iterator[Sifted]:
        """Yield the rows below the header in chunks of `width` columns. The last also takes whatever is beyond it."""
        growth = SizeBudget(self.workbook.source.size)
        for block in self._within_limits(self._cells_with_merges(formatted, width)):
            block = block.filter(c("line") > header_line)
            if (block["column"] >= width).any():
                # A space out there must not hide a cell that holds something.
                block = block.filter((c("column") < width - 1) | _IS_NOT_BLANK)
                block = block.with_columns(c("column").clip(upper_bound=width - 1))
            for lines, cells in _in_parts(block, rows_at_a_time(width)):
                if lines.len():
                    place = self._place_as_far_as(cells)
                    growth.add_rows(place, lines.len())
                    growth.add_cells(place, lines.len() * width)
                yield Sifted(_as_columns(cells, lines, width), REJECTS.to_frame())

    def merges(self) -> list[tuple[int, int, int, int]]:
        """Return the merged ranges, each as its first line and column and its last line and column."""
        return self._merged_ranges.rows()

    @property
    def _place(self) -> str:
        name = next(name for name, part in self.workbook.sheets.items() if part == self.part)
        return f"{self.workbook.source.name}, sheet {name}"

    def _place_as_far_as(self, cells: pl.DataFrame) -> str:
        return f"{self._place}, by line {cells['line'].max()!r}"

    def _within_limits(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield the same blocks of cells, but refuse a sheet that holds too much.

        They are measured while the cells that have one text still share a copy of it.
        """
        growth = SizeBudget(self.workbook.source.size)
        for cells in blocks:
            sizes = cells["text"].str.len_bytes()
            may_be_too_long = sizes > MAX_CELL_CHARACTERS  # a character may take several bytes
            if may_be_too_long.any():
                for line, column, text in cells.filter(may_be_too_long).sort("line").iter_rows(buffer_size=0):
                    check_cell(f"{self._place}, cell {column_letters(column)}{line}", len(text))
            growth.add_cells(self._place_as_far_as(cells), cells.height, int(sizes.cast(pl.Int64).sum()))
            yield cells

    def _cells_with_merges(self, formatted: FormattedColumns, width: int) -> Iterator[pl.DataFrame]:
        """Yield blocks of cells, with merged ones spread over the first `width` columns."""
        ranges = self._merged_ranges
        first_cells = CELLS.to_frame()  # of the ranges that have begun, and that reach into this block
        for cells in sheet_cells(self.workbook, self.part, formatted, in_parallel):
            if ranges.height and cells.height:
                first_cells = pl.concat([first_cells, cells.join(ranges, on=["line", "column"], how="semi")])
                cells = pl.concat([cells, self._spread(first_cells, cells["line"], width)])
                cells = cells.unique(["line", "column"], keep="last", maintain_order=True)
                unfinished = ranges.filter(c("last_line") > cells["line"].max())
                first_cells = first_cells.join(unfinished, on=["line", "column"], how="semi")
            yield cells

    def _spread(self, first_cells: pl.DataFrame, lines: pl.Series, width: int) -> pl.DataFrame:
        """Copy each range's first cell into every cell that the range covers on these lines.

        These are the lines that hold something of their own, so a merge never makes a row.
        """
        first_cells = first_cells.unique(["line", "column"], maintain_order=True)
        ranges = first_cells.join(self._merged_ranges, on=["line", "column"]).with_columns(
            c("line").clip(lower_bound=pl.lit(lines.min())),
            c("last_line").clip(upper_bound=pl.lit(lines.max())),
            first_line=c("line"),
            last_column=pl.max_horizontal("column", c("last_column").clip(upper_bound=width - 1)),
        )
        self._check_areas(ranges)
        by_line = ranges.with_columns(line=pl.int_ranges("line", c("last_line") + 1)).explode("line")
        by_line = by_line.filter(c("line").is_in(lines.unique().implode()))
        by_cell = by_line.with_columns(column=pl.int_ranges("column", c("last_column") + 1)).explode("column")
        return by_cell.select(*CELLS)

    def _check_areas(self, ranges: pl.DataFrame) -> None:
        height = c("last_line") + 1 - c("line")
        width = c("last_column") + 1 - c("column")
        areas = ranges.select(height * width).to_series()
        if areas.clip(0).sum() > MAX_MERGED_CELLS:
            largest = ranges.row(areas.arg_max() or 0, named=True)
            raise FormatError(
                f"{self._place}, cell {column_letters(largest['column'])}{largest['first_line']}: "
                f"merges more than the limit of {MAX_MERGED_CELLS:,} cells; unmerge them"
            )

    @cached_property
    def _merged_ranges(self) -> pl.DataFrame:
        """Read the sheet's merged ranges.

        One that runs along a single row from the first column is left out. It is a title or a label, and is no value of
        the other columns.
        """
        ranges = []
        with self.workbook.opened():  # so that damage is reported as such
            for block in self.workbook.blocks(self.part, "row"):
                if b"mergeCell" not in block:
                    continue
                for left, top, right, bottom in _MERGE.findall(block):
                    is_a_title = left == b"A" and top == bottom
                    if not is_a_title:
                        first_column, last_column = column_number(left.decode()), column_number(right.decode())
                        ranges.append((int(top), first_column, int(bottom), last_column))
        return pl.DataFrame(ranges, _RANGES, orient="row")


def _row(line: int, texts_by_column: dict[int, str]) -> Row:
    width = max((column + 1 for column in texts_by_column if column < MAX_COLUMNS), default=1)
    cells = [texts_by_column.get(column, "") for column in range(width)]
    return Row(line, cells, left_off=max(texts_by_column) + 1 - width)


def _in_parts(cells: pl.DataFrame, most_lines: int) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
    """Yield the cells in parts of at most so many lines. Each part comes after the list of its lines."""
    all_lines = cells["line"].unique().sort()
    if all_lines.len() <= most_lines:
        yield all_lines, cells
        return
    for start in range(0, all_lines.len(), most_lines):
        lines = all_lines[start : start + most_lines]
        yield lines, cells.filter(c("line").is_between(lines[0], lines[-1]))


def _as_columns(cells: pl.DataFrame, lines: pl.Series, width: int) -> pl.DataFrame:
    """Lay out the cells of these lines. The columns that are empty share their memory."""
    empty = pl.Series(dtype=pl.String).clear(lines.len())
    columns = [empty.alias(str(index)) for index in range(width)]
    placed = cells.with_columns(row=lines.search_sorted(cells["line"]))
    for (index,), column_cells in placed.partition_by("column", as_dict=True).items():
        columns[index] = columns[index].scatter(column_cells["row"], column_cells["text"])
    return pl.DataFrame([*columns, lines])
