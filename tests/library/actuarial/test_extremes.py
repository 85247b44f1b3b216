"""Contracts at the limits of what is accepted, which reach the ends of the engine's tables.

`make test-bounds` runs these with every index checked.
"""

from datetime import date
from itertools import product

import polars as pl
import pytest

from incomevalue import Curve, load_basis
from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.standard_contracts import sample_valuation_table
from incomevalue.actuarial.valuation import cash_flows, outlook_of, value_contracts
from tests.contracts import CURVE, POINTS, typed
from tests.reference import later, reference_value

EARLIEST, LATEST = date(1850, 1, 1), date(2250, 1, 1)
NO_IMPROVEMENT = load_basis("a2000,male_scale_pct=0,female_scale_pct=0")
GUARANTEES = [
    {},
    {"certain_months": 1},
    {"certain_months": 1200},
    {"refund": "cash", "premium": 1e9},
    {"refund": "installment", "premium": 1.0},
    {"refund": "installment", "premium": 1439_000.0},
]
INCREASES = [{}, {"cola_pct": 25.0}, {"cola_pct": -25.0}, {"air_pct": -10.0}]


def extreme_contracts(on):
    """Combine the youngest and oldest lives, the earliest and latest starts, and the longest guarantees."""
    births = {max(later(on, -months), EARLIEST) for months in (0, 60, 1391)}
    starts = {min(later(on, months), LATEST) for months in (0, 1, 239, 240, 1439, 1440)}
    for born, frequency, guarantee, increase in product(sorted(births), (12, 1), GUARANTEES, INCREASES):
        for first in sorted({born, *starts, LATEST}):
            life = {"form": "life", "payment": 1000.0, "frequency": frequency, "first_payment_date": first}
            life |= {"sex": "F", "birth_date": born, "deferred": True, "deferral_death_benefit": 1.0}
            life |= guarantee | increase
            yield life
            yield life | {"form": "joint", "joint_sex": "M", "joint_birth_date": min(births)}
            yield life | {"form": "temporary", "last_payment_date": LATEST}
            yield life | {"form": "certain", "deferral_death_benefit": None}


@pytest.mark.parametrize("on", [EARLIEST, date(1966, 1, 31), date(2026, 3, 30), LATEST])
def test_every_extreme_contract_is_rejected_or_has_a_value_that_its_cash_flows_add_up_to(on):
    contracts = typed(*extreme_contracts(on))
    valuation = Valuation(on, Curve([1], [0.3]), load_basis("iam2012,male_scale_pct=0,female_scale_pct=0"))
    valued, rejects = value_contracts(contracts, valuation)
    assert valued.height > 100 and valued.height + rejects.height == contracts.height
    assert valued.select((pl.col("income_value").is_finite() & (pl.col("income_value") >= 0)).all()).item()
    assert outlook_of(contracts, on, valuation.basis, EARLIEST)["next_payment"].count() == valued.height
    for line, value in valued.select("line", "income_value").gather_every(23).iter_rows():
        traced = cash_flows(contracts[line], valuation)["present_value"].sum()
        assert traced == pytest.approx(value, abs=0.0051, rel=1e-12)


def test_the_sample_table_of_the_earliest_date_has_lives_that_were_born_long_before_it():
    table = sample_valuation_table(CURVE, NO_IMPROVEMENT, EARLIEST).filter(certain_years=0)
    base_year = date(2000, 1, 1)  # The loop applies no improvement in this year either.
    for sex, age, value in table.select("sex", "age", "income_value").iter_rows():
        contract = {"form": "life", "payment": 1000.0, "frequency": 12, "first_payment_date": base_year}
        contract |= {"sex": sex, "birth_date": date(2000 - age, 1, 1)}
        assert value == round(reference_value(contract, base_year, POINTS)[0], 2)
