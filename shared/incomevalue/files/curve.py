"""A curve file."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from numbers import Real
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contracts import complete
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
from incomevalue.files.bases import SHIPPED
from incomevalue.files.cells import read_all_cells
from incomevalue.files.facts import advise, typed_facts
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, holding
from incomevalue.market.curve_columns import COLUMNS, OF_THE_CURVE
from incomevalue.market.quotes import market_named
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, describe, not_after, sift

is_header = holding(COLUMNS[:2], 2)
_DATE = next(column for column in COLUMNS if column.name == "date")
_MARKET, _REVISION = Column("market", "text"), Column("revision", "whole")
_FOR_DISCOUNTING = [column for column in COLUMNS if column.name in ("term_years", "rate_pct", "basis", "made_up")]
#: The advice that takes the place of each option, since a single curve is read with none.
_WITHOUT_OPTIONS = {
    "sheet": "save the curve's sheet as a file of its own",
    "decimal": "write every number with the same decimal mark",
}


def read_curve(path: str | Path, *, floor: float | None = None) -> Curve:
    """A curve from a table with the columns `term_years` and `rate_pct`. `floor` is a fraction.

    The curve has the file's `basis`, `date` and `made_up`, where it says them. What is not used draws a warning.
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
    try:
        table = _curve_table(source, ReadOptions())
        rows, notes = _points(table, [*_FOR_DISCOUNTING, replace(_DATE, kind="text")], ReadOptions())
    except AmbiguityError as error:
        cause, _, _advice = str(error).rpartition("; ")
        raise FormatError(f"{cause}; {_WITHOUT_OPTIONS[error.option]}") from None
    written = rows["date"].drop_nulls().unique(maintain_order=True)
    if written.len() > 1 and rows["term_years"].is_duplicated().any():
        raise FormatError(f"{source.name}: holds the curves of {written.len()} dates; keep the rows of just one")
    about = _about(source.name, rows.select("basis", "made_up"))
    day = _date(table) if written.len() == 1 else None
    if written.len() and day is None:
        notes.append(f"{source.name}: cannot read the date {written[0]!r}, so cannot tell whether the curve is current")
    name = source.name + (f" of {written[0]}" if written.len() else "")
    return replace(
        _curve(source.name, rows, name), floor=floor, basis=about["basis"], date=day, made_up=bool(about["made_up"])
    ), notes


def open_curves(sources: Iterable[Source], options: ReadOptions, floor: float | None) -> tuple[list[Curve], list[str]]:
    """From files of one dated curve or of many, oldest first; and notes. Of a date's, the highest revision counts."""
    found, notes = dict[date, dict[int, Curve]](), []
    for source in sources:
        table = _curve_table(source, options)
        rows, unused = _points(table, [*_FOR_DISCOUNTING, _DATE, _REVISION], options)
        notes += unused
        rows = _dated(table, rows)
        if rows["date"].has_nulls():
            raise FormatError(f"{source.name}: does not say which day's curve it is; give it a column `date`")
        rows = rows.with_columns(pl.col("revision").fill_null(pl.col("revision").max().over("date")).fill_null(1))
        for (day, revision), points in rows.partition_by("date", "revision", as_dict=True).items():
            about = _about(name := f"{source.name} of {day}", points.select("basis", "made_up"))
            curve = replace(
                _curve(name, points, name), floor=floor, basis=about["basis"], date=day, made_up=bool(about["made_up"])
            )
            if replace(other := found.setdefault(day, {}).setdefault(revision, curve), name=name) != curve:
                raise MarketDataError(f"{other.name} and {name} differ, and neither is a later revision; give only one")
    return [found[day][max(found[day])] for day in sorted(found)], notes


def _curve_table(source: Source, options: ReadOptions) -> Table:
    if (table := find_table(source, is_header, options)) is None:
        maker = worded(python="fit_curve", command_line="incomevalue curve")
        raise FormatError(
            f"{source.name}: not a curve: found no header with term_years and rate_pct. "
            f"`{maker}` makes a curve from market files"
        )
    return table


def _dated(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """A file of one curve may give its date on any row."""
    if (days := rows["date"].drop_nulls()).n_unique() == 1:
        return rows.with_columns(pl.col("date").fill_null(days[0]))
    undated = sift(
        rows, [Rule(RejectCode.MISSING, "date", pl.col("date").is_null(), "is empty, in a file of several curves")]
    ).rejects
    if days.len() and undated.height:
        raise FormatError(f"{table.name}, line {undated['line'][0]}: date {undated['reason'][0]}")
    return rows


def _date(table: Table) -> date | None:
    """No value depends on it, so a date that a spreadsheet has left in doubt is taken month first, as in the US."""
    try:
        rows = read_all_cells(table, [_DATE], ReadOptions(), date.today(), usual_order="mdy").rows
    except InputError:  # it is only a number, of a kind that nothing names
        return None
    return next(iter(rows["date"].drop_nulls()), None) if "date" in rows.columns else None


def read_supplied(
    table: Table, options: ReadOptions, facts: Mapping[str, str], today: date
) -> tuple[Sifted, list[str]]:
    """The points of one dated curve or of many, to be published as they are; and notes. A curve is whole or refused."""
    rows, notes = _points(table, [*COLUMNS, _MARKET], options)
    rows = _dated(table, rows)
    given = typed_facts(facts, COLUMNS, options)
    rows = rows.with_columns(pl.col(fact.name).fill_null(pl.lit(fact[0], fact.dtype)) for fact in given)
    if rows["date"].has_nulls():
        raise AmbiguityError(f"{table.name}: does not say date; {advise(['date'])}", "on")
    if {*map(market_named, rows["market"].fill_null(facts.get("market", "US")).unique())} != {"US"}:
        raise MarketDataError(f"{table.name}: is not for the US, the only market that has a curve")
    rows, future = sift(rows, [not_after("date", today)])
    if future.height:
        raise MarketDataError(f"{table.name}, {describe(future)[0]}")
    for (day,), points in rows.partition_by("date", as_dict=True).items():
        _curve(place := f"{table.name}, {day}", points, place)
        about = _about(place, points.select(OF_THE_CURVE))
        if options.strict and not about["basis"]:
            advice = worded(
                python="add the column `basis`",
                command_line=(
                    "add the column `basis`, give --basis, or put it after the file's name, as in `FILE,basis=iam2012`"
                ),
            )
            raise StrictError(f"{place}: names no mortality basis, and a strict reading assumes none; {advice}")
    if "basis" in facts and (rows["basis"] != facts["basis"]).any():
        notes.append(f"{table.name}: its own basis holds, and not the {facts['basis']} given")
    return Sifted(rows, future), notes


def _points(table: Table, columns: list[Column], options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    rows, rejects = read_all_cells(table, columns, options, date.today())
    if rejects.height:
        raise FormatError(f"{table.name}, {describe(rejects)[0]}")
    rows, empty = sift(
        rows,
        [Rule(RejectCode.MISSING, name, pl.col(name).is_null(), "is empty") for name in ("term_years", "rate_pct")],
    )
    for line, name, reason in empty.select("line", "column", "reason").iter_rows():
        raise FormatError(f"{table.name}, line {line}: {name} {reason}")
    titled = next(iter(re.findall(rf"(?i)\b({'|'.join(sorted(SHIPPED, reverse=True))})\b", table.title)), None)
    rows = complete(rows, tuple(columns)).with_columns(pl.col("basis").fill_null(pl.lit(titled, pl.String)))
    known = [*COLUMNS, _MARKET, _REVISION, Column("method", "text")]
    return rows.sort("term_years"), table.unused(table.positions(known).values())


def _curve(place: str, points: pl.DataFrame, name: str) -> Curve:
    if 0 < max(map(abs, points["rate_pct"]), default=0) < 0.1:
        raise FormatError(f"{place}: rate_pct is in percent, and these look like fractions: write 4.5 for 4.5%")
    try:
        return Curve(tuple(points["term_years"]), tuple(points["rate_pct"] / 100), name)
    except InputError as error:  # the fault is in a file, and not in an argument
        raise FormatError(str(error)) from None


def _about(place: str, points: pl.DataFrame) -> dict[str, str | None]:
    """What is said of a curve on any of its rows holds for all of them."""
    said = {column.name: column.drop_nulls().unique(maintain_order=True) for column in points}
    for name, values in said.items():
        if values.len() > 1:
            raise FormatError(f"{place}: has more than one {name}: {values[0]} and {values[1]}")
    return {name: next(iter(values), None) for name, values in said.items()}
