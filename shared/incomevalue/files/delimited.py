"""Delimited text as frames of text cells, each row with its true line number."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.source import MAX_LINE_BYTES, Source
from incomevalue.rejects import REJECTS, Sifted, reject

SEPARATORS = ",;\t|"


class Row(NamedTuple):
    """A line's cells, however many there are."""

    line: int
    cells: list[str]
    #: The file stops here with no line end, so it may have been cut short.
    stops: bool = False


def split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def read_rows(source: Source, separator: str, header_line: int, width: int) -> Iterator[Sifted]:
    """The rows below the header, in columns named "0", "1" and so on."""
    for block, line, lines in _below(source, header_line):
        rows = _read_regular(block, separator, width, line, lines)
        yield rows or sift_rows(_parse(source, block, separator, width, line), separator, width)


def loose_rows(source: Source, separator: str, header_line: int, width: int) -> Iterator[Row]:
    """The same rows, as they stand."""
    for block, line, _ in _below(source, header_line):
        yield from _parse(source, block, separator, width, line)


def _below(source: Source, header_line: int) -> Iterator[tuple[bytes, int, int]]:
    """Blocks of rows, each with its first line's number and its count of lines."""
    line = 1
    for block in _whole_rows(source):
        while line <= header_line and block:
            block, line = block[(block.find(b"\n") + 1) or len(block) :], line + 1
        if block:
            lines = _count(block, "\n") + (not block.endswith(b"\n"))
            yield block, line, lines
            line += lines


def _whole_rows(source: Source) -> Iterator[bytes]:
    """Blocks of lines that do not end inside a quoted cell."""
    rest = b""
    for block in source.text():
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


def _read_regular(block: bytes, separator: str, width: int, first_line: int, lines: int) -> Sifted | None:
    """The quick way, which holds when every line is one row with just the header's cells."""
    try:
        frame = pl.read_csv(block, has_header=False, separator=separator, schema=_schema(width))
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines or _separators(block, separator) != lines * (width - 1):
        return None
    return Sifted(frame.with_columns(line=pl.int_range(first_line, first_line + lines)), REJECTS.to_frame())


def _parse(source: Source, block: bytes, separator: str, width: int, first_line: int) -> Iterator[Row]:
    lines = block.decode().split("\n")
    done = 0
    while done < len(lines):
        rest = (line + "\n" for line in islice(lines, done, None))
        reader, start = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True), done
        try:
            for cells in reader:
                if any("\n" in cell and 2 * cell.count(separator) > max(width, 4) for cell in cells):
                    raise csv.Error  # a stray quotation mark has swallowed the rows up to the next one
                if "".join(cells).strip():
                    yield Row(first_line + done, cells, start + reader.line_num == len(lines))
                done = start + reader.line_num
        except csv.Error:
            if len(cells := _with_inner_quotes(lines[done], separator)) != width:
                place = f"{source.name}, line {first_line + done}"
                raise InputError(f"{place}: a quotation mark is not closed, or text follows it") from None
            yield Row(first_line + done, cells)
            done += 1


def _with_inner_quotes(line: str, separator: str) -> list[str]:
    """Some programs do not double a mark within a cell, as in `"JOHN "JACK""`. Empty if that is not the trouble."""
    mark = re.escape(separator)
    cell = re.compile(rf' *"(.*?)" *{mark}|(?! *")([^{mark}]*){mark}')
    cells, at = [], 0
    while found := cell.match(line + separator, at):
        cells.append(found[2] if found[1] is None else found[1])
        at = found.end()
    return cells if at > len(line) else []


def fitted(cells: list[str], width: int) -> list[str | None]:
    return [*(cell or None for cell in cells[:width]), *[None] * (width - len(cells))]


def sift_rows(rows: Iterable[Row], separator: str, width: int) -> Sifted:
    """Rows that need not all have the header's cells. One whose cells may have shifted, or been cut, is rejected."""
    shape = {"cells": pl.Int64(), "spills": pl.Boolean(), "suspect": pl.Boolean()}
    frame = pl.DataFrame(
        [
            [*fitted(cells, width), line, len(cells), bool("".join(cells[width:]).strip()), stops or not cells[-1]]
            for line, cells, stops in rows
        ],
        schema=_schema(width) | {"line": pl.Int64()} | shape,
        orient="row",
    )
    count = pl.col("cells")
    # Empty cells past the header are harmless when every row has them; on one row, they mean its cells have shifted.
    long = pl.col("spills") | (count > pl.max_horizontal(width, count.filter(count >= width).min()))
    # Some programs leave out the empty cells at a row's end. Where others are written, or the file stops, it is damage.
    short = (count < width) & pl.col("suspect").any()
    cause = (
        pl.when(count < width)
        .then(pl.lit("is it cut short?"))
        .otherwise(pl.lit(f"a cell that holds {separator!r} needs quotes"))
    )
    reason = pl.format(f"has {{}} cells where the header has {width}; {{}}", count, cause)
    return Sifted(frame.filter(~(long | short)).drop(*shape), reject(frame.filter(long | short), "row", reason))
