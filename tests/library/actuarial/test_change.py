"""The analysis of change, against the plain reference loop and by its identities."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from incomevalue import Curve, load_basis
from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.change import STEPS, analyse_change
from tests.contracts import CPI, CURVE, JOINT, LIFE, ON, POINTS, WORKED, typed
from tests.reference import reference_value

LATER = date(2026, 4, 17)
HIGHER = [(term, rate + 0.004) for term, rate in POINTS]
OLD = Valuation(ON, CURVE, load_basis("a2000"), CPI)
NEW = replace(OLD, on=LATER, curve=Curve(*zip(*HIGHER, strict=True)), cpi=0.031)


def book(contracts):
    return typed(*({"contract_id": name} | contract for name, contract in contracts.items()))


def analysed(before, after, old=OLD, new=NEW):
    change = analyse_change(book(before), book(after), old, new)
    return change.steps.rows_by_key("contract_id", named=True, unique=True), change.terms.drop("stream").rows()


def test_each_step_is_the_reference_loops():
    before = {name: {"as_of": ON} | contract for name, (contract, _) in WORKED.items()}
    after = {name: contract | {"payment": 1.1 * contract["payment"]} for name, contract in before.items()}
    steps, _ = analysed(before, after)
    for name, row in steps.items():
        opening, aged, rolled, closing = (
            reference_value(*arguments)[0]
            for arguments in (
                (before[name], ON, POINTS, CPI),
                (before[name], LATER, POINTS, CPI),
                (before[name], LATER, HIGHER, 0.031),
                (after[name], LATER, HIGHER, 0.031),
            )
        )
        found = (row["opening"], row["payments"] + row["time"], row["rates"], row["terms"], row["closing"])
        assert found == pytest.approx((opening, aged - opening, rolled - aged, closing - rolled, closing), abs=0.0101)
        assert round(100 * (row["opening"] + sum(row[step] for step in STEPS))) == round(100 * row["closing"])
        assert row["unexplained"] == 0
    # By hand: 15 March and 15 April; 28 February and 31 March; one quarter; a widow's 60%; two after a 3% rise.
    paid = {"life": 2000, "due-today": 2000, "quarterly": 3000, "widow": 1200, "compound": 2060, "deferred": 0}
    assert {name: -steps[name]["payments"] for name in paid} == paid


def test_one_market_has_no_rates_and_the_same_terms_have_no_terms():
    contracts = {name: {"as_of": ON} | contract for name, (contract, _) in WORKED.items()}
    steps, named = analysed(contracts, contracts, new=replace(OLD, on=LATER))
    assert {(row["rates"], row["terms"]) for row in steps.values()} == {(0, 0)} and not named


def test_what_moves_on_by_itself_is_no_change_and_what_fails_to_is():
    rising, refund = LIFE | {"cola_pct": 3.0, "payment": 1234.56}, WORKED["cash-refund-paid"][0]
    before = {"risen": rising, "stuck": rising, "paid on": refund, "paid stuck": refund, "cent": LIFE}
    after = before | {
        "risen": rising | {"payment": 1271.60},
        "paid on": refund | {"paid_to_date": 67000.0},
        "cent": LIFE | {"payment": 1000.01},
    }
    steps, named = analysed(before, after)
    assert sorted(named) == [
        ("cent", "payment", "1000.00", "1000.01"),
        ("paid stuck", "as_of", str(ON), str(LATER)),
        ("stuck", "as_of", str(ON), str(LATER)),
    ]
    assert steps["stuck"]["terms"] == pytest.approx(-0.03 * steps["stuck"]["closing"], abs=0.02)


def test_deaths_and_contracts_on_one_side():
    before = {"dies": LIFE, "goes": LIFE, "ends": LIFE, "unsound": LIFE}
    after = {
        "dies": LIFE | {"death_date": date(2026, 4, 1)},
        "ends": LIFE | {"status": "terminated"},
        "comes": JOINT,
        "unsound": LIFE | {"frequency": 5},
    }
    steps, named = analysed(before, after)
    assert named == [("dies", "death_date", None, "2026-04-01")] and "unsound" not in steps
    assert steps["dies"]["closing"] == 0 and steps["goes"]["gone"] == steps["ends"]["gone"] == -WORKED["life"][1]
    assert steps["comes"]["new"] == round(reference_value(JOINT, LATER, HIGHER)[0], 2)


def test_streams_are_added_up_and_a_reported_value_leaves_something_unexplained():
    before = book({"a": LIFE | {"stream": "1"}, "b": LIFE | {"stream": "2"}}).with_columns(contract_id=pl.lit("a"))
    change = analyse_change(before.with_columns(reported=260_000.0), before[:1], OLD, OLD)
    (row,) = change.steps.rows(named=True)
    assert (row["opening"], row["terms"], row["unexplained"]) == (260_000, -129_953.31, -93.38)
    assert change.terms.rows() == [("a", "2", "stream", "2", None)]


def test_a_change_that_moves_no_value_is_still_named():
    paying, ended = LIFE | {"stream": "1"}, LIFE | {"stream": "2", "death_date": date(2026, 1, 1)}
    one = book({"a": paying})
    two = book({"a": paying, "b": ended}).with_columns(contract_id=pl.lit("a"))
    for before, after, named in (
        (one, two, ("a", "2", "stream", None, "2")),
        (two, one, ("a", "2", "stream", "2", None)),
        (one, book({"a": paying | {"premium": 5.0}}), ("a", "1", "premium", None, "5.00")),
    ):
        change = analyse_change(before, after, OLD, OLD)
        assert change.steps["terms"].to_list() == [0] and change.terms.rows() == [named]
