"""Reads curve files, either to value with or to publish as they are."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from incomevalue.actuarial.contracts import add_absent_columns
from incomevalue.actuarial.curve import Curve
from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.errors import (
    AmbiguityError,
    ArgumentError,
    FormatError,
    InputError,
    InputWarning,
    MarketDataError,
    StrictError,
)
from incomevalue.files.bases import SHIPPED_BASES
from incomevalue.files.cells import read_all_cells
from incomevalue.files.facts import how_to_give_facts, typed_facts
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, header_with
from incomevalue.market.curve_columns import COLUMNS, WHOLE_CURVE_COLUMNS
from incomevalue.market.quotes import market_named
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, describe, not_after, sift

c = pl.col
_BY_NAME = {column.name: column for column in COLUMNS}
_REQUIRED = [_BY_NAME["term_years"], _BY_NAME["rate_pct"]]
_FOR_DISCOUNTING = [*_REQUIRED, _BY_NAME["basis"], _BY_NAME["made_up"]]
_DATE = _BY_NAME["date"]
_MARKET = Column("market", "text")
_REVISION = Column("revision", "whole")
#: Every column that our own curve files have. None of these is named as unused.
_KNOWN_COLUMNS = [*COLUMNS, _MARKET, _REVISION, Column("method", "text")]
#: The name of a basis that we ship. `a2000-basic` is tried before `a2000`.
_BASIS_NAME = re.compile(rf"(?i)\b({'|'.join(sorted(SHIPPED_BASES, reverse=True))})\b")
#: The advice that takes the place of each option, since a single curve is read with none.
_ADVICE_WITHOUT_OPTIONS = {
    "sheet": "save the curve's sheet as a file of its own",
    "decimal": "write every number with the same decimal mark",
}

is_header = header_with(_REQUIRED, 2)


def read_curve(path: str | Path, *, floor: float | None = None) -> Curve:
    """Read a curve from a table with the columns `term_years` and `rate_pct`.

    `floor` is the lowest rate that the curve may give, as a fraction. The curve has the file's `basis`, `date` and
    `made_up`, where the file says them. A column that is not used draws an InputWarning. A file that cannot be read
    raises FormatError.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"`path` must be a path, and is of the type {type(path).__name__}")
    if floor is not None and (isinstance(floor, bool) or not isinstance(floor, Real | Decimal)):
        raise ArgumentError(f"`floor` must be a number, and is {floor!r}")
    curve, notes = open_curve(Source.at(Path(path)), None)
    if floor is not None:
        try:
            curve = replace(curve, floor=float(floor))
        except InputError as error:
            raise ArgumentError(f"`floor` is a fraction, such as 0.01 for 1%, and is {floor!r}: {error}") from None
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return curve


def open_curve(source: Source, floor: float | None) -> tuple[Curve, list[str]]:
    """Read a file of one curve, and return it with notes. A date that cannot be read draws only a note."""
    try:
        table = _find_curve_table(source, ReadOptions())
        points, notes = _read_points(table, [*_FOR_DISCOUNTING, replace(_DATE, kind="text")], ReadOptions())
    except AmbiguityError as error:
        cause, _, _advice = str(error).rpartition("; ")
        raise FormatError(f"{cause}; {_ADVICE_WITHOUT_OPTIONS[error.option]}") from None

    written_dates = points["date"].drop_nulls().unique(maintain_order=True).to_list()
    if len(written_dates) > 1 and points["term_years"].is_duplicated().any():
        raise FormatError(f"{source.name}: holds the curves of {len(written_dates)} dates; keep the rows of just one")
    name = source.name
    day = _read_date(table) if len(written_dates) == 1 else None
    if written_dates:
        written = written_dates[0]
        name += f" of {written}"
        if day is None:
            notes.append(
                f"{source.name}: cannot read the date {written!r}, so cannot tell whether the curve is current"
            )
    return _make_curve(source.name, points, name=name, day=day, floor=floor), notes


def open_curves(sources: Iterable[Source], options: ReadOptions, floor: float | None) -> tuple[list[Curve], list[str]]:
    """Read files that each hold one dated curve or many. Return the curves, oldest first, and notes.

    Where a date has several curves, the one with the highest revision counts.
    """
    revisions_by_day: dict[date, dict[int, Curve]] = {}
    notes = []
    for source in sources:
        table = _find_curve_table(source, options)
        rows, unused_columns = _read_points(table, [*_FOR_DISCOUNTING, _DATE, _REVISION], options)
        notes += unused_columns
        rows = _fill_in_dates(table, rows)
        if rows["date"].has_nulls():
            raise FormatError(f"{source.name}: does not say which day's curve it is; give it a column `date`")
        rows = rows.with_columns(c("revision").fill_null(c("revision").max().over("date")).fill_null(1))

        for (day, revision), points in rows.partition_by("date", "revision", as_dict=True).items():
            name = f"{source.name} of {day}"
            curve = _make_curve(name, points, name=name, day=day, floor=floor)
            first = revisions_by_day.setdefault(day, {}).setdefault(revision, curve)
            if replace(first, name=name) != curve:
                raise MarketDataError(f"{first.name} and {name} differ, and neither is a later revision; give only one")
    curves = [revisions[max(revisions)] for _, revisions in sorted(revisions_by_day.items())]
    return curves, notes


def read_supplied(
    table: Table, options: ReadOptions, facts: Mapping[str, str], today: date
) -> tuple[Sifted, list[str]]:
    """Return the points of one dated curve or of many, to be published as they are, and notes.

    No row is ever rejected alone: any fault refuses the whole file. `facts` fill the cells that are empty.
    """
    rows, notes = _read_points(table, [*COLUMNS, _MARKET], options)
    rows = _fill_in_dates(table, rows)
    for fact in typed_facts(facts, COLUMNS, options):
        rows = rows.with_columns(c(fact.name).fill_null(pl.lit(fact[0], fact.dtype)))
    if rows["date"].has_nulls():
        raise AmbiguityError(f"{table.name}: does not say date; {how_to_give_facts(['date'])}", option="on")

    markets = rows["market"].fill_null(facts.get("market", "US")).unique()
    if {market_named(market) for market in markets} != {"US"}:
        raise MarketDataError(f"{table.name}: is not for the US, the only market that has a curve")
    rows, in_the_future = sift(rows, [not_after("date", today)])
    if in_the_future.height:
        raise MarketDataError(f"{table.name}, {describe(in_the_future)[0]}")
    for (day,), points in rows.partition_by("date", as_dict=True).items():
        _check_supplied(f"{table.name}, {day}", points, strict=options.strict)

    if "basis" in facts and (rows["basis"] != facts["basis"]).any():
        notes.append(f"{table.name}: its own basis holds, and not the {facts['basis']} given")
    return Sifted(rows, in_the_future), notes


def _check_supplied(place: str, points: pl.DataFrame, *, strict: bool) -> None:
    """Refuse one date's points unless they make a curve that can be published."""
    _bare_curve(place, points, name=place)
    labels = _single_values(place, points.select(WHOLE_CURVE_COLUMNS))
    if strict and not labels["basis"]:
        other_ways = ", give --basis, or put it after the file's name, as in `FILE,basis=iam2012`"
        advice = "add the column `basis`" + worded(python="", command_line=other_ways)
        raise StrictError(f"{place}: names no mortality basis, and a strict reading assumes none; {advice}")


def _find_curve_table(source: Source, options: ReadOptions) -> Table:
    table = find_table(source, is_header, options)
    if table is None:
        maker = worded(python="fit_curve", command_line="incomevalue curve")
        raise FormatError(
            f"{source.name}: not a curve: found no header with term_years and rate_pct. "
            f"`{maker}` makes a curve from market files"
        )
    return table


def _read_points(table: Table, columns: list[Column], options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """Return the rows in order of term, with all of these columns, and a note of the columns that are not used.

    A row that cannot be read refuses the file. A basis that the title names fills the empty cells of `basis`.
    """
    rows, unreadable = read_all_cells(table, columns, options, date.today())
    if unreadable.height:
        raise FormatError(f"{table.name}, {describe(unreadable)[0]}")
    _require_filled(table, rows, [column.name for column in _REQUIRED], "is empty")

    named_in_title = _BASIS_NAME.search(table.title)
    basis = named_in_title[1] if named_in_title else None
    rows = add_absent_columns(rows, tuple(columns)).with_columns(c("basis").fill_null(pl.lit(basis, pl.String)))
    return rows.sort("term_years"), table.unused(table.positions(_KNOWN_COLUMNS).values())


def _require_filled(table: Table, rows: pl.DataFrame, names: list[str], reason: str) -> None:
    """Refuse the file at the first row on which any of these columns has no value."""
    rules = [Rule(RejectCode.MISSING, name, c(name).is_null(), reason) for name in names]
    rejects = sift(rows, rules).rejects
    if rejects.height:
        first = rejects.row(0, named=True)
        raise FormatError(f"{table.name}, line {first['line']}: {first['column']} {first['reason']}")


def _fill_in_dates(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Give every row the file's date, if it has only one. A file of several dates must give one on every row."""
    days = rows["date"].drop_nulls().unique()
    if days.len() == 1:
        return rows.with_columns(c("date").fill_null(days[0]))
    if days.len() > 1:
        _require_filled(table, rows, ["date"], "is empty, in a file of several curves")
    return rows


def _read_date(table: Table) -> date | None:
    """Return the date of a single curve, or None if it cannot be read.

    No value depends on it, so a date that a spreadsheet has left in doubt is taken month first, as in the US.
    """
    try:
        rows = read_all_cells(table, [_DATE], ReadOptions(), date.today(), usual_order="mdy").rows
    except InputError:  # it is only a number, of a kind that nothing names
        return None
    if "date" not in rows.columns:
        return None
    return next(iter(rows["date"].drop_nulls()), None)


def _make_curve(place: str, points: pl.DataFrame, *, name: str, day: date | None, floor: float | None) -> Curve:
    """Make a curve of one date's points, with their `basis` and `made_up`. `place` begins any message."""
    labels = _single_values(place, points.select("basis", "made_up"))
    curve = _bare_curve(place, points, name=name)
    return replace(curve, floor=floor, basis=labels["basis"], date=day, made_up=bool(labels["made_up"]))


def _bare_curve(place: str, points: pl.DataFrame, *, name: str) -> Curve:
    """Make a curve of only the terms and the rates, or refuse them."""
    largest_pct = max((abs(rate) for rate in points["rate_pct"]), default=0)
    if 0 < largest_pct < 0.1:
        raise FormatError(f"{place}: rate_pct is in percent, and these look like fractions: write 4.5 for 4.5%")
    try:
        return Curve(tuple(points["term_years"]), tuple(points["rate_pct"] / 100), name)
    except InputError as error:  # the fault is in the file, and not in an argument
        raise FormatError(str(error)) from None


def _single_values(place: str, points: pl.DataFrame) -> dict[str, Any]:
    """Return the one value of each column, or None if it is empty. What any row says of a curve holds for all of it."""
    values = {}
    for column in points:
        distinct = column.drop_nulls().unique(maintain_order=True)
        if distinct.len() > 1:
            raise FormatError(f"{place}: has more than one {column.name}: {distinct[0]} and {distinct[1]}")
        values[column.name] = distinct[0] if distinct.len() else None
    return values
