"""Defines a worksheet on which every cell is written as it is given, or refused.

XlsxWriter reports a cell that it cannot write by a return code, and then leaves out the rest of the row or column.
"""

import numbers
import re
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from xlsxwriter.utility import xl_rowcol_to_cell
from xlsxwriter.worksheet import Worksheet, convert_cell_args

from incomevalue.errors import (
    ArgumentError,
)

#: The limits of a sheet, and of one of its cells.
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
#: Spreadsheets count the days before this differently from one another, and have none before 1900.
_FIRST_DAY = date(1900, 3, 1)
#: A spreadsheet keeps this many digits of a number.
_DIGITS = 15
#: `_x0041_` is a workbook's escape for `A`. XlsxWriter guards text that looks like one, but misses these cases.
_LIKE_AN_ESCAPE = re.compile(
    r"""
    _x[0-9A-Fa-f]{4}                        # an escape without its last underscore, which is then supplied by
    (?: _x[0-9A-Fa-f]{4}_                   # another escape,
      | [\x00-\x08\x0b-\x1f\ufffe\uffff] )  # or a character that will be written as one
    """,
    re.VERBOSE,
)
_INSTEAD = "write CSV or Parquet instead"


def check_fits(rows: int, columns: int) -> None:
    """Refuse a table that does not fit on a sheet beneath its header."""
    if rows >= MAX_ROWS:
        raise ArgumentError(f"{rows:,} rows do not fit on a sheet; {_INSTEAD}")
    if columns > MAX_COLUMNS:
        raise ArgumentError(f"{columns:,} columns do not fit on a sheet; {_INSTEAD}")


class ExactSheet(Worksheet):  # type: ignore[misc]
    """Writes text as text, and never as a formula or a link.

    A value that a spreadsheet would change, such as a date in 1899 or a long number, is written as text too.
    """

    @convert_cell_args  # type: ignore[untyped-decorator]
    def write(self, row: int, column: int, value: Any, style: Any = None) -> None:
        self._put(row, column, value, style)

    write_string = write_number = write_datetime = write

    @convert_cell_args  # type: ignore[untyped-decorator]
    def write_row(self, row: int, first_column: int, values: Iterable[Any], style: Any = None) -> None:
        for column, value in enumerate(values, first_column):
            self._put(row, column, value, style)

    @convert_cell_args  # type: ignore[untyped-decorator]
    def write_column(self, first_row: int, column: int, values: Iterable[Any], style: Any = None) -> None:
        for row, value in enumerate(values, first_row):
            self._put(row, column, value, style)

    @convert_cell_args  # type: ignore[untyped-decorator]
    def write_formula(self, row: int, column: int, formula: str, style: Any = None, value: Any = 0) -> None:
        self._check(row, column, super().write_formula(row, column, formula, style, value))

    def _put(self, row: int, column: int, value: Any, style: Any) -> None:
        if value is None:
            code = super().write_blank(row, column, None, style)
        elif isinstance(value, bool):
            code = super().write_boolean(row, column, value, style)
        elif isinstance(value, float) or _is_a_short_number(value):
            code = super().write_number(row, column, value, style)
        elif isinstance(value, date) and not isinstance(value, datetime) and value >= _FIRST_DAY:
            code = super().write_datetime(row, column, value, style)
        else:
            code = super().write_string(row, column, self._text(row, column, value), style)
        self._check(row, column, code)

    def _text(self, row: int, column: int, value: Any) -> str:
        """Return a value as text, unless a cell cannot hold that text exactly."""
        text = str(value)
        if _is_too_long(text):
            cause = f"is longer than the {MAX_CHARACTERS:,} characters that a cell can hold"
        elif "_x" in text and _LIKE_AN_ESCAPE.search(text):
            cause = "holds what a spreadsheet would take for the code of another character"
        else:
            return text
        raise ArgumentError(f"{self._place(row, column)}: the text that starts {text[:30]!r} {cause}; {_INSTEAD}")

    def _check(self, row: int, column: int, code: int) -> None:
        """Refuse a cell for which XlsxWriter has returned any code but zero."""
        if code:
            raise ArgumentError(f"{self._place(row, column)}: does not fit on a sheet; {_INSTEAD}")

    def _place(self, row: int, column: int) -> str:
        return f"sheet {self.name}, cell {xl_rowcol_to_cell(row, column)}"


def _is_too_long(text: str) -> bool:
    """Tell whether a text is too long for a cell. A spreadsheet counts in UTF-16, where an emoji takes two places."""
    if len(text) <= MAX_CHARACTERS // 2:
        return False
    return len(text.encode("utf-16-le", "replace")) // 2 > MAX_CHARACTERS


def _is_a_short_number(value: Any) -> bool:
    """Tell whether a value is a number that a spreadsheet keeps without losing a digit."""
    if isinstance(value, str):
        return False
    if isinstance(value, Decimal):
        return Decimal(f"{value:.{_DIGITS}g}") == value
    if isinstance(value, int | numbers.Integral):
        return bool(abs(value) < 10**_DIGITS)
    return isinstance(value, numbers.Real)
