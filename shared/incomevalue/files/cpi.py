"""A monthly consumer price index, as FRED or Statistics Canada gives it, or as two plain columns."""

from datetime import date

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import Table, holding
from incomevalue.market.quotes import MARKETS
from incomevalue.rejects import Rule, Sifted, gather, sift

_MARKET_OF = {"cpiaucns": "US", "cpi2002100": "CA", "v41690973": "CA"}
_MONTH = Column("month", "date", years=(99, 1), aliases=("date", "observation_date", "ref_date"))
_LEVEL = Column("level", "number", aliases=("value", "cpi", *_MARKET_OF))
_VECTOR = Column("vector", "text")
_ALL_ITEMS = "v41690973"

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
    Rule("month", pl.col("month").is_null(), "is empty"),
    Rule("level", pl.col("level") <= 0, "must be above zero"),
    Rule("level", _jumps(-1).fill_null(_jumps(1)) & _jumps(1).fill_null(True), "is over 15% from the months beside it"),
)


def is_header(keys: list[str]) -> bool:
    plain = sum(map(bool, keys)) <= 4
    return holding([_MONTH], 1)(keys) and holding([_LEVEL], 1)(keys) and (plain or "vector" in keys)


def read_cpi(table: Table, options: ReadOptions, market_given: str | None) -> Sifted:
    """A row for each month that has a level. What the file shows of its market outranks what is given."""
    rows, unreadable = read_all_cells(table, (_MONTH, _LEVEL, _VECTOR), options, date.today())
    market = next((_MARKET_OF[name] for name in table.keys if name in _MARKET_OF), None)
    if "vector" in rows.columns:
        rows, market = rows.filter(pl.col("vector").str.to_lowercase() == _ALL_ITEMS), "CA"
        if rows.is_empty():
            raise InputError(f"{table.name}: lacks the all-items series for Canada, {_ALL_ITEMS}")
    rows = rows.drop_nulls("level").with_columns(pl.col("month").dt.month_start())
    months = rows["month"].drop_nulls()
    if months.is_duplicated().any():
        raise InputError(f"{table.name}: has two values for {months.filter(months.is_duplicated())[0]:%B %Y}")
    if months.len() > 2 and months.dt.month().n_unique() == 1:
        raise InputError(
            f"{table.name}: every date is in one month of the year; is it yearly, or are day and month swapped?"
        )
    market = market or _recognised(rows) or (market_given or "").upper()
    if market not in MARKETS:
        raise InputError(f"{table.name}: cannot tell whose price index this is; give --market US or CA")
    rows, impossible = sift(rows.sort("month"), _RULES)
    return Sifted(rows.with_columns(market=pl.lit(market)), gather([unreadable, impossible]))


def _recognised(rows: pl.DataFrame) -> str | None:
    levels = dict(rows.select("month", "level").iter_rows())
    for market, januaries in _JANUARIES.items():
        matches = [
            abs(levels[day] - level) < 0.051 for y, level in januaries.items() if (day := date(y, 1, 1)) in levels
        ]
        if matches and all(matches):
            return market
    return None
