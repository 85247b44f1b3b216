"""A sheet as rows, with each merged cell's content in all the cells that it covers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.ahead import in_parallel
from incomevalue.files.delimited import Row
from incomevalue.files.xlsx.cells import CELLS, column_number, sheet_cells
from incomevalue.files.xlsx.workbook import Workbook
from incomevalue.rejects import REJECTS, Sifted

c = pl.col
MAX_COLUMNS, MAX_MERGED_CELLS = 1024, 20_000_000
_MERGE = re.compile(rb"""<mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")


@dataclass
class Sheet:
    workbook: Workbook
    part: str

    def rows(self, *, merged: bool = True) -> Iterator[Row]:
        """Those that hold something. Merges are listed after the last row, so it is quicker to start without them."""
        for cells in self._cells() if merged else sheet_cells(self.workbook, self.part):
            rows = cells.filter(c("column") < MAX_COLUMNS).group_by("line").agg("column", "text").sort("line")
            for line, columns, texts in rows.iter_rows():
                found = dict(zip(columns, texts, strict=True))
                if "".join(texts).strip():
                    yield Row(line, [found.get(column, "") for column in range(max(columns) + 1)])

    def chunks(self, header_line: int, width: int) -> Iterator[Sifted]:
        """The rows below the header. The last column also takes whatever stands beyond it."""
        for cells in self._cells():
            cells = cells.filter(c("line") > header_line).with_columns(c("column").clip(upper_bound=width - 1))
            lines = cells["line"].unique().sort()
            by_column = cells.with_columns(row=lines.search_sorted(cells["line"])).partition_by("column", as_dict=True)
            columns = [pl.Series(str(place), dtype=pl.String).clear(lines.len()) for place in range(width)]
            for (place,), some in by_column.items():
                columns[place] = columns[place].scatter(some["row"], some["text"])
            yield Sifted(pl.DataFrame([*columns, lines]), REJECTS.to_frame())

    def merges(self) -> list[tuple[int, int, int, int]]:
        return self._merges.rows()

    def _cells(self) -> Iterator[pl.DataFrame]:
        merges, anchors = self._merges, CELLS.to_frame()
        for cells in sheet_cells(self.workbook, self.part, in_parallel):
            if merges.height and cells.height:
                anchors = pl.concat([anchors, cells.join(merges, on=["line", "column"], how="semi")])
                cells = pl.concat([cells, self._spread(anchors, cells["line"])])
                cells = cells.unique(["line", "column"], keep="last", maintain_order=True)
                running = merges.filter(c("last_line") > cells["line"].max())
                anchors = anchors.join(running, on=["line", "column"], how="semi")
            yield cells

    def _spread(self, anchors: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
        """Only into rows that hold something of their own."""
        ranges = anchors.join(self._merges, on=["line", "column"]).with_columns(
            c("line").clip(lower_bound=pl.lit(lines.min())), c("last_line").clip(upper_bound=pl.lit(lines.max()))
        )
        height, width = c("last_line") + 1 - c("line"), c("last_column") + 1 - c("column")
        if ranges.select((height * width).clip(0).sum()).item() > MAX_MERGED_CELLS:
            raise InputError(f"{self.workbook.source.name}: merges more than the limit of {MAX_MERGED_CELLS:,} cells")
        down = ranges.with_columns(line=pl.int_ranges("line", c("last_line") + 1)).explode("line")
        down = down.filter(c("line").is_in(lines.unique().implode()))
        return down.with_columns(column=pl.int_ranges("column", c("last_column") + 1)).explode("column").select(*CELLS)

    @cached_property
    def _merges(self) -> pl.DataFrame:
        """One along a single row from the first column is a title or a label, and is no value of the other columns."""
        with self.workbook.opened():
            ranges = [
                (int(top), column_number(left.decode()), int(bottom), min(column_number(right.decode()), MAX_COLUMNS))
                for block in self.workbook.blocks(self.part, "row")
                if b"mergeCell" in block
                for left, top, right, bottom in _MERGE.findall(block)
                if left != b"A" or top != bottom
            ]
        return pl.DataFrame(
            ranges, dict.fromkeys(("line", "column", "last_line", "last_column"), pl.Int64), orient="row"
        )
