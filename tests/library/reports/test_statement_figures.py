"""The amounts on a statement, and what it says has not changed, against a plain list of each contract's payments."""

import re
from datetime import date
from itertools import product
from pathlib import Path

import pytest

from tests.broker import LATER
from tests.contracts import DEFERRED, JOINT, LIFE, ON, REFUND, frame
from tests.library.reports.test_statement import each_in_its_own_account, pages
from tests.reference import later, reference_value

LONG_AGO, IN_THE_PERIOD = date(2023, 3, 1), date(2026, 3, 20)
HALF = JOINT | {"survivor_pct": 50.0, "reduces_on": "primary"}
LIVES = {
    "life": LIFE,
    "dead": LIFE | {"death_date": LONG_AGO},
    "dies": LIFE | {"death_date": IN_THE_PERIOD},
    "couple": HALF,
    "widow": HALF | {"death_date": LONG_AGO},
    "widowed": HALF | {"death_date": IN_THE_PERIOD},
    "widower": HALF | {"joint_death_date": LONG_AGO},
    "either": HALF | {"reduces_on": "either", "joint_death_date": LONG_AGO},
    "both": HALF | {"death_date": LONG_AGO, "joint_death_date": IN_THE_PERIOD},
}
GUARANTEES = {
    "none": {},
    "certain": {"certain_months": 120},
    "expires": {"certain_months": 73},
    "cash": {"premium": 185_500.0, "refund": "cash"},
    "part": {"premium": 185_500.0, "refund": "cash", "refund_pct": 60.0},
    "instal": {"premium": 185_500.0, "refund": "installment"},
    "repaid": {"premium": 50_000.0, "refund": "installment"},
}
SCHEDULES = {
    "level": {},
    "rose": {"cola_pct": 3.0},
    "simple": {"cola_pct": 3.0, "cola_type": "simple", "first_payment_date": date(2020, 4, 10)},
    "soon": {"cola_pct": 3.0, "first_payment_date": date(2020, 5, 15)},
    "later": {"cola_pct": 3.0, "first_payment_date": date(2019, 8, 31)},
    "yearly": {"cola_pct": 3.0, "frequency": 1, "payment": 12_000.0},
}
DEATHS = ("death_date", "joint_death_date")


def payments(terms):
    """List each payment's date, its full amount, and what is paid of it. `payment` is the amount on ON."""
    first, gap, rate = terms["first_payment_date"], 12 // terms["frequency"], terms.get("cola_pct", 0) / 100
    grown = [1 + rate * year if terms.get("cola_type") == "simple" else (1 + rate) ** year for year in range(20)]
    start = terms["payment"] / grown[sum(later(first, 12 * year) <= ON for year in range(1, 20))]
    listed = []
    owed = refundable(terms)
    for months in range(0, 120, gap):
        day, full = later(first, months), start * grown[months // 12]
        his = day < terms.get("death_date", date.max)
        hers = terms["form"] == "joint" and day < terms.get("joint_death_date", date.max)
        share = 0.5 if his or hers else 0
        if his and (hers or terms.get("reduces_on") != "either"):
            share = 1
        sure = full if months < terms.get("certain_months", 0) else 0
        if terms.get("refund") == "installment":
            sure = min(full, max(owed, 0))
        listed.append((day, full, sure + (full - sure) * share))
        owed -= full
    return listed


def refundable(terms):
    return terms.get("premium", 0) * terms.get("refund_pct", 100) / 100


def amounts(pattern, text):
    """Return the amounts that stand where the pattern has a `#`, or none if the text does not match."""
    match = re.search(pattern.replace("#", r"\$([\d,]+(?:\.\d\d)?)"), text)
    return [float(amount.replace(",", "")) for amount in match.groups()] if match else []


def close_to(*expected):
    return pytest.approx(list(expected), abs=0.0051)


def check_the_income(terms, text):
    def paid(start, end):
        return sum(amount for day, _, amount in payments(terms) if start <= day < end)

    assert amounts("by the schedule #", text) == close_to(paid(date.min, LATER))
    assert amounts("next 12 months #", text) == close_to(paid(LATER, later(LATER, 12)))
    in_period = amounts("(?:were paid|came to) #", text) or [0]
    assert in_period == close_to(paid(ON, LATER))
    day, _, amount = next(payment for payment in payments(terms) if payment[0] >= LATER)
    assert amounts(f"Next payment # on {day:%B} {day.day}, {day.year}", text) == (close_to(amount) if amount else [])


def check_what_changed(terms, text):
    before, latest = ([amount for day, _, amount in payments(terms) if day < end][-1] for end in (ON, LATER))
    following = next(amount for day, _, amount in payments(terms) if day >= LATER)
    if not following:
        assert not re.search("not changed|same as before", text)
        return
    assert bool(re.search("not changed|same as before", text)) == (before == latest == following)
    assert amounts("went from # to #", text) == (close_to(before, latest) if before != latest else [])
    assert amounts("goes from # to #", text) == (close_to(latest, following) if latest != following else [])


def check_the_refund(terms, text):
    deaths = [terms.get(name, date.max) for name in DEATHS[: 2 if terms["form"] == "joint" else 1]]
    claimed = terms.get("refund") == "cash" and max(deaths) < LATER
    counted_to = max(deaths) if claimed else LATER
    left = refundable(terms) - sum(full for day, full, _ in payments(terms) if day < counted_to)
    assert amounts("provides about #", text) == (close_to(left) if claimed else [])
    assert amounts("# is (?:left|still to come)", text) == (close_to(left) if left > 0 and not claimed else [])
    if left <= 0 and "certain_months" not in terms:
        assert "guarantee below" not in text


def test_every_figure_for_every_mix_of_lives_guarantee_and_schedule(cli, broker):
    book = {
        "-".join(names): LIVES[names[0]] | GUARANTEES[names[1]] | SCHEDULES[names[2]] | {"as_of": ON}
        for names in product(LIVES, GUARANTEES, SCHEDULES)
    }
    earlier = {id: {name: cell for name, cell in terms.items() if cell != IN_THE_PERIOD} for id, terms in book.items()}
    broker.gets(each_in_its_own_account(earlier))
    broker.gets(each_in_its_own_account(book), LATER)
    text_of = pages(cli, "--curves", "curves")
    for id, terms in book.items():
        for check in (check_the_income, check_what_changed, check_the_refund):
            try:
                check(terms, text_of[id.upper()])
            except AssertionError as error:
                error.add_note(text_of[id.upper()])
                raise


def test_a_survivors_refund_is_the_one_that_is_valued(cli, broker):
    """72 payments of $1,000 have fallen due, and the last 54 were halved: $45,000 was paid, and $72,000 counts."""
    widow = HALF | {"premium": 153_000.0, "refund": "cash", "death_date": date(2021, 9, 1)}
    own_total = widow | {"paid_to_date": 45_000.0, "as_of": date(2026, 1, 1)}
    broker.gets(each_in_its_own_account({"widow": widow, "total": own_total, "couple": REFUND | HALF}))
    text_of = pages(cli)
    assert "by the schedule $45,000" in text_of["WIDOW"] and "Of the refund, $81,000 is left." in text_of["WIDOW"]
    assert "received so far $46,000" in text_of["TOTAL"] and "Of the refund, $106,000 is left." in text_of["TOTAL"]
    assert not any("will be paid out in all" in text for text in text_of.values())


def test_an_installment_refund_that_runs_out_after_a_death(cli, broker):
    """By the carrier's own total, and not by the schedule, $1,500 is left to return."""
    terms = REFUND | {"refund": "installment", "paid_to_date": 184_000.0}
    died = {"death_date": date(2026, 3, 1)}
    assert reference_value(terms | died | {"as_of": ON}, date(2026, 3, 2), [(1, 0.0)])[0] == pytest.approx(1500)
    broker.gets(each_in_its_own_account({"a": terms, "b": terms | HALF}))
    after = {"a": terms | died | {"paid_to_date": 185_500.0}, "b": terms | HALF | died | {"paid_to_date": 185_750.0}}
    broker.gets(each_in_its_own_account(after), LATER)
    text_of = pages(cli, "--curves", "curves")
    assert "payments due came to $1,500." in text_of["A"] and "payments due came to $1,750." in text_of["B"]
    assert not re.search("went from|not changed|same as before", text_of["B"])


def test_payments_are_called_unchanged_only_where_that_is_known(cli, broker):
    cpi = LIFE | {"cola_type": "cpi", "as_of": ON}
    rising = LIFE | {"cola_pct": 3.0}
    before = {
        "rounded": rising | {"payment": 1000.17},
        "cent": LIFE,
        "rate": rising | {"first_payment_date": date(2020, 9, 15)},
        "begun": LIFE | {"first_payment_date": date(2026, 3, 15)},
        "waiting": DEFERRED,
        "variable": LIFE | {"air_pct": 3.5},
        "cpi-due": cpi,
        "cpi-not-due": cpi | {"first_payment_date": date(2020, 9, 15)},
    }
    changes = {"rounded": {"payment": 1030.18}, "cent": {"payment": 1000.01}, "rate": {"cola_pct": 2.0}}
    broker.gets(each_in_its_own_account(before))
    broker.gets(each_in_its_own_account({id: terms | changes.get(id, {}) for id, terms in before.items()}), LATER)
    for curves in (("--curves", "curves", "--cpi-pct", 2.7), ()):
        text_of = pages(cli, *curves)
        assert sorted(id for id, text in text_of.items() if "have not changed" in text) == ["CPI-NOT-DUE", "WAITING"]
        assert "went from $1,000.17 to $1,030.18" in text_of["ROUNDED"]
        assert "began on March 15, 2026" in text_of["BEGUN"]
        assert "next 12 months About $12,000" in text_of["VARIABLE"]


def test_nothing_is_promised_that_the_valuation_does_not_hold(cli, broker):
    book = {
        "cpi": REFUND | {"cola_type": "cpi", "premium": 20_000.0, "death_date": LONG_AGO},
        "until": LIFE | {"form": "certain", "last_payment_date": date(2030, 12, 31)},
    }
    broker.gets(each_in_its_own_account(book))
    text_of = pages(cli)
    assert "provides" not in text_of["CPI"] and "whether anything is due to a beneficiary" in text_of["CPI"]
    assert "every month until December 15, 2030" in text_of["UNTIL"]


def test_each_stream_has_its_own_guarantees(cli, write):
    waits = LIFE | {"first_payment_date": date(2030, 1, 1), "issue_date": date(2020, 2, 15), "certain_months": 120}
    cut_short = LIFE | {"form": "temporary", "last_payment_date": date(2025, 2, 15), "death_date": LONG_AGO}
    contracts = {
        "A": [waits, LIFE | {"form": "certain", "certain_months": 12, "first_payment_date": date(2031, 1, 1)}],
        "B": [cut_short, LIFE | {"certain_months": 120, "death_date": LONG_AGO}],
    }
    parties = {"carrier": "4001", "distributor": "0015"}
    rows = [
        terms | parties | {"contract_id": id, "account_id": id, "stream": str(number)}
        for id, streams in contracts.items()
        for number, terms in enumerate(streams)
    ]
    write(frame(*rows))
    Path("out").rename("in")
    text_of = pages(cli)
    assert "Once payments have begun, those up to December 1, 2039 are made in full" in text_of["A"]
    assert "These payments have ended." in text_of["B"] and "ended on" not in text_of["B"]
