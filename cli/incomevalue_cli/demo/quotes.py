"""A made-up market history, for the demo, the tests and the benchmarks. No real carrier or quote is in it."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.standard_contracts import YEARS, Cell, expected_payments
from incomevalue.files.bases import load_basis
from incomevalue.market.yields import TERMS

AGES = (55, 60, 65, 70, 75, 80, 85)


def made_up_market(
    days: Sequence[date],
    *,
    carriers: int = 14,
    ages: Sequence[int] = AGES,
    guarantees: Sequence[int] = (0, 5, 10),
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Quotes, one a row, and yields in the Treasury's layout. Carriers price off the yields of the date before."""
    random, basis = np.random.default_rng(1), load_basis()
    cells = [Cell(sex, age, certain, 1) for sex in "MF" for age in ages for certain in guarantees]
    drift, level = [], 0.0
    for _ in days:
        level = 0.97 * level + random.normal(0, 0.07)
        drift.append(level + random.normal(0, 0.02, len(TERMS)))
    yields = np.round([0.3, 1.8, 3.2, 4.4] + np.array(drift[::-1]) * [0.2, 0.9, 1, 0.8], 2)

    keenness, incomes = random.normal(1, 0.015, (carriers, 1)), []
    for day, rates in zip(days, np.vstack([yields[:1], yields[:-1]]), strict=True):
        discount = Curve(TERMS, tuple(rates / 100 + 0.006)).discount(YEARS)
        premiums = np.array([expected_payments(cell, basis, day.year) for cell in cells]) @ discount
        incomes.append(1e8 / premiums * keenness * random.normal(1, 0.002, (carriers, len(cells))))
    names = pl.DataFrame({"carrier": [f"Made-up carrier {n}" for n in range(1, carriers + 1)]})
    quotes = (
        pl.DataFrame({"date": days, "market": "US"})
        .join(names.with_columns(rating=pl.lit("A+")), how="cross", maintain_order="left_right")
        .join(
            pl.DataFrame([cell[:4] for cell in cells], Cell._fields[:4], orient="row"),
            how="cross",
            maintain_order="left_right",
        )
        .with_columns(premium=100_000, monthly_income=np.round(incomes, 2).ravel(), made_up=pl.lit("yes"))
    )
    return quotes, pl.DataFrame({"Date": days} | {f"{term:g} Yr": yields[:, n] for n, term in enumerate(TERMS)})
