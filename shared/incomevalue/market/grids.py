"""Makes the grids of ages and guarantees that implied mortality is fitted to."""

import polars as pl

from incomevalue.market.ages import GRID_AGES
from incomevalue.market.averages import average_cells, without_extremes
from incomevalue.market.quotes import DAY, FOR_INDICES

#: A cell needs this many quotes for any to be left once the best and the worst are dropped.
FEWEST_TO_TRIM = 3
_FEWEST_GUARANTEES = 4


def quote_grids(quotes: pl.DataFrame) -> pl.DataFrame:
    """Average the single-life cells, without the best and the worst quote wherever there are three or more."""
    single = quotes.filter(FOR_INDICES, pl.col("joint_sex").is_null())
    return average_cells(single, lambda rank, count: without_extremes(rank, count) | (count < FEWEST_TO_TRIM))


def full_grid_days(grids: pl.DataFrame) -> pl.DataFrame:
    """Return the days and markets on which both sexes have four guarantees or more at each of `GRID_AGES`."""
    guarantees = grids.filter(pl.col("age").is_in(GRID_AGES)).group_by(*DAY, "sex", "age").len()
    well_quoted = guarantees.filter(pl.col("len") >= _FEWEST_GUARANTEES)
    full_days = well_quoted.group_by(DAY).len().filter(len=2 * len(GRID_AGES))
    return full_days.select(DAY).sort(DAY)
