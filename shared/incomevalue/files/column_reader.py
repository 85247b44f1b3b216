"""Reads one column of text cells as values of the column's kind.

Most files are written by programs, so each column is first read the quick way, with one cast. Only where that fails,
or could be wrong, is the column read the careful way, which knows the forms that people write.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.files.dates import Unreadable, parse_date
from incomevalue.files.fillers import EMPTY_OR_ZERO, EMPTY_WORDS
from incomevalue.files.notation import Notation
from incomevalue.files.numbers import read_number, read_share, without_symbols
from incomevalue.files.options import DecimalMark, ReadOptions
from incomevalue.reject_codes import RejectCode

_TEXT = pl.col("text")
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(("no", "n", "false", "f", "0"), False)
_NUMBER_KINDS = ("whole", "number", "money", "percent")
#: The columns that may be written as a share, such as 2/3.
_SHARE_COLUMNS = ("survivor_pct", "refund_pct")
#: How many of a column's first cells are looked at, to choose the form that is tried on all of them.
_SAMPLE_CELLS = 100

#: What may stand between the words of a choice, as in `non-registered` and `non_registered`.
_WORD_BREAK = r"[-_\s]+"
#: `="007"`, which is a spreadsheet's way to keep digits as text.
_TEXT_FORMULA = r'^="(.*)"$'
#: An amount whose marks cannot be taken the other way round.
_PLAINLY_DOLLARS = r"""(?x)
    ^(?:
        \$ (?: [0-9]+ | [0-9]{1,3} (?:,[0-9]{3})+ ) (?:\.[0-9]{1,2})?  # $1234, $1,234 or $1,234.5
        | [0-9]{1,3} (?:,[0-9]{3})* \.[0-9]{2}                         # 1,234.50
    )$
"""
#: The end of an amount such as 1.234, whose point may set thousands apart.
_THREE_DECIMALS = r"\.[0-9]{3}$"
#: A date such as 8/19/1950.
_SLASHED_DATE = r"^\d\d?/\d\d?/\d{4}$"
#: A date such as 19500819. A packed field has a zero before it.
_EIGHT_DIGITS = r"^0?\d{8}$"
#: A participant's number, as a spreadsheet may leave it: 15, 0015, '0015 or 15.0.
_PARTICIPANT = r"'?0*([0-9]{1,4})(?:[.,]0+)?"
#: The characters that a spreadsheet leaves in an id that it has changed.
_MAY_BE_FROM_A_SPREADSHEET = r"^['=#]|[.+,]"
#: An id that has lost digits: 1.23E+17, 1E+17 or 123456789012345680.0.
_ROUNDED_ID = r"^(?:\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+|\d{16,}\.0)$"
#: #N/A, #REF!, #DIV/0!, #NAME? or ####.
_SPREADSHEET_ERROR = r"^#(?:N/A|[A-Z/0]+[!?]|#+)$"


class _Fault(NamedTuple):
    """Describes one way in which a cell can be wrong."""

    applies: pl.Expr
    code: RejectCode
    reason: str


class ColumnReader:
    """Reads the columns of one table. `today` settles the century of a two-digit year."""

    def __init__(self, notation: Notation, options: ReadOptions, today: date) -> None:
        self._notation = notation
        self._options = options
        self._today = today

    def read_quickly(self, column: Column, cells: pl.Series) -> pl.Expr:
        """Return an expression that reads the column as a program would write it. Any other cell becomes null."""
        text = pl.col(column.name)
        if column.kind == "date":
            sample = cells[:_SAMPLE_CELLS]
            if not sample.str.contains("-").any() and sample.count():  # failing would be as slow as reading
                return pl.lit(None, pl.Date).alias(column.name)
            return text.str.to_date("%Y-%m-%d", strict=False, cache=False)
        if column.kind == "flag":
            return text.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        if column.kind in ("text", "id", "participant"):
            stripped = text.str.strip_chars()
            return pl.when(stripped != "").then(stripped)
        return _as_column_type(column, text)

    def needs_care(self, column: Column, cells: pl.Series, quick_values: pl.Series) -> bool:
        """Tell whether the quick way has failed on any cell, or may have misread one."""
        if column.kind == "text" or cells.null_count() == cells.len():
            return False
        if column.kind == "id":
            return bool(quick_values.str.contains(_MAY_BE_FROM_A_SPREADSHEET).any())
        if quick_values.null_count() > cells.null_count():
            return True
        if column.kind == "participant":
            return not quick_values.unique().str.contains("^[0-9]{4}$").all()
        if column.kind == "date":
            return bool((quick_values < date(1000, 1, 1)).any())  # such a year has fewer than four digits
        if column.kind in ("number", "money", "percent"):
            if column.doubtful and quick_values.is_between(*column.doubtful).any():
                return True
            if column.kind == "money" and cells.str.contains(_THREE_DECIMALS).any():
                return True
            return not quick_values.is_finite().all()
        return False

    def read_carefully(
        self, column: Column, cells: pl.Series, quick_values: pl.Series
    ) -> tuple[pl.Series, pl.DataFrame | None]:
        """Return the cells' values, and their faults if any has one.

        The faults have a row for each cell. Its `code` and `reason` are null unless the cell cannot be read.
        """
        common_values = self._read_common_forms(column, cells, quick_values)
        if common_values.count() == cells.count():
            return common_values, None

        unread = cells.set(common_values.is_not_null(), None).rename("cell").to_frame()
        distinct = unread["cell"].drop_nulls().unique(maintain_order=True)
        distinct_outcomes = self._read_any_form(column, distinct).with_columns(cell=distinct)
        outcomes = unread.join(distinct_outcomes, on="cell", how="left", maintain_order="left")
        sound_value = pl.when(pl.col("reason").is_null()).then("value")
        values = outcomes.select(pl.coalesce(common_values, sound_value)).to_series()
        if not outcomes["reason"].count():
            return values, None
        return values, outcomes.select("code", "reason")

    def _read_common_forms(self, column: Column, cells: pl.Series, quick_values: pl.Series) -> pl.Series:
        """Read the commonest of people's forms all at once. Any other cell becomes null."""
        if column.kind == "date":
            return self._read_common_dates(cells, quick_values)
        if column.kind == "money" and self._options.decimal != "comma" and cells.str.contains(_PLAINLY_DOLLARS).all():
            return cells.str.replace_many(["$", ","], [""]).cast(pl.Float64)
        return quick_values.clear(quick_values.len())

    def _read_common_dates(self, cells: pl.Series, iso_dates: pl.Series) -> pl.Series:
        sample = cells.drop_nulls()[:_SAMPLE_CELLS]
        if sample.str.contains(_SLASHED_DATE).any():
            return self._notation.read_slashed_dates(cells)
        dates = iso_dates
        if sample.str.contains(_EIGHT_DIGITS).any():
            digits = cells.str.strip_prefix("0") if sample.str.starts_with("0").any() else cells
            digits = digits.set(digits.str.len_bytes().fill_null(0) != 8, None)
            dates = digits.str.to_date("%Y%m%d", strict=False, cache=False)
        is_ordinary = dates.dt.year().fill_null(0).is_between(1800, 2999)
        return dates.set(~is_ordinary, None)

    def _read_any_form(self, column: Column, cells: pl.Series) -> pl.DataFrame:
        """Return each cell's `value`, and a `code` and a `reason` where the cell cannot be read."""
        text = cells.str.strip_chars().str.replace(_TEXT_FORMULA, "$1").rename("text").to_frame()
        text = text.select(text=pl.when(~_is_taken_as_empty(column)).then(_TEXT))
        if column.kind == "id":
            has_two_zero_decimals = text["text"].str.contains(r"\.00+$").any()
            return _read_ids(text, all_are_floats=has_two_zero_decimals and self._notation.ids_are_floats)
        if column.kind in _NUMBER_KINDS:
            return self._read_numbers(column, text)
        return _read_one_by_one(text, column, lambda cell: self._parse(column, cell))

    def _parse(self, column: Column, cell: str) -> object:
        """Return the date, the participant, the flag or the choice that a cell holds, or else raise Unreadable."""
        if column.kind == "date":
            return parse_date(cell, column, self._today, self._notation, self._options.birth_century)
        if column.kind == "participant":
            if digits := re.fullmatch(_PARTICIPANT, cell):
                return digits[1].zfill(4)
            raise Unreadable("must be a participant number of up to four digits")

        meanings: Mapping[str, object]
        if column.kind == "flag":
            meanings = _FLAGS
        else:
            meanings = {choice.lower(): choice for choice in column.choices} | column.spellings
        words = re.sub(_WORD_BREAK, " ", cell.lower())
        if words not in meanings:
            raise Unreadable(f"must be one of {', '.join(column.choices or ('yes', 'no'))}")
        return meanings[words]

    def _read_numbers(self, column: Column, text: pl.DataFrame) -> pl.DataFrame:
        cell = _TEXT
        if column.spellings:
            words = _TEXT.str.to_lowercase().str.replace_all(_WORD_BREAK, " ")
            cell = words.replace_strict(column.spellings, default=_TEXT)
        if column.unit:
            cell = cell.str.replace(rf"(?i)\s*(?:{column.unit})$", "")
        text = text.with_columns(digits=without_symbols(cell, percent=column.kind == "percent"))

        # Finding the decimal mark takes a look at the whole file, so it is asked for only if a cell has a mark.
        mark = self._notation.decimal_mark if text["digits"].str.contains("[.,]").any() else "point"
        number = read_number(pl.col("digits"), mark)
        if column.name in _SHARE_COLUMNS:
            number = pl.coalesce(number, read_share(_TEXT))
        numbers = text.with_columns(number=number)
        return _outcomes(numbers, _as_column_type(column, pl.col("number")), _number_faults(column, mark))


def _is_taken_as_empty(column: Column) -> pl.Expr:
    """Tell whether a cell is empty or a filler. Any text can be an id, and no choice of the column's is a filler."""
    if column.kind == "id":
        return _TEXT == ""
    word = _TEXT.str.to_lowercase()
    is_a_filler = word.is_in(EMPTY_WORDS) | word.str.contains(EMPTY_OR_ZERO)
    is_a_choice = word.is_in(pl.Series(column.choices, dtype=pl.String).implode())
    return is_a_filler & ~is_a_choice


def _as_column_type(column: Column, values: pl.Expr) -> pl.Expr:
    """Cast values to the column's type, and round a percentage.

    A PVF holds seven decimals of a percent. Keeping no more means that a PVF that is read back gets the same value.
    """
    typed = values.cast(column.dtype, strict=False)
    return typed.round(7) if column.kind == "percent" else typed


def _number_faults(column: Column, mark: DecimalMark) -> list[_Fault]:
    """List what can be wrong with a cell's `text`, and with the `number` that was read from it."""
    number = pl.col("number")
    not_a_number = "is not a number"
    if mark == "comma":
        not_a_number += ", in a file with decimal commas"
    faults = [_Fault(_TEXT.is_not_null() & number.is_null(), RejectCode.UNREADABLE, not_a_number)]
    if column.kind == "whole":
        is_not_whole = (number != number.round()) | (number.abs() > 1e9)
        faults.append(_Fault(is_not_whole, RejectCode.UNREADABLE, "must be a whole number"))
    if column.doubtful:
        is_doubtful = number.is_between(*column.doubtful) & ~_TEXT.str.ends_with("%")
        reason = "looks like a fraction or a filler, and is in percent: write 50 for a half, or add % if meant"
        faults.append(_Fault(is_doubtful, RejectCode.IMPLAUSIBLE, reason))
    return faults


def _read_ids(text: pl.DataFrame, *, all_are_floats: bool) -> pl.DataFrame:
    """Undo what a spreadsheet has done to ids, such as making 100234 into 100234.0, or say that it cannot be undone."""
    rounded = "a spreadsheet has turned this id into a rounded number: format the column as text and export again"
    faults = [
        _Fault(_TEXT.str.contains(_ROUNDED_ID), RejectCode.UNREADABLE, rounded),
        _Fault(_TEXT.str.contains(_SPREADSHEET_ERROR), RejectCode.UNREADABLE, "is a spreadsheet's error, not an id"),
    ]
    zeros = "0+" if all_are_floats else "0"  # otherwise .00 may be one suffix among others
    restored = _TEXT.str.strip_prefix("'").str.replace(rf"^([0-9]{{1,15}})\.{zeros}$", "$1")
    return _outcomes(text, restored, faults)


def _outcomes(cells: pl.DataFrame, value: pl.Expr, faults: Sequence[_Fault]) -> pl.DataFrame:
    """Return each cell's `value`, with the `code` and the `reason` of the first fault that applies to it."""
    return cells.select(
        value=value,
        code=pl.coalesce(pl.when(fault.applies).then(pl.lit(fault.code.value)) for fault in faults),
        reason=pl.coalesce(pl.when(fault.applies).then(pl.lit(fault.reason)) for fault in faults),
    )


def _read_one_by_one(text: pl.DataFrame, column: Column, parse: Callable[[str], object]) -> pl.DataFrame:
    """Return each cell's `value`, `code` and `reason`, calling `parse` once for each distinct text."""
    outcomes: list[tuple[str, object, str | None, str | None]] = []
    for cell in text["text"].drop_nulls().unique(maintain_order=True):
        try:
            outcomes.append((cell, parse(cell), None, None))
        except Unreadable as error:
            outcomes.append((cell, None, RejectCode.UNREADABLE.value, str(error)))
    schema = {"text": pl.String(), "value": column.dtype, "code": pl.String(), "reason": pl.String()}
    return text.join(pl.DataFrame(outcomes, schema, orient="row"), on="text", how="left", maintain_order="left")
