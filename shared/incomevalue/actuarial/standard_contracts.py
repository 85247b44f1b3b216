"""Prices standard contracts at whole ages: those that carriers quote, and those of the Sample Valuation Table."""

from datetime import date
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.contracts import TERMS
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import SEXES, Basis, survivors
from incomevalue.actuarial.schedule import HORIZON
from incomevalue.actuarial.valuation import trace_terms
from incomevalue.errors import ArgumentError

#: The time in years of each month's payment, as far ahead as the engine looks.
PAYMENT_TIMES = np.arange(HORIZON) / 12
#: The ages in the Sample Valuation Table.
SAMPLE_AGES = range(55, 90, 5)


class Cell(NamedTuple):
    """Describes an immediate annuity of $1,000 a month. A joint one pays in full until the last death."""

    sex: str
    age: int
    certain_years: int
    first_payment_months: int = 0
    joint_sex: str | None = None
    joint_age: int | None = None
    cola_pct: float | None = None
    refund: str | None = None


def one_contract(**terms: object) -> pl.DataFrame:
    """Make a typed frame of one contract from its terms."""
    dtypes = {term.name: term.dtype for term in TERMS if term.name in terms}
    return pl.DataFrame({"line": 1} | terms, schema_overrides=dtypes)


@lru_cache(maxsize=4096)
def expected_payments(cell: Cell, basis: Basis, year: int, premium: float | None = None) -> Floats:
    """Return what is expected to be paid at each of YEARS. At a whole age, only the valuation year matters.

    Only a refund needs the `premium`.
    """
    for sex, age in ((cell.sex, cell.age), (cell.joint_sex, cell.joint_age)):
        if sex and age and not survivors(basis, year)[SEXES.index(sex), 12 * age] > 0:
            raise ArgumentError(f"the basis {basis.name} does not cover age {age}, and cannot price {sex} {age}")
    years_to_start, months_to_start = divmod(cell.first_payment_months, 12)
    terms: dict[str, date | str | float | None] = {
        "form": "joint" if cell.joint_sex else "life",
        "payment": 1000.0,
        "frequency": 12,
        "first_payment_date": date(year + years_to_start, 1 + months_to_start, 1),
        "certain_months": 12 * cell.certain_years,
        "deferred": False,
        "sex": cell.sex,
        "birth_date": date(year - cell.age, 1, 1),
        "joint_sex": cell.joint_sex,
        "joint_birth_date": date(year - cell.joint_age, 1, 1) if cell.joint_age else None,
        "cola_pct": cell.cola_pct,
        "refund": cell.refund,
        "premium": premium,
    }
    trace = trace_terms(terms, Valuation(date(year, 1, 1), NO_INTEREST, basis))
    expected = trace.amount * trace.probability + trace.death_benefit * trace.death_probability
    return expected[: len(PAYMENT_TIMES)]


def sample_valuation_table(curve: Curve, basis: Basis, on: date) -> pl.DataFrame:
    """Return the table against which a firm checks its own calculation (position paper, II.C.2.a).

    It has only the ages that the basis covers. The first payment is on the valuation date, as in Appendix B.
    """
    cells = []
    for certain_years, sex, age in product((0, 10), SEXES, SAMPLE_AGES):
        if age >= basis.first_age(sex):
            cells.append(Cell(sex, age, certain_years))
    if not cells:
        raise ArgumentError(f"the basis {basis.name} covers none of the ages {SAMPLE_AGES[0]} to {SAMPLE_AGES[-1]}")
    values = np.array([expected_payments(cell, basis, on.year) for cell in cells]) @ curve.discount(PAYMENT_TIMES)
    rows = [(cell.sex, cell.age, cell.certain_years) for cell in cells]
    table = pl.DataFrame(rows, schema=["sex", "age", "certain_years"], orient="row")
    return table.with_columns(monthly_payment=1000.0, income_value=np.round(values, 2))
