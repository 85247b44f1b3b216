"""Calculates PAY, the payout annuity yield (CANNEX, PAY Index methodology, January 2014)."""

import polars as pl

from incomevalue.market.ages import PAY_FEMALE_AGE, PAY_MALE_AGE
from incomevalue.market.averages import average_cells, without_extremes
from incomevalue.market.index_cells import ALL_LIVES, cell_factors, side_by_side
from incomevalue.market.quotes import DAY, FOR_INDICES

c = pl.col
#: PAY's own guarantee, in years, and the longest that may be asked for in its place.
PAY_YEARS, MAX_PAY_YEARS = 5, 40
#: Canadian PAY takes only Ontario's quotes. A quote that names no region is taken.
IN_ONTARIO = (c("market") != "CA") | (c("region") == "ON").fill_null(True)
#: Picks out PAY, on any guarantee, from a table of index values.
IS_PAY = c("index").str.starts_with("pay-")
#: The paper's "Weight": the share of the first-to-die factor that comes from the younger of the two couples.
_WEIGHT = 0.33


def pay_index(quotes: pl.DataFrame, years: int = PAY_YEARS) -> pl.DataFrame:
    """Return the male, female and joint yields on each day, with the best and the worst quote of each cell dropped.

    On another guarantee than PAY's own, the indices' names say so.
    """
    cells = average_cells(quotes.filter(FOR_INDICES, IN_ONTARIO, certain_years=years), without_extremes)
    male = cell_factors(cells, "male", PAY_MALE_AGE, years)
    female = cell_factors(cells, "female", PAY_FEMALE_AGE, years)
    quoted_joint = cell_factors(cells, "joint", PAY_MALE_AGE, years, joint_age=PAY_FEMALE_AGE)
    interpolated_joint = _interpolated_joint(cells, years).join(quoted_joint, on=DAY, how="anti")

    suffix = "" if years == PAY_YEARS else f"-certain-{years}"
    joint_name = f"pay-joint-{PAY_MALE_AGE}-{PAY_FEMALE_AGE}{suffix}"
    return pl.concat(
        [
            _as_index(male, f"pay-male-{PAY_MALE_AGE}{suffix}"),
            _as_index(female, f"pay-female-{PAY_FEMALE_AGE}{suffix}"),
            _as_index(quoted_joint, joint_name),
            _as_index(interpolated_joint, joint_name, interpolated=True),
        ]
    )


def _interpolated_joint(cells: pl.DataFrame, years: int) -> pl.DataFrame:
    """Return the couple's factor by the paper's "Historical Joint Life Methodology", on each day that allows it.

    That needs six cells: a man, a woman and a couple of one age, at each of PAY's two ages.
    """
    younger, older = PAY_FEMALE_AGE, PAY_MALE_AGE
    six_cells = {}
    for lives in ALL_LIVES:
        for age in (younger, older):
            six_cells[f"{lives}{age}"] = cell_factors(cells, lives, age, years)

    def first_to_die(age: int) -> pl.Expr:
        return c(f"male{age}") + c(f"female{age}") - c(f"joint{age}")

    couple_first_to_die = _WEIGHT * first_to_die(younger) + (1 - _WEIGHT) * first_to_die(older)
    couple_last_to_die = c(f"male{older}") + c(f"female{younger}") - couple_first_to_die
    return side_by_side(**six_cells).with_columns(factor=couple_last_to_die).filter(c("factor") > 0)


def _as_index(factors: pl.DataFrame, name: str, *, interpolated: bool = False) -> pl.DataFrame:
    return factors.select(
        *DAY, "made_up", "carriers", index=pl.lit(name), value_pct=100 / c("factor"), interpolated=interpolated
    )
