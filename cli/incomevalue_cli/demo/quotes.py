"""This makes up a market history for the demo, the tests and the benchmarks. No real carrier or quote is in it."""

from collections.abc import Sequence
from datetime import date
from itertools import product

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.standard_contracts import PAYMENT_TIMES, Cell, expected_payments
from incomevalue.files.bases import load_basis
from incomevalue.market.yields import TERMS

AGES = (55, 60, 65, 70, 75, 80, 85)
_PREMIUM = 100_000
#: The monthly income whose payments `expected_payments` gives.
_UNIT_INCOME = 1000
#: The yield at each of TERMS, in percent, that the made-up yields wander around; and how much of a move each takes.
_USUAL_YIELDS = (0.3, 1.8, 3.2, 4.4)
_SENSITIVITIES = (0.2, 0.9, 1, 0.8)
#: The spread over the yields at which carriers price.
_SPREAD = 0.006


def made_up_market(
    days: Sequence[date],
    *,
    carriers: int = 14,
    ages: Sequence[int] = AGES,
    guarantees: Sequence[int] = (0, 5, 10),
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Make up a table of quotes, with one in each row, and a table of yields in the Treasury's layout.

    Carriers price off the yields of the date before.
    """
    random = np.random.default_rng(1)
    basis = load_basis()
    cells = [Cell(sex, age, certain_years, 1) for sex, age, certain_years in product("MF", ages, guarantees)]
    yields = _wandering_yields(len(days), random)
    previous_yields = np.vstack([yields[:1], yields[:-1]])

    # Each carrier pays a little more or less than the others throughout, and each quote has its own noise.
    generosity = random.normal(1, 0.015, (carriers, 1))
    incomes = []
    for day, rates in zip(days, previous_yields, strict=True):
        discount = Curve(TERMS, tuple(rates / 100 + _SPREAD)).discount(PAYMENT_TIMES)
        prices = np.array([expected_payments(cell, basis, day.year) for cell in cells]) @ discount
        noise = random.normal(1, 0.002, (carriers, len(cells)))
        incomes.append(_PREMIUM * _UNIT_INCOME / prices * generosity * noise)

    day_rows = pl.DataFrame({"date": days, "market": "US"})
    names = [f"Made-up carrier {number}" for number in range(1, carriers + 1)]
    carrier_rows = pl.DataFrame({"carrier": names}).with_columns(rating=pl.lit("A+"))
    cell_rows = pl.DataFrame([cell[:4] for cell in cells], Cell._fields[:4], orient="row")
    # The rows must come in the order of `incomes`: by day, then by carrier, then by cell.
    quotes = (
        day_rows.join(carrier_rows, how="cross", maintain_order="left_right")
        .join(cell_rows, how="cross", maintain_order="left_right")
        .with_columns(premium=_PREMIUM, monthly_income=np.round(incomes, 2).ravel(), made_up=pl.lit("yes"))
    )
    yield_columns = {f"{term:g} Yr": yields[:, place] for place, term in enumerate(TERMS)}
    return quotes, pl.DataFrame({"Date": days} | yield_columns)


def _wandering_yields(days: int, random: np.random.Generator) -> NDArray[np.float64]:
    """Return a row of yields for each day. The walk runs backwards, so that the last day is near the usual yields."""
    level = 0.0
    moves = []
    for _ in range(days):
        level = 0.97 * level + random.normal(0, 0.07)
        moves.append(level + random.normal(0, 0.02, len(TERMS)))
    yields: NDArray[np.float64] = np.array(_USUAL_YIELDS) + np.array(moves[::-1]) * _SENSITIVITIES
    return np.round(yields, 2)
