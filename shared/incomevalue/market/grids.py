"""The grids of ages and guarantees that implied mortality is fitted to."""

import polars as pl

from incomevalue.market.quotes import DAY, FOR_INDICES, average_cells, without_extremes

_GRID_AGES = (55, 60, 65, 70, 75, 80)


def quote_grids(quotes: pl.DataFrame) -> pl.DataFrame:
    """The single-life cells, without the best and worst quotes wherever there are three or more."""
    single = quotes.filter(FOR_INDICES, pl.col("joint_sex").is_null())
    return average_cells(single, lambda rank, count: without_extremes(rank, count) | (count < 3))


def full_grid_days(grids: pl.DataFrame) -> pl.DataFrame:
    """The days and markets on which both sexes have four guarantees or more at each age from 55 to 80."""
    rich = grids.filter(pl.col("age").is_in(_GRID_AGES)).group_by(*DAY, "sex", "age").len().filter(pl.col("len") >= 4)
    return rich.group_by(DAY).len().filter(len=2 * len(_GRID_AGES)).select(DAY).sort(DAY)
