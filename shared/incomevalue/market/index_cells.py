"""Picks out the averaged cells that an index is made from, as annuity factors."""

from typing import Literal, get_args

import polars as pl

from incomevalue.market.quotes import DAY

c = pl.col
#: Whose annuity an index is for, as the index's name has it. `joint` is a man and a woman.
Lives = Literal["male", "female", "joint"]
ALL_LIVES: tuple[Lives, ...] = get_args(Lives)


def cell_factors(
    cells: pl.DataFrame, lives: Lives, age: int, certain_years: int, joint_age: int | None = None
) -> pl.DataFrame:
    """Return one cell's annuity `factor`, the price of a dollar a year, on each day that it is quoted.

    In a couple the man is of `age`, and so is the woman unless `joint_age` is given. `carriers` counts all who quoted.
    """
    is_single = c("joint_sex").is_null()
    is_for: dict[Lives, pl.Expr] = {
        "male": is_single & (c("sex") == "M"),
        "female": is_single & (c("sex") == "F"),
        "joint": (c("sex") == "M") & (c("joint_sex") == "F") & (c("joint_age") == (joint_age or age)),
    }
    chosen = cells.filter(is_for[lives], age=age, certain_years=certain_years)
    return chosen.select(*DAY, "made_up", carriers="quoted", factor=1 / c("payout"))


def side_by_side(**cells: pl.DataFrame) -> pl.DataFrame:
    """Join several results of `cell_factors` on the days that they all have, with each factor under its keyword.

    `carriers` is the fewest that any of the cells has.
    """
    rows = pl.concat(cell.with_columns(name=pl.lit(name)) for name, cell in cells.items())
    factors = [c("factor").filter(c("name") == name).first().alias(name) for name in cells]
    by_day = rows.group_by(DAY).agg(c("made_up").any(), c("carriers").min(), *factors)
    return by_day.drop_nulls(list(cells))
