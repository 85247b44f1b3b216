"""Finding a table in a file, whatever its format and whatever stands above its header."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.columns import Kind
from incomevalue.errors import (
    AmbiguityError,
    ArgumentError,
    FormatError,
)
from incomevalue.files import delimited
from incomevalue.files.delimited import Row, Widths
from incomevalue.files.json_rows import typed_table
from incomevalue.files.options import ReadOptions, option
from incomevalue.files.parquet import parquet_table
from incomevalue.files.size_limits import MAX_COLUMNS
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table
from incomevalue.files.xlsx.sheet import Sheet
from incomevalue.files.xlsx.sheet_xml import Shown, column_letters
from incomevalue.files.xlsx.workbook import Workbook

_HEADER_WITHIN = 200

_MOST_HEADER_LINES, _MOST_HEADER_CHARACTERS = 20, 65_536


def find_table(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    head = source.head()
    if not head.strip():
        raise FormatError(f"{source.name}: is empty")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError(f"{source.name}: is an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if head.startswith(b"PK\x03\x04"):
        return _in_workbook(source, is_header, options)
    if table := parquet_table(source) if head.startswith(b"PAR1") else typed_table(source):
        return table if is_header(table.headers) else None
    lines = next(source.text(256 * 1024), b"").decode().split("\n")[:_HEADER_WITHIN]
    for first in range(len(lines)):
        for separator in (separator for separator in delimited.SEPARATORS if separator in "".join(lines[first:][:3])):
            last = _end_of_row(lines, first, separator)
            text = " ".join(lines[first : last + 1])
            if separator in text:
                headers = [cell.strip() for cell in delimited.split(text, separator)]
                if is_header(delimited.trimmed(headers)):
                    return _in_text(source, separator, lines[:first], headers, last + 1)
    return None


def _in_text(source: Source, separator: str, above: list[str], headers: list[str], line: int) -> Table:
    widths = Widths.of(headers)
    _check_header(f"{source.name}, line {line}", headers, widths.named)
    titles = [Row(number, delimited.trimmed(delimited.split(text, separator))) for number, text in enumerate(above, 1)]
    return Table(
        source.name,
        headers[: widths.kept],
        separator,
        partial(delimited.read_rows, source, separator, line, widths),
        [title for title in titles if "".join(title.cells).strip()],
        partial(delimited.loose_rows, source, separator, line, widths),
        line,
        beyond=str(widths.kept - 1) if widths.kept < widths.written else None,
        written_width=widths.written,
    )


def _check_header(place: str, headers: list[str], named: int) -> None:
    if sum(map(len, headers)) > _MOST_HEADER_CHARACTERS:
        raise FormatError(
            f"{place}: the header has more than the limit of {_MOST_HEADER_CHARACTERS:,} characters; shorten its names"
        )
    if named > MAX_COLUMNS:
        raise FormatError(
            f"{place}: the header runs to column {column_letters(named - 1)}, past the limit of {MAX_COLUMNS:,} "
            "columns; remove those that are not needed"
        )


def _end_of_row(lines: list[str], first: int, separator: str) -> int:
    """A header's text may be wrapped, within quotation marks."""
    still_open = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    for last in range(first, min(first + _MOST_HEADER_LINES, len(lines))):
        text = " ".join(lines[first : last + 1])
        if not (text.count('"') % 2 and still_open.search(text)):
            return last
    return first


def _in_workbook(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    workbook, tables, filled = Workbook(source), {}, []
    if options.sheet is not None and options.sheet not in workbook.sheets:
        raise ArgumentError(f"{source.name}: has no sheet {options.sheet!r}, only {', '.join(workbook.sheets)}")
    for name in workbook.sheets if options.sheet is None else [options.sheet]:
        sheet, above = Sheet(workbook, workbook.sheets[name]), list[Row]()
        for row in islice(sheet.rows(merged=False), _HEADER_WITHIN):
            if is_header(headers := [*(cell.strip() for cell in row.cells), ""]):
                place = f"{source.name}, sheet {name}, line {row.line}"
                _check_header(place, headers, len(row.cells) + row.left_off)
                table = Table(source.name, headers, "", lambda: iter(()), above, line=row.line)
                table = replace(table, day_zero=workbook.day_zero, merges=sheet.merges, reread=partial(_from, sheet))
                tables[name] = table.showing(table.kinds(COLUMNS))
                break
            above.append(row)
        filled += [name] * bool(above and name not in tables)
    if len(tables) > 1:
        sheets = " and ".join(tables)
        advice = f"choose with {option('sheet', 'NAME')}"
        raise AmbiguityError(f"{source.name}: the sheets {sheets} each hold a table; {advice}", "sheet")
    return next((replace(table, other_sheets=filled) for table in tables.values()), None)


def _from(sheet: Sheet, table: Table, kinds: Mapping[str, Kind]) -> Table:
    """Give the table the sheet's rows below its header, and a last column with no header for any cell beyond."""
    headers = [*table.headers, ""] if table.headers[-1] else table.headers
    shown = Shown(table.line, {int(place): kind for place, kind in kinds.items()})

    def loose_rows() -> Iterator[Row]:
        return (row for row in sheet.rows(shown=shown) if row.line > table.line)

    chunks = partial(sheet.chunks, table.line, len(headers), shown)
    return replace(table, headers=headers, chunks=chunks, loose_rows=loose_rows, beyond=str(len(headers) - 1))
