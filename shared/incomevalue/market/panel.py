"""Chooses the prices that the Income Annuity Yield Curve is fitted to.

They are the standard's twelve (position paper, II.C.3) or, without those, whatever single lives are quoted.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.standard_contracts import Cell
from incomevalue.market.averages import average_cells
from incomevalue.market.curve_columns import PanelKind
from incomevalue.market.quotes import IS_LEVEL, NOT_DEFERRED, RATED_A_OR_BETTER, TIMED_CELL

c = pl.col
#: The standard's panel has both sexes at each of these ages, with each of these guarantees.
PANEL_AGES = (55, 70, 85)
_PANEL_CERTAIN_YEARS = (0, 10)
_PANEL_CELLS = 2 * len(PANEL_AGES) * len(_PANEL_CERTAIN_YEARS)
#: A cell's price is the average over the carriers from the first of these ranks to the second, by income.
_FIRST_RANK, _LAST_RANK = 3, 12
_AVERAGED_IN_A_FULL_CELL = _LAST_RANK - _FIRST_RANK + 1
#: A cell with fewer carriers than this is dropped.
_FEWEST_CARRIERS = 5

_CAN_BE_FITTED = IS_LEVEL & c("joint_sex").is_null() & NOT_DEFERRED
_IS_STANDARD = _CAN_BE_FITTED & c("age").is_in(PANEL_AGES) & c("certain_years").is_in(_PANEL_CERTAIN_YEARS)


class Price(NamedTuple):
    """Holds the market's price for one cell."""

    cell: Cell
    #: The premium for $1,000 a month.
    premium: float
    #: How many carriers were averaged, or None for a market average.
    carriers: int | None


class Panel(NamedTuple):
    """Holds one day's prices, to which its curve is fitted."""

    prices: Sequence[Price] = ()
    made_up: bool = False
    kind: PanelKind = "available"
    #: The prices of joint, rising and refund annuities, on which the fit to an available panel is tested.
    checks: Sequence[Price] = ()
    #: The reason to give if there are no prices.
    why_empty: str = "there are no US quotes"

    @property
    def thin(self) -> bool:
        """Say whether there are fewer cells than the standard asks for, or fewer carriers in any of them."""
        if len(self.prices) < _PANEL_CELLS:
            return True
        return any(price.carriers is not None and price.carriers < _AVERAGED_IN_A_FULL_CELL for price in self.prices)


def panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    """Return a panel for each date that has a US quote, in order of date.

    It is the standard's if that has a cell at each of its three ages. A day with no usable cell has an empty panel.
    """
    quotes = quotes.filter(market="US")
    by_day: dict[date, Panel] = {}
    for make_panels in (_standard_panels, _available_panels, _empty_panels):
        quotes = quotes.filter(~c("date").is_in(list(by_day)))
        by_day |= make_panels(quotes)
    return dict(sorted(by_day.items()))


def _standard_panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    cells = _priced_cells(quotes.filter(_IS_STANDARD))
    cells = cells.filter(c("age").n_unique().over("date") == len(PANEL_AGES))
    made_up_days = _made_up_days(cells)
    return {day: Panel(prices, day in made_up_days, "standard") for day, prices in _prices_by_day(cells).items()}


def _available_panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    cells = _priced_cells(quotes.filter(NOT_DEFERRED))
    to_fit = cells.filter(_CAN_BE_FITTED)
    checks = _prices_by_day(cells.filter(~_CAN_BE_FITTED))
    made_up_days = _made_up_days(to_fit)
    return {
        day: Panel(prices, day in made_up_days, "available", checks.get(day, ()))
        for day, prices in _prices_by_day(to_fit).items()
    }


def _empty_panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    by_day = quotes.partition_by("date", as_dict=True)
    return {day: Panel(why_empty=_why_no_prices(rows)) for (day,), rows in by_day.items()}


def _priced_cells(quotes: pl.DataFrame) -> pl.DataFrame:
    """Average the premiums of the third to the twelfth best incomes, among the carriers rated A or better."""
    return average_cells(
        quotes.filter(RATED_A_OR_BETTER),
        lambda rank, count: rank.is_between(_FIRST_RANK, _LAST_RANK) & (count >= _FEWEST_CARRIERS),
        of_prices=True,
    )


def _prices_by_day(cells: pl.DataFrame) -> dict[date, list[Price]]:
    prices: dict[date, list[Price]] = {}
    for day, *terms, payout, carriers in cells.select("date", *Cell._fields, "payout", "carriers").iter_rows():
        premium = 12_000 / payout  # $1,000 a month is $12,000 a year
        prices.setdefault(day, []).append(Price(Cell(*terms), premium, carriers))
    return prices


def _made_up_days(cells: pl.DataFrame) -> set[date]:
    return set(cells.filter("made_up")["date"])


def _why_no_prices(quotes: pl.DataFrame) -> str:
    """Say why one day's quotes give no cell to fit."""
    to_fit = quotes.filter(_CAN_BE_FITTED)
    if to_fit.is_empty():
        return "its quotes are all joint, deferred, rising or with a refund, and the fit needs level single lives"
    quoting = _most_carriers_in_a_cell(to_fit)
    if quoting >= _FEWEST_CARRIERS:
        rated = _most_carriers_in_a_cell(to_fit.filter(RATED_A_OR_BETTER))
        return f"a cell needs {_FEWEST_CARRIERS} carriers rated A or better, and of up to {quoting} only {rated} are"
    return (
        f"a cell needs {_FEWEST_CARRIERS} carriers, and none has more than {quoting}; "
        "if these quotes are already averaged, their carrier is `market average`"
    )


def _most_carriers_in_a_cell(quotes: pl.DataFrame) -> int:
    counts = quotes.group_by(TIMED_CELL).agg(c("carrier").n_unique())
    return max(counts["carrier"], default=0)
