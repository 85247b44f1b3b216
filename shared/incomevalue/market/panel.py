"""The prices that the Income Annuity Yield Curve is fitted to: the standard's twelve (position paper, II.C.3) or,
without those, whatever single lives are quoted."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.standard_contracts import Cell
from incomevalue.market.curve_columns import PanelKind
from incomevalue.market.quotes import CELL, LEVEL, NOT_DEFERRED, RATED_A_OR_BETTER, average_cells

AGES = (55, 70, 85)
FEWEST_CARRIERS, FULL_PANEL = 5, 12
_CELLS = 12

_FITTED = LEVEL & pl.col("joint_sex").is_null() & NOT_DEFERRED
_STANDARD = _FITTED & pl.col("age").is_in(AGES) & pl.col("certain_years").is_in([0, 10])


class Price(NamedTuple):
    cell: Cell
    premium: float  # for $1,000 a month
    carriers: int | None  # None for a market average


class Panel(NamedTuple):
    prices: Sequence[Price] = ()
    made_up: bool = False
    kind: PanelKind = "available"
    #: Joint, rising and refund annuities, which an available panel's fit is tested on.
    checks: Sequence[Price] = ()
    #: Why there are no prices.
    lack: str = "there are no US quotes"

    @property
    def thin(self) -> bool:
        return len(self.prices) < _CELLS or any((p.carriers or FULL_PANEL) < FULL_PANEL - 2 for p in self.prices)


def panels(quotes: pl.DataFrame) -> dict[date, Panel]:
    """For each date with a US quote. The standard's panel needs a cell at each of its three ages."""
    quotes = quotes.filter(market="US")
    standard = _cells(quotes.filter(_STANDARD)).filter(pl.col("age").n_unique().over("date") == len(AGES))
    found = {day: Panel(prices, made_up, "standard") for day, (prices, made_up) in _by_day(standard).items()}
    others = quotes.filter(~pl.col("date").is_in(list(found)))
    cells = _cells(others.filter(NOT_DEFERRED))
    checks = _by_day(cells.filter(~_FITTED))
    for day, (prices, made_up) in _by_day(cells.filter(_FITTED)).items():
        found[day] = Panel(prices, made_up, "available", checks.get(day, ((), False))[0])
    for (day,), rows in others.filter(~pl.col("date").is_in(list(found))).partition_by("date", as_dict=True).items():
        found[day] = Panel(lack=_lack(rows))
    return dict(sorted(found.items()))


def _cells(quotes: pl.DataFrame) -> pl.DataFrame:
    """The average premiums of the #3 to #12 best incomes."""
    return average_cells(
        quotes.filter(RATED_A_OR_BETTER),
        lambda rank, count: rank.is_between(3, FULL_PANEL) & (count >= FEWEST_CARRIERS),
        of_prices=True,
    )


def _by_day(cells: pl.DataFrame) -> dict[date, tuple[Sequence[Price], bool]]:
    prices: dict[date, list[Price]] = {}
    for day, *cell, payout, carriers in cells.select("date", *Cell._fields, "payout", "carriers").iter_rows():
        prices.setdefault(day, []).append(Price(Cell(*cell), 12_000 / payout, carriers))
    made_up = set(cells.filter("made_up")["date"])
    return {day: (found, day in made_up) for day, found in prices.items()}


def _lack(quotes: pl.DataFrame) -> str:
    if (single := quotes.filter(_FITTED)).is_empty():
        return "its quotes are all joint, deferred, rising or with a refund, and the fit needs level single lives"

    def most(rows: pl.DataFrame) -> int:
        counts = rows.group_by(*CELL, "first_payment_months").agg(pl.col("carrier").n_unique())
        return max(counts["carrier"], default=0)

    quoting, strong = most(single), most(single.filter(RATED_A_OR_BETTER))
    if quoting >= FEWEST_CARRIERS:
        return f"a cell needs {FEWEST_CARRIERS} carriers rated A or better, and of up to {quoting} only {strong} are"
    return (
        f"a cell needs {FEWEST_CARRIERS} carriers, and none has more than {quoting}; "
        "if these quotes are already averaged, their carrier is `market average`"
    )
