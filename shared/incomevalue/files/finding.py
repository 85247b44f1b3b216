"""Finding a table in a file, whatever its format and whatever stands above its header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from incomevalue.errors import InputError
from incomevalue.files import delimited
from incomevalue.files.delimited import Row
from incomevalue.files.options import ReadOptions, option
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table
from incomevalue.files.typed import typed_table
from incomevalue.files.xlsx.sheet import Sheet
from incomevalue.files.xlsx.workbook import Workbook

_HEADER_WITHIN = 200

_MOST_HEADER_LINES = 20


def find_table(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    head = source.head()
    if not head.strip():
        raise InputError(f"{source.name}: is empty")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: is an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if head.startswith(b"PK\x03\x04"):
        return _in_workbook(source, is_header, options)
    if table := typed_table(source):
        return table if is_header(table.headers) else None
    lines = next(source.text(256 * 1024), b"").decode().split("\n")[:_HEADER_WITHIN]
    for first in range(len(lines)):
        for separator in (separator for separator in delimited.SEPARATORS if separator in "".join(lines[first:][:3])):
            last = _end_of_row(lines, first, separator)
            text = " ".join(lines[first : last + 1])
            if separator in text and is_header(headers := [cell.strip() for cell in delimited.split(text, separator)]):
                place = (source, separator, last + 1, len(headers))
                titles = [Row(line, delimited.split(title, separator)) for line, title in enumerate(lines[:first], 1)]
                chunks, loose = partial(delimited.read_rows, *place), partial(delimited.loose_rows, *place)
                titles = [title for title in titles if "".join(title.cells).strip()]
                return Table(source.name, headers, separator, chunks, titles, loose, line=last + 1)
    return None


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
        raise InputError(f"{source.name}: has no sheet {options.sheet!r}, only {', '.join(workbook.sheets)}")
    for name in workbook.sheets if options.sheet is None else [options.sheet]:
        sheet, above = Sheet(workbook, workbook.sheets[name]), list[Row]()
        for row in islice(sheet.rows(merged=False), _HEADER_WITHIN):
            if is_header(headers := [*(cell.strip() for cell in row.cells), ""]):  # and one for any cell beyond
                chunks, loose = partial(sheet.chunks, row.line, len(headers)), partial(_rows_below, sheet, row.line)
                table = Table(source.name, headers, "", chunks, above, loose, row.line)
                tables[name] = replace(table, day_zero=workbook.day_zero, merges=sheet.merges)
                break
            above.append(row)
        filled += [name] * bool(above and name not in tables)
    if len(tables) > 1:
        sheets = " and ".join(tables)
        raise InputError(f"{source.name}: the sheets {sheets} each hold a table; choose with {option('sheet', 'NAME')}")
    return next((replace(table, other_sheets=filled) for table in tables.values()), None)


def _rows_below(sheet: Sheet, line: int) -> Iterator[Row]:
    return (row for row in sheet.rows() if row.line > line)
