"""The twelve prices that the Income Annuity Yield Curve is fitted to (position paper, II.C.3)."""

from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.cells import Cell
from incomevalue.errors import InputError
from incomevalue.market.quotes import average_cells, rated_a_or_better

AGES = (55, 70, 85)
FEWEST_CARRIERS, FULL_PANEL = 5, 12
_CELLS = 12

IN_PANEL = (
    (pl.col("market") == "US")
    & pl.col("joint_sex").is_null()
    & pl.col("age").is_in(AGES)
    & pl.col("certain_years").is_in([0, 10])
    & (pl.col("first_payment_months") <= 13)
)


class Price(NamedTuple):
    cell: Cell
    premium: float  # for $1,000 a month
    carriers: int | None  # None for a market average


class Panel(NamedTuple):
    prices: list[Price]
    made_up: bool = False

    @property
    def thin(self) -> bool:
        return len(self.prices) < _CELLS or any((p.carriers or FULL_PANEL) < FULL_PANEL - 2 for p in self.prices)

    def check(self) -> None:
        if missing := [str(age) for age in AGES if all(price.cell.age != age for price in self.prices)]:
            raise InputError(
                f"no cell at age {' or '.join(missing)} has a market average, "
                f"or quotes from {FEWEST_CARRIERS} carriers rated A or better"
            )


def panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    """For each date with a quote in one of the cells: the average premiums of the #3 to #12 best incomes."""
    quotes = quotes.filter(IN_PANEL)
    cells = average_cells(
        quotes.filter(rated_a_or_better()),
        lambda rank, count: rank.is_between(3, FULL_PANEL) & (count >= FEWEST_CARRIERS),
        of_prices=True,
    )
    made_up = set(cells.filter("made_up")["date"])
    found = {day: Panel([], day in made_up) for day in quotes["date"].unique().sort()}
    for day, *cell, payout, carriers in cells.select("date", *Cell._fields, "payout", "carriers").iter_rows():
        found[day].prices.append(Price(Cell(*cell), 12_000 / payout, carriers))
    return found
