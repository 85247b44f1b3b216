"""Weekly series."""

from datetime import date

import polars as pl


def weekly(values: pl.DataFrame, today: date) -> pl.DataFrame:
    """Each index's last value in each week that ends on a Wednesday, under that Wednesday's date, once it has come."""
    wednesday = pl.col("date") + pl.duration(days=(10 - pl.col("date").dt.weekday()) % 7)
    return (
        values.sort("date")
        .with_columns(date=wednesday, quote_date="date")
        .filter(pl.col("date") <= today)
        .unique(["date", "market", "index"], keep="last")
        .sort("date", "market", "index")
    )
