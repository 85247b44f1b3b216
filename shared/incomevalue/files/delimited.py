"""Delimited text as frames of text cells, each row with its true line number."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice, pairwise
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, Growth, check_cell, rows_at_a_time
from incomevalue.files.source import MAX_LINE_BYTES, Source
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import REJECTS, Sifted, reject

SEPARATORS = ",;\t|"
#: A spreadsheet may end every line with thousands of empty cells. We keep this many, for a header of two rows.
SPARE_COLUMNS = 32


class Row(NamedTuple):
    """A line's cells, however many there are."""

    line: int
    cells: list[str]
    #: The file stops here with no line end, so it may have been cut short.
    stops: bool = False
    #: How many more cells the line has, which are not kept: empty ones, or a sheet's past the limit on columns.
    left_off: int = 0


class Widths(NamedTuple):
    """The lengths of a header that may end in empty cells."""

    #: As far as its last name.
    named: int
    #: The table's columns. If these are fewer than are written, the last takes whatever stands beyond it.
    kept: int
    written: int

    @classmethod
    def of(cls, headers: Sequence[str], written: int = 0) -> Self:
        """`written` is the header's length in the file, if `headers` is only the start of it."""
        named = filled_width(headers)
        return cls(named, min(len(headers), named + SPARE_COLUMNS), max(len(headers), written))


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells as far as the last that holds something."""
    width = len(cells)
    while width > SPARE_COLUMNS and not "".join(cells[width - SPARE_COLUMNS : width]).strip():
        width -= SPARE_COLUMNS
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without those empty ones at their end that we do not keep."""
    return cells[: Widths.of(cells).kept]


def split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def read_rows(source: Source, separator: str, header_line: int, widths: Widths) -> Iterator[Sifted]:
    """The rows below the header, in columns named "0", "1" and so on."""
    growth, above = Growth(source.size), b""
    for block, line, lines in _below(source, header_line, widths.kept):
        expected = widths
        if not block.endswith(b"\n") and len(split(above.decode(), separator)) >= widths.written:
            # The row above has the header's empty cells, so a last line that lacks them has been cut.
            expected = widths._replace(named=widths.written)
        above = block[block.rfind(b"\n", 0, -1) + 1 :]
        chunk = _read_quickly(block, separator, expected, line, lines)
        chunk = chunk or sift_rows(_parse(source, block, separator, expected, line), separator, expected)
        place, rows = f"{source.name}, by line {line + lines - 1}", chunk.rows.height + chunk.rejects.height
        growth.add_rows(place, rows)
        growth.add_cells(place, rows * widths.named)
        yield chunk


def loose_rows(source: Source, separator: str, header_line: int, widths: Widths) -> Iterator[Row]:
    """The same rows, as they stand."""
    for block, line, _ in _below(source, header_line, widths.kept):
        yield from _parse(source, block, separator, widths, line)


def _below(source: Source, header_line: int, width: int) -> Iterator[tuple[bytes, int, int]]:
    """Blocks of rows, each with its first line's number and its count of lines."""
    line = 1
    parts = (part for whole in source.text() for part in _in_parts(whole, rows_at_a_time(width)))
    for block in _whole_rows(parts):
        while line <= header_line and block:
            block, line = block[(block.find(b"\n") + 1) or len(block) :], line + 1
        if block:
            lines = _count(block, "\n") + (not block.endswith(b"\n"))
            yield block, line, lines
            line += lines


def _in_parts(block: bytes, most_lines: int) -> list[bytes]:
    """Cut a block that has too many lines into parts with the same number each."""
    lines = _count(block, "\n")
    if lines <= most_lines:
        return [block]
    each = math.ceil(lines / math.ceil(lines / most_lines))
    cuts = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))[each - 1 : -1 : each] + 1
    return [block[start:end] for start, end in pairwise([0, *cuts, len(block)])]


def _whole_rows(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of lines that do not end inside a quoted cell."""
    rest = b""
    for block in blocks:
        block, rest = rest + block, b""
        if b'"' in block and _count(block, '"') % 2:
            cut = len(block)
            while cut and len(block) - cut < MAX_LINE_BYTES and not block.count(b'"', cut) % 2:
                cut = block.rfind(b"\n", 0, cut - 1) + 1
            if block.count(b'"', cut) % 2:
                block, rest = block[:cut], block[cut:]
        yield block
    yield rest


def _schema(width: int) -> dict[str, pl.DataType]:
    return {str(position): pl.String() for position in range(width)}


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _separators(block: bytes, separator: str) -> int:
    """Those between cells, which have an even number of quotation marks before them; -1 if a mark is out of place."""
    if b'"' not in block:
        return _count(block, separator)
    data = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    marks, is_separator = np.flatnonzero(data == ord('"')), data == ord(separator)
    opens, closes = marks[::2], marks[1::2]
    beside = np.concatenate([data[opens - 1], data[closes + 1]])
    if len(marks) % 2 or not np.isin(beside, [ord(separator), ord("\n"), ord('"')]).all():
        return -1
    quoted_bytes = np.repeat(np.arange(len(marks) + 1) % 2 == 1, np.diff(marks, prepend=0, append=len(data)))
    return int(np.count_nonzero(is_separator > quoted_bytes))


def _read_quickly(block: bytes, separator: str, widths: Widths, first_line: int, lines: int) -> Sifted | None:
    """The quick way, which holds when every line is one row, and all have the header's cells or all its named ones."""
    frame = None
    if widths.kept == widths.written:
        frame = _read_regular(block, separator, widths.kept, lines)
    else:
        padding = separator.encode() * (widths.written - widths.kept)
        unpadded = block.replace(padding + b"\n", b"\n")
        if len(block) - len(unpadded) == lines * len(padding):
            frame = _read_regular(unpadded, separator, widths.kept, lines)
    if frame is None and 0 < widths.named < widths.written:
        frame = _read_regular(block, separator, widths.named, lines)
    if frame is None:
        return None
    numbers = pl.int_range(first_line, first_line + lines, eager=True).alias("line")
    return Sifted(_widened(frame, widths.kept).with_columns(numbers), REJECTS.to_frame())


def _read_regular(block: bytes, separator: str, width: int, lines: int) -> pl.DataFrame | None:
    if _separators(block, separator) != lines * (width - 1):
        return None
    try:
        frame = pl.read_csv(block, has_header=False, separator=separator, schema=_schema(width))
    except pl.exceptions.PolarsError:
        return None
    return frame if frame.height == lines else None


def _widened(cells: pl.DataFrame, width: int) -> pl.DataFrame:
    """Add empty columns, which share their memory."""
    if cells.width == width:
        return cells
    empty = pl.Series(dtype=pl.String).clear(cells.height)
    return cells.hstack([empty.alias(str(place)) for place in range(cells.width, width)])


def _parse(source: Source, block: bytes, separator: str, widths: Widths, first_line: int) -> Iterator[Row]:
    lines = block.decode().split("\n")
    done = 0
    while done < len(lines):
        rest = (line + "\n" for line in islice(lines, done, None))
        reader, start = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True), done
        try:
            for cells in reader:
                text = "".join(cells)
                if "\n" in text and _has_swallowed_rows(cells, separator, widths.named):
                    raise csv.Error
                if len(text) > MAX_CELL_CHARACTERS:
                    check_cell(f"{source.name}, line {first_line + done}", max(map(len, cells)))
                if text.strip():
                    yield _row(first_line + done, cells, widths, stops=start + reader.line_num == len(lines))
                done = start + reader.line_num
        except csv.Error as error:
            cells = _with_inner_quotes(lines[done], separator)
            if not cells or len(cells) not in (widths.named, widths.written):
                cause = "a quotation mark is not closed, or text follows it"
                if "field limit" in str(error):
                    cause = f"a quotation mark is not closed within the limit of {MAX_CELL_CHARACTERS:,} characters"
                raise FormatError(f"{source.name}, line {first_line + done}: {cause}") from None
            yield _row(first_line + done, cells, widths, stops=False)
            done += 1


def _has_swallowed_rows(cells: list[str], separator: str, width: int) -> bool:
    """Say whether a stray quotation mark has made one cell of the rows up to the next such mark."""
    return any("\n" in cell and 2 * cell.count(separator) > max(width, 4) for cell in cells)


def _row(line: int, cells: list[str], widths: Widths, *, stops: bool) -> Row:
    if len(cells) <= widths.kept:
        return Row(line, cells, stops)
    kept = max(widths.kept, Widths.of(cells).kept)
    return Row(line, cells[:kept], stops, len(cells) - kept)


def _with_inner_quotes(line: str, separator: str) -> list[str]:
    """Some programs do not double a mark within a cell, as in `"JOHN "JACK""`. Empty if that is not the trouble."""
    mark = re.escape(separator)
    cell = re.compile(rf' *"(.*?)" *{mark}|(?! *")([^{mark}]*){mark}')
    cells, at = [], 0
    while found := cell.match(line + separator, at):
        cells.append(found[2] if found[1] is None else found[1])
        at = found.end()
    return cells if at > len(line) else []


def as_columns(rows: Sequence[list[str]], width: int) -> pl.DataFrame:
    """Lay out rows of any length in so many columns. Those that no row reaches take no room."""
    longest = min(width, max(map(len, rows), default=width))
    even = [cells if len(cells) == longest else [*cells[:longest], *[""] * (longest - len(cells))] for cells in rows]
    return _widened(pl.DataFrame(even, schema=_schema(longest), orient="row").select(pl.all().replace("", None)), width)


def sift_rows(rows: Iterable[Row], separator: str, widths: Widths) -> Sifted:
    """Rows that need not all have the header's cells. One whose cells may have shifted, or been cut, is rejected."""
    named, kept, written = widths
    texts, shapes = [], []
    for line, cells, stops, left_off in rows:
        spills = bool("".join(cells[written:]).strip())
        shapes.append((line, len(cells) + left_off, spills, stops, not cells[-1]))
        if kept < min(written, len(cells)):
            cells = [*cells[: kept - 1], " ".join(filter(None, cells[kept - 1 :]))]
        texts.append(cells)
    shape = {"line": pl.Int64(), "cells": pl.Int64()} | dict.fromkeys(("spills", "stops", "ends_empty"), pl.Boolean())
    count = pl.col("cells")
    # Empty cells past the header are harmless when every row has them; on one row, they mean its cells have shifted.
    long = pl.col("spills") | (count > pl.max_horizontal(written, count.filter(count >= written).min()))
    # Some programs leave out the empty cells at a row's end. Where others are written, or the file stops, it is damage.
    short = (count < written) & (pl.col("stops") | pl.col("ends_empty")).any()
    # A row may lack the header's own empty cells if most rows do, or if it lacks more than a slip could explain.
    is_usual = (count == named).mean() > 0.5
    lacks_many = (count <= written - SPARE_COLUMNS) & ~pl.col("stops")
    short &= ~((count == named) & (is_usual | lacks_many))
    short &= ~((count >= named + SPARE_COLUMNS) & (is_usual | lacks_many))
    cause = (
        pl.when(count < named)
        .then(pl.lit("is it cut short?"))
        .when(count < written)
        .then(pl.lit(f"is it cut short, or does a cell that holds {separator!r} need quotes?"))
        .otherwise(pl.lit(f"a cell that holds {separator!r} needs quotes"))
    )
    reason = pl.format(f"has {{}} cells where the header has {written}; {{}}", count, cause)
    judged = pl.DataFrame(shapes, schema=shape, orient="row").with_columns(rejected=long | short)
    sound = as_columns(list(compress(texts, ~judged["rejected"])), kept)
    return Sifted(
        sound.with_columns(judged.filter(~pl.col("rejected"))["line"]),
        reject(judged.filter("rejected"), RejectCode.MALFORMED_ROW, "row", reason),
    )
