"""Reads delimited text into frames of text cells, and gives each row its true line number.

polars reads a block of lines if each line is one regular row. Any other block is parsed line by line.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.rows import Row, Widths, sift_rows, text_schema, widened
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, SizeBudget, check_cell, rows_at_a_time
from incomevalue.files.source import MAX_LINE_BYTES, Source
from incomevalue.rejects import REJECTS, Sifted

SEPARATORS = ",;\t|"


class _Block(NamedTuple):
    """Holds some whole rows of a file, in UTF-8."""

    text: bytes
    first_line: int
    line_count: int


def split(line: str, separator: str) -> list[str]:
    """Split one line into its cells."""
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def read_rows(source: Source, separator: str, header_line: int, widths: Widths) -> Iterator[Sifted]:
    """Yield the rows below the header in chunks, with `line` and columns named "0", "1" and so on."""
    growth = SizeBudget(source.size)
    line_above = b""
    for block in _blocks_below(source, header_line, widths.kept):
        expected = widths
        if not block.text.endswith(b"\n") and len(split(line_above.decode(), separator)) >= widths.written:
            # The row above has the header's empty cells, so a last line that lacks them has been cut.
            expected = widths._replace(named=widths.written)
        line_above = _last_line(block.text)

        chunk = _read_quickly(block, separator, expected)
        if chunk is None:
            chunk = sift_rows(_parse(source, block, separator, expected), separator, expected)

        place = f"{source.name}, by line {block.first_line + block.line_count - 1}"
        row_count = chunk.rows.height + chunk.rejects.height
        growth.add_rows(place, row_count)
        growth.add_cells(place, row_count * widths.named)
        yield chunk


def loose_rows(source: Source, separator: str, header_line: int, widths: Widths) -> Iterator[Row]:
    """Yield the rows below the header as they stand, however many cells each has."""
    for block in _blocks_below(source, header_line, widths.kept):
        yield from _parse(source, block, separator, widths)


def _blocks_below(source: Source, header_line: int, width: int) -> Iterator[_Block]:
    """Yield the text below the header, in blocks that are small enough for rows of this width."""
    line = 1
    for text in _whole_rows(_limited_blocks(source, rows_at_a_time(width))):
        while line <= header_line and text:
            _, _, text = text.partition(b"\n")
            line += 1
        if text:
            line_count = _count(text, "\n")
            if not text.endswith(b"\n"):
                line_count += 1
            yield _Block(text, line, line_count)
            line += line_count


def _limited_blocks(source: Source, most_lines: int) -> Iterator[bytes]:
    """Yield the source's text in blocks. One that has too many lines is cut into parts with the same number each."""
    for text in source.text():
        line_count = _count(text, "\n")
        if line_count <= most_lines:
            yield text
            continue
        part_count = math.ceil(line_count / most_lines)
        lines_in_a_part = math.ceil(line_count / part_count)
        line_ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        cuts = line_ends[lines_in_a_part - 1 : -1 : lines_in_a_part] + 1
        for start, end in pairwise([0, *cuts, len(text)]):
            yield text[start:end]


def _whole_rows(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the same text in blocks that do not end inside a quoted cell."""
    carried = b""
    for block in blocks:
        block = carried + block
        carried = b""
        if b'"' in block and _count(block, '"') % 2:
            # Go back a line at a time to the line that opens the cell. If it is not near, its mark is a stray one.
            cut = len(block)
            while cut and len(block) - cut < MAX_LINE_BYTES and not _has_an_odd_quote(block, cut):
                cut = block.rfind(b"\n", 0, cut - 1) + 1
            if _has_an_odd_quote(block, cut):
                block, carried = block[:cut], block[cut:]
        yield block
    yield carried


def _has_an_odd_quote(text: bytes, start: int) -> bool:
    return text.count(b'"', start) % 2 == 1


def _last_line(text: bytes) -> bytes:
    return text[text.rfind(b"\n", 0, -1) + 1 :]


def _count(text: bytes, character: str) -> int:
    """Count a character, more quickly than `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _read_quickly(block: _Block, separator: str, widths: Widths) -> Sifted | None:
    """Read a block with polars, or return None if that cannot be trusted.

    It can if every line is one row, and either all have the header's cells or all have just its named ones.
    """
    frame = None
    if widths.kept == widths.written:
        frame = _read_regular(block.text, separator, widths.kept, block.line_count)
    else:
        padding = separator.encode() * (widths.written - widths.kept)
        unpadded = block.text.replace(padding + b"\n", b"\n")
        every_line_is_padded = len(block.text) - len(unpadded) == block.line_count * len(padding)
        if every_line_is_padded:
            frame = _read_regular(unpadded, separator, widths.kept, block.line_count)
    if frame is None and 0 < widths.named < widths.written:
        frame = _read_regular(block.text, separator, widths.named, block.line_count)
    if frame is None:
        return None
    lines = pl.int_range(block.first_line, block.first_line + block.line_count, eager=True).alias("line")
    return Sifted(widened(frame, widths.kept).with_columns(lines), REJECTS.to_frame())


def _read_regular(text: bytes, separator: str, width: int, line_count: int) -> pl.DataFrame | None:
    """Read text in which every line is one row of `width` cells. Return None for any other text."""
    if _count_separators(text, separator) != line_count * (width - 1):
        return None
    try:
        frame = pl.read_csv(text, has_header=False, separator=separator, schema=text_schema(width))
    except pl.exceptions.PolarsError:
        return None
    return frame if frame.height == line_count else None


def _count_separators(text: bytes, separator: str) -> int | None:
    """Count the separators that are outside quoted cells. Return None if a quotation mark is out of place."""
    if b'"' not in text:
        return _count(text, separator)
    data = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    if len(quotes) % 2:
        return None

    # A mark must stand at the edge of its cell, or beside another mark.
    opening, closing = quotes[::2], quotes[1::2]
    neighbours = np.concatenate([data[opening - 1], data[closing + 1]])
    if not np.isin(neighbours, [ord(separator), ord("\n"), ord('"')]).all():
        return None

    # The marks cut the text into stretches, of which every second one is quoted.
    stretch_lengths = np.diff(quotes, prepend=0, append=len(data))
    stretch_is_quoted = np.arange(len(quotes) + 1) % 2 == 1
    is_unquoted = np.repeat(~stretch_is_quoted, stretch_lengths)
    return int(np.count_nonzero((data == ord(separator)) & is_unquoted))


def _parse(source: Source, block: _Block, separator: str, widths: Widths) -> Iterator[Row]:
    """Yield the block's rows that hold something. After a line that is not valid CSV, the parser starts afresh."""
    lines = block.text.decode().split("\n")
    done = 0
    while done < len(lines):
        start = done
        remaining = (line + "\n" for line in islice(lines, start, None))
        reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                line_number = block.first_line + done
                text = "".join(cells)
                if "\n" in text and _has_swallowed_rows(cells, separator, widths.named):
                    raise csv.Error
                if len(text) > MAX_CELL_CHARACTERS:
                    check_cell(f"{source.name}, line {line_number}", max(map(len, cells)))
                done = start + reader.line_num
                if text.strip():
                    yield _row(line_number, cells, widths, lacks_line_end=done == len(lines))
        except csv.Error as error:
            line_number = block.first_line + done
            cells = _split_with_inner_quotes(lines[done], separator)
            if not cells or len(cells) not in (widths.named, widths.written):
                raise FormatError(f"{source.name}, line {line_number}: {_describe_quote_fault(error)}") from None
            yield _row(line_number, cells, widths, lacks_line_end=False)
            done += 1


def _has_swallowed_rows(cells: list[str], separator: str, width: int) -> bool:
    """Tell whether a stray quotation mark has made one cell of the rows up to the next such mark."""
    return any("\n" in cell and 2 * cell.count(separator) > max(width, 4) for cell in cells)


def _describe_quote_fault(error: csv.Error) -> str:
    if "field limit" in str(error):
        return f"a quotation mark is not closed within the limit of {MAX_CELL_CHARACTERS:,} characters"
    return "a quotation mark is not closed, or text follows it"


def _row(line: int, cells: list[str], widths: Widths, *, lacks_line_end: bool) -> Row:
    """Make a row, and leave off the empty cells at its end that we do not keep."""
    if len(cells) <= widths.kept:
        return Row(line, cells, lacks_line_end)
    kept = max(widths.kept, Widths.of(cells).kept)
    return Row(line, cells[:kept], lacks_line_end, left_off=len(cells) - kept)


def _split_with_inner_quotes(line: str, separator: str) -> list[str]:
    """Split a line from a program that does not double a mark within a cell, as in `"JOHN "JACK""`.

    Return no cells if the line cannot be read in that way either.
    """
    escaped = re.escape(separator)
    quoted_cell = rf' *"(?P<quoted>.*?)" *{escaped}'
    plain_cell = rf'(?! *")(?P<plain>[^{escaped}]*){escaped}'
    cell = re.compile(f"{quoted_cell}|{plain_cell}")
    cells = []
    position = 0
    while match := cell.match(line + separator, position):
        cells.append(match["plain"] if match["quoted"] is None else match["quoted"])
        position = match.end()
    reached_the_end = position > len(line)
    return cells if reached_the_end else []
