"""How one file writes its dates and decimals, judged from the whole file and only when a cell needs it."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import polars as pl

from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.errors import (
    AmbiguityError,
)
from incomevalue.files.dates import NUMERIC, how_to_read_numbers
from incomevalue.files.numbers import Mark, bare, read_number
from incomevalue.files.options import ReadOptions, option
from incomevalue.files.table import Table


class Notation:
    def __init__(self, table: Table, columns: Sequence[Column], options: ReadOptions, usual_order: str | None) -> None:
        self._table, self._columns, self._options, self._usual_order = table, columns, options, usual_order
        self._seen_month_first = False

    @property
    def given(self) -> str | None:
        """What the user has said of the file's dates."""
        return self._options.dates

    def slashed_dates(self, cells: pl.Series) -> pl.Series:
        """Those like 8/19/1950, all at once. A day past the 12th shows the order without a look at the whole file:
        a date that is the other way round is left to be read alone, and does lead to one."""
        month_first = cells.str.to_date("%m/%d/%Y", strict=False, cache=False)
        month_first = month_first.set(month_first.dt.year().fill_null(0) < 1000, None)
        self._seen_month_first = self._seen_month_first or bool((month_first.dt.day() > 12).any())
        if self._options.dates == "mdy" or (self._options.dates != "dmy" and self._seen_month_first):
            return month_first
        day_first = cells.str.to_date("%d/%m/%Y", strict=False, cache=False)
        day_first = day_first.set(day_first.dt.year().fill_null(0) < 1000, None)
        if (telling := cells.filter(day_first.ne_missing(month_first))).is_empty():
            return day_first
        return month_first if self.date_order(telling[0]) == "mdy" else day_first

    def date_order(self, example: str) -> str:
        if self._usual_order == "mdy" and [*map(bool, self._date_evidence)] == [False, True]:
            return "mdy"  # as its publisher writes it, and it can be no other: an option is meant for another file
        if self._options.dates in ("mdy", "dmy"):
            return self._options.dates
        day_first, month_first = self._date_evidence
        if bool(day_first) != bool(month_first):
            return "dmy" if day_first else "mdy"
        if self._usual_order and not day_first:
            return self._usual_order
        cause = (
            f"has both {day_first} and {month_first}" if day_first else f"day and month could be swapped in {example}"
        )
        advice = f"say which comes first with {option('dates', 'mdy', 'dmy')}"
        if self._table.separator is None:  # it may be a frame, which is read with no options
            advice = worded(python=f"give the column the type Date or, for a file, {advice}", command_line=advice)
        raise AmbiguityError(f"{self._table.name}: {cause}; {advice}", "dates")

    def refuse_number(self, column: Column, example: str) -> NoReturn:
        """Refuse the file for a date that is only a number, since each way to read it gives another day."""
        cells = self._cells("date")
        lines = cells.filter(pl.col("cell").str.contains(rf"^\W*{re.escape(example)}\b"), column=column.name)["line"]
        place = self._table.name
        if lines.len():
            place += f", {'row' if self._table.separator is None else 'line'} {lines[0]}"
        raise AmbiguityError(
            f"{place}: {column.name} is the number {example}, and nothing says what kind of date that is. "
            f"{how_to_read_numbers()}",
            "dates",
        )

    @cached_property
    def ids_are_floats(self) -> bool:
        """Whether every id with a point in it is a whole number, such as 100234.00."""
        ids = self._cells("id")["cell"]
        return bool(ids.filter(ids.str.contains(".", literal=True)).str.contains(r"^[0-9]+\.0+$").all())

    @cached_property
    def decimal_mark(self) -> Mark:
        if self._table.separator is None:
            return "point"
        if self._options.decimal:
            return self._options.decimal
        cells = self._cells("whole", "number", "percent", "money")
        text = bare(pl.col("cell"), percent=True)
        cells = cells.with_columns(point=read_number(text, "point"), comma=read_number(text, "comma"))
        point, comma = pl.col("point"), pl.col("comma")
        either = point != comma  # 1.234 or 1,234; only money runs to thousands, and dollars are written the US way
        rate, dollars = either & ~pl.col("money"), either & pl.col("money") & pl.col("cell").str.starts_with("$")
        for_point = cells.filter(
            (point.is_not_null() & comma.is_null()) | (rate & (point.abs() < comma.abs())) | dollars
        )
        for_comma = cells.filter((comma.is_not_null() & point.is_null()) | (rate & (comma.abs() < point.abs())))
        if for_point.height != for_comma.height:
            return "point" if for_point.height > for_comma.height else "comma"
        doubtful = cells.filter(either)
        if doubtful.is_empty() or self._table.separator == ",":
            return "point"
        raise AmbiguityError(
            f"{self._table.name}, line {doubtful['line'][0]}: the mark in {doubtful['cell'][0]} could be for decimals "
            f"or for thousands; say which is the decimal mark with {option('decimal', 'point', 'comma')}",
            "decimal",
        )

    @cached_property
    def _date_evidence(self) -> tuple[str | None, ...]:
        """A cell that can only be day first, and one that can only be month first."""
        cells = self._cells("date")
        monthly = any(column.name == "month" for column in self._columns)
        first, second = (pl.col("cell").str.extract(NUMERIC, n).cast(pl.Int32, strict=False) for n in (1, 2))
        return tuple(
            next(
                (
                    f"{cell} (line {line})"
                    for line, cell in cells.filter(proof).select("line", "cell").head(1).iter_rows()
                ),
                None,
            )
            for proof in (_only_a_day(first, second, monthly), _only_a_day(second, first, monthly))
        )

    def _cells(self, *kinds: str) -> pl.DataFrame:
        """The distinct cells of the columns of these kinds, each with the first line that has it."""
        columns = {c.name: c for c in self._columns if c.kind in kinds}
        places = self._table.positions(columns.values())
        parts = [
            rows.select("line", cell=pl.col(place).str.strip_chars(), money=pl.lit(columns[name].kind == "money"))
            .with_columns(column=pl.lit(name))
            .filter(pl.col("cell").str.contains("[.,]") | (columns[name].kind == "date"))
            .unique("cell", keep="first", maintain_order=True)
            for rows, _ in self._table.chunks()
            for name, place in places.items()
        ]
        return pl.concat(parts)


def _only_a_day(one: pl.Expr, other: pl.Expr, monthly: bool) -> pl.Expr:
    """Where `one` must be the day: it is past 12 or, in a monthly series, always 1 while the other runs on."""
    return (one.is_between(13, 31) & (other <= 12)) | (monthly & (one == 1).all() & other.is_between(2, 12))
