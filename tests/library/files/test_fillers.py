"""Tests cells that hold something and are taken as empty, in made-up files."""

import pytest

from incomevalue import ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from incomevalue.rejects import describe
from tests.contracts import EXPECTED
from tests.feeds import HEADER, ROW, outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
LIFE = dict(zip(HEADER.split(","), ["A", *ROW.split(",")], strict=True))
JOINT = LIFE | {"form": "joint", "joint_sex": "F", "joint_birth_date": "1956-02-29"}
REFUND = LIFE | {"refund": "cash", "premium": "185500"}


def table(*rows):
    return "\n".join([",".join(rows[0]), *(",".join(row.values()) for row in rows)]) + "\n"


@pytest.mark.parametrize(
    ("row", "column", "filler"),
    [
        *((LIFE, "birth_date", text) for text in ("1899-12-31", "12/31/9999", "00000000", "99999999", "99999", "N/A")),
        (LIFE, "payment", "-"),
        (LIFE, "sex", "NULL"),
        (JOINT, "joint_birth_date", "0001-01-01"),
        (JOINT | {"survivor_pct": "50"}, "reduces_on", "no"),
        (LIFE | {"form": "temporary"}, "last_payment_date", "9999-12-31"),
        (LIFE | {"form": "certain"}, "last_payment_date", "9999-12-31"),
        (LIFE | {"form": "certain"}, "certain_years", "n/a"),
        (LIFE | {"status": "deceased"}, "death_date", "1900-01-01"),
        (REFUND, "premium", "N/A"),
    ],
)
def test_a_filler_that_rejects_its_row_is_shown(row, column, filler):
    (reason,) = read(table(row | {column: filler})).rejects["reason"]
    assert f"is taken for no {'date' if 'date' in column else 'value'}, since '{filler}' is a filler" in reason
    assert "is empty" not in reason


def test_the_whole_message_and_that_of_a_cell_that_is_empty():
    feed = read(table(LIFE | {"birth_date": "1899-12-31"}, LIFE | {"contract_id": "B", "birth_date": " "}))
    assert describe(feed.rejects) == [
        "line 2 (A), birth_date = '1899-12-31': is taken for no date, since '1899-12-31' is a filler, and a contract "
        "on a life needs it"
    ]
    assert outcomes(feed)[1] == "birth_date is empty, and a contract on a life needs it"


def test_a_layouts_date_format_does_not_hide_the_filler():
    assert read(table(LIFE | {"birth_date": "0000000"}), 'date_format = "CYYMMDD"').rejects["value"][0] == "0000000"


@pytest.mark.parametrize(
    ("row", "column", "filler"),
    [
        *((LIFE, "certain_years", text) for text in ("0", "N/A", "none")),
        (JOINT, "last_payment_date", "31.12.9999"),
    ],
)
def test_a_filler_does_not_do_for_what_a_code_needs(row, column, filler):
    feed = read(table(row | {column: filler, "Option": "X"}), f'codes.Option.X.{column} = "needed"')
    assert feed.rejects["value"][0] == filler and "is a filler, and this row's Option needs it" in outcomes(feed)[0]


def test_a_filler_date_does_not_hide_a_constant():
    content = table(LIFE | {"cola_pct": "3", "as_of": "1900-01-01"})
    assert outcomes(read(content, "constants.as_of = 2025-01-31")) == [EXPECTED["old-feed"]]


@pytest.mark.parametrize(
    ("row", "column", "filler", "case", "means"),
    [
        (JOINT, "survivor_pct", "N/A", "joint", "100%"),
        (REFUND, "refund_pct", "-", "cash-refund", "100%"),
        (REFUND, "paid_to_date", "n.a.", "cash-refund", "all that the schedule says"),
        (LIFE | {"cola_pct": "3"}, "as_of", "00000000", "compound", "the date that the feed is for"),
        (LIFE, "death_date", "1900-01-01", "life", "that the annuitant is alive"),
    ],
)
def test_a_filler_that_leaves_the_value_to_a_default_draws_a_warning(row, column, filler, case, means):
    content = table(row | {column: filler}, row | {"contract_id": "B", column: ""})
    feed = read(content)
    (warning,) = feed.warnings
    assert outcomes(feed) == [EXPECTED[case]] * 2
    assert f"{column} = '{filler}', in 1 rows from line 2" in warning and f"which here means {means}" in warning
    assert read(content, strict=True).rejects["value"].to_list() == [filler]


def test_fillers_that_can_only_mean_none_pass_in_silence():
    life = LIFE | {"joint_sex": "N/A", "joint_birth_date": "0", "survivor_pct": "N/A", "death_date": "1900-01-01"}
    joint = life | JOINT | {"contract_id": "B", "survivor_pct": "NULL"}
    feed = read(table(life, joint), strict=True)
    assert outcomes(feed) == [EXPECTED["life"], EXPECTED["joint"]] and not feed.warnings
    assert feed.contracts.columns == ["line", *(name for name in feed.contracts.columns if name in life)]


def test_a_market_file_shows_its_filler_too():
    content = b"date,DGS10\n2025-06-02,4.4\n1900-01-01,4.5\n"
    (note,) = read_market([Source.of("yields.csv", content)], ReadOptions(), {}).notes
    assert "line 3, date = '1900-01-01': is taken for no date" in note
