"""Standard contracts at whole ages: what carriers quote, and what the Sample Valuation Table lists."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import TERMS
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.schedule import Floats
from incomevalue.actuarial.valuation import NO_INTEREST, Valuation, cash_flows

#: The time of each month's payment, far enough for a life aged 55 to reach the end of the table.
YEARS = np.arange(12 * (116 - 55)) / 12


class Cell(NamedTuple):
    """A single-life annuity of $1,000 a month."""

    sex: str
    age: int
    certain_years: int
    first_payment_months: int = 0


def one_contract(**terms: object) -> pl.DataFrame:
    dtypes = {term.name: term.dtype for term in TERMS if term.name in terms}
    return pl.DataFrame({"line": 1} | terms, schema_overrides=dtypes)


@lru_cache(maxsize=4096)
def expected_payments(cell: Cell, basis: Basis, year: int) -> Floats:
    """What is expected to be paid at each of YEARS. At a whole age, only the valuation year matters."""
    years_on, month = divmod(cell.first_payment_months, 12)
    contract = one_contract(
        form="life",
        payment=1000.0,
        frequency=12,
        first_payment_date=date(year + years_on, 1 + month, 1),
        certain_months=12 * cell.certain_years,
        deferred=False,
        sex=cell.sex,
        birth_date=date(year - cell.age, 1, 1),
    )
    flows = cash_flows(contract, Valuation(date(year, 1, 1), NO_INTEREST, basis))
    expected = np.zeros_like(YEARS)
    expected[cell.first_payment_months :][: flows.height] = flows["present_value"]
    return expected


def sample_valuation_table(curve: Curve, basis: Basis, on: date) -> pl.DataFrame:
    """The table against which a firm checks its own calculation (position paper, II.C.2.a).

    The first payment is on the valuation date, as in Appendix B.
    """
    cells = [Cell(sex, age, certain) for certain in (0, 10) for sex in "MF" for age in range(55, 90, 5)]
    values = np.array([expected_payments(cell, basis, on.year) for cell in cells]) @ curve.discount(YEARS)
    table = pl.DataFrame(cells, schema=Cell._fields, orient="row").drop("first_payment_months")
    return table.with_columns(monthly_payment=1000.0, income_value=np.round(values, 2))
