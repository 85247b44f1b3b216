"""Government yields as the US Treasury, the Federal Reserve, FRED and the Bank of Canada publish them."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.size_limits import Growth, check_cell, check_columns
from incomevalue.files.source import Source
from incomevalue.files.table import Table, frame_table, holding, key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, not_after, sift

DATE = Column("date", "date", years=(90, 1), aliases=("observation_date", "time_period", "new_date"))
_BILLS = re.compile("weeks?(bankdiscount|couponequivalent)|roundb1")
_WANTED = 'download "Daily Treasury Par Yield Curve Rates" instead'
#: The Treasury's first yield at each of its newer terms, in months. A yield before it stands in the wrong column.
_FIRST_QUOTED = {1: date(2001, 7, 31), 1.5: date(2025, 2, 18), 2: date(2018, 10, 16), 4: date(2022, 10, 19)}
_NO_LONG_BOND = (date(2002, 2, 16), date(2006, 2, 8))
#: No yield of five years or more has been as low as this in percent (0.19, in 2020), or as high as a fraction.
_FRACTION_BELOW = 0.18


class Tenor(NamedTuple):
    market: str
    kind: str
    years: float
    in_fractions: bool = False


def tenor(header: str) -> Tenor | None:
    text = re.sub(r"\s|_", "", re.sub(r"(?<=\d)[_,](?=\d)", ".", header.lower())).removesuffix("(%)")
    if found := re.fullmatch(r"zc(\d{3,4})yr", text):  # the Bank of Canada's zero curve, in hundredths of a year
        return Tenor("CA", "zero", int(found[1]) / 100, in_fractions=True)
    number = r"(?P<n>\d+(?:\.\d+)?)"
    for market, kind, pattern in (
        ("US", "par", rf"{number}-?(?:(?P<months>mos?|months?)|(?P<weeks>wks?|weeks?)|yrs?|years?)"),  # Treasury
        ("US", "par", r"(?P<n>\d+)y"),
        ("US", "par", rf"bc{number}(?:(?P<months>month)|year)"),  # Treasury's feed
        ("US", "par", r"riflgfc(?:(?P<months>m)|y)(?P<n>\d\d)n\.b"),  # H.15
        ("US", "par", r"dgs(?P<n>\d+)(?P<months>mo)?"),  # FRED
        ("CA", "par", r"bd\.cdn\.(?:(?P<n>\d+)yr|long)\.dq\.yld"),  # Bank of Canada; we take "long" as 30 years
        ("CA", "zero", r"(?P<n>\d+\.\d\d)y"),  # its zero curve, in percent
    ):
        if found := re.fullmatch(pattern, text):
            unit = found.groupdict()
            a_year = 12 if unit.get("months") else 48 if unit.get("weeks") else 1  # six weeks is its 1.5 months
            return Tenor(market, kind, float(found["n"] or 30) / a_year)
    return None


def is_header(cells: list[str]) -> bool:
    keys = [key(cell) for cell in cells]
    tenors = re.compile(r"\d+(mos?|months?|y|yrs?|years?)(pct)?$|bc\d|riflgfc|dgs\d|bdcdn|zc\d")
    of_annuities = {"age", "sex", "carrier", "company"}.intersection(keys)
    return holding([DATE], 1)(cells) and not of_annuities and any(tenors.match(k) or _BILLS.search(k) for k in keys)


def feed_as_table(source: Source) -> Table:
    """Treasury's Atom feed; its lines are the entries' numbers."""
    entries = [
        {field.tag.rpartition("}")[2]: field.text for field in entry}
        for entry in source.xml().iterfind(".//{*}properties")
    ]
    if not entries:
        raise FormatError(f"{source.name}: is XML, but not the Treasury's yield curve feed")
    names = dict.fromkeys(name for entry in entries for name in entry)
    check_columns(source.name, len(names))
    Growth(source.size).add_rows(source.name, len(entries) * len(names), "cells")
    for number, entry in enumerate(entries, 1):
        check_cell(f"{source.name}, entry {number}", max((len(text or "") for text in entry.values()), default=0))
    return frame_table(source.name, pl.DataFrame(entries, schema=dict.fromkeys(names, pl.String)))


def read_yields(table: Table, options: ReadOptions, market_given: str | None, today: date) -> tuple[Sifted, list[str]]:
    """A row for each date and term that has a yield, and notes. A bad yield does not cost the day its others."""
    if any(_BILLS.search(name) for name in table.keys):
        raise FormatError(f"{table.name}: holds Treasury bill rates, not the yield curve; {_WANTED}")
    places = {place: found for place, header in enumerate(table.headers) if (found := tenor(header))}
    if not places or len({found[:3] for found in places.values()}) < len(places):
        raise FormatError(f"{table.name}: has no column of nominal yields, or two for one term; {_WANTED}")
    plain = [place for place, found in places.items() if found.market == "US" and table.keys[place][0].isdigit()]
    if canadian := "canad" in table.title.lower():
        places |= {place: places[place]._replace(market="CA") for place in plain}
    treasurys_own = not canadian and any(re.fullmatch(r"\d+yr", name) for name in table.keys)
    if treasurys_own and [found.years for found in places.values()][:3] == [5, 7, 10]:
        raise FormatError(f"{table.name}: starts at five years, as the Treasury's real (TIPS) yields do; {_WANTED}")
    table.require([DATE], ["date"])
    notes = table.unused([*table.positions([DATE]).values(), *map(str, places)])
    if plain and not canadian and market_given == "CA":
        notes.append(f"{table.name}: is read as US Treasury yields; if they are Canada's, say so in a title above them")
    names = {place: f"{table.headers[place]} (column {place + 1})" for place in places}
    tenors = {names[place]: found for place, found in places.items()}
    table = replace(table, headers=[names.get(place, header) for place, header in enumerate(table.headers)])
    columns = [
        DATE,
        *(Column(name, "number" if t.in_fractions else "percent", stands_alone=True) for name, t in tenors.items()),
    ]
    wide, unreadable = read_all_cells(table, columns, options, today, usual_order="mdy" if treasurys_own else None)
    last_was_bad = pl.col("line").is_in(unreadable.filter(column=[*tenors][-1])["line"].implode())
    wide, impossible = sift(
        wide.filter(pl.any_horizontal(pl.col(tenors).is_not_null())),
        [
            Rule(RejectCode.MISSING, "date", pl.col("date").is_null(), "is empty"),
            not_after("date", today),
            Rule(
                RejectCode.DUPLICATE,
                "date",
                pl.struct(pl.exclude("line")).n_unique().over("date") > 1,
                "stands twice, with different yields",
            ),
            *_as_fractions(tenors),
            *_shifted(tenors, pl.col([*tenors][-1]).is_null() & ~last_was_bad),
        ],
    )
    parts = [_one_term(wide, name, found) for name, found in tenors.items()]
    rejects = gather([unreadable, impossible, *(part.rejects for part in parts)])
    return Sifted(pl.concat(part.rows for part in parts), rejects), notes


def _shifted(tenors: dict[str, Tenor], last_is_empty: pl.Expr) -> list[Rule]:
    """A row pasted under a header with more terms has each yield to the left of its place, and ends short."""
    day, why = pl.col("date"), "and its last cell is empty: the row's yields have shifted to the left"
    rules = [
        Rule(
            RejectCode.MALFORMED_ROW,
            name,
            pl.col(name).is_not_null() & (day < first) & last_is_empty,
            f"there was no {12 * found.years:g}-month bill before {first:%B %Y}, {why}",
        )
        for name, found in tenors.items()
        if found.market == "US" and (first := _FIRST_QUOTED.get(round(12 * found.years, 1)))
    ]
    *others, last = tenors
    if len(others) > 5 and tenors[last] == Tenor("US", "par", 30):
        had_one = (day.dt.year() > 1977) & ~day.is_between(*_NO_LONG_BOND)
        full = pl.all_horizontal(pl.col(others).is_not_null())
        rules.append(
            Rule(
                RejectCode.MALFORMED_ROW,
                "date",
                full & had_one & last_is_empty,
                f"has every other term, {why}, or it is cut short",
            )
        )
    return rules


def _as_fractions(tenors: dict[str, Tenor]) -> list[Rule]:
    """Short yields have been near zero, but are published with two decimals; long ones never have."""
    tiny = pl.max_horizontal(pl.col(tenors).abs()) < _FRACTION_BELOW
    return [
        Rule(
            RejectCode.IMPLAUSIBLE,
            name,
            tiny & (pl.col(name).is_not_null() if term.years >= 5 else pl.col(name) != pl.col(name).round(2)),
            "looks like a fraction, and yields are in percent: write 3.22 for 3.22%",
        )
        for name, term in reversed(tenors.items())
        if not term.in_fractions
    ]


def _one_term(wide: pl.DataFrame, name: str, term: Tenor) -> Sifted:
    rate = (100 * pl.col(name)).round(8) if term.in_fractions else pl.col(name)
    usual = "-0.05 and 0.25, as a fraction" if term.in_fractions else "-5 and 25%"
    rules = [
        Rule(RejectCode.OUT_OF_RANGE, name, ~rate.is_between(-5, 25), f"is not between {usual}"),
        Rule(
            RejectCode.IMPLAUSIBLE,
            name,
            (rate.abs() < _FRACTION_BELOW) & (term.years >= 5),
            "is too near zero; is it a fraction or a gap?",
        ),
    ]
    cells, impossible = sift(wide.select("line", "date", name).drop_nulls(name), rules)
    rows = cells.select(
        "date", market=pl.lit(term.market), kind=pl.lit(term.kind), term_years=term.years, rate_pct=rate
    )
    return Sifted(rows, impossible)
