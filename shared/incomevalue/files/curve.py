"""A curve file."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contracts import complete
from incomevalue.actuarial.curve import Curve
from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.facts import advise, typed_facts
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, find_table, holding
from incomevalue.market.supplied import COLUMNS, OF_THE_CURVE
from incomevalue.rejects import Sifted, describe, not_after, sift

is_header = holding(COLUMNS[:2], 2)
_DATE = next(column for column in COLUMNS if column.name == "date")


def read_curve(path: str | Path, *, floor: float | None = None) -> Curve:
    """A curve from a table with the columns `term_years` and `rate_pct`. `floor` is a fraction.

    The curve has the file's `basis`, `date` and `made_up`, where it has those columns.
    """
    source, options = Source.at(Path(path)), ReadOptions()
    if (table := find_table(source, is_header, options)) is None:
        raise InputError(
            f"{source.name}: not a curve: found no header with term_years and rate_pct. "
            "`incomevalue curve` makes a curve from market files"
        )
    wanted = [column for column in COLUMNS if column.name in ("term_years", "rate_pct", "basis", "made_up")]
    rows = _points(table, [*wanted, Column("date", "text")], options)
    written = rows["date"].drop_nulls().unique(maintain_order=True)
    if written.len() > 1 and rows["term_years"].is_duplicated().any():
        raise InputError(f"{source.name}: holds the curves of {written.len()} dates; a valuation takes one")
    about = _about(source.name, rows.select("basis", "made_up"))
    name = source.name + (f" of {written[0]}" if written.len() else "")
    terms, rates = tuple(rows["term_years"]), tuple(rows["rate_pct"] / 100)
    return Curve(terms, rates, name, floor, about["basis"], _date(table), bool(about["made_up"]))


def _date(table: Table) -> date | None:
    """No value depends on it, so a date that a spreadsheet has left in doubt is taken month first, as in the US."""
    try:
        rows = read_all_cells(table, [_DATE], ReadOptions(), date.today(), usual_order="mdy").rows
    except InputError:
        return None
    return next(iter(rows["date"].drop_nulls()), None) if "date" in rows.columns else None


def read_supplied(
    table: Table, options: ReadOptions, facts: Mapping[str, str], today: date
) -> tuple[Sifted, list[str]]:
    """The points of one dated curve or of many, to be published as they are; and notes. A curve is whole or refused."""
    rows = _points(table, list(COLUMNS), options)
    given = typed_facts(facts, COLUMNS, options)
    rows = rows.with_columns(pl.col(fact.name).fill_null(pl.lit(fact[0], fact.dtype)) for fact in given)
    if rows["date"].has_nulls():
        raise InputError(f"{table.name}: does not say date; {advise(['date'])}")
    rows, future = sift(rows, [not_after("date", today)])
    if future.height:
        raise InputError(f"{table.name}, {describe(future)[0]}")
    for (day,), points in rows.partition_by("date", as_dict=True).items():
        Curve(tuple(points["term_years"]), tuple(points["rate_pct"] / 100), f"{table.name}, {day}")
        _about(f"{table.name}, {day}", points.select(OF_THE_CURVE))
    notes = table.unused(table.positions([*COLUMNS, Column("revision", "text"), Column("method", "text")]).values())
    if "basis" in facts and (rows["basis"] != facts["basis"]).any():
        notes.append(f"{table.name}: its own basis holds, and not the {facts['basis']} given")
    return Sifted(rows, future), notes


def _points(table: Table, columns: list[Column], options: ReadOptions) -> pl.DataFrame:
    rows, rejects = read_all_cells(table, columns, options, date.today())
    if rejects.height:
        raise InputError(f"{table.name}, {describe(rejects)[0]}")
    for line, term, rate in rows.select("line", "term_years", "rate_pct").iter_rows():
        if term is None or rate is None:
            raise InputError(f"{table.name}, line {line}: {'term_years' if term is None else 'rate_pct'} is empty")
    if 0 < max(map(abs, rows["rate_pct"]), default=0) < 0.1:
        raise InputError(f"{table.name}: rate_pct is in percent, and these look like fractions: write 4.5 for 4.5%")
    return complete(rows, tuple(columns)).sort("term_years")


def _about(place: str, points: pl.DataFrame) -> dict[str, str | None]:
    """What is said of a curve on any of its rows holds for all of them."""
    said = {column.name: column.drop_nulls().unique(maintain_order=True) for column in points}
    for name, values in said.items():
        if values.len() > 1:
            raise InputError(f"{place}: has more than one {name}: {values[0]} and {values[1]}")
    return {name: next(iter(values), None) for name, values in said.items()}
