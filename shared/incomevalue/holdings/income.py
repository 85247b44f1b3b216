"""This module works out what a position's contracts have paid, and what they are about to pay."""

import polars as pl

from incomevalue.actuarial.income import with_income
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.position import Position

c = pl.col


def payouts_and_income(position: Position) -> pl.DataFrame:
    """Return each payout of the position, with the engine's figures as of its contract's `valuation_date`."""
    dates = position.contracts.select(*KEY, "valuation_date")
    payouts = position.terms.payouts.join(dates, on=KEY, maintain_order="left")
    basis = load_basis(STANDARD_BASIS)
    if payouts.is_empty():  # the result must still have its columns
        return with_income(payouts, position.on, basis)
    by_date = payouts.partition_by("valuation_date", as_dict=True)
    return pl.concat(with_income(same_date, day, basis) for (day,), same_date in by_date.items())


def with_income_totals(contracts: pl.DataFrame, payouts: pl.DataFrame) -> pl.DataFrame:
    """Add each contract's `payments_received` and `next_12_months`. Each is empty if any of its payouts lacks it."""
    figures = c("payments_received", "next_12_months")
    totals = payouts.group_by(KEY).agg(pl.when(figures.null_count() == 0).then(figures.sum().round(2)))
    # A PFF may show that a contract has ended before any PVF gives the cause.
    has_ended = c("income_value").eq_missing(0)
    return contracts.join(totals, on=KEY, how="left", maintain_order="left").with_columns(
        next_12_months=pl.when(has_ended).then(0.0).otherwise("next_12_months")
    )
