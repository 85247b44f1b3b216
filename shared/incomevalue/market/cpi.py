"""Consumer price indices."""

from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.market.quotes import MARKETS

CPI = pl.Schema({"market": pl.Enum(MARKETS), "month": pl.Date(), "level": pl.Float64(), "received": pl.Int64()})
CPI_KEY = ["market", "month"]

#: A month's index is published around the middle of the next. We count it as known from this day.
_KNOWN_FROM_DAY = 20
MAX_MONTHS_OLD = 6


class CpiRate(NamedTuple):
    month: date
    rate: float


def change_over(cpi: pl.DataFrame, months: int) -> pl.DataFrame:
    """`month` and `change` for one market's series, leaving out a month if either end is missing."""
    earlier = cpi.select(pl.col("month").dt.offset_by(f"{months}mo"), before="level")
    return cpi.join(earlier, on="month").select("month", change=pl.col("level") / pl.col("before") - 1).sort("month")


def current_rate(cpi: pl.DataFrame, on: date) -> CpiRate | None:
    """The latest 12-month change in US prices that was known on a date."""
    month = pl.col("month")
    known = change_over(cpi.filter(market="US"), 12).filter(
        month.dt.offset_by(f"1mo{_KNOWN_FROM_DAY - 1}d") <= on, month.dt.offset_by(f"{MAX_MONTHS_OLD + 1}mo") > on
    )
    return CpiRate(*known.row(-1)) if known.height else None
