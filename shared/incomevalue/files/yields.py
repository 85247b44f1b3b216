"""Government yields as the US Treasury, the Federal Reserve, FRED and the Bank of Canada publish them."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, frame_table, key
from incomevalue.rejects import Rule, Sifted, gather, sift

DATE = Column("date", "date", years=(90, 1), aliases=("observation_date", "time_period", "new_date"))
_BILLS = re.compile("weeks?(bankdiscount|couponequivalent)|roundb1")
_WANTED = 'download "Daily Treasury Par Yield Curve Rates" instead'


class Tenor(NamedTuple):
    market: str
    kind: str
    years: float


def tenor(header: str) -> Tenor | None:
    text = re.sub(r"[\s_]", "", header.lower()).replace(",", ".").removesuffix("(%)")
    number = r"(?P<n>\d+(?:\.\d+)?)"
    for market, kind, pattern in (
        ("US", "par", rf"{number}-?(?:(?P<months>mos?|months?)|yrs?|years?)"),  # Treasury
        ("US", "par", r"bc(?P<n>\d\d?)(?:(?P<months>month)|year)"),  # Treasury's feed
        ("US", "par", r"riflgfc(?:(?P<months>m)|y)(?P<n>\d\d)n\.b"),  # H.15
        ("US", "par", r"dgs(?P<n>\d+)(?P<months>mo)?"),  # FRED
        ("CA", "par", r"bd\.cdn\.(?:(?P<n>\d+)yr|long)\.dq\.yld"),  # Bank of Canada; we take "long" as 30 years
        ("CA", "zero", r"(?P<n>\d+\.\d\d)y"),  # its zero curve
    ):
        if found := re.fullmatch(pattern, text):
            return Tenor(market, kind, float(found["n"] or 30) / (12 if found.groupdict().get("months") else 1))
    return None


def is_header(keys: list[str]) -> bool:
    dated = any(key(name) in keys for name in (DATE.name, *DATE.aliases))
    tenors = re.compile(r"\d+(mos?|months?|y|yrs?|years?)(pct)?$|bc\d|riflgfc|dgs\d|bdcdn")
    return dated and any(tenors.match(name) or _BILLS.search(name) for name in keys)


def feed_as_table(source: Source) -> Table:
    """Treasury's Atom feed; its lines are the entries' numbers."""
    entries = [
        {field.tag.rpartition("}")[2]: field.text for field in entry}
        for entry in source.xml().iterfind(".//{*}properties")
    ]
    if not entries:
        raise InputError(f"{source.name}: is XML, but not the Treasury's yield curve feed")
    names = dict.fromkeys(name for entry in entries for name in entry)
    return frame_table(source.name, pl.DataFrame(entries, schema=dict.fromkeys(names, pl.String)))


def read_yields(table: Table, options: ReadOptions) -> Sifted:
    """A row for each date and term that has a yield."""
    if any(_BILLS.search(name) for name in table.keys):
        raise InputError(f"{table.name}: holds Treasury bill rates, not the yield curve; {_WANTED}")
    tenors = {place: found for place, header in enumerate(table.headers) if (found := tenor(header))}
    terms = [found.years for found in tenors.values()]
    if not tenors or len(set(tenors.values())) < len(tenors):
        raise InputError(f"{table.name}: has no column of nominal yields, or two for one term; {_WANTED}")
    treasurys_own = any(name.endswith("yr") for name in table.keys)
    if treasurys_own and terms[:3] == [5, 7, 10]:
        raise InputError(f"{table.name}: starts at five years, as the Treasury's real (TIPS) yields do; {_WANTED}")
    table.require([DATE], ["date"])
    names = {place: f"{found.years:g}-year yield ({place + 1})" for place, found in tenors.items()}
    table = replace(table, headers=[names.get(place, header) for place, header in enumerate(table.headers)])
    columns = [DATE, *(Column(name, "percent") for name in names.values())]
    wide, unreadable = read_all_cells(
        table, columns, options, date.today(), usual_order="mdy" if treasurys_own else None
    )
    wide, impossible = sift(
        wide.filter(pl.any_horizontal(pl.col(names.values()).is_not_null())),
        [
            Rule("date", pl.col("date").is_null(), "is empty"),
            Rule(
                "date", pl.struct(pl.exclude("line")).n_unique().over("date") > 1, "stands twice, with different yields"
            ),
            *(Rule(name, ~pl.col(name).is_between(-5, 25), "is not between -5 and 25%") for name in names.values()),
        ],
    )
    rows = pl.concat(
        wide.select("date", market=pl.lit(market), kind=pl.lit(kind), term_years=years, rate_pct=names[place])
        for place, (market, kind, years) in tenors.items()
    )
    return Sifted(rows.drop_nulls(), gather([unreadable, impossible]))
