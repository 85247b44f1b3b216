"""Spells out dates that are only a number.

20075 is in 1954 to Excel, in 2014 to SAS and in 2020 as YYDDD, so the user must say which format a file has.
"""

import re
from datetime import date
from typing import get_args

import polars as pl

from incomevalue.files.dates import LAST_YEAR, MONTH_NAMES, NO_DATE
from incomevalue.files.options import DayCount

_DAY_COUNTS = get_args(DayCount)
#: The day that each count starts from. That of `excel` depends on the workbook.
_DAY_ZERO = {"excel1904": date(1904, 1, 1), "sas": date(1960, 1, 1), "unix": date(1970, 1, 1)}
#: The parts of a format such as CYYDDD. Each stands before any shorter one that it contains.
_FORMAT_PART = re.compile("YYYY|CYY|YY|MM|DDD|DD")
#: A number of up to seven digits, which is too short to be YYYYMMDD.
_SHORT_NUMBER = r"^-?0*[0-9]{1,7}([.][0-9]*)?$"
#: A number of up to five digits, which may have a time of day as its fraction: 43905, -2336, 43905.5.
_DAY_COUNT = r"^-?0*[0-9]{1,5}(\.[0-9]*)?$"
#: A whole number, with its digits captured apart from any zeros before them and any .0 after them.
_WHOLE_NUMBER = r"^0*([0-9]+)(?:\.0+)?$"


def spell_out_dates(cells: pl.Series, date_format: str, excel_day_zero: date) -> pl.Series:
    """Rewrite the numbers that have this format as dates that can be read. Fillers and other text stay as they are.

    A number that does not fit is given the format's name, so that it cannot be read in any other way.
    `excel_day_zero` is what `excel` counts from, which a workbook says for itself.
    """
    cell = pl.col("cell")
    text = cell.str.strip_chars(" \t'=\"")  # a spreadsheet's ways to keep digits as text
    if date_format in _DAY_COUNTS:
        day_zero = _DAY_ZERO.get(date_format, excel_day_zero)
        as_a_date = _from_day_count(text, day_zero, from_a_spreadsheet=date_format.startswith("excel"))
    else:
        as_a_date = _from_digits(text, date_format)
    as_a_misfit = pl.when(text.str.contains(_SHORT_NUMBER)).then(_misfit(text, date_format))

    is_a_filler = text.str.contains(NO_DATE)
    if date_format == "YYDDD" or date_format in _DAY_COUNTS:  # 0001-01-01 in full is not the number 10101
        is_a_filler = is_a_filler | text.str.contains("^0?00010101$")
    rewritten = pl.when(~is_a_filler).then(pl.coalesce(as_a_date, as_a_misfit))

    distinct = cells.unique().to_frame("cell").with_columns(rewritten=pl.coalesce(rewritten, cell))
    every_cell = cells.to_frame("cell").join(distinct, on="cell", how="left", maintain_order="left")
    return every_cell["rewritten"].alias(cells.name)


def _misfit(text: pl.Expr, date_format: str) -> pl.Expr:
    return text + f" as {date_format}"


def _from_day_count(text: pl.Expr, day_zero: date, *, from_a_spreadsheet: bool) -> pl.Expr:
    """Write a count of days as a date such as 2020-03-15. The result is null for any other text."""
    days = pl.when(text.str.contains(_DAY_COUNT)).then(text).cast(pl.Float64, strict=False)
    if from_a_spreadsheet:
        days = pl.when(days > LAST_YEAR).then(days)
    return (pl.lit(day_zero) + pl.duration(days=days.floor().cast(pl.Int64))).cast(pl.String)


def _from_digits(text: pl.Expr, date_format: str) -> pl.Expr:
    """Write a number that has a format such as CYYDDD as a date, and mark one that does not fit.

    The result is null for what is no whole number, and for a longer YYYYMMDD, which can be read as it is.
    """
    digits = text.str.extract(_WHOLE_NUMBER).str.zfill(len(date_format))
    parts = {part[0]: digits.str.slice(part.start(), len(part[0])) for part in _FORMAT_PART.finditer(date_format)}
    as_a_date = _with_short_year(parts) if "YY" in parts else _with_full_year(parts)
    misfit = _misfit(text, date_format)
    fits = digits.str.len_bytes() == len(date_format)
    is_in_full = digits.str.len_bytes() == len("YYYYMMDD")
    return pl.when(fits).then(pl.coalesce(as_a_date, misfit)).when(~is_in_full).then(misfit)


def _with_full_year(parts: dict[str, pl.Expr]) -> pl.Expr:
    """Write the date like `2020-03-15`."""
    if "YYYY" in parts:
        year = parts["YYYY"]
    else:
        year = (1900 + parts["CYY"].cast(pl.Int64)).cast(pl.String)
    if "DDD" in parts:
        return (year + parts["DDD"]).str.to_date("%Y%j", strict=False).cast(pl.String)
    return pl.format("{}-{}-{}", year, parts["MM"], parts["DD"])


def _with_short_year(parts: dict[str, pl.Expr]) -> pl.Expr:
    """Write the date like `15 mar 20`, so that its century is settled as that of any year of two digits."""
    if "DDD" in parts:  # the two centuries have the same leap years, but for 1900, which is too early for any date
        return ("20" + parts["YY"] + parts["DDD"]).str.to_date("%Y%j", strict=False).dt.strftime("%d %b %y")
    month_names = {f"{number:02}": name[:3] for number, name in enumerate(MONTH_NAMES, 1)}
    return pl.format("{} {} {}", parts["DD"], parts["MM"].replace(month_names), parts["YY"])
