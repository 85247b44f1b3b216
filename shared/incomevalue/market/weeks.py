"""Turns daily index values into a weekly series."""

from datetime import date

import polars as pl

_WEDNESDAY = 3  # polars counts Monday as 1


def weekly(values: pl.DataFrame, today: date) -> pl.DataFrame:
    """Return each index's last value in each week that ends on a Wednesday.

    `date` becomes that Wednesday, and `quote_date` keeps the value's own. A week has no row until its Wednesday comes.
    """
    days_to_wednesday = (_WEDNESDAY + 7 - pl.col("date").dt.weekday()) % 7
    return (
        values.sort("date")
        .with_columns(date=pl.col("date") + pl.duration(days=days_to_wednesday), quote_date="date")
        .filter(pl.col("date") <= today)
        .unique(["date", "market", "index"], keep="last")
        .sort("date", "market", "index")
    )
