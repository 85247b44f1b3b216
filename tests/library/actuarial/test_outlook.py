"""A statement's amounts and dates, against figures worked by hand. Payments of 1,000 began on 15 March 2020."""

from datetime import date

import pytest

from incomevalue import load_basis
from incomevalue.actuarial.valuation import outlook_of
from tests.contracts import DEFERRED, DIED, JOINT, LIFE, ON, REFUND, typed

SIXTY = JOINT | {"survivor_pct": 60.0}


@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        (LIFE, {"payments_received": 72_000, "paid_in_period": 2000, "next_date": date(2026, 3, 15), "claim": None}),
        (LIFE | {"cola_pct": 3.0}, {"previous_payment": 1000, "next_payment": 1030, "next_12_months": 12_360}),
        (LIFE | {"certain_months": 120, "death_date": DIED}, {"next_payment": 1000, "certain_date": date(2030, 2, 15)}),
        (SIXTY | {"reduces_on": "primary", "death_date": DIED}, {"next_payment": 600}),
        (SIXTY | {"reduces_on": "primary", "joint_death_date": DIED}, {"next_payment": 1000}),
        (SIXTY | {"reduces_on": "either", "joint_death_date": DIED}, {"next_payment": 600}),
        (JOINT | {"death_date": DIED}, {"next_payment": 1000}),
        (REFUND | {"death_date": DIED}, {"next_payment": 0, "claim": 185_500 - 51_000}),
        (DEFERRED | {"premium": 70_000.0, "refund": "cash"}, {"benefit_in_deferral": 70_000, "next_12_months": 0}),
    ],
)
def test_outlook(contract, expected):
    figures = outlook_of(typed(contract), ON, load_basis(), period_start=date(2026, 1, 1)).row(0, named=True)
    assert {name: figures[name] for name in expected} == expected
