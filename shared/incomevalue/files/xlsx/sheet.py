"""A sheet as rows, with each merged cell's content in all the cells that it covers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.delimited import Row
from incomevalue.files.parallel import in_parallel
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, MAX_COLUMNS, Growth, check_cell, rows_at_a_time
from incomevalue.files.xlsx.sheet_xml import AS_STORED, CELLS, Shown, column_letters, column_number, sheet_cells
from incomevalue.files.xlsx.workbook import Workbook
from incomevalue.rejects import REJECTS, Sifted

c = pl.col
#: In the rows that are read at one time.
MAX_MERGED_CELLS = 4_000_000
_MERGE = re.compile(rb"""<mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")


@dataclass
class Sheet:
    workbook: Workbook
    part: str

    def rows(self, *, merged: bool = True, shown: Shown = AS_STORED) -> Iterator[Row]:
        """Those that hold something. Merges are listed after the last row, so it is quicker to start without them.

        Cells past the limit on columns are only counted.
        """
        blocks = self._merged(shown, MAX_COLUMNS) if merged else sheet_cells(self.workbook, self.part, shown)
        for cells in self._measured(blocks):
            cells = cells.filter((c("column") < MAX_COLUMNS) | c("text").str.contains(r"\S"))
            rows = cells.group_by("line").agg("column", "text").sort("line")
            for line, columns, texts in rows.iter_rows(buffer_size=16):
                if "".join(texts).strip():
                    yield _row(line, dict(zip(columns, texts, strict=True)))

    def chunks(self, header_line: int, width: int, shown: Shown) -> Iterator[Sifted]:
        """The rows below the header. The last column also takes whatever stands beyond it."""
        growth, step = Growth(self.workbook.source.size), rows_at_a_time(width)
        for cells in self._measured(self._merged(shown, width)):
            cells = cells.filter(c("line") > header_line)
            if (cells["column"] >= width).any():  # a space out there must not hide a cell that holds something
                cells = cells.filter((c("column") < width - 1) | c("text").str.contains(r"\S"))
                cells = cells.with_columns(c("column").clip(upper_bound=width - 1))
            lines = cells["line"].unique().sort()
            if lines.len() <= step:
                parts = [(lines, cells)]
            else:
                slices = (lines[start : start + step] for start in range(0, lines.len(), step))
                parts = [(some, cells.filter(c("line").is_between(some[0], some[-1]))) for some in slices]
            for some_lines, some_cells in parts:
                if some_lines.len():
                    growth.add_rows(self._as_far_as(some_cells), some_lines.len())
                    growth.add_cells(self._as_far_as(some_cells), some_lines.len() * width)
                yield Sifted(_as_columns(some_cells, some_lines, width), REJECTS.to_frame())

    def merges(self) -> list[tuple[int, int, int, int]]:
        return self._merges.rows()

    @property
    def _place(self) -> str:
        name = next(name for name, part in self.workbook.sheets.items() if part == self.part)
        return f"{self.workbook.source.name}, sheet {name}"

    def _as_far_as(self, cells: pl.DataFrame) -> str:
        return f"{self._place}, by line {cells['line'].max()!r}"

    def _measured(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Refuse a sheet that holds too much, while the cells that have one text still share a copy of it."""
        growth = Growth(self.workbook.source.size)
        for cells in blocks:
            sizes = cells["text"].str.len_bytes()
            if (suspect := sizes > MAX_CELL_CHARACTERS).any():
                for line, column, text in cells.filter(suspect).sort("line").iter_rows(buffer_size=0):
                    check_cell(f"{self._place}, cell {column_letters(column)}{line}", len(text))
            growth.add_cells(self._as_far_as(cells), cells.height, int(sizes.cast(pl.Int64).sum()))
            yield cells

    def _merged(self, shown: Shown, width: int) -> Iterator[pl.DataFrame]:
        """Yield the cells, with merged ones spread over the first `width` columns."""
        merges, anchors = self._merges, CELLS.to_frame()
        for cells in sheet_cells(self.workbook, self.part, shown, in_parallel):
            if merges.height and cells.height:
                anchors = pl.concat([anchors, cells.join(merges, on=["line", "column"], how="semi")])
                cells = pl.concat([cells, self._spread(anchors, cells["line"], width)])
                cells = cells.unique(["line", "column"], keep="last", maintain_order=True)
                running = merges.filter(c("last_line") > cells["line"].max())
                anchors = anchors.join(running, on=["line", "column"], how="semi")
            yield cells

    def _spread(self, anchors: pl.DataFrame, lines: pl.Series, width: int) -> pl.DataFrame:
        """Only into rows that hold something of their own."""
        ranges = anchors.unique(["line", "column"], maintain_order=True).join(self._merges, on=["line", "column"])
        ranges = ranges.with_columns(
            c("line").clip(lower_bound=pl.lit(lines.min())),
            c("last_line").clip(upper_bound=pl.lit(lines.max())),
            top=c("line"),
            last_column=pl.max_horizontal("column", c("last_column").clip(upper_bound=width - 1)),
        )
        areas = ranges.select((c("last_line") + 1 - c("line")) * (c("last_column") + 1 - c("column"))).to_series()
        if areas.clip(0).sum() > MAX_MERGED_CELLS:
            largest = ranges.row(areas.arg_max() or 0, named=True)
            raise FormatError(
                f"{self._place}, cell {column_letters(largest['column'])}{largest['top']}: merges more than the limit "
                f"of {MAX_MERGED_CELLS:,} cells; unmerge them"
            )
        down = ranges.with_columns(line=pl.int_ranges("line", c("last_line") + 1)).explode("line")
        down = down.filter(c("line").is_in(lines.unique().implode()))
        return down.with_columns(column=pl.int_ranges("column", c("last_column") + 1)).explode("column").select(*CELLS)

    @cached_property
    def _merges(self) -> pl.DataFrame:
        """One along a single row from the first column is a title or a label, and is no value of the other columns."""
        with self.workbook.opened():
            ranges = [
                (int(top), column_number(left.decode()), int(bottom), column_number(right.decode()))
                for block in self.workbook.blocks(self.part, "row")
                if b"mergeCell" in block
                for left, top, right, bottom in _MERGE.findall(block)
                if left != b"A" or top != bottom
            ]
        return pl.DataFrame(
            ranges, dict.fromkeys(("line", "column", "last_line", "last_column"), pl.Int64), orient="row"
        )


def _row(line: int, texts: dict[int, str]) -> Row:
    width = max((column + 1 for column in texts if column < MAX_COLUMNS), default=1)
    return Row(line, [texts.get(column, "") for column in range(width)], left_off=max(texts) + 1 - width)


def _as_columns(cells: pl.DataFrame, lines: pl.Series, width: int) -> pl.DataFrame:
    """Lay out the cells of these lines. The columns that are empty share their memory."""
    empty = pl.Series(dtype=pl.String).clear(lines.len())
    columns = [empty.alias(str(place)) for place in range(width)]
    by_column = cells.with_columns(row=lines.search_sorted(cells["line"])).partition_by("column", as_dict=True)
    for (place,), some in by_column.items():
        columns[place] = columns[place].scatter(some["row"], some["text"])
    return pl.DataFrame([*columns, lines])
