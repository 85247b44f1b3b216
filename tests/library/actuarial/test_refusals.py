"""A contract that makes no sense is rejected with its reason, and one that has run out says so."""

from datetime import date, datetime

import polars as pl
import pytest

import incomevalue
from incomevalue import Curve, InputError, income_value, load_basis
from incomevalue.arguments import naming_flags
from tests.contracts import CURVE, DEFERRED, DIED, EXPECTED, JOINT, LIFE, ON, REFUND, frame, value, valued

UNSAID = DEFERRED | {"issue_date": None}
ENDS = {"form": "temporary", "last_payment_date": date(2028, 2, 15)}


@pytest.mark.parametrize(
    ("contract", "reason"),
    [
        (LIFE | {"birth_date": date(2026, 3, 1), "first_payment_date": date(2090, 1, 1)}, "birth_date is after the"),
        (LIFE | {"birth_date": date(1910, 2, 28)}, "birth_date makes the annuitant older than 115"),
        (JOINT | {"joint_birth_date": date(1909, 1, 1)}, "joint_birth_date makes the joint annuitant older"),
        (JOINT | {"joint_birth_date": date(2024, 1, 1)}, "the mortality table does not cover"),
        (LIFE | {"form": "joint"}, "needs two lives"),
        (JOINT | {"form": "life"}, "the form is not joint"),
        (LIFE | {"survivor_pct": 50}, "the form is not joint"),
        (JOINT | {"survivor_pct": 50}, "reduces_on is empty"),
        (LIFE | {"sex": None}, "sex is empty"),
        (LIFE | {"refund": "cash"}, "a refund needs the premium"),
        (LIFE | {"payment": -5}, "payment must be above zero"),
        (LIFE | {"payment": float("nan")}, "payment is taken for no value, since 'NaN' is a filler"),
        (LIFE | {"payment": float("inf")}, "payment is not a number"),
        (LIFE | {"frequency": 3}, "frequency must be 12, 4, 2 or 1"),
        (LIFE | {"frequency": 12.5}, "frequency must be a whole number"),
        (LIFE | {"form": "perpetual"}, "form must be one of life, joint"),
        (LIFE | {"death_date": date(1950, 1, 1)}, "death_date is before birth"),
        (LIFE | {"death_date": date(9000, 12, 31)}, "death_date is not between"),
        (REFUND | {"certain_months": 120}, "cannot go together with a certain period"),
        (LIFE | {"last_payment_date": date(2040, 1, 15)}, "a life annuity has no last payment"),
        (LIFE | {"form": "temporary"}, "a temporary annuity needs it"),
        (LIFE | ENDS | {"certain_months": 97}, "runs past the last payment"),
        (REFUND | ENDS, "the payments end before they return the premium"),
        (LIFE | ENDS | {"form": "certain", "certain_months": 95}, "does not agree with last_payment_date"),
        (LIFE | {"form": "certain"}, "needs certain_months or last_payment_date"),
        (LIFE | {"air_pct": 3.5, "cola_pct": 2}, "cannot also have increases"),
        (LIFE | {"cola_type": "none", "cola_pct": 3}, "cola_type is none"),
        (LIFE | {"cola_type": "simple"}, "cola_pct is empty"),
        (LIFE | {"deferred": False, "deferral_death_benefit": 5000}, "the contract is not deferred"),
        (UNSAID | {"certain_months": 120}, "the value depends on it"),
        (UNSAID | {"premium": 7e4, "refund": "cash"}, "the value depends on it"),
        (LIFE | {"certain_months": 120, "death_date": date(2020, 1, 1)}, "the value depends on it"),
        (REFUND | {"refund": "installment", "premium": 1e9}, "more than 120 years"),
        (LIFE | {"first_payment_date": date(2200, 1, 1)}, "more than 120 years"),
    ],
)
def test_rejected_with_the_reason(contract, reason):
    result = valued(contract)
    assert (result["status"], result["income_value"]) == ("rejected", None)
    assert reason in result["reason"]


def test_a_cpi_contract_needs_a_rate():
    def reason():
        return valued(LIFE | {"cola_type": "cpi"}, cpi=None)["reason"]

    to_python = "cola_type no current CPI rate is known: give `cpi`"
    assert reason() == to_python
    with naming_flags():
        assert reason() == "cola_type no current CPI rate is known: submit a US CPI file, or give --cpi-pct"
    assert reason() == to_python


@pytest.mark.parametrize(("given", "lacking"), [("old_cpi", "new_cpi"), ("new_cpi", "old_cpi")])
def test_a_change_in_value_names_the_cpi_rate_that_it_lacks(given, lacking):
    book = frame(LIFE | {"contract_id": "a", "cola_type": "cpi"})
    arguments = {"old_date": ON, "new_date": ON, "old_curve": CURVE, "new_curve": CURVE, given: 0.02}
    with pytest.raises(InputError, match=f"no current CPI rate is known: give `{lacking}`"):
        incomevalue.change_in_value(book, book, **arguments)


def test_an_age_past_a_shorter_table_is_rejected():
    assert "does not cover" in valued(LIFE | {"birth_date": date(1914, 1, 1)}, basis=load_basis("gam1983"))["reason"]


def test_deferral_need_not_be_said_where_it_changes_nothing():
    assert value(UNSAID) == EXPECTED["deferred"]
    soon = REFUND | {"first_payment_date": date(2026, 3, 20)}
    started = LIFE | {"first_payment_date": date(2026, 3, 1), "as_of": date(2026, 3, 1), "certain_months": 120}
    assert value(started) == value(started | {"deferred": False})  # a Sunday's feed, valued as of the day before
    assert value(LIFE | {"cola_type": "None"}) == EXPECTED["life"]
    assert value(soon) == value(soon | {"deferred": True}) == value(soon | {"deferred": False})


@pytest.mark.parametrize(
    "contract",
    [
        LIFE | {"death_date": ON},
        REFUND | {"death_date": DIED},
        JOINT | {"death_date": DIED, "joint_death_date": DIED},
        LIFE | {"form": "certain", "certain_months": 72},
        DEFERRED | {"death_date": DIED, "certain_months": 120, "deferral_death_benefit": 9000},
    ],
)
def test_a_contract_that_has_run_out_is_worth_nothing_and_says_so(contract):
    result = valued(contract)
    assert (result["income_value"], result["status"]) == (0, "run out")


def test_the_library_raises_unless_asked_to_keep_rejects_and_then_keeps_the_order():
    book = frame(LIFE, LIFE | {"sex": "?"}, LIFE | {"payment": -1.0}, JOINT).with_columns(
        contract_id=pl.Series([*"abcd"])
    )
    with pytest.raises(InputError, match=r"row 3 \(c\), payment = '-1.0': must be above zero"):
        income_value(book, on=ON, curve=CURVE)
    kept = income_value(book, on=ON, curve=CURVE, keep_rejects=True)
    assert kept.select("contract_id", "income_value").rows() == [
        *[("a", EXPECTED["life"]), ("b", None), ("c", None), ("d", EXPECTED["joint"])]
    ]


def test_every_result_names_what_it_was_valued_on():
    result = valued(LIFE, on=datetime(2026, 2, 28, 9), curve=Curve([1], [0.04], "flat", floor=0), age="last")
    assert (result["valuation_date"], result["curve"]) == (ON, "flat, floored at 0%")
    assert result["basis"] == "a2000, age last birthday"


def test_an_empty_book_gives_an_empty_frame():
    assert income_value(frame(LIFE).clear(), on=ON, curve=CURVE).is_empty()


@pytest.mark.parametrize(("terms", "rates"), [([], []), ([5, 1], [0, 0]), ([1, 1], [0, 0]), ([1], [4.5])])
def test_a_curve_that_makes_no_sense_is_refused(terms, rates):
    with pytest.raises(InputError):
        Curve(terms, rates)


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(incomevalue, name).__doc__ for name in incomevalue.__all__)
