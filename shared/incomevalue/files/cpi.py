"""A monthly consumer price index, as the BLS, FRED, Statistics Canada or the Bank of Canada gives it, or plain."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.arguments import argument
from incomevalue.columns import Column
from incomevalue.errors import (
    AmbiguityError,
    FormatError,
)
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import Table, holding, key
from incomevalue.market.quotes import MARKETS
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, not_after, sift

#: All items, not seasonally adjusted: what indexed contracts follow.
_MARKET_OF = {"cpiaucns": "US", "cuur0000sa0": "US", "cpi2002100": "CA", "v41690973": "CA"}
_WANTED = "all items, not seasonally adjusted: CUUR0000SA0 (FRED's CPIAUCNS) for the US, or v41690973 for Canada"
_MONTH = Column("month", "date", years=(99, 1), aliases=("date", "observation_date", "ref_date", "reference_period"))
_LEVEL = Column(
    "level", "number", aliases=("value", "cpi", "index", "cpi_u", "cpi_index", "total_cpi", "all_items", *_MARKET_OF)
)
_SERIES = Column("series", "text", aliases=("vector", "series_id"))
_NOT_THE_INDEX = re.compile(r"(?i)(percent\w*|%|net) change|(?<!not )(?<!not)seasonally adjusted")
_YEAR, _PERIOD = Column("year", "text"), Column("period", "text")
_MONTH_NAMES = "|".join(f"{name[:3]}(?:{name[3:]}|t)?".lower() for name in calendar.month_name[1:])

#: January levels, by which a file with plain headers is recognised. Neither series is ever revised.
_JANUARIES = {
    "US": {1960: 29.3, 1980: 77.8, 1990: 127.4, 2000: 168.8, 2010: 216.687, 2020: 257.971, 2025: 317.671},
    "CA": {1960: 15.5, 1980: 41.8, 1990: 76.7, 2000: 93.5, 2010: 115.1, 2020: 136.8},
}


def _jumps(step: int) -> pl.Expr:
    """Whether the level is far from the next or the last month's; null if that month is missing."""
    month, level = pl.col("month"), pl.col("level")
    return pl.when(month.shift(-step) == month.dt.offset_by(f"{step}mo")).then(
        (level / level.shift(-step)).log().abs() > 0.15
    )


_RULES = (
    Rule(RejectCode.MISSING, "month", pl.col("month").is_null(), "is empty"),
    Rule(RejectCode.OUT_OF_RANGE, "level", pl.col("level") <= 0, "must be above zero"),
    Rule(
        RejectCode.IMPLAUSIBLE,
        "level",
        _jumps(-1).fill_null(_jumps(1)) & _jumps(1).fill_null(True),
        "is over 15% from the months beside it",
    ),
)


def months_across(cells: list[str]) -> dict[str, str]:
    """The columns headed by a month, such as `Jan` or `January 2020`, by their names in a chunk."""
    pattern = rf"(?:{_MONTH_NAMES})(?:\d\d|\d{{4}})?|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:01(?:0{{6}})?)?"
    return {str(place): cell for place, cell in enumerate(cells) if re.fullmatch(pattern, key(cell))}


def is_header(cells: list[str]) -> bool:
    keys = [key(cell) for cell in cells]
    if len(months_across(cells)) >= 2:
        return "year" in keys or keys[0].startswith(("products", "referenceperiod", "seriesid"))
    dated = holding([_MONTH], 1)(cells) or holding([_YEAR, _PERIOD], 2)(cells)
    known = sum(map(bool, keys)) <= 4 or holding([_SERIES], 1)(cells) or not _MARKET_OF.keys().isdisjoint(keys)
    return dated and holding([_LEVEL], 1)(cells) and known


def _one_a_row(table: Table) -> tuple[Table, list[str]]:
    """Any of the layouts as `month`, `level` and `series`; and notes."""
    across, found = months_across(table.headers), table.positions([_MONTH, _SERIES, _YEAR, _PERIOD])
    series = pl.col(found["series"]) if "series" in found else pl.lit(None, pl.String)
    year = pl.col(found.get("year", "0")).str.strip_chars().str.strip_suffix(".0")
    if across and "year" in found:
        columns = {place: pl.format(f"{key(name)} {{}}", year) for place, name in across.items()}
    elif across:
        columns, series, found = {place: pl.lit(name) for place, name in across.items()}, pl.col("0"), {"series": "0"}
    else:
        named = [str(place) for place, name in enumerate(table.keys) if name in _MARKET_OF]
        level = named[0] if named else table.positions([_LEVEL])["level"]
        series = pl.lit(table.headers[int(level)]) if named else series
        month = pl.col(found.get("period") or found["month"]).str.strip_chars()
        if "year" in found:  # M13 is the year's average, and S01 a half's
            whole = pl.format("{}-{}", year, month.str.strip_prefix("M"))
            month = pl.when(month.str.contains("^M?[0-9]{1,2}$|^S0")).then(whole).otherwise(month)
            month = pl.when(month.str.contains("^[A-Za-z]+$")).then(month + " " + year).otherwise(month)
        columns = {level: month}

    def chunks() -> Iterator[Sifted]:
        for rows, ragged in table.chunks():
            cells = pl.concat(
                rows.select(
                    "line", month.alias("0"), pl.col(place).alias("1"), series.str.strip_chars(" \t\0").alias("2")
                )
                for place, month in columns.items()
            )
            yield Sifted(cells.filter(~pl.col("0").str.contains("-(13|S0.)$").fill_null(False)), ragged)

    notes = table.unused([*found.values(), *columns])
    return replace(table, headers=["month", "level", "series"], chunks=chunks), notes


def _all_items(table: Table) -> tuple[Table, str | None, list[str]]:
    """Only the series that we want, if the file names any; its market; and notes."""
    titled = {key(title.cells[0]): "".join(title.cells[1:]).strip() for title in table.titles}
    if _NOT_THE_INDEX.search(table.title) and "series" not in titled:  # the Bank of Canada's notes describe many series
        raise FormatError(f"{table.name}: its title says that it has changes, or adjusted figures; we need {_WANTED}")
    if key(titled.get("geography", "canada")).rstrip("0123456789").removesuffix("map") != "canada":
        raise FormatError(f"{table.name}: is the price index of {titled['geography']}; we need {_WANTED}")
    names = [name for rows, _ in table.chunks() for name in rows["2"].drop_nulls().unique(maintain_order=True)]
    named_in_rows = bool(names)
    names = list(dict.fromkeys(names or re.findall(r"\bC[UW][US][RS]\d{4}\w+", table.title)))
    wanted = next((name for name in names if key(name) in _MARKET_OF or re.fullmatch(r"allitems\d*", key(name))), None)
    if names and wanted is None:
        raise FormatError(f"{table.name}: has the series {', '.join(names[:5])}; we need {_WANTED}")
    if wanted is None:
        return table, None, []

    def chunks() -> Iterator[Sifted]:
        for rows, ragged in table.chunks():
            ragged = ragged.clear() if "geography" in titled else ragged  # its units and footnotes are short rows
            yield Sifted(rows.filter(pl.col("2") == wanted) if named_in_rows else rows, ragged)

    others = [f"{table.name}: only {wanted} is used, of {len(names)} series"] * (len(names) > 1)
    return replace(table, chunks=chunks), _MARKET_OF.get(key(wanted), "CA" if "geography" in titled else None), others


def read_cpi(table: Table, options: ReadOptions, market_given: str | None, today: date) -> tuple[Sifted, list[str]]:
    """A row for each month that has a level, and notes. What the file shows of its market outranks what is given."""
    table, unused = _one_a_row(table)
    table, market, others = _all_items(table)
    rows, unreadable = read_all_cells(table, (_MONTH, replace(_LEVEL, stands_alone=True)), options, today)
    rows = rows.drop_nulls("level").with_columns(pl.col("month").dt.month_start())
    months = rows["month"].drop_nulls()
    if months.is_duplicated().any():
        raise FormatError(f"{table.name}: has two values for {months.filter(months.is_duplicated())[0]:%B %Y}")
    if months.len() > 2 and months.dt.month().n_unique() == 1:
        raise FormatError(
            f"{table.name}: every date is in one month of the year; is it yearly, or are day and month swapped?"
        )
    if (recent := rows.filter(pl.col("month").dt.year() > 1980)["level"]).len() and (recent < 20).all():
        raise FormatError(f"{table.name}: these look like rates of inflation; we need the index itself: {_WANTED}")
    market = market or _recognised(rows) or market_given
    if market not in MARKETS:
        advice = f"give {argument('market', 'US', 'CA')}"
        raise AmbiguityError(f"{table.name}: cannot tell whose price index this is; {advice}", "market")
    rows, impossible = sift(rows.sort("month"), [*_RULES, not_after("month", today)])
    return Sifted(rows.with_columns(market=pl.lit(market)), gather([unreadable, impossible])), unused + others


def _recognised(rows: pl.DataFrame) -> str | None:
    levels = dict(rows.select("month", "level").iter_rows())
    for market, januaries in _JANUARIES.items():
        matches = [
            abs(levels[day] - level) < 0.051 for y, level in januaries.items() if (day := date(y, 1, 1)) in levels
        ]
        if matches and all(matches):
            return market
    return None
