"""Finds fillers, which are cells that hold something and are taken as empty, such as `N/A` and `9999-12-31`."""

from collections.abc import Sequence

import polars as pl

from incomevalue.columns import Column
from incomevalue.files.dates import FILLER_DATES, is_filler
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import filler_column, reject

c = pl.col
#: The ways in which programs write an empty cell. They mean nothing else by these.
_NULLS = ("", ".", "na", "null", "nan", "\\n")
#: Every word that is taken as empty, in lower case.
EMPTY_WORDS = (*_NULLS, "n/a", "n.a.", "n.a", "nd")
#: What a person may write for either no value or zero: `-`, `--`, a longer dash, `$ -` or `none`.
EMPTY_OR_ZERO = r"(?i)^(\$?\s*[-\x{2013}\x{2014}]{1,2}|none)$"
#: A quick first test of a date's text: it has only zeros and marks, or else it has the year of a filler.
_MAY_BE_A_FILLER = "|".join(["^[-0/.' ]+$", *sorted({f"{day.year:04}" for day in FILLER_DATES})])
#: The years of the fillers that are long ago.
_LONG_AGO = "1753|1800|1899|1900|1901"
#: The range of dates inside which there is no filler.
_ORDINARY_DATES = (
    max(day for day in FILLER_DATES if day.year < 2000),
    min(day for day in FILLER_DATES if day.year >= 2000),
)


def stands_for_nothing(cells: pl.Series, column: Column) -> pl.Series:
    """Tell whether each cell, before it is read, is empty or will be taken as empty."""
    distinct = cells.drop_nulls().unique()
    words = distinct.str.strip_chars().str.to_lowercase()
    fillers = distinct.filter(words.is_in(EMPTY_WORDS) | words.str.contains(EMPTY_OR_ZERO)).to_list()
    if column.kind == "date":
        suspects = distinct.filter(words.str.contains(_MAY_BE_A_FILLER))
        fillers += [cell for cell in suspects if is_filler(cell, column)]
    return cells.is_null() | cells.is_in(fillers)


def may_hold_filler_dates(dates: pl.Series) -> bool:
    """Say quickly whether any of the dates could be a filler. False is certain."""
    return not dates.is_between(*_ORDINARY_DATES, closed="none").all()


def without_filler_dates(dates: pl.Series) -> pl.Series:
    """Replace each date that is a filler with null."""
    if not may_hold_filler_dates(dates):
        return dates
    return dates.set(dates.is_in(FILLER_DATES), None)


def fillers_in(column: Column, cells: pl.Series, values: pl.Series, reasons: pl.Series | None) -> pl.Series | None:
    """Return the column's fillers as they were written, with null for its other cells; or None if it has none.

    A filler is a cell that holds something, has no fault in `reasons`, and yet gave no value.
    """
    if column.stands_alone or column.kind in ("text", "id") or values.null_count() == cells.null_count():
        return None
    is_taken_as_empty = values.is_null()
    if reasons is not None:
        is_taken_as_empty &= reasons.is_null()
    fillers = cells.set(~is_taken_as_empty, None).str.strip_chars().replace(["", '=""'], None)
    if not fillers.count():
        return None
    return fillers.alias(filler_column(column.name))


def unclear_dashes(rows: pl.DataFrame, columns: Sequence[Column]) -> list[pl.DataFrame]:
    """Reject the rows with a dash or `none` in a column where an empty cell is not zero."""
    rejects = []
    for column in columns:
        if column.defaults_with in rows.columns and filler_column(column.name) in rows.columns:
            is_a_dash = c(filler_column(column.name)).str.contains(EMPTY_OR_ZERO)
            unclear = rows.filter(is_a_dash, c(column.defaults_with).is_not_null())
            reason = "could mean zero or the default: write 0, or leave it empty"
            rejects.append(_list_fillers(unclear, column, RejectCode.UNREADABLE, reason))
    return rejects


def doubtful_fillers(rows: pl.DataFrame, columns: Sequence[Column]) -> list[pl.DataFrame]:
    """List the fillers that leave a value to rest on a default, which their writer may not have meant."""
    listed = []
    for column in columns:
        related = [name for name in column.empty_matters_with if name in rows.columns]
        if not related or filler_column(column.name) not in rows.columns:
            continue
        filler = c(filler_column(column.name))
        default_matters = pl.any_horizontal(_states_something(rows[name]) for name in related)
        is_doubtful = default_matters & ~filler.str.to_lowercase().is_in(_NULLS)
        if column.name.endswith("death_date"):
            # A filler is the usual way to say "alive". But where empty cells say that, a day long ago may say "dead".
            has_empty_cells = (default_matters & c(column.name).is_null() & filler.is_null()).any()
            is_doubtful = is_doubtful & has_empty_cells & filler.str.contains(_LONG_AGO)
        doubtful = rows.filter(is_doubtful)
        if doubtful.height:
            reason = f"is a filler, and is taken as empty, which here means {column.empty_means}"
            listed.append(_list_fillers(doubtful, column, RejectCode.MISSING, reason))
    return listed


def _list_fillers(rows: pl.DataFrame, column: Column, code: RejectCode, reason: str) -> pl.DataFrame:
    """List the rows as rejects, with each one's filler as its value."""
    showing_fillers = rows.with_columns(c(filler_column(column.name)).alias(column.name))
    return reject(showing_fillers, code, column.name, reason)


def _states_something(values: pl.Series) -> pl.Expr:
    """Tell where a column is neither empty, nor zero, nor `none`."""
    if values.dtype.is_numeric():
        return c(values.name).fill_null(0) != 0
    return c(values.name).cast(pl.String).fill_null("none") != "none"
