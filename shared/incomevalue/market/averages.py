"""Averages the carriers' quotes in each cell. A cell is one kind of contract, in one market, on one day."""

from collections.abc import Callable

import polars as pl

from incomevalue.market.quotes import CELL, IS_AVERAGE, PAYOUT, TIMED_CELL

c = pl.col


def average_cells(
    quotes: pl.DataFrame, keep: Callable[[pl.Expr, pl.Expr], pl.Expr], *, of_prices: bool = False
) -> pl.DataFrame:
    """Return a row for each cell, with its average `payout`, how many `carriers` were averaged and how many `quoted`.

    `keep(rank, count)` chooses among a cell's `count` carriers, which are ranked from 1 for the best income. With
    `of_prices` their premiums are averaged, and not their incomes. A market average is used as it is, in place of the
    cell's carriers, and has null counts.
    """
    preferring_averages = quotes.filter(IS_AVERAGE | ~IS_AVERAGE.any().over(CELL))
    offers = _ranked_by_carrier(_with_the_usual_timing(preferring_averages))
    payout = 1 / (1 / c("payout")).mean() if of_prices else c("payout").mean()
    has_carriers = ~IS_AVERAGE.any()
    return (
        offers.filter(IS_AVERAGE | keep(c("rank"), c("quoted")))
        .group_by(TIMED_CELL)
        .agg(
            payout=payout,
            carriers=pl.when(has_carriers).then(pl.len().cast(pl.Int32)),
            quoted=pl.when(has_carriers).then(c("quoted").first()),
            made_up=c("made_up").any(),
        )
        .sort(CELL)
    )


def without_extremes(rank: pl.Expr, count: pl.Expr) -> pl.Expr:
    """Keep all of a cell's carriers but the best and the worst, for `average_cells`."""
    return (rank > 1) & (rank < count)


def _with_the_usual_timing(quotes: pl.DataFrame) -> pl.DataFrame:
    """Keep each cell's quotes that have its most usual time to the first payment or, in a tie, the soonest."""
    counted = quotes.with_columns(same_timing=pl.len().over(TIMED_CELL))
    most_usual = counted.filter(c("same_timing") == c("same_timing").max().over(CELL))
    return most_usual.filter(c("first_payment_months") == c("first_payment_months").min().over(CELL))


def _ranked_by_carrier(quotes: pl.DataFrame) -> pl.DataFrame:
    """Return one `payout` for each carrier in each cell, the mean of those in its latest file, with its `rank`."""
    latest = quotes.filter(c("received") == c("received").max().over(*CELL, "carrier"))
    mean_payout = PAYOUT.sort().mean()  # sorted, so that the order of the rows cannot change the last digit
    return (
        latest.group_by(*TIMED_CELL, "carrier")
        .agg(payout=mean_payout, made_up=c("made_up").any())
        .sort("payout", descending=True)
        .with_columns(rank=pl.int_range(1, pl.len() + 1).over(CELL), quoted=pl.len().over(CELL).cast(pl.Int32))
    )
