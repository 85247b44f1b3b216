"""Reads government yields as the US Treasury, the Federal Reserve, FRED and the Bank of Canada publish them."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.size_limits import SizeBudget, check_cell, check_columns
from incomevalue.files.source import Source
from incomevalue.files.table import Table, frame_table, header_with, key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, not_after, sift

c = pl.col
DATE = Column("date", "date", years=(90, 1), aliases=("observation_date", "time_period", "new_date"))
_WANTED = 'download "Daily Treasury Par Yield Curve Rates" instead'
#: The day of the Treasury's first yield at each of its newer terms, in months. One before it is in the wrong column.
_FIRST_QUOTED = {1: date(2001, 7, 31), 1.5: date(2025, 2, 18), 2: date(2018, 10, 16), 4: date(2022, 10, 19)}
#: The period in which the Treasury published no 30-year yield.
_NO_LONG_BOND = (date(2002, 2, 16), date(2006, 2, 8))
#: No yield of five years or more has been as low as this in percent (0.19, in 2020), or as high as a fraction.
_FRACTION_BELOW = 0.18

_COUNT = r"(?P<count>\d+(?:\.\d+)?)"
_UNIT = r"(?:(?P<months>mos?|months?)|(?P<weeks>wks?|weeks?)|yrs?|years?)"
#: The market and the kind of yield that each form of header stands for. A header is matched in lower case, without its
#: spaces and underscores. Its `count` is in years, unless `months` or `weeks` matches.
_HEADER_FORMS = (
    ("US", "par", rf"{_COUNT}-?{_UNIT}"),  # the Treasury: 10 Yr, 1.5 Month
    ("US", "par", r"(?P<count>\d+)y"),  # 10Y
    ("US", "par", rf"bc{_COUNT}(?:(?P<months>month)|year)"),  # the Treasury's feed: BC_10YEAR
    ("US", "par", r"riflgfc(?:(?P<months>m)|y)(?P<count>\d\d)n\.b"),  # the Federal Reserve's H.15: RIFLGFCY10_N.B
    ("US", "par", r"dgs(?P<count>\d+)(?P<months>mo)?"),  # FRED: DGS10, DGS3MO
    ("CA", "par", r"bd\.cdn\.(?:(?P<count>\d+)yr|long)\.dq\.yld"),  # the Bank of Canada: BD.CDN.10YR.DQ.YLD
    ("CA", "zero", r"(?P<count>\d+\.\d\d)y"),  # its zero curve, in percent: 0.25y
)
#: The Bank of Canada's zero curve in fractions, with the term in hundredths of a year: ZC025YR.
_ZERO_CURVE_HEADER = r"zc(\d{3,4})yr"
#: The term that we take for the Bank of Canada's "long" bond.
_LONG_BOND_YEARS = 30
#: The start of a key that looks like a yield's. It is loose, so that a near miss is refused with advice.
_LIKE_A_TENOR = re.compile(r"\d+(mos?|months?|y|yrs?|years?)(pct)?$|bc\d|riflgfc|dgs\d|bdcdn|zc\d")
#: Part of the key of a header of Treasury bill rates: 4 WEEKS BANK DISCOUNT, ROUND_B1_CLOSE_4WK_2.
_BILL_RATE = re.compile("weeks?(bankdiscount|couponequivalent)|roundb1")


class Tenor(NamedTuple):
    """Says which yield a column holds."""

    market: str
    #: `par` or `zero`.
    kind: str
    years: float
    #: Whether the publisher writes 0.0443 for 4.43%.
    in_fractions: bool = False


def tenor(header: str) -> Tenor | None:
    """Return the yield that a header names, or None if it names none."""
    text = re.sub(r"(?<=\d)[_,](?=\d)", ".", header.lower())  # 1_5 and 1,5 are 1.5
    text = re.sub(r"\s|_", "", text).removesuffix("(%)")
    if match := re.fullmatch(_ZERO_CURVE_HEADER, text):
        return Tenor("CA", "zero", int(match[1]) / 100, in_fractions=True)
    for market, kind, pattern in _HEADER_FORMS:
        if match := re.fullmatch(pattern, text):
            return Tenor(market, kind, _term_in_years(match.groupdict()))
    return None


def _term_in_years(groups: dict[str, str | None]) -> float:
    count = float(groups["count"] or _LONG_BOND_YEARS)
    if groups.get("months"):
        return count / 12
    if groups.get("weeks"):
        return count / 48  # the Treasury's six weeks are its 1.5 months
    return count


def is_header(cells: list[str]) -> bool:
    """Tell whether a row is the header of government yields. Bill rates pass, so that they are refused with advice."""
    keys = [key(cell) for cell in cells]
    if {"age", "sex", "carrier", "company"}.intersection(keys):  # a table of annuity quotes can have terms across too
        return False
    has_rates = any(_LIKE_A_TENOR.match(name) or _BILL_RATE.search(name) for name in keys)
    return has_rates and header_with([DATE], 1)(cells)


def feed_as_table(source: Source) -> Table:
    """Return the Treasury's Atom feed as a table whose lines are the entries' numbers."""
    entries = []
    for properties in source.xml().iterfind(".//{*}properties"):
        entries.append({_without_namespace(field.tag): field.text for field in properties})
    if not entries:
        raise FormatError(f"{source.name}: is XML, but not the Treasury's yield curve feed")

    names = dict.fromkeys(name for entry in entries for name in entry)
    check_columns(source.name, len(names))
    SizeBudget(source.size).add_rows(source.name, len(entries) * len(names), "cells")
    for number, entry in enumerate(entries, 1):
        longest = max((len(text or "") for text in entry.values()), default=0)
        check_cell(f"{source.name}, entry {number}", longest)
    return frame_table(source.name, pl.DataFrame(entries, schema=dict.fromkeys(names, pl.String)))


def _without_namespace(tag: str) -> str:
    return tag.rpartition("}")[2]


def read_yields(table: Table, options: ReadOptions, market_given: str | None, today: date) -> tuple[Sifted, list[str]]:
    """Return a row for each date and term that has a yield, and notes. A bad yield does not cost its day the others."""
    tenors = _find_tenors(table)

    # A plain header such as `10 Yr` names no country. It is the US Treasury's, unless the title names Canada.
    plain = [index for index in tenors if tenors[index].market == "US" and table.keys[index][0].isdigit()]
    is_canadian = "canad" in table.title.lower()
    if is_canadian:
        for index in plain:
            tenors[index] = tenors[index]._replace(market="CA")
    is_the_treasurys = not is_canadian and any(re.fullmatch(r"\d+yr", name) for name in table.keys)
    first_terms = [term.years for term in tenors.values()][:3]
    if is_the_treasurys and first_terms == [5, 7, 10]:
        raise FormatError(f"{table.name}: starts at five years, as the Treasury's real (TIPS) yields do; {_WANTED}")

    table.require([DATE], ["date"])
    notes = table.unused([*table.positions([DATE]).values(), *map(str, tenors)])
    if plain and not is_canadian and market_given == "CA":
        notes.append(f"{table.name}: is read as US Treasury yields; if they are Canada's, say so in a title above them")
    return _read_rates(table, tenors, options, today, usual_order="mdy" if is_the_treasurys else None), notes


def _find_tenors(table: Table) -> dict[int, Tenor]:
    """Return the tenor of each column of yields, by its index. Refuse a table that is no yield curve."""
    if any(_BILL_RATE.search(name) for name in table.keys):
        raise FormatError(f"{table.name}: holds Treasury bill rates, not the yield curve; {_WANTED}")
    tenors = {}
    for index, header in enumerate(table.headers):
        if term := tenor(header):
            tenors[index] = term
    distinct = {(term.market, term.kind, term.years) for term in tenors.values()}
    if not tenors or len(distinct) < len(tenors):
        raise FormatError(f"{table.name}: has no column of nominal yields, or two for one term; {_WANTED}")
    return tenors


def _read_rates(
    table: Table, tenors_by_index: dict[int, Tenor], options: ReadOptions, today: date, usual_order: str | None
) -> Sifted:
    """Read the table's row for each day, check it as a whole, and then make a row of each of its yields."""
    # Each header gains its column's number, since `1.5 Mo` and `15 Mo` would otherwise have one key.
    headers = list(table.headers)
    tenors = {}
    columns = [DATE]
    for index, term in tenors_by_index.items():
        name = f"{headers[index]} (column {index + 1})"
        headers[index] = name
        tenors[name] = term
        columns.append(Column(name, "number" if term.in_fractions else "percent", stands_alone=True))
    days, unreadable = read_all_cells(replace(table, headers=headers), columns, options, today, usual_order=usual_order)

    last_name = columns[-1].name
    last_is_unreadable = c("line").is_in(unreadable.filter(column=last_name)["line"].implode())
    last_is_empty = c(last_name).is_null() & ~last_is_unreadable
    is_in_conflict = pl.struct(pl.exclude("line")).n_unique().over("date") > 1
    rules = [
        Rule(RejectCode.MISSING, "date", c("date").is_null(), "is empty"),
        not_after("date", today),
        Rule(RejectCode.DUPLICATE, "date", is_in_conflict, "stands twice, with different yields"),
        *_rules_against_fractions(tenors),
        *_rules_against_shifts(tenors, last_is_empty),
    ]
    has_a_yield = pl.any_horizontal(c(tenors).is_not_null())  # a holiday has none
    days, impossible = sift(days.filter(has_a_yield), rules)

    terms = [_rates_of_term(days, name, term) for name, term in tenors.items()]
    rejects = gather([unreadable, impossible, *(term.rejects for term in terms)])
    return Sifted(pl.concat(term.rows for term in terms), rejects)


def _rules_against_shifts(tenors: dict[str, Tenor], last_is_empty: pl.Expr) -> list[Rule]:
    """Return rules that reject a row which was pasted under a header with more terms.

    Such a row has each yield to the left of its place, and ends short.
    """
    day = c("date")
    conclusion = "and its last cell is empty: the row's yields have shifted to the left"
    rules = []
    for name, term in tenors.items():
        months = 12 * term.years
        first_quoted = _FIRST_QUOTED.get(round(months, 1))
        if term.market == "US" and first_quoted:
            is_too_early = c(name).is_not_null() & (day < first_quoted)
            reason = f"there was no {months:g}-month bill before {first_quoted:%B %Y}, {conclusion}"
            rules.append(Rule(RejectCode.MALFORMED_ROW, name, is_too_early & last_is_empty, reason))

    *other_names, last_name = tenors
    if len(other_names) > 5 and tenors[last_name] == Tenor("US", "par", 30):
        had_a_long_bond = (day.dt.year() > 1977) & ~day.is_between(*_NO_LONG_BOND)
        has_all_others = pl.all_horizontal(c(other_names).is_not_null())
        reason = f"has every other term, {conclusion}, or it is cut short"
        rules.append(Rule(RejectCode.MALFORMED_ROW, "date", has_all_others & had_a_long_bond & last_is_empty, reason))
    return rules


def _rules_against_fractions(tenors: dict[str, Tenor]) -> list[Rule]:
    """Return rules that reject a row whose yields are all tiny, unless they could be real.

    Short yields have been near zero, but are published with two decimals. Long ones have never been near zero.
    """
    all_are_tiny = pl.max_horizontal(c(tenors).abs()) < _FRACTION_BELOW
    reason = "looks like a fraction, and yields are in percent: write 3.22 for 3.22%"
    rules = []
    for name, term in reversed(tenors.items()):
        if term.in_fractions:
            continue
        if term.years >= 5:
            cannot_be_real = c(name).is_not_null()
        else:
            cannot_be_real = c(name) != c(name).round(2)
        rules.append(Rule(RejectCode.IMPLAUSIBLE, name, all_are_tiny & cannot_be_real, reason))
    return rules


def _rates_of_term(days: pl.DataFrame, name: str, term: Tenor) -> Sifted:
    """Return a row for each yield in one column, in percent, and reject those that cannot be right."""
    if term.in_fractions:
        rate_pct = (100 * c(name)).round(8)
        limits = "-0.05 and 0.25, as a fraction"
    else:
        rate_pct = c(name)
        limits = "-5 and 25%"
    rules = [Rule(RejectCode.OUT_OF_RANGE, name, ~rate_pct.is_between(-5, 25), f"is not between {limits}")]
    if term.years >= 5:
        is_tiny = rate_pct.abs() < _FRACTION_BELOW
        rules.append(Rule(RejectCode.IMPLAUSIBLE, name, is_tiny, "is too near zero; is it a fraction or a gap?"))
    cells, impossible = sift(days.select("line", "date", name).drop_nulls(name), rules)
    rows = cells.select(
        "date", market=pl.lit(term.market), kind=pl.lit(term.kind), term_years=term.years, rate_pct=rate_pct
    )
    return Sifted(rows, impossible)
