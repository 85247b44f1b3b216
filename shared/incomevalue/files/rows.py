"""Lays out rows of any length in a table's columns, and rejects those whose cells may have shifted or been cut."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple, Self

import polars as pl

from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, reject

c = pl.col
#: A spreadsheet may end every line with thousands of empty cells. We keep this many, for a header of two rows.
SPARE_COLUMNS = 32
#: What is noted of each row in order to judge its length.
_SHAPE = pl.Schema(
    {
        "line": pl.Int64,
        "cell_count": pl.Int64,
        "has_text_past_header": pl.Boolean,
        "lacks_line_end": pl.Boolean,
        "ends_empty": pl.Boolean,
    }
)


class Row(NamedTuple):
    """Holds one line's cells, however many there are."""

    line: int
    cells: list[str]
    #: Whether the file stops here with no line end, in which case it may have been cut short.
    lacks_line_end: bool = False
    #: How many more cells the line has, which are not kept: empty ones, or a sheet's past the limit on columns.
    left_off: int = 0


class Widths(NamedTuple):
    """Gives the three lengths of a header that may end in empty cells."""

    #: The number of cells as far as the header's last name.
    named: int
    #: The number of the table's columns. If it is less than `written`, the last column takes whatever stands beyond it.
    kept: int
    #: The number of cells that the header has in the file.
    written: int

    @classmethod
    def of(cls, headers: Sequence[str], written: int = 0) -> Self:
        """Measure a header. `written` is its length in the file, if `headers` is only the start of it."""
        named = _filled_width(headers)
        return cls(named, kept=min(len(headers), named + SPARE_COLUMNS), written=max(len(headers), written))


def _filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells as far as the last that holds something."""
    width = len(cells)
    # Thousands of empty cells are passed more quickly in batches.
    while width > SPARE_COLUMNS and not "".join(cells[width - SPARE_COLUMNS : width]).strip():
        width -= SPARE_COLUMNS
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without those empty ones at their end that we do not keep."""
    return cells[: Widths.of(cells).kept]


def text_schema(width: int) -> dict[str, pl.DataType]:
    """Return the schema of so many columns of text, named "0", "1" and so on."""
    return {str(position): pl.String() for position in range(width)}


def widened(cells: pl.DataFrame, width: int) -> pl.DataFrame:
    """Add empty columns, which share their memory, until there are `width` columns."""
    if cells.width == width:
        return cells
    empty = pl.Series(dtype=pl.String).clear(cells.height)
    return cells.hstack([empty.alias(str(position)) for position in range(cells.width, width)])


def as_columns(rows: Sequence[list[str]], width: int) -> pl.DataFrame:
    """Lay out rows of any length in so many columns. The columns that no row reaches take no room."""
    longest = min(width, max(map(len, rows), default=width))
    even_rows = []
    for cells in rows:
        if len(cells) != longest:
            cells = cells[:longest] + [""] * (longest - len(cells))
        even_rows.append(cells)
    frame = pl.DataFrame(even_rows, schema=text_schema(longest), orient="row")
    return widened(frame.select(pl.all().replace("", None)), width)


def sift_rows(rows: Iterable[Row], separator: str, widths: Widths) -> Sifted:
    """Lay out rows that need not all have the header's cells. Reject any whose cells may have shifted or been cut."""
    _, kept, written = widths
    texts = []
    shapes = []
    for line, cells, lacks_line_end, left_off in rows:
        has_text_past_header = bool("".join(cells[written:]).strip())
        ends_empty = not cells[-1]
        shapes.append((line, len(cells) + left_off, has_text_past_header, lacks_line_end, ends_empty))
        if kept < min(written, len(cells)):  # the last column takes whatever stands beyond it
            cells = [*cells[: kept - 1], " ".join(filter(None, cells[kept - 1 :]))]
        texts.append(cells)

    judged = pl.DataFrame(shapes, schema=_SHAPE, orient="row")
    judged = judged.with_columns(rejected=_is_too_long(widths) | _is_too_short(widths))
    sound = as_columns(list(compress(texts, ~judged["rejected"])), kept)
    sound_lines = judged.filter(~c("rejected"))["line"]
    rejects = reject(judged.filter("rejected"), RejectCode.MALFORMED_ROW, "row", _reason(separator, widths))
    return Sifted(sound.with_columns(sound_lines), rejects)


def _is_too_long(widths: Widths) -> pl.Expr:
    """Tell which rows have too many cells.

    Empty cells past the header are harmless when every row has them. On one row, they mean that its cells have shifted.
    """
    count = c("cell_count")
    shortest_full_row = count.filter(count >= widths.written).min()
    return c("has_text_past_header") | (count > pl.max_horizontal(widths.written, shortest_full_row))


def _is_too_short(widths: Widths) -> pl.Expr:
    """Tell which rows have too few cells.

    Some programs leave out the empty cells at a row's end. So a short row is damage only where other rows have theirs
    written, or where the file stops with no line end.
    """
    count = c("cell_count")
    is_short = (count < widths.written) & (c("lacks_line_end") | c("ends_empty")).any()

    # A row may lack the header's own empty cells if most rows do, or if it lacks more than a slip could explain.
    lacks_only_empty_cells = (count == widths.named) | (count >= widths.named + SPARE_COLUMNS)
    most_rows_lack_them = (count == widths.named).mean() > 0.5
    lacks_many = (count <= widths.written - SPARE_COLUMNS) & ~c("lacks_line_end")
    return is_short & ~(lacks_only_empty_cells & (most_rows_lack_them | lacks_many))


def _reason(separator: str, widths: Widths) -> pl.Expr:
    count = c("cell_count")
    cause = (
        pl.when(count < widths.named)
        .then(pl.lit("is it cut short?"))
        .when(count < widths.written)
        .then(pl.lit(f"is it cut short, or does a cell that holds {separator!r} need quotes?"))
        .otherwise(pl.lit(f"a cell that holds {separator!r} needs quotes"))
    )
    return pl.format(f"has {{}} cells where the header has {widths.written}; {{}}", count, cause)
