"""This module adds up dollar amounts without the error of floating point."""

from collections.abc import Sequence

import polars as pl


def total_of(names: Sequence[str]) -> pl.Expr:
    """Add up each of these columns exactly, in cents. The total of a column that is wholly empty is empty."""
    amounts = pl.col(names)
    cents = (amounts * 100).round().cast(pl.Int128).sum()
    return pl.when(amounts.count() > 0).then((cents.cast(pl.Float64) / 100).round(2))
