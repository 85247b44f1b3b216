"""What must hold whatever the table, and lifeActuary as an independent check at whole ages."""

from datetime import date

import pytest
from lifeActuary import annuities, life_2heads
from lifeActuary.mortality_table import MortalityTable

from incomevalue import Curve
from tests.contracts import DEFERRED, DIED, JOINT, LIFE, ON, REFUND, value, valued
from tests.reference import death_rates

NO_INTEREST = Curve([1], [0])


def test_last_survivor_is_x_plus_y_less_joint():
    y = LIFE | {"sex": "F", "birth_date": JOINT["joint_birth_date"]}
    both = JOINT | {"survivor_pct": 0, "reduces_on": "either"}
    assert value(JOINT) == pytest.approx(value(LIFE) + value(y) - value(both), abs=0.02)


def test_temporary_plus_deferred_is_whole_life():
    whole = LIFE | {"first_payment_date": date(2020, 3, 28)}
    temporary = whole | {"form": "temporary", "last_payment_date": date(2035, 2, 28)}
    deferred = whole | {"first_payment_date": date(2035, 3, 28)}
    assert value(temporary) + value(deferred) == pytest.approx(value(whole), abs=0.015)


@pytest.mark.parametrize("kind", ["compound", "simple"])
def test_an_increase_of_zero_is_level(kind):
    assert value(LIFE | {"cola_type": kind, "cola_pct": 0}) == value(LIFE)


@pytest.mark.parametrize("refund", ["cash", "installment"])
@pytest.mark.parametrize("born", [1912, 1935, 1960])
def test_at_no_interest_a_refund_is_worth_at_least_the_premium_owed(refund, born):
    result = valued(REFUND | {"refund": refund, "birth_date": date(born, 1, 1)}, curve=NO_INTEREST)
    assert result["guaranteed_value"] == 185_500 - 72_000 <= result["income_value"]


def test_the_guaranteed_part_is_the_period_certain():
    certain = LIFE | {"form": "certain", "certain_months": 120}
    assert valued(LIFE | {"certain_months": 120})["guaranteed_value"] == value(certain)
    assert valued(LIFE)["guaranteed_value"] == 0


@pytest.mark.parametrize(
    ("contract", "received"),
    [
        (LIFE, 72 * 1000),  # 15 March 2020 to 15 February 2026
        (DEFERRED, 0),
        (LIFE | {"paid_to_date": 65_000, "as_of": date(2025, 12, 31)}, 67_000),
        (LIFE | {"cola_pct": 3}, sum(12_000 / 1.03**n for n in range(6))),
        (LIFE | {"death_date": DIED}, 51 * 1000),  # to 15 May 2024
        (LIFE | {"death_date": DIED, "certain_months": 60}, 60 * 1000),
        (LIFE | {"death_date": DIED, "paid_to_date": 50_500}, 50_500),
        (REFUND | {"death_date": DIED, "refund": "installment", "premium": 55_500}, 55_500),
        (JOINT | {"death_date": DIED, "survivor_pct": 60, "reduces_on": "primary"}, 51 * 1000 + 21 * 600),
        (JOINT | {"joint_death_date": DIED, "survivor_pct": 60, "reduces_on": "primary"}, 72 * 1000),
        (LIFE | {"form": "certain", "certain_months": 24}, 24 * 1000),
    ],
)
def test_cumulative_payments(contract, received):
    assert valued(contract)["cumulative_payments"] == round(received, 2)


@pytest.mark.parametrize(("rule", "age"), [("nearest", 73), ("last", 72)])
def test_whole_age_rules(rule, age):
    assert value(LIFE, age=rule) == value(LIFE | {"birth_date": ON.replace(year=ON.year - age)})  # he is 72.55


def peer_table(sex):
    return MortalityTable(mt=[5, *death_rates(sex, ON.year).values()])


@pytest.mark.parametrize("frequency", [1, 4])
@pytest.mark.parametrize("age", [55, 70, 85])
def test_lifeactuary_agrees_at_whole_ages(age, frequency):
    flat, male, female = Curve([1], [0.05]), peer_table("M"), peer_table("F")
    due = {"first_payment_date": ON, "payment": 12_000 / frequency, "frequency": frequency}
    life = LIFE | due | {"birth_date": ON.replace(year=ON.year - age)}
    ten_years = life | {"form": "temporary", "last_payment_date": date(2036, 2, 27)}
    couple = JOINT | life | {"form": "joint", "joint_birth_date": life["birth_date"]}
    for contract, factor in [
        (life, annuities.naax(male, age, 116 - age, i=5, m=frequency)),
        (ten_years, annuities.naax(male, age, 10, i=5, m=frequency)),
        (couple, life_2heads.naaxy(male, female, age, age, 116 - age, i=5, m=frequency, status="last-survivor")),
    ]:
        assert value(contract, curve=flat) == pytest.approx(12_000 * factor, abs=0.0051)
