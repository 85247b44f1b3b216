"""The payout annuity yield (CANNEX, PAY Index methodology, January 2014)."""

import polars as pl

from incomevalue.market.quotes import DAY, FOR_INDICES, average_cells, without_extremes

#: In the interpolation, the share of the joint-life factor that comes from the couple aged 65.
_WEIGHT_OF_65 = 0.33
PAY_YEARS = 5
IN_ONTARIO = (pl.col("market") != "CA") | (pl.col("region") == "ON").fill_null(True)


def pick(cells: pl.DataFrame, who: str, age: int, certain_years: int, joint_age: int | None = None) -> pl.DataFrame:
    """One cell on each day, with its annuity `factor`. A joint cell is a man and a woman."""
    c = pl.col
    lives = c("joint_sex").is_null() & (c("sex") == who[0].upper())
    if who == "joint":
        lives = (c("sex") == "M") & (c("joint_sex") == "F") & (c("joint_age") == (joint_age or age))
    chosen = cells.filter(lives, age=age, certain_years=certain_years)
    return chosen.select(*DAY, "made_up", carriers="quoted", factor=1 / c("payout"))


def side_by_side(**cells: pl.DataFrame) -> pl.DataFrame:
    """The days on which all the cells are quoted, with each one's factor under its name."""
    rows = pl.concat(cell.with_columns(name=pl.lit(name)) for name, cell in cells.items())
    factors = (pl.col("factor").filter(pl.col("name") == name).first().alias(name) for name in cells)
    return rows.group_by(DAY).agg(pl.col("made_up").any(), pl.col("carriers").min(), *factors).drop_nulls(list(cells))


def pay_index(quotes: pl.DataFrame, years: int = PAY_YEARS) -> pl.DataFrame:
    """The three yields, with the best and worst quotes dropped. On another guarantee than PAY's, the names say so."""
    c = pl.col
    cells = average_cells(quotes.filter(FOR_INDICES, IN_ONTARIO, certain_years=years), without_extremes)
    quoted = pick(cells, "joint", 70, years, joint_age=65)

    six = side_by_side(
        **{f"{who}{age}": pick(cells, who, age, years) for who in ("male", "female", "joint") for age in (65, 70)}
    )
    first_death = {age: c(f"male{age}") + c(f"female{age}") - c(f"joint{age}") for age in (65, 70)}
    blended = _WEIGHT_OF_65 * first_death[65] + (1 - _WEIGHT_OF_65) * first_death[70]
    interpolated = six.join(quoted, on=DAY, how="anti").with_columns(factor=c("male70") + c("female65") - blended)

    ending = f"-certain-{years}" * (years != PAY_YEARS)
    return pl.concat(
        rows.select(
            *DAY, "made_up", "carriers", index=pl.lit(name + ending), value_pct=100 / c("factor"), interpolated=made
        )
        for name, rows, made in (
            ("pay-male-70", pick(cells, "male", 70, years), False),
            ("pay-female-65", pick(cells, "female", 65, years), False),
            ("pay-joint-70-65", quoted, False),
            ("pay-joint-70-65", interpolated.filter(c("factor") > 0), True),
        )
    )
