"""Text cells into typed columns. A cell that cannot be read rejects its row; nothing is guessed."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.date_numbers import spelled_out
from incomevalue.files.dates import Unreadable, parse_date
from incomevalue.files.fillers import (
    EMPTY,
    EMPTY_OR_ZERO,
    doubtful_fillers,
    fillers_in,
    unclear_dashes,
    without_filler_dates,
)
from incomevalue.files.notation import Notation
from incomevalue.files.numbers import bare, read_number, read_share
from incomevalue.files.options import DATE_FORMATS, ReadOptions
from incomevalue.files.parallel import ahead
from incomevalue.files.table import Table
from incomevalue.files.xlsx.sheet_xml import UNSAVED
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, first_of_each_line, gather, reject, without

_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(("no", "n", "false", "f", "0"), False)
_NUMBERS = ("whole", "number", "money", "percent")
_TEXT = pl.col("text")
_LOOKS_LIKE_A_FRACTION = "looks like a fraction or a filler, and is in percent: write 50 for a half, or add % if meant"
#: The code that goes with the reason in the column `_why`.
_CODE = (
    pl.when(pl.col("_why") == _LOOKS_LIKE_A_FRACTION)
    .then(pl.lit(RejectCode.IMPLAUSIBLE.value))
    .otherwise(pl.lit(RejectCode.UNREADABLE.value))
)
#: Amounts whose marks cannot be taken the other way round.
_DOLLARS = r"^(?:\$(?:[0-9]+|[0-9]{1,3}(?:,[0-9]{3})+)(?:\.[0-9]{1,2})?|[0-9]{1,3}(?:,[0-9]{3})*\.[0-9]{2})$"


class Typed(NamedTuple):
    """A chunk before anything is left out. A cell that could not be read is empty in `rows`.

    Where a column has fillers, `rows` keeps them as they were written, under `rejects.filler_column`.
    """

    text: pl.DataFrame
    rows: pl.DataFrame
    #: Rows that cannot be used, some of them not in `rows` at all; and cells that are lost alone.
    rejects: pl.DataFrame
    lost: pl.DataFrame


def read_every_row(
    table: Table, columns: Sequence[Column], options: ReadOptions, today: date, *, usual_order: str | None = None
) -> Iterator[Typed]:
    """Typed chunks with `line` and whichever of the columns the table has. `today` places two-digit years."""
    places = table.positions(columns)
    present = [column for column in columns if column.name in places]
    reader = _Reader(Notation(table, present, options, usual_order), options, today)
    for rows, ragged in ahead(table.chunks()):
        text = (rows := without_empty_rows(rows)).select("line", **places)
        refuse_unsaved(table, text)
        if options.dates and options.dates in DATE_FORMATS:
            dates = [text[column.name] for column in present if column.kind == "date"]
            text = text.with_columns(spelled_out(cells, options.dates, table.day_zero) for cells in dates)
        quick = text.select("line", *(reader.quickly(column, text[column.name]) for column in present))
        rejects, lost, fillers = [ragged], list[pl.DataFrame](), list[pl.Series]()
        for column in present:
            cells, values, why = text[column.name], quick[column.name], None
            if reader.needs_care(column, cells, values):
                values, why = reader.carefully(column, cells, values)
            if column.kind == "date":
                values = without_filler_dates(values)
            quick = quick.with_columns(values.alias(column.name))
            if why is not None and why.count():
                faulty = text.with_columns(_why=why).drop_nulls("_why")
                (lost if column.stands_alone else rejects).append(reject(faulty, _CODE, column.name, pl.col("_why")))
            if (found := fillers_in(column, cells, values, why)) is not None:
                fillers.append(found)
        quick = quick.with_columns(fillers)
        rejects += unclear_dashes(quick, present)
        lost += doubtful_fillers(quick, present)
        yield Typed(rows, quick, first_of_each_line(rejects), gather(lost))


def read_all_cells(
    table: Table, columns: Sequence[Column], options: ReadOptions, today: date, *, usual_order: str | None = None
) -> Sifted:
    places = table.positions(columns)
    none = pl.DataFrame(schema={"line": pl.Int64} | {c.name: c.dtype for c in columns if c.name in places})
    chunks = list(read_every_row(table, columns, options, today, usual_order=usual_order))
    rows = pl.concat([none, *(without(chunk.rows, chunk.rejects) for chunk in chunks)], how="diagonal")
    unread = pl.col("column").is_in([column.name for column in columns if column.stands_alone])
    return Sifted(rows, gather(found for chunk in chunks for found in (chunk.rejects, chunk.lost.filter(unread))))


def refuse_unsaved(table: Table, text: pl.DataFrame) -> None:
    for column in text.drop("line") if table.separator == "" else ():
        for cell in column.filter(column.str.starts_with(UNSAVED))[:1]:
            raise FormatError(
                f"{table.name}: the formula in cell {cell[1:]} has no saved result, or only its writer's placeholder; "
                "open the workbook in a spreadsheet, recalculate it and save it again"
            )


def without_empty_rows(rows: pl.DataFrame) -> pl.DataFrame:
    first = rows["0"]
    if not first.has_nulls() and first.str.head(1).unique().str.contains(r"\S").all():
        return rows
    return rows.filter(pl.any_horizontal(pl.exclude("line").str.contains(r"\S")))


class _Reader:
    """Reads a column the quick way, as a program writes it, and falls back on the careful way for people's forms."""

    def __init__(self, notation: Notation, options: ReadOptions, today: date) -> None:
        self.notation, self.options, self.today = notation, options, today

    def quickly(self, column: Column, cells: pl.Series) -> pl.Expr:
        text = pl.col(column.name)
        if column.kind == "date":
            if not cells[:100].str.contains("-").any() and cells[:100].count():  # failing is as slow as reading
                return pl.lit(None, pl.Date).alias(column.name)
            return text.str.to_date("%Y-%m-%d", strict=False, cache=False)
        if column.kind == "flag":
            return text.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        if column.kind in ("text", "id", "participant"):
            return pl.when((text := text.str.strip_chars()) != "").then(text)
        return _rounded(column, text.cast(column.dtype, strict=False))

    def needs_care(self, column: Column, text: pl.Series, quick: pl.Series) -> bool:
        if column.kind == "text" or text.null_count() == text.len():
            return False
        if column.kind == "id":
            return bool(quick.str.contains(r"^['=#]|[.+,]").any())
        if quick.null_count() > text.null_count():
            return True
        if column.kind == "participant":
            return not quick.unique().str.contains("^[0-9]{4}$").all()
        if column.kind == "date":
            return bool((quick < date(1000, 1, 1)).any())
        if column.kind in _NUMBERS and column.kind != "whole":
            doubtful = column.doubtful and quick.is_between(*column.doubtful).any()
            maybe_thousands = column.kind == "money" and text.str.contains(r"\.[0-9]{3}$").any()
            return bool(doubtful or maybe_thousands or not quick.is_finite().all())
        return False

    def carefully(self, column: Column, cells: pl.Series, quick: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The values, and why any cannot be read. The commonest of people's forms are read all at once."""
        known = quick.clear(quick.len())
        if column.kind == "date":
            known = self._usual_dates(cells, quick)
        elif column.kind == "money" and self.options.decimal != "comma" and cells.str.contains(_DOLLARS).all():
            known = cells.str.replace_many(["$", ","], [""]).cast(pl.Float64)
        if known.count() == cells.count():
            return known, cells.clear(cells.len())
        unread = cells.set(known.is_not_null(), None).rename("cell").to_frame()
        distinct = unread["cell"].drop_nulls().unique(maintain_order=True)
        outcomes = self._each(column, distinct).with_columns(cell=distinct)
        read = unread.join(outcomes, on="cell", how="left", maintain_order="left")
        return read.select(pl.coalesce(known, pl.when(pl.col("why").is_null()).then("value"))).to_series(), read["why"]

    def _usual_dates(self, cells: pl.Series, iso: pl.Series) -> pl.Series:
        sample = cells.drop_nulls()[:100]
        if sample.str.contains(r"^\d\d?/\d\d?/\d{4}$").any():
            return self.notation.slashed_dates(cells)
        if sample.str.contains(r"^0?\d{8}$").any():
            digits = cells.str.strip_prefix("0") if sample.str.starts_with("0").any() else cells
            iso = digits.set(digits.str.len_bytes().fill_null(0) != 8, None).str.to_date(
                "%Y%m%d", strict=False, cache=False
            )
        return iso.set(~iso.dt.year().fill_null(0).is_between(1800, 2999), None)

    def _each(self, column: Column, cells: pl.Series) -> pl.DataFrame:
        """`value`, and `why` where the cell cannot be read."""
        text = cells.str.strip_chars().str.replace(r'^="(.*)"$', "$1").rename("text").to_frame()
        empty = _TEXT == ""
        if column.kind != "id":
            word = _TEXT.str.to_lowercase()
            empty = (word.is_in(EMPTY) | word.str.contains(EMPTY_OR_ZERO)) & ~word.is_in(
                pl.Series(column.choices, dtype=pl.String).implode()
            )
        text = text.select(text=pl.when(~empty).then(_TEXT))
        if column.kind == "id":
            padded = text["text"].str.contains(r"\.00+$").any()
            return _ids(text, padded and self.notation.ids_are_floats)
        if column.kind in _NUMBERS:
            return self._numbers(column, text)
        return _each_distinct(text, column, lambda cell: self._one(column, cell))

    def _one(self, column: Column, cell: str) -> object:
        if column.kind == "date":
            return parse_date(cell, column, self.today, self.notation, self.options.birth_century)
        if column.kind == "participant":
            if digits := re.fullmatch(r"'?0*([0-9]{1,4})(?:[.,]0+)?", cell):
                return digits[1].zfill(4)
            raise Unreadable("must be a participant number of up to four digits")
        words = _FLAGS if column.kind == "flag" else {c.lower(): c for c in column.choices} | column.spellings
        with suppress(KeyError):
            return words[re.sub(r"[-_\s]+", " ", cell.lower())]
        raise Unreadable(f"must be one of {', '.join(column.choices or ('yes', 'no'))}")

    def _numbers(self, column: Column, text: pl.DataFrame) -> pl.DataFrame:
        cell = _TEXT
        if column.spellings:
            cell = (
                _TEXT.str.to_lowercase()
                .str.replace_all(r"[-_\s]+", " ")
                .replace_strict(column.spellings, default=_TEXT)
            )
        if column.unit:
            cell = cell.str.replace(rf"(?i)\s*(?:{column.unit})$", "")
        text = text.with_columns(bare=bare(cell, percent=column.kind == "percent"))
        mark = self.notation.decimal_mark if text["bare"].str.contains("[.,]").any() else "point"
        number = pl.col("number")
        unread = "is not a number" + (", in a file with decimal commas" if mark == "comma" else "")
        why: Any = pl.when(_TEXT.is_not_null() & number.is_null()).then(pl.lit(unread))
        if column.kind == "whole":
            why = why.when((number != number.round()) | (number.abs() > 1e9)).then(pl.lit("must be a whole number"))
        if column.doubtful:
            why = why.when(number.is_between(*column.doubtful) & ~_TEXT.str.ends_with("%")).then(
                pl.lit(_LOOKS_LIKE_A_FRACTION)
            )
        figure = read_number(pl.col("bare"), mark)
        figure = pl.coalesce(figure, read_share(_TEXT)) if column.name in ("survivor_pct", "refund_pct") else figure
        return text.with_columns(number=figure).select(
            value=_rounded(column, number.cast(column.dtype, strict=False)), why=why
        )


def _rounded(column: Column, number: pl.Expr) -> pl.Expr:
    """A PVF holds seven decimals of a percent. Keeping no more means that a PVF handed back gets the same value."""
    return number.round(7) if column.kind == "percent" else number


def _ids(text: pl.DataFrame, all_are_floats: bool) -> pl.DataFrame:
    mangled = _TEXT.str.contains(r"^(?:\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+|\d{16,}\.0)$")
    why = (
        pl.when(mangled)
        .then(
            pl.lit("a spreadsheet has turned this id into a rounded number: format the column as text and export again")
        )
        .when(_TEXT.str.contains(r"^#(?:N/A|[A-Z/0]+[!?]|#+)$"))
        .then(pl.lit("is a spreadsheet's error, not an id"))
    )
    zeros = "0+" if all_are_floats else "0"  # otherwise .00 may be one suffix among others
    whole = _TEXT.str.strip_prefix("'").str.replace(rf"^([0-9]{{1,15}})\.{zeros}$", "$1")
    return text.select(value=whole, why=why)


def _each_distinct(text: pl.DataFrame, column: Column, read: Callable[[str], object]) -> pl.DataFrame:
    outcomes: list[tuple[str, object, str | None]] = []
    for cell in text["text"].drop_nulls().unique(maintain_order=True):
        try:
            outcomes.append((cell, read(cell), None))
        except Unreadable as why:
            outcomes.append((cell, None, str(why)))
    lookup = pl.DataFrame(outcomes, {"text": pl.String, "value": column.dtype, "why": pl.String}, orient="row")
    return text.join(lookup, on="text", how="left", maintain_order="left")
