"""Cells that hold something and are taken as empty, such as `N/A` and `9999-12-31`."""

from collections.abc import Sequence

import polars as pl

from incomevalue.columns import Column
from incomevalue.files.dates import FILLERS, is_filler
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import filler_column, reject

c = pl.col
#: How programs write an empty cell. They mean nothing else by it.
_NULLS = ("", ".", "na", "null", "nan", "\\n")
EMPTY = (*_NULLS, "n/a", "n.a.", "n.a", "nd")
EMPTY_OR_ZERO = r"(?i)^(\$?\s*[-\x{2013}\x{2014}]{1,2}|none)$"
#: Only a date that matches this can be a filler.
_MAY_BE_A_FILLER = "|".join(["^[-0/.' ]+$", *sorted({f"{day.year:04}" for day in FILLERS})])
#: No filler lies between these.
_ORDINARY_DATES = (
    max(day for day in FILLERS if day.year < 2000),
    min(day for day in FILLERS if day.year >= 2000),
)


def stands_for_nothing(cells: pl.Series, column: Column) -> pl.Series:
    """Whether each cell, before it is read, is empty or will be taken as empty."""
    distinct = cells.drop_nulls().unique()
    words = distinct.str.strip_chars().str.to_lowercase()
    fillers = distinct.filter(words.is_in(EMPTY) | words.str.contains(EMPTY_OR_ZERO)).to_list()
    if column.kind == "date":
        fillers += [cell for cell in distinct.filter(words.str.contains(_MAY_BE_A_FILLER)) if is_filler(cell, column)]
    return cells.is_null() | cells.is_in(fillers)


def may_hold_filler_dates(dates: pl.Series) -> bool:
    """Say quickly whether any of the dates could be a filler. False is certain."""
    return not dates.is_between(*_ORDINARY_DATES, closed="none").all()


def without_filler_dates(dates: pl.Series) -> pl.Series:
    if not may_hold_filler_dates(dates):
        return dates
    return dates.set(dates.is_in(FILLERS), None)


def fillers_in(column: Column, cells: pl.Series, values: pl.Series, why: pl.Series | None) -> pl.Series | None:
    """The cells that hold something, have no fault in `why`, and yet gave no value; or None if there are none."""
    if column.stands_alone or column.kind in ("text", "id") or values.null_count() == cells.null_count():
        return None
    no_value = values.is_null() if why is None else values.is_null() & why.is_null()
    fillers = cells.set(~no_value, None).str.strip_chars().replace(["", '=""'], None)
    return fillers.alias(filler_column(column.name)) if fillers.count() else None


def unclear_dashes(rows: pl.DataFrame, columns: Sequence[Column]) -> list[pl.DataFrame]:
    """Reject the rows with a dash or `none` in a column where an empty cell is not zero."""
    rejects = []
    for column in columns:
        if column.defaults_with in rows.columns and filler_column(column.name) in rows.columns:
            is_a_dash = c(filler_column(column.name)).str.contains(EMPTY_OR_ZERO)
            unclear = rows.filter(is_a_dash, c(column.defaults_with).is_not_null())
            why = "could mean zero or the default: write 0, or leave it empty"
            rejects.append(_listed(unclear, column, RejectCode.UNREADABLE, why))
    return rejects


def doubtful_fillers(rows: pl.DataFrame, columns: Sequence[Column]) -> list[pl.DataFrame]:
    """List the fillers that leave a value to rest on a default, which their writer may not have meant."""
    found = []
    for column in columns:
        others = [name for name in column.empty_matters_with if name in rows.columns]
        if not others or filler_column(column.name) not in rows.columns:
            continue
        filler = c(filler_column(column.name))
        matters = pl.any_horizontal(_says_something(rows[name]) for name in others)
        doubtful = matters & ~filler.str.to_lowercase().is_in(_NULLS)
        if column.name.endswith("death_date"):
            # A filler is the usual way to say "alive". But where empty cells say that, a day long ago may say "dead".
            some_are_empty = (matters & c(column.name).is_null() & filler.is_null()).any()
            doubtful = doubtful & some_are_empty & filler.str.contains("1753|1800|1899|1900|1901")
        if (some := rows.filter(doubtful)).height:
            why = f"is a filler, and is taken as empty, which here means {column.empty_means}"
            found.append(_listed(some, column, RejectCode.MISSING, why))
    return found


def _listed(rows: pl.DataFrame, column: Column, code: RejectCode, reason: str) -> pl.DataFrame:
    return reject(rows.with_columns(c(filler_column(column.name)).alias(column.name)), code, column.name, reason)


def _says_something(values: pl.Series) -> pl.Expr:
    if values.dtype.is_numeric():
        return c(values.name).fill_null(0) != 0
    return c(values.name).cast(pl.String).fill_null("none") != "none"
