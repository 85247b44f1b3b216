"""Reads a monthly consumer price index.

The file may be as the BLS, FRED, Statistics Canada or the Bank of Canada gives it, or a plain table of months and
levels.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.arguments import argument
from incomevalue.columns import Column
from incomevalue.errors import AmbiguityError, FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.dates import MONTH_NAMES
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import Table, header_with, key
from incomevalue.market.quotes import MARKETS
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, not_after, sift

c = pl.col
#: The market of each series that indexed contracts follow, by the key of its name: all items, not seasonally adjusted.
_MARKET_OF_SERIES = {"cpiaucns": "US", "cuur0000sa0": "US", "cpi2002100": "CA", "v41690973": "CA"}
_WANTED = "all items, not seasonally adjusted: CUUR0000SA0 (FRED's CPIAUCNS) for the US, or v41690973 for Canada"

_MONTH = Column("month", "date", years=(99, 1), aliases=("date", "observation_date", "ref_date", "reference_period"))
_LEVEL_HEADERS = ("value", "cpi", "index", "cpi_u", "cpi_index", "total_cpi", "all_items", *_MARKET_OF_SERIES)
_LEVEL = Column("level", "number", aliases=_LEVEL_HEADERS)
_SERIES = Column("series", "text", aliases=("vector", "series_id"))
_YEAR = Column("year", "text")
_PERIOD = Column("period", "text")
#: The positions of the columns once a table has one level in a row.
_MONTH_POSITION, _LEVEL_POSITION, _SERIES_POSITION = "0", "1", "2"

#: The words in a title which say that the figures are changes, or are seasonally adjusted.
_NOT_THE_INDEX = re.compile(r"(?i)(percent\w*|%|net) change|(?<!not )(?<!not)seasonally adjusted")
#: The id of any of the BLS's price series, such as CUSR0000SA0.
_BLS_SERIES_ID = r"\bC[UW][US][RS]\d{4}\w+"
#: A month's name in full or in short: september, sep or sept.
_MONTH_NAME = "|".join(f"{name[:3]}(?:{name[3:]}|t)?" for name in MONTH_NAMES)
#: The key of a header that names a month.
_MONTH_HEADER = re.compile(
    rf"""
    (?:{_MONTH_NAME}) (?:\d\d|\d{{4}})?                    # Jan, Jan-20 or January 2020
    | (?:19|20)\d\d (?:0[1-9]|1[0-2]) (?:01 (?:000000)?)?  # 2020-01, 2020-01-01 or 2020-01-01 00:00:00
    """,
    re.VERBOSE,
)
#: A period of the BLS's: a month such as M01, the year's average, M13, or a half's, such as S01.
_NUMBERED_PERIOD = "^M?[0-9]{1,2}$|^S0"
#: An average of the year or of a half, once its period has been joined to its year: 2021-13 or 2021-S01.
_AVERAGE = "-(13|S0.)$"

#: Some January levels, by which a file with plain headers is recognised. Neither series is ever revised.
_JANUARY_LEVELS = {
    "US": {1960: 29.3, 1980: 77.8, 1990: 127.4, 2000: 168.8, 2010: 216.687, 2020: 257.971, 2025: 317.671},
    "CA": {1960: 15.5, 1980: 41.8, 1990: 76.7, 2000: 93.5, 2010: 115.1, 2020: 136.8},
}


def _jumps_to(months_later: int) -> pl.Expr:
    """Tell whether the level is far from that of a neighbouring month. The result is null if that month is missing."""
    has_that_month = c("month").shift(-months_later) == c("month").dt.offset_by(f"{months_later}mo")
    ratio = c("level") / c("level").shift(-months_later)
    return pl.when(has_that_month).then(ratio.log().abs() > 0.15)


#: Whether a level has a month beside it, and is far from each such month.
_STANDS_OUT = _jumps_to(-1).fill_null(_jumps_to(1)) & _jumps_to(1).fill_null(True)
_RULES = (
    Rule(RejectCode.MISSING, "month", c("month").is_null(), "is empty"),
    Rule(RejectCode.OUT_OF_RANGE, "level", c("level") <= 0, "must be above zero"),
    Rule(RejectCode.IMPLAUSIBLE, "level", _STANDS_OUT, "is over 15% from the months beside it"),
)


class _Arrangement(NamedTuple):
    """Says where a publisher's table has its levels, and what month and series each belongs to."""

    #: The month of a level, by the position of each column that holds levels.
    months: dict[str, pl.Expr]
    #: The name of a row's series, which is null if the table names none.
    series: pl.Expr
    #: The positions of the columns that give the months and the series.
    labels: list[str]


class _ChosenSeries(NamedTuple):
    """Holds a table of just the series that we want."""

    table: Table
    #: The series' market, if the file shows it.
    market: str | None
    notes: list[str]


def months_across(cells: list[str]) -> dict[str, str]:
    """Return the headers that name a month, such as `Jan` or `January 2020`, by their positions."""
    return {str(index): cell for index, cell in enumerate(cells) if _MONTH_HEADER.fullmatch(key(cell))}


def is_header(cells: list[str]) -> bool:
    """Tell whether a row is the header of a price index."""
    keys = [key(cell) for cell in cells]
    if len(months_across(cells)) >= 2:
        return "year" in keys or keys[0].startswith(("products", "referenceperiod", "seriesid"))
    has_dates = header_with([_MONTH], 1)(cells) or header_with([_YEAR, _PERIOD], 2)(cells)
    has_levels = header_with([_LEVEL], 1)(cells)
    # Many other tables have a date and a value, so a wide one must also name a series.
    is_narrow = len(keys) - keys.count("") <= 4
    names_a_series = header_with([_SERIES], 1)(cells) or any(name in _MARKET_OF_SERIES for name in keys)
    return has_dates and has_levels and (is_narrow or names_a_series)


def read_cpi(table: Table, options: ReadOptions, market_given: str | None, today: date) -> tuple[Sifted, list[str]]:
    """Return a row for each month that has a level, and notes.

    What the file shows of its market outranks `market_given`.
    """
    table, unused_columns = _one_level_in_a_row(table)
    chosen = _choose_series(table)
    rows, unreadable = read_all_cells(chosen.table, (_MONTH, replace(_LEVEL, stands_alone=True)), options, today)
    rows = rows.drop_nulls("level").with_columns(c("month").dt.month_start())
    _check_is_a_monthly_index(table.name, rows)

    market = chosen.market or _market_by_levels(rows) or market_given
    if market not in MARKETS:
        raise AmbiguityError(
            f"{table.name}: cannot tell whose price index this is; give {argument('market', 'US', 'CA')}",
            option="market",
        )
    rows, impossible = sift(rows.sort("month"), [*_RULES, not_after("month", today)])
    levels = Sifted(rows.with_columns(market=pl.lit(market)), gather([unreadable, impossible]))
    return levels, unused_columns + chosen.notes


def _one_level_in_a_row(table: Table) -> tuple[Table, list[str]]:
    """Rearrange any publisher's table as `month`, `level` and `series`. Return it with a note of unused columns."""
    arrangement = _find_arrangement(table)
    series = arrangement.series.str.strip_chars(" \t\0").alias(_SERIES_POSITION)
    is_an_average = c(_MONTH_POSITION).str.contains(_AVERAGE).fill_null(False)

    def chunks() -> Iterator[Sifted]:
        for rows, malformed in table.chunks():
            levels = pl.concat(
                rows.select("line", month.alias(_MONTH_POSITION), c(position).alias(_LEVEL_POSITION), series)
                for position, month in arrangement.months.items()
            )
            yield Sifted(levels.filter(~is_an_average), malformed)

    notes = table.unused([*arrangement.labels, *arrangement.months])
    return replace(table, headers=["month", "level", "series"], chunks=chunks), notes


def _find_arrangement(table: Table) -> _Arrangement:
    across = months_across(table.headers)
    positions = table.positions([_MONTH, _SERIES, _YEAR, _PERIOD])
    labels = list(positions.values())
    series = c(positions["series"]) if "series" in positions else pl.lit(None, pl.String)
    year = None
    if "year" in positions:
        year = c(positions["year"]).str.strip_chars().str.strip_suffix(".0")

    if across and year is not None:  # years run down, and months across
        months = {position: pl.format(f"{key(header)} {{}}", year) for position, header in across.items()}
        return _Arrangement(months, series, labels)
    if across:  # series run down the first column, and months with their years across
        months = {position: pl.lit(header) for position, header in across.items()}
        return _Arrangement(months, series=c("0"), labels=["0"])

    # Months run down, and one column has the levels. Its header may name the series.
    named = [index for index, name in enumerate(table.keys) if name in _MARKET_OF_SERIES]
    if named:
        level_position = str(named[0])
        series = pl.lit(table.headers[named[0]])
    else:
        level_position = table.positions([_LEVEL])["level"]
    month = c(positions.get("period") or positions["month"]).str.strip_chars()
    if year is not None:
        month = _with_year(month, year)
    return _Arrangement({level_position: month}, series, labels)


def _with_year(period: pl.Expr, year: pl.Expr) -> pl.Expr:
    """Join a period such as `M01` or `January` to its year. Any other text stays as it is."""
    numbered = pl.format("{}-{}", year, period.str.strip_prefix("M"))
    month = pl.when(period.str.contains(_NUMBERED_PERIOD)).then(numbered).otherwise(period)
    return pl.when(month.str.contains("^[A-Za-z]+$")).then(month + " " + year).otherwise(month)


def _choose_series(table: Table) -> _ChosenSeries:
    """Keep only the series that we want, if the file names any. Refuse a file that has only others."""
    title_values = {key(title.cells[0]): "".join(title.cells[1:]).strip() for title in table.titles}
    _check_title(table, title_values)
    is_from_statistics_canada = "geography" in title_values

    names_in_rows: list[str] = []
    for rows, _ in table.chunks():
        names_in_rows += rows[_SERIES_POSITION].drop_nulls().unique(maintain_order=True).to_list()
    names = list(dict.fromkeys(names_in_rows or re.findall(_BLS_SERIES_ID, table.title)))
    if not names:
        return _ChosenSeries(table, market=None, notes=[])
    wanted = next((name for name in names if _is_all_items(name)), None)
    if wanted is None:
        raise FormatError(f"{table.name}: has the series {', '.join(names[:5])}; we need {_WANTED}")

    def chunks() -> Iterator[Sifted]:
        for rows, malformed in table.chunks():
            if names_in_rows:
                rows = rows.filter(c(_SERIES_POSITION) == wanted)
            if is_from_statistics_canada:  # its units and footnotes are short rows
                malformed = malformed.clear()
            yield Sifted(rows, malformed)

    market = _MARKET_OF_SERIES.get(key(wanted))
    if market is None and is_from_statistics_canada:
        market = "CA"
    notes = []
    if len(names) > 1:
        notes.append(f"{table.name}: only {wanted} is used, of {len(names)} series")
    return _ChosenSeries(replace(table, chunks=chunks), market, notes)


def _check_title(table: Table, title_values: dict[str, str]) -> None:
    """Refuse a table whose title shows that it is not the index we want.

    `title_values` gives the rest of each row above the header, by the key of its first cell.
    """
    describes_many_series = "series" in title_values  # as the Bank of Canada's notes do
    if _NOT_THE_INDEX.search(table.title) and not describes_many_series:
        raise FormatError(f"{table.name}: its title says that it has changes, or adjusted figures; we need {_WANTED}")
    if "geography" in title_values:
        region = title_values["geography"]
        without_footnotes = key(region).rstrip("0123456789").removesuffix("map")  # as in `Canada (map) 2`
        if without_footnotes != "canada":
            raise FormatError(f"{table.name}: is the price index of {region}; we need {_WANTED}")


def _is_all_items(series: str) -> bool:
    """Tell whether a series is one that we want. `All-items` may have a footnote's number after it."""
    return key(series) in _MARKET_OF_SERIES or bool(re.fullmatch(r"allitems\d*", key(series)))


def _check_is_a_monthly_index(name: str, rows: pl.DataFrame) -> None:
    months = rows["month"].drop_nulls()
    repeated = months.filter(months.is_duplicated())
    if repeated.len():
        raise FormatError(f"{name}: has two values for {repeated[0]:%B %Y}")
    if months.len() > 2 and months.dt.month().n_unique() == 1:
        raise FormatError(
            f"{name}: every date is in one month of the year; is it yearly, or are day and month swapped?"
        )
    recent_levels = rows.filter(c("month").dt.year() > 1980)["level"]
    if recent_levels.len() and (recent_levels < 20).all():
        raise FormatError(f"{name}: these look like rates of inflation; we need the index itself: {_WANTED}")


def _market_by_levels(rows: pl.DataFrame) -> str | None:
    """Return the market whose known January levels the rows agree with, to one decimal, if they have any of them."""
    levels = dict(rows.select("month", "level").iter_rows())
    for market, known_levels in _JANUARY_LEVELS.items():
        differences = []
        for year, known in known_levels.items():
            january = date(year, 1, 1)
            if january in levels:
                differences.append(abs(levels[january] - known))
        if differences and max(differences) < 0.051:
            return market
    return None
