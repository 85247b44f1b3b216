"""The engine against the plain loop, over all forms and the places where other libraries have gone wrong."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from incomevalue import Curve, explain
from incomevalue.actuarial.contracts import TERMS
from incomevalue.actuarial.inputs import Contract
from tests.contracts import CPI, CURVE, EXPECTED, JOINT, LIFE, ON, POINTS, WORKED, frame, valued
from tests.reference import later, reference_value

ROUNDING = 0.005 + 1e-6


def agree(contract, on=ON, points=POINTS):
    curve = Curve(*zip(*points, strict=True))
    ours = valued(contract, on=on, curve=curve, keep_rejects=False)
    expected, duration = reference_value(contract, on, points, CPI)
    assert ours["income_value"] == pytest.approx(expected, abs=ROUNDING, rel=1e-12)
    if expected > 1:
        assert ours["duration_years"] == pytest.approx(duration, abs=1e-8)
    traced = explain(frame(contract), on=on, curve=curve, cpi=CPI)["present_value"].sum()
    assert traced == pytest.approx(expected, abs=1e-5, rel=1e-12)


@pytest.mark.parametrize("name", WORKED)
def test_worked_contract_matches_to_the_cent_by_engine_and_by_loop(name):
    contract, _ = WORKED[name]
    assert valued(contract)["income_value"] == EXPECTED[name]
    assert round(reference_value(contract, ON, POINTS, CPI)[0], 2) == EXPECTED[name]


@st.composite
def cases(draw):
    def day(around, earliest, latest):
        chosen = around + timedelta(draw(st.integers(int(365 * earliest), int(365 * latest))))
        month_end = later(chosen.replace(day=1), 1) - timedelta(draw(st.integers(1, 3)))
        return draw(st.sampled_from([chosen, month_end]))

    on = day(date(2024, 1, 31), -12, 12)
    form = draw(st.sampled_from(["life", "joint", "temporary", "certain"]))
    first = draw(st.sampled_from([on, day(on, -14, 20), day(on, -1, 1)]))
    c = {"form": form, "first_payment_date": first, "frequency": draw(st.sampled_from([12, 4, 2, 1]))}
    c["payment"] = draw(st.integers(100, 900_000)) / 100
    for life in {"certain": [], "joint": ["", "joint_"]}.get(form, [""]):
        c |= {life + "sex": draw(st.sampled_from("MF")), life + "birth_date": day(on, -115.5, -16)}
        if draw(st.integers(0, 3)) == 0:
            c[life + "death_date"] = day(on, -10, 0.2)
    if form == "joint":
        c["survivor_pct"] = draw(st.sampled_from([0.0, 50.0, 66.67, 100.0]))
        c["reduces_on"] = draw(st.sampled_from(["primary", "either"]))
    if form == "temporary" or (form == "joint" and draw(st.booleans())):
        c["last_payment_date"] = day(first, 31, 45)
    guarantee = "certain" if form == "certain" else draw(st.sampled_from([None, "certain", "cash", "installment"]))
    if guarantee == "certain":
        c["certain_months"] = draw(st.integers(1, 360))
    elif guarantee:
        c |= {"refund": guarantee, "premium": round(c["payment"] * c["frequency"] * draw(st.floats(0.5, 12)), 2)}
        c |= draw(st.sampled_from([{}, {"refund_pct": 60.0}]))
    c |= draw(
        st.sampled_from(
            [{}, {"cola_pct": 2.5}, {"cola_type": "simple", "cola_pct": 4.0}, {"cola_type": "cpi"}, {"air_pct": 3.5}]
        )
    )
    if draw(st.booleans()):
        c["as_of"] = day(on, -3, 0.1)
    if draw(st.booleans()):
        c["paid_to_date"] = float(draw(st.integers(0, 100_000)))
    c |= draw(st.sampled_from([{"deferred": True}, {"deferred": False}, {"issue_date": day(first, -1.3, -0.9)}]))
    if c.get("deferred") and form != "certain" and draw(st.booleans()):
        c["deferral_death_benefit"] = float(draw(st.integers(0, 200_000)))
    deaths = [c[name] for name in c if name.endswith("death_date")]
    if "issue_date" in c and not c.get("birth_date", date.min) <= c["issue_date"] <= min(
        [on, c.get("as_of", on), *deaths]
    ):
        c["deferred"] = first > later(c.pop("issue_date"), 13)
    if c.get("deferred") is False and any(death < first - timedelta(397) for death in deaths):
        c["deferred"] = True
    return c, on, [(term, draw(st.integers(-100, 900)) / 10_000) for term in (1, 5, 10, 30)]


@pytest.mark.parametrize("examples", [150, pytest.param(1000, marks=pytest.mark.long)])
def test_engine_agrees_with_the_loop_on_any_contract(examples):
    settings(max_examples=examples)(given(cases())(lambda case: agree(*case)))()


@pytest.mark.parametrize("on", [date(2025, 2, 27), date(2025, 2, 28), date(2025, 3, 1), date(2028, 2, 29)])
def test_a_29_february_birth(on):
    agree(LIFE | {"birth_date": date(1956, 2, 29)}, on)


@pytest.mark.parametrize("day", [29, 30, 31])
def test_late_payment_days_do_not_stick_on_the_28th(day):
    dates = explain(frame(LIFE | {"first_payment_date": date(2020, 1, day)}), on=ON, curve=CURVE)["date"]
    assert dates[:3].to_list() == [date(2026, 2, 28), date(2026, 3, day), date(2026, 4, min(day, 30))]


@pytest.mark.parametrize("on", [date(2026, 1, 30), date(2026, 1, 31), date(2026, 4, 30), date(2026, 8, 31)])
@pytest.mark.parametrize("day", [1, 28, 30, 31])
def test_valuing_on_the_30th_and_31st(on, day):
    agree(LIFE | {"first_payment_date": date(2020, 1, day)}, on)


def test_the_last_year_of_the_table_pays_in_a_straight_line_to_zero():
    oldest = LIFE | {"birth_date": date(1911, 2, 28), "first_payment_date": date(2020, 1, 28)}
    assert valued(oldest, curve=Curve([1], [0]))["income_value"] == round(1000 * sum(range(1, 13)) / 12, 2)


def test_no_jump_across_a_birthday():
    before, on_it, after = (valued(LIFE | {"birth_date": date(1956, 2, 28) + timedelta(d)}) for d in (2, 0, -2))
    assert 0 < before["income_value"] - on_it["income_value"] < 30
    assert 0 < on_it["income_value"] - after["income_value"] < 30


@pytest.mark.parametrize(("first", "second"), [(1911, 2015), (2015, 1911)])
def test_a_very_old_life_with_a_young_one(first, second):
    agree(JOINT | {"birth_date": date(first, 1, 5), "joint_birth_date": date(second, 1, 5)})


def test_negative_rates():
    agree(LIFE, points=[(1, -0.01), (10, -0.005), (30, 0.001)])


def test_payments_60_years_out_take_the_30_year_rate():
    once = {"form": "certain", "payment": 1e6, "frequency": 1, "certain_months": 1}
    assert valued(once | {"first_payment_date": date(2086, 2, 28)})["income_value"] == round(1e6 / 1.055**60, 2)


def test_the_engines_contract_has_a_field_of_the_right_kind_for_each_term():
    fields = [(term.name, float if term.kind in ("money", "percent") else int) for term in TERMS]
    assert list(Contract.__annotations__.items()) == fields
