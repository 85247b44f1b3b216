"""A statement's guarantees follow the table of survivor rules, and no choice is described as another."""

import runpy
from datetime import date

import pytest

from incomevalue.actuarial import contracts
from incomevalue.actuarial.two_lives import SURVIVOR_RULES, Alive, Pays
from incomevalue.columns import Column
from incomevalue.holdings import choices
from incomevalue.reports import promises, reasons

FULL, REDUCED, NOTHING = Pays.FULL, Pays.REDUCED, Pays.NOTHING
DIED = date(2024, 6, 2)
PAYOUT = dict.fromkeys(term.name for term in contracts.TERMS) | {
    **dict.fromkeys(("final_date", "certain_date", "benefit_in_deferral", "refundable", "refund_left", "indexed")),
    "form": "joint",
    "frequency": 12,
    "first_payment_date": date(2020, 3, 15),
    "valuation_date": date(2026, 2, 28),
    "next_date": date(2026, 3, 15),
    "next_payment": 1000.0,
    "survivor_pct": 60.0,
    "reduces_on": "trial",
}
CERTAIN = {"certain_date": date(2030, 2, 15)}
CASH_REFUND = {"refund": "cash", "refundable": 100_000.0, "refund_left": 28_000.0}


def words(**terms):
    contract = {"income_value": 1.0, "annuitant": "ANN", "joint_annuitant": "BO", "payouts": [PAYOUT | terms]}
    (sentences,) = promises.guarantees(contract)
    return " ".join(sentences).removeprefix("Payments are made every month for as long as ")


@pytest.fixture
def add_rule(monkeypatch):
    def add(ann_alone, bo_alone, both=FULL):
        rule = {Alive.BOTH: both, Alive.PRIMARY_ONLY: ann_alone, Alive.JOINT_ONLY: bo_alone, Alive.NEITHER: NOTHING}
        monkeypatch.setitem(SURVIVOR_RULES, "trial", rule)

    return add


@pytest.mark.parametrize(
    ("ann_alone", "bo_alone", "expected"),
    [
        (FULL, FULL, "ANN or BO lives."),
        (FULL, REDUCED, "ANN or BO lives. After ANN dies, the other receives 60% of the payment."),
        (REDUCED, FULL, "ANN or BO lives. After BO dies, the other receives 60% of the payment."),
        (REDUCED, REDUCED, "ANN or BO lives. After either of them dies, the other receives 60% of the payment."),
        (FULL, NOTHING, "ANN lives."),
        (NOTHING, FULL, "BO lives."),
        (REDUCED, NOTHING, "ANN lives. After BO dies, the other receives 60% of the payment."),
        (NOTHING, REDUCED, "BO lives. After ANN dies, the other receives 60% of the payment."),
        (NOTHING, NOTHING, "both ANN and BO live."),
    ],
)
def test_every_rule_for_a_survivor_gets_its_own_words(add_rule, ann_alone, bo_alone, expected):
    add_rule(ann_alone, bo_alone)
    assert words() == expected


def test_a_rule_that_reduces_only_at_the_joint_annuitants_death(add_rule):
    add_rule(REDUCED, FULL)
    assert words(survivor_pct=0.0) == "BO lives."
    assert words(joint_death_date=DIED, **CERTAIN).startswith("ANN lives. Because of the death, the payment is 60%")
    assert words(death_date=DIED, **CERTAIN).startswith("BO lives. Payments up to February 15, 2030")
    assert words(joint_death_date=DIED, survivor_pct=0.0, **CERTAIN).startswith("Payments up to February 15, 2030")
    assert "whatever is left of a refund" in words(joint_death_date=DIED, **CASH_REFUND)
    assert "At least $100,000 will be paid out in all" in words(death_date=DIED, **CASH_REFUND)


def test_a_single_life_has_no_survivor_rule():
    assert words(form="life", survivor_pct=0.0, reduces_on="either") == "ANN lives."


def test_a_rule_that_has_no_words_is_an_error(add_rule):
    with pytest.raises(KeyError, match="trial"):
        words()
    add_rule(FULL, FULL, both=NOTHING)
    with pytest.raises(NotImplementedError, match="trial"):
        words()


@pytest.mark.parametrize(
    ("column", "value"), [("form", "new"), ("refund", "new"), ("cola_type", "new"), ("frequency", 26)]
)
def test_so_is_any_other_choice_that_has_no_words(column, value):
    with pytest.raises(KeyError, match=str(value)):
        words(**CASH_REFUND | {"reduces_on": "primary", column: value})


@pytest.mark.parametrize(
    ("module", "name", "added"),
    [
        (choices, "FORMS", "trial"),
        (choices, "COLA_TYPES", "trial"),
        (promises, "COLA_TYPES", "trial"),
        (promises, "REFUNDS", "trial"),
        (reasons, "TERMS", Column("trial", "percent")),
    ],
)
def test_a_new_choice_or_term_stops_the_module_that_must_word_it(monkeypatch, module, name, added):
    monkeypatch.setattr(contracts, name, (*getattr(contracts, name), added))
    with pytest.raises(NotImplementedError, match="trial"):
        runpy.run_path(module.__file__)
