"""Signs of a wrong date format are reported, and real contracts with odd dates are valued. All are made up."""

from dataclasses import replace
from datetime import date

import pytest

from incomevalue import StrictError, income_value, read_feed
from incomevalue.files import table
from tests.contracts import CURVE, JOINT, LIFE, ON, POINTS, frame
from tests.reference import reference_value

NAMED = replace(CURVE, basis="a2000")
CERTAIN = LIFE | {"form": "certain", "certain_months": 180, "sex": None, "birth_date": None}
CHILD = LIFE | {"birth_date": date(2012, 4, 1)}
SETTLEMENT = {"tax_status": "structured settlement"}
pytestmark = pytest.mark.filterwarnings("error")


def paid(year):
    return {"first_payment_date": date(year, 7, 25)}


def born(year):
    return {"birth_date": date(year, 4, 6)}


def book(*contracts):
    return frame(*({"contract_id": str(number)} | terms for number, terms in enumerate(contracts)))


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (LIFE | paid(1960), "childhood, before 1975: it has birth_date 1953-08-09 and first_payment_date 1960-07-25"),
        (LIFE | paid(1960) | {"issue_date": date(1960, 6, 25)}, "childhood"),
        (LIFE | paid(1960) | born(1935), "under 35"),
        (LIFE | paid(2095), "at an age over 100"),
        (CERTAIN | paid(1957), "ended 25 years ago or more: it has certain_months 180"),
        (CERTAIN | paid(1957) | {"certain_months": None, "last_payment_date": date(1990, 1, 1)}, "ended 25 years"),
        (CERTAIN | paid(2095), "60 years or more to wait"),
        (LIFE | paid(1986) | {"issue_date": date(2020, 2, 15)}, "20 years or more before the issue"),
        (LIFE | {"issue_date": date(1954, 11, 18)}, "55 years or more before the first payment"),
        (LIFE | {"as_of": date(1971, 5, 6), "cola_pct": 3}, "as_of is 40 years or more from"),
        (LIFE | {"death_date": date(2171, 4, 28)}, "death_date 2171-04-28"),
        (JOINT | {"joint_death_date": date(1965, 12, 24)}, "joint_death_date 1965-12-24"),
    ],
)
def test_a_sign_of_a_wrong_format_draws_a_warning_and_stops_a_strict_reading(tmp_path, contract, message):
    contracts = book(LIFE, contract)
    contracts.write_csv(path := tmp_path / "feed.csv")
    (warning,) = read_feed(path, on=ON).warnings
    assert warning.startswith("feed.csv, line 3: ") and message in warning and "likely cause is a date in" in warning
    with pytest.raises(StrictError, match=message):
        read_feed(path, on=ON, strict=True)
    with pytest.warns(UserWarning, match=f"the frame, row 2: .*{message}"):
        income_value(contracts, on=ON, curve=NAMED)
    with pytest.raises(StrictError, match=message):
        income_value(contracts, on=ON, curve=NAMED, keep_rejects=True, strict=True)


def assert_valued_strictly(contract):
    found = income_value(book(contract), on=ON, curve=NAMED, strict=True)["income_value"].item()
    assert found == pytest.approx(reference_value(contract, ON, POINTS, None)[0], abs=0.0051)


REAL = {
    "a child's settlement": CHILD | SETTLEMENT,
    "an early settlement": LIFE | paid(1970) | SETTLEMENT,
    "a settlement from the 18th birthday": CHILD | {"first_payment_date": date(2030, 4, 1)},
    "a child's period certain": CERTAIN | born(2021),
    "bought at 25, for 85": LIFE | born(1995) | paid(2080) | {"issue_date": date(2020, 1, 1)},
    "bought in 1972, for 2020": LIFE | born(1950) | {"issue_date": date(1972, 1, 1)},
    "paying since 1972": LIFE | born(1917) | paid(1972) | {"issue_date": date(1972, 6, 1)},
    "a widow's, since she was 30": LIFE | paid(1983),
    "bought at 102": LIFE | born(1918),
    "a joint annuitant born after issue": JOINT
    | paid(2005)
    | {"issue_date": date(2005, 7, 1), "joint_birth_date": date(2010, 1, 1)},
    "run out last year": CERTAIN | paid(2010),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_contract_is_valued_without_a_word(name):
    assert_valued_strictly(REAL[name])


@pytest.mark.parametrize("contract", [CHILD, LIFE | born(1935) | paid(1997) | {"issue_date": date(2021, 1, 1)}])
def test_what_is_often_true_is_only_a_warning_even_when_strict(contract):
    with pytest.warns(UserWarning, match="That can be true"):
        assert_valued_strictly(contract)


def test_rows_are_counted_once_over_all_the_chunks_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 2)
    misread = LIFE | paid(1960) | {"issue_date": date(2020, 2, 15)}
    book(LIFE, LIFE, misread, misread | {"status": "terminated"}, misread).write_parquet(tmp_path / "feed")
    (warning,) = read_feed(tmp_path / "feed", on=ON).warnings
    assert warning.startswith("feed, line 3 (the first of 2 such rows): ")
