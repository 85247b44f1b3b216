"""What real books hold, and that nothing in one is passed over unseen."""

import io
import json
from datetime import date

import polars as pl
import pytest

from incomevalue import FormatError, StrictError
from tests.contracts import CPI, EXPECTED, JOINT, ON, POINTS, REFUND
from tests.feeds import HEADER, ROW, outcomes, read
from tests.reference import reference_value

pytestmark = pytest.mark.usefixtures("folder")
LIFE = EXPECTED["life"]


def with_cells(**cells):
    return f"{HEADER},{','.join(cells)}\nA,{ROW},{','.join(cells.values())}\n"


def test_every_unused_column_is_named_and_strictly_stops_the_feed():
    content = with_cells(cola_pc="", branch="North")
    assert "not used: 'cola_pc' (is it cola_pct?), 'branch'" in read(content).warnings[0]
    assert "the command `incomevalue layout FEED` drafts one" in read(content).warnings[0]
    with pytest.raises(StrictError, match="'branch'"):
        read(content, strict=True)
    assert read(content, 'ignore = ["cola_pc", "Branch"]', strict=True).warnings == []
    assert "line 2: column H has no header" in read(f"{HEADER},\nA,{ROW},x\n").warnings[0]


@pytest.mark.parametrize(
    ("header", "stated", "empty"),
    [
        ("Date Deceased", "6/2/2024", "12/31/9999"),
        ("Continuation %", "50", "100"),
        ("Guar Yrs", "20", "0"),
        ("Escalation Rate", "3%", "0.00"),
        ("Termination Date", "2024-01-15", ""),
        ("In Force", "N", "Y"),
    ],
)
def test_a_term_under_another_name_rejects_the_rows_that_state_it(header, stated, empty):
    feed = read(f"{HEADER},death_date,{header}\nA,{ROW},,{stated}\nB,{ROW},,{empty}\n")
    assert feed.rejects["code"].to_list() == ["unused_term"]
    first, second = outcomes(feed)
    assert first.startswith(f"{header}: looks like") and second == LIFE


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"Annuitant DOD": "2024-06-02", "certain_months": "120"}, EXPECTED["dead-in-certain"]),
        ({"certain_years": "10"}, EXPECTED["ten-certain"]),
        ({"certain_years": "10", "certain_months": "60"}, "disagrees with certain_months"),
        ({"death_date": "9999-12-31", "last_payment_date": "0001-01-01", "issue_date": "1/1/1900"}, LIFE),
        ({"death_date": "99999999", "as_of": "00/00/0000"}, LIFE),
        ({"status": "Surrendered"}, "terminated"),
        ({"status": "terminated", "cola_pct": "nonsense"}, "terminated"),
        ({"status": "Deceased"}, "needs a date of death"),
        ({"death_date": "1970-01-01"}, "death_date"),
        ({"death_date": "2019-01-01", "issue_date": "2020-02-15"}, "before the contract was issued"),
        ({"as_of": "1950-01-01"}, "before birth"),
        ({"as_of": "2020-01-01", "issue_date": "2020-02-15"}, "before the contract was issued"),
        ({"issue_date": "2026-03-01"}, "not yet issued"),
        ({"paid_to_date": "20250615"}, "looks like a date"),
        ({"Last Death Audit Date": "2025-05-20"}, LIFE),
        ({'"COLA\n(%)"': "3"}, EXPECTED["compound"]),
        ({"last_name": '"JOHN "JACK" DOE"'}, LIFE),
    ],
    ids=range(17),
)
def test_one_more_cell(cells, expected):
    (outcome,) = outcomes(read(with_cells(**cells)))
    assert expected in outcome if isinstance(expected, str) else outcome == expected


def test_a_status_that_we_do_not_know_keeps_its_value_and_is_named():
    feed = read(with_cells(status="Pending review"))
    assert outcomes(feed) == [LIFE] and "'Pending review'" in feed.warnings[0]
    assert outcomes(read(with_cells(status="Pending review"), strict=True))[0].startswith("status")


@pytest.mark.parametrize("share", ["66 2/3", "66-2/3%", "66⅔", "2/3"])
def test_a_share_with_a_fraction(share):
    content = with_cells(joint_sex="F", joint_birth_date="1956-02-29", reduces_on="either", survivor_pct=share)
    expected, _ = reference_value(JOINT | {"survivor_pct": 200 / 3, "reduces_on": "either"}, ON, POINTS, CPI)
    assert outcomes(read(content.replace("life", "joint"))) == [round(expected, 2)]


def test_a_refund_of_part_of_the_premium():
    content = with_cells(premium=str(2 * REFUND["premium"]), refund="cash", refund_pct="50")
    assert outcomes(read(content)) == [EXPECTED["cash-refund"]]


def test_streams_stand_or_fall_together():
    def found(second):
        return outcomes(read(f"{HEADER},stream\nA,{ROW},1\nB,{ROW},1\nA,{second}\n"))

    assert found(f"{ROW},2") == [LIFE] * 3
    for second in (f"{ROW},1", f"{ROW},", f"{ROW.replace('1000', 'x')},2", f"{ROW.replace('1953', '1954')},2"):
        assert [outcome == LIFE for outcome in found(second)] == [False, True, False]


def test_a_totals_row_catches_a_lost_row():
    rows = [HEADER, f"A,{ROW}", f"B,{ROW}", 'Total (2 contracts),,"$2,000.00",,,,']
    assert outcomes(read("\n".join(rows))) == [LIFE] * 2
    with pytest.raises(
        FormatError, match=r"line 3: the totals row has 2,000.00 for payment, and the rows come to 1,000"
    ):
        read("\n".join([rows[0], *rows[2:]]))
    with pytest.raises(FormatError, match="has 3 for rows"):
        read("\n".join(rows).replace("(2 ", "(3 "))
    with pytest.raises(FormatError, match="has no totals row"):
        read("\n".join(rows[:-1]), "totals = true")


@pytest.mark.parametrize("last", ["Total,{},2000,,,,", "Record count: {},,,,,,", "Count,,{},,,,"])
def test_a_count_of_rows_is_checked(last):
    rows = f"{HEADER}\nA,{ROW}\nB,{ROW}\n{last}\n"
    assert outcomes(read(rows.format(2), strict=True)) == [LIFE] * 2
    with pytest.raises(FormatError, match="has 3 for rows"):
        read(rows.format(3))


@pytest.mark.parametrize("end", ["Subtotal,,1000,,,,", f"Total,,1000,,,,\nB,{ROW}"])
def test_totals_that_stop_short_of_the_end(end):
    assert "none at its end" in read(f"{HEADER}\nA,{ROW}\n{end}\n").warnings[0]
    with pytest.raises(FormatError, match="no totals row at its end"):
        read(f"{HEADER}\nA,{ROW}\n{end}\n", "totals = true")


@pytest.mark.parametrize("start", [f"{HEADER}\n,,($000),,,,", f"Amounts in thousands\n{HEADER}"])
def test_amounts_in_thousands_are_refused(start):
    with pytest.raises(FormatError, match="must be in dollars"):
        read(f"{start}\nA,{ROW}\n")


def test_an_owners_death_is_not_the_annuitants():
    feed = read(f",,,,,,,Owner,\n{HEADER},last_name,death_date\nA,{ROW},DOE,2024-06-02\n")
    assert outcomes(feed) == [LIFE] and "'Owner death_date'" in feed.warnings[0]


def test_ids_from_a_column_of_floats():
    def ids(*written):
        return read("\n".join([HEADER, *(f"{one},{ROW}" for one in written)])).contracts["contract_id"].to_list()

    assert (ids("7.00", "8.00"), ids("7.00", "7.01")) == (["7", "8"], ["7.00", "7.01"])


def test_typed_files():
    row = dict(zip(HEADER.split(","), f"100234.0,{ROW}".split(","), strict=True))
    feed = read(json.dumps([row | {"cola": {"pct": 3}, "riders": ["a"]}]))
    assert outcomes(feed) == [EXPECTED["compound"]] and "'riders'" in feed.warnings[0]
    assert feed.contracts["contract_id"].to_list() == ["100234"]
    with pytest.raises(FormatError, match="'payment' twice"):
        read(json.dumps([row]).replace("{", '{"payment": 5, '))
    parquet = io.BytesIO()
    pl.DataFrame([row | {"contract_id": n, "birth_date": date(1953, 8, 9)} for n in range(10)]).write_parquet(
        parquet, compression="uncompressed"
    )
    assert outcomes(read(parquet.getvalue())) == [LIFE] * 10


def test_a_payment_that_dwarfs_its_premium_keeps_its_value_and_is_named():
    feed = read(f"{HEADER},premium\nA,{ROW},150000\nB,{ROW},0\nC,{ROW},1500\n")
    assert outcomes(feed) == [LIFE] * 3
    assert len(feed.warnings) == 1 and "1 rows from line 4, a year's payments are over 3 times" in feed.warnings[0]
