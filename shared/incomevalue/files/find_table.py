"""Finds a table in a file, whatever the file's format and whatever stands above the header."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.columns import Kind
from incomevalue.errors import AmbiguityError, ArgumentError, FormatError
from incomevalue.files import delimited
from incomevalue.files.json_rows import json_table
from incomevalue.files.options import ReadOptions, option
from incomevalue.files.parquet import parquet_table
from incomevalue.files.rows import Row, Widths, trimmed
from incomevalue.files.size_limits import MAX_COLUMNS
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table
from incomevalue.files.xlsx.sheet import Sheet
from incomevalue.files.xlsx.sheet_xml import FormattedColumns, column_letters
from incomevalue.files.xlsx.workbook import Workbook

#: The first bytes of each binary format. An old .xls and a password-protected workbook have the same ones.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = b"PAR1"
#: How far into a file the header is looked for.
_SEARCHED_LINES = 200
_SEARCHED_BYTES = 256 * 1024
#: The limits on one header, whose text may be wrapped over several lines.
_MAX_HEADER_LINES = 20
_MAX_HEADER_CHARACTERS = 65_536


def find_table(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    """Return the table under the first row that passes `is_header`, or None if no row near the top does.

    The file may be a workbook, Parquet, JSON or delimited text. Its content says which, and its name does not.
    """
    head = source.head()
    if not head.strip():
        raise FormatError(f"{source.name}: is empty")
    if head.startswith(_XLS_SIGNATURE):
        raise FormatError(f"{source.name}: is an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if head.startswith(_ZIP_SIGNATURE):
        return _find_in_workbook(source, is_header, options)
    table = parquet_table(source) if head.startswith(_PARQUET_SIGNATURE) else json_table(source)
    if table is None:
        return _find_in_text(source, is_header)
    return table if is_header(table.headers) else None


def _find_in_text(source: Source, is_header: IsHeader) -> Table | None:
    """Try each of the first lines as the header, with each separator that stands on it or on the next two."""
    lines = next(source.text(_SEARCHED_BYTES), b"").decode().split("\n")[:_SEARCHED_LINES]
    for first in range(len(lines)):
        nearby = "".join(lines[first : first + 3])
        for separator in delimited.SEPARATORS:
            if separator not in nearby:
                continue
            last = _end_of_row(lines, first, separator)
            text = " ".join(lines[first : last + 1])
            if separator not in text:
                continue
            headers = [cell.strip() for cell in delimited.split(text, separator)]
            if is_header(trimmed(headers)):
                return _text_table(source, separator, lines[:first], headers, header_line=last + 1)
    return None


def _end_of_row(lines: list[str], first: int, separator: str) -> int:
    """Return the index of the line that ends the row which begins at `first`. Quoted text may be wrapped."""
    # This matches a last cell that opens with a quotation mark, and has no closing one.
    unclosed_cell = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    for last in range(first, min(first + _MAX_HEADER_LINES, len(lines))):
        text = " ".join(lines[first : last + 1])
        if text.count('"') % 2 == 0 or not unclosed_cell.search(text):
            return last
    return first


def _text_table(source: Source, separator: str, lines_above: list[str], headers: list[str], header_line: int) -> Table:
    widths = Widths.of(headers)
    _check_header(f"{source.name}, line {header_line}", headers, widths.named)
    rows_above = [Row(line, trimmed(delimited.split(text, separator))) for line, text in enumerate(lines_above, 1)]
    return Table(
        source.name,
        headers=headers[: widths.kept],
        separator=separator,
        chunks=partial(delimited.read_rows, source, separator, header_line, widths),
        titles=[row for row in rows_above if "".join(row.cells).strip()],
        loose_rows=partial(delimited.loose_rows, source, separator, header_line, widths),
        line=header_line,
        beyond=str(widths.kept - 1) if widths.kept < widths.written else None,
        written_width=widths.written,
    )


def _check_header(place: str, headers: list[str], named_width: int) -> None:
    if sum(map(len, headers)) > _MAX_HEADER_CHARACTERS:
        raise FormatError(
            f"{place}: the header has more than the limit of {_MAX_HEADER_CHARACTERS:,} characters; shorten its names"
        )
    if named_width > MAX_COLUMNS:
        raise FormatError(
            f"{place}: the header runs to column {column_letters(named_width - 1)}, past the limit of {MAX_COLUMNS:,} "
            "columns; remove those that are not needed"
        )


def _find_in_workbook(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    """Search the sheet that the user has chosen, or else every sheet. Only one may hold a table."""
    workbook = Workbook(source)
    sheet_names = list(workbook.sheets)
    if options.sheet is not None:
        if options.sheet not in sheet_names:
            raise ArgumentError(f"{source.name}: has no sheet {options.sheet!r}, only {', '.join(sheet_names)}")
        sheet_names = [options.sheet]

    tables = {}
    other_sheets = []
    for name in sheet_names:
        sheet = Sheet(workbook, workbook.sheets[name])
        header, rows_above = _find_header(sheet, is_header)
        if header is not None:
            tables[name] = _sheet_table(sheet, name, header, rows_above)
        elif rows_above:
            other_sheets.append(name)

    if not tables:
        return None
    if len(tables) > 1:
        raise AmbiguityError(
            f"{source.name}: the sheets {' and '.join(tables)} each hold a table; "
            f"choose with {option('sheet', 'NAME')}",
            option="sheet",
        )
    (table,) = tables.values()
    return replace(table, other_sheets=other_sheets)


def _find_header(sheet: Sheet, is_header: IsHeader) -> tuple[Row | None, list[Row]]:
    """Return a sheet's header, if it has one, and the rows that were passed over in the search."""
    rows_above: list[Row] = []
    for row in islice(sheet.rows(merged=False), _SEARCHED_LINES):
        if is_header(_sheet_headers(row)):
            return row, rows_above
        rows_above.append(row)
    return None, rows_above


def _sheet_headers(row: Row) -> list[str]:
    """Return a row's cells as headers, and then an empty one for whatever stands beyond them."""
    return [*(cell.strip() for cell in row.cells), ""]


def _sheet_table(sheet: Sheet, sheet_name: str, header: Row, titles: list[Row]) -> Table:
    name = sheet.workbook.source.name
    headers = _sheet_headers(header)
    _check_header(f"{name}, sheet {sheet_name}, line {header.line}", headers, len(header.cells) + header.left_off)
    without_rows = Table(
        name,
        headers=headers,
        separator="",
        chunks=lambda: iter(()),
        titles=titles,
        line=header.line,
        day_zero=sheet.workbook.day_zero,
        merges=sheet.merges,
        reread=partial(_with_sheet_rows, sheet),
    )
    return without_rows.showing(without_rows.kinds(COLUMNS))


def _with_sheet_rows(sheet: Sheet, table: Table, kinds: Mapping[str, Kind]) -> Table:
    """Give the table the sheet's rows below its header, and a last column with no header for any cell beyond."""
    headers = [*table.headers, ""] if table.headers[-1] else table.headers
    formatted = FormattedColumns(table.line, {int(position): kind for position, kind in kinds.items()})

    def loose_rows() -> Iterator[Row]:
        return (row for row in sheet.rows(formatted=formatted) if row.line > table.line)

    chunks = partial(sheet.chunks, table.line, len(headers), formatted)
    return replace(table, headers=headers, chunks=chunks, loose_rows=loose_rows, beyond=str(len(headers) - 1))
