"""What a position's contracts have paid, and are about to."""

import polars as pl

from incomevalue.actuarial.income import with_income
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.position import Position

c = pl.col


def payouts_and_income(position: Position) -> pl.DataFrame:
    """Each payout of the position, with the engine's figures as of its contract's `valuation_date`."""
    rows = position.terms[0].join(position.contracts.select(*KEY, "valuation_date"), on=KEY, maintain_order="left")
    by_date = rows.partition_by("valuation_date", as_dict=True) or {(position.on,): rows}
    return pl.concat(with_income(theirs, day, load_basis(STANDARD_BASIS)) for (day,), theirs in by_date.items())


def with_their_income(contracts: pl.DataFrame, payouts: pl.DataFrame) -> pl.DataFrame:
    """With `payments_received` and `next_12_months` where each of their payouts has them."""
    figures = c("payments_received", "next_12_months")
    sums = payouts.group_by(KEY).agg(pl.when(figures.null_count() == 0).then(figures.sum().round(2)))
    ended = c("income_value").eq_missing(0)  # a PFF may say so before any PVF gives the cause
    return contracts.join(sums, on=KEY, how="left", maintain_order="left").with_columns(
        next_12_months=pl.when(ended).then(0.0).otherwise("next_12_months")
    )
