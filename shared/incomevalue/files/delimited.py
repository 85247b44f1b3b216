"""Delimited text as frames of text cells, each row with its true line number."""

import csv
from collections.abc import Iterator

import numpy as np
import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.source import MAX_LINE_BYTES, Source
from incomevalue.rejects import REJECTS, Sifted, reject

SEPARATORS = ",;\t|"


def split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def read_rows(source: Source, separator: str, header_line: int, width: int) -> Iterator[Sifted]:
    """The rows below the header, in columns named "0", "1" and so on."""
    line = 1
    for block in _whole_rows(source):
        while line <= header_line and block:
            block, line = block[(block.find(b"\n") + 1) or len(block) :], line + 1
        if block:
            lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))) + (not block.endswith(b"\n"))
            rows = _read_regular(block, separator, width, line, lines)
            yield rows or _read_irregular(source, block, separator, width, line)
            line += lines


def _whole_rows(source: Source) -> Iterator[bytes]:
    """Blocks of lines that do not end inside a quoted cell."""
    rest = b""
    for block in source.text():
        block, rest = rest + block, b""
        if b'"' in block and block.count(b'"') % 2:
            cut = len(block)
            while cut and len(block) - cut < MAX_LINE_BYTES and not block.count(b'"', cut) % 2:
                cut = block.rfind(b"\n", 0, cut - 1) + 1
            if block.count(b'"', cut) % 2:
                block, rest = block[:cut], block[cut:]
        yield block
    yield rest


def _schema(width: int) -> dict[str, pl.DataType]:
    return {str(position): pl.String() for position in range(width)}


def _read_regular(block: bytes, separator: str, width: int, first_line: int, lines: int) -> Sifted | None:
    """The quick way, which holds when every line is one row and none has too many cells."""
    if b'"' in block and b' "' in block:  # polars would keep the quotes of a cell that follows a space
        return None
    try:
        frame = pl.read_csv(block, has_header=False, separator=separator, schema=_schema(width))
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines:
        return None
    return Sifted(frame.with_columns(line=pl.int_range(first_line, first_line + lines)), REJECTS.to_frame())


def _read_irregular(source: Source, block: bytes, separator: str, width: int, first_line: int) -> Sifted:
    lines = (line + "\n" for line in block.decode().split("\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows, widths, line = [], set(), first_line
    try:
        for cells in reader:
            if "".join(cells).strip():
                padded = [cell or None for cell in cells[:width]] + [None] * (width - len(cells))
                rows.append([*padded, line, len(cells), bool("".join(cells[width:]).strip())])
                widths.add(len(cells))
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"{source.name}, line {line}: a quotation mark is not closed, or text follows it") from None
    schema = _schema(width) | {"line": pl.Int64(), "cells": pl.Int64(), "spills": pl.Boolean()}
    frame = pl.DataFrame(rows, schema=schema, orient="row")
    # Empty cells past the header are harmless when every row has them; on one row, they mean its cells have shifted.
    shifted = pl.col("spills") | (pl.col("cells") > max(width, min(widths, default=0)))
    reason = pl.format(
        f"has {{}} cells where the header has {width}; a cell that holds {separator!r} needs quotes", "cells"
    )
    return Sifted(frame.filter(~shifted).drop("cells", "spills"), reject(frame.filter(shifted), "row", reason))
