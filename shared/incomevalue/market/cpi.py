"""Holds consumer price indices, and works out rates of inflation from them."""

from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.market.quotes import MARKETS

c = pl.col
CPI = pl.Schema({"market": pl.Enum(MARKETS), "month": pl.Date(), "level": pl.Float64(), "received": pl.Int64()})
CPI_KEY = ["market", "month"]

#: A month's index is published around the middle of the next month. We count it as known from this day of that month.
_KNOWN_FROM_DAY = 20
#: A month's index is current until the end of so many months after its own.
MAX_MONTHS_OLD = 6


class CpiRate(NamedTuple):
    """Holds the change in prices, as a fraction, over the 12 months up to `month`."""

    month: date
    rate: float


def change_over(cpi: pl.DataFrame, months: int) -> pl.DataFrame:
    """Return each `month` of one market's index, with its `change` over so many months.

    A month is left out if the level at either end is missing.
    """
    earlier = cpi.select(c("month").dt.offset_by(f"{months}mo"), earlier_level="level")
    return cpi.join(earlier, on="month").select("month", change=c("level") / c("earlier_level") - 1).sort("month")


def current_rate(cpi: pl.DataFrame, on: date) -> CpiRate | None:
    """Return the latest 12-month change in US prices that was known on a date, or None if none is recent enough."""
    known_from = c("month").dt.offset_by(f"1mo{_KNOWN_FROM_DAY - 1}d")
    too_old_from = c("month").dt.offset_by(f"{MAX_MONTHS_OLD + 1}mo")
    current = change_over(cpi.filter(market="US"), 12).filter(known_from <= on, too_old_from > on)
    if current.is_empty():
        return None
    return CpiRate(*current.row(-1))
