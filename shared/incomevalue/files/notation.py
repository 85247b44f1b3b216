"""Works out how one file writes its dates and its decimals."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn

import polars as pl

from incomevalue.arguments import worded
from incomevalue.columns import Column, Kind
from incomevalue.errors import AmbiguityError
from incomevalue.files.dates import YEAR_LAST, how_to_read_numbers
from incomevalue.files.numbers import read_number, without_symbols
from incomevalue.files.options import DecimalMark, ReadOptions, option
from incomevalue.files.table import Table

c = pl.col


class _OrderEvidence(NamedTuple):
    """Quotes, with its line, the first date that can only be in each order. None means that there is no such date."""

    day_first: str | None
    month_first: str | None


class Notation:
    """Judges a table's notation from all of its rows. That takes another reading, so it waits until a cell needs it.

    `usual_order` is the order of day and month that the file's publisher is known to use.
    """

    def __init__(self, table: Table, columns: Sequence[Column], options: ReadOptions, usual_order: str | None) -> None:
        self._table = table
        self._columns = columns
        self._options = options
        self._usual_order = usual_order
        self._has_seen_month_first = False

    @property
    def dates_option(self) -> str | None:
        """Return what the user has said of the file's dates."""
        return self._options.dates

    def read_slashed_dates(self, cells: pl.Series) -> pl.Series:
        """Read dates such as 8/19/1950 all at once. Any other cell becomes null.

        A day past the 12th shows that the month is first, with no look at the whole file. A date that is the other way
        round is then left null. It is read by itself afterwards, which does lead to that look.
        """
        month_first = _with_full_years(cells, "%m/%d/%Y")
        if not self._has_seen_month_first:
            self._has_seen_month_first = bool((month_first.dt.day() > 12).any())
        if self._options.dates == "mdy" or (self._options.dates != "dmy" and self._has_seen_month_first):
            return month_first
        day_first = _with_full_years(cells, "%d/%m/%Y")
        order_matters = cells.filter(day_first.ne_missing(month_first))
        if order_matters.is_empty():
            return day_first
        return month_first if self.date_order(order_matters[0]) == "mdy" else day_first

    def date_order(self, example: str) -> str:
        """Return `mdy` or `dmy`. If nothing settles the order, refuse the file and quote `example`."""
        if self._usual_order == "mdy" and self._order_evidence.month_first and not self._order_evidence.day_first:
            return "mdy"  # as its publisher writes it, and it can be no other: an option is meant for another file
        if self._options.dates in ("mdy", "dmy"):
            return self._options.dates

        day_first, month_first = self._order_evidence
        if day_first and month_first:
            self._refuse_order(f"has both {day_first} and {month_first}")
        if day_first:
            return "dmy"
        if month_first:
            return "mdy"
        if self._usual_order:
            return self._usual_order
        self._refuse_order(f"day and month could be swapped in {example}")

    def refuse_number(self, column: Column, example: str) -> NoReturn:
        """Refuse the file for a date that is only a number, since each way to read it gives another day."""
        is_the_example = c("cell").str.contains(rf"^\W*{re.escape(example)}\b")
        lines = self._distinct_cells("date").filter(is_the_example, column=column.name)["line"]
        place = self._table.name
        if lines.len():
            place += f", {'row' if self._table.has_typed_columns else 'line'} {lines[0]}"
        raise AmbiguityError(
            f"{place}: {column.name} is the number {example}, and nothing says what kind of date that is. "
            f"{how_to_read_numbers()}",
            option="dates",
        )

    @cached_property
    def ids_are_floats(self) -> bool:
        """Tell whether every id with a point in it is a whole number, such as 100234.00."""
        ids = self._distinct_cells("id")["cell"]
        with_a_point = ids.filter(ids.str.contains(".", literal=True))
        return bool(with_a_point.str.contains(r"^[0-9]+\.0+$").all())

    @cached_property
    def decimal_mark(self) -> DecimalMark:
        """Return the mark that more of the file's numbers speak for. If it matters and they tie, refuse the file."""
        if self._table.has_typed_columns:
            return "point"
        if self._options.decimal:
            return self._options.decimal

        digits = without_symbols(c("cell"), percent=True)
        cells = self._distinct_cells("whole", "number", "percent", "money")
        cells = cells.with_columns(point=read_number(digits, "point"), comma=read_number(digits, "comma"))
        point, comma = c("point"), c("comma")
        reads_both_ways = point != comma  # as 1.234 and 1,234 do
        # Only money runs to thousands, so for anything else the smaller reading is right.
        is_small = reads_both_ways & ~c("is_money")
        # Dollars are written the US way.
        is_in_dollars = reads_both_ways & c("is_money") & c("cell").str.starts_with("$")
        only_point = point.is_not_null() & comma.is_null()
        only_comma = comma.is_not_null() & point.is_null()
        for_point = cells.filter(only_point | (is_small & (point.abs() < comma.abs())) | is_in_dollars).height
        for_comma = cells.filter(only_comma | (is_small & (comma.abs() < point.abs()))).height
        if for_point != for_comma:
            return "point" if for_point > for_comma else "comma"

        doubtful = cells.filter(reads_both_ways)
        if doubtful.is_empty() or self._table.separator == ",":
            return "point"
        raise AmbiguityError(
            f"{self._table.name}, line {doubtful['line'][0]}: the mark in {doubtful['cell'][0]} could be for decimals "
            f"or for thousands; say which is the decimal mark with {option('decimal', 'point', 'comma')}",
            option="decimal",
        )

    def _refuse_order(self, cause: str) -> NoReturn:
        advice = f"say which comes first with {option('dates', 'mdy', 'dmy')}"
        if self._table.has_typed_columns:  # it may be a frame, which is read with no options
            advice = worded(python=f"give the column the type Date or, for a file, {advice}", command_line=advice)
        raise AmbiguityError(f"{self._table.name}: {cause}; {advice}", option="dates")

    @cached_property
    def _order_evidence(self) -> _OrderEvidence:
        cells = self._distinct_cells("date")
        is_monthly = any(column.name == "month" for column in self._columns)
        first = c("cell").str.extract(YEAR_LAST, 1).cast(pl.Int32, strict=False)
        second = c("cell").str.extract(YEAR_LAST, 2).cast(pl.Int32, strict=False)
        return _OrderEvidence(
            day_first=_quote_first(cells.filter(_must_be_the_day(first, second, is_monthly))),
            month_first=_quote_first(cells.filter(_must_be_the_day(second, first, is_monthly))),
        )

    def _distinct_cells(self, *kinds: Kind) -> pl.DataFrame:
        """Read the table again for the cells of the columns of these kinds: `line`, `cell`, `is_money` and `column`.

        A chunk gives each distinct cell of a column once, with its first line. Except in a column of dates, only the
        cells that have a point or a comma are kept.
        """
        columns = {column.name: column for column in self._columns if column.kind in kinds}
        positions = self._table.positions(columns.values())
        parts = []
        for rows, _ in self._table.chunks():
            for name, position in positions.items():
                kind = columns[name].kind
                cells = rows.select(
                    "line", cell=c(position).str.strip_chars(), is_money=pl.lit(kind == "money"), column=pl.lit(name)
                )
                if kind != "date":
                    cells = cells.filter(c("cell").str.contains("[.,]"))
                parts.append(cells.unique("cell", keep="first", maintain_order=True))
        return pl.concat(parts)


def _with_full_years(cells: pl.Series, date_format: str) -> pl.Series:
    """Read the cells that have this format and a year of four digits. Any other cell becomes null."""
    dates = cells.str.to_date(date_format, strict=False, cache=False)
    return dates.set(dates.dt.year().fill_null(0) < 1000, None)


def _must_be_the_day(number: pl.Expr, other: pl.Expr, is_monthly: bool) -> pl.Expr:
    """Tell where `number` must be a date's day, and `other` its month.

    That is so if it is past 12 or, in a monthly series, if it is always 1 while the other runs on.
    """
    is_past_twelve = number.is_between(13, 31) & (other <= 12)
    if not is_monthly:
        return is_past_twelve
    return is_past_twelve | ((number == 1).all() & other.is_between(2, 12))


def _quote_first(cells: pl.DataFrame) -> str | None:
    if cells.is_empty():
        return None
    return f"{cells['cell'][0]} (line {cells['line'][0]})"
