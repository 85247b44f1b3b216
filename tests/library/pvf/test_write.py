"""Files out."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from tests.contracts import EXPECTED, JOINT, LIFE, ON, frame, worked_feed
from tests.library.pvf.records import at, joined, rejects, values

PARTIES = {"contract_id": "C1", "carrier": "4001", "distributor": "15"}


def test_each_field_is_where_the_published_layout_has_it(write):
    contract = (
        JOINT | PARTIES | {"survivor_pct": 60, "reduces_on": "primary", "cusip": "12345678", "account_id": "ACC9"}
    )
    contract |= {"last_name": "Strauß-Ñúñez\n李" + "x" * 40, "first_name": "Zoë", "premium": 185500, "cv": 12.5}
    (lines,) = write(frame(contract)).values()
    header, contra, first, amounts, dates, annuitant, joint, payout = lines
    assert {len(line) for line in lines} == {300}
    assert [line[:5] for line in lines[2:]] == ["C1301", "C1302", "C1306", "C1309", "C1309", "C1311"]
    assert (at(header, 1, 10), at(header, 41, 61)) == ("C104001POV", "00000000000820260228P")
    assert at(contra, 1, 34) == "C12001500150000000001" + "0000000001PVF"
    assert (at(first, 6, 35).strip(), at(first, 36, 46), at(first, 129, 133)) == ("C1", "012345678AN", "ACC9 ")
    assert at(amounts, 36, 96) == "0000000014993782INV 0000000018550000PR  0000000000001250CV   "
    assert at(dates, 36, 46) == "20260228ASO"
    assert (at(annuitant, 36, 70), at(annuitant, 71, 74)) == ("Strauss-Nunez ?" + "x" * 20, "Zoe ")
    assert (at(annuitant, 141, 142), at(annuitant, 165, 172), at(annuitant, 180, 180)) == ("G2", "19530809", "M")
    assert (at(joint, 141, 142), at(joint, 165, 172), at(joint, 180, 180)) == ("HC", "19560229", "F")
    assert (at(payout, 36, 51), at(payout, 88, 97), at(payout, 137, 144)) == (
        "0000000000100000",
        "0600000000",
        "20200315",
    )


def test_a_sixth_value_spills_into_a_second_record(write, read):
    extras = {"premium": 9, "av": 1, "cv": 2, "cmp": 3, "paid_to_date": 4}
    (lines,) = write(frame(LIFE | PARTIES | extras, LIFE | PARTIES | {"contract_id": "C2"})).values()
    assert [line[5:7] for line in lines if line.startswith("C1302")] == ["C1", "C1", "C2"]
    assert read(joined(lines)).select("premium", "^.*_value$").row(0) == (9, EXPECTED["life"], 1, 2, 3)


def test_each_distributor_gets_its_own_contracts_and_no_others(write, read, cli, valuing):
    book = made_up_book(45_000, ON)
    files = write(book)
    cli("value", "feed", *valuing, "-o", "values.parquet")
    expected = values(pl.read_parquet("values.parquet"))
    assert len(files) == 3
    for name, lines in files.items():
        theirs = book.filter(distributor=name[5:9])["contract_id"]
        assert values(read(joined(lines))) == {contract: expected[contract] for contract in theirs}


def test_values_only_and_new_contracts_only(write, read, lines):
    (focus,) = write(worked_feed(), "--kind", "pff").values()
    assert {line[:5] for line in focus[2:]} == {"C1301", "C1302"}
    assert (at(focus[1], 32, 34), values(read(joined(focus)))) == ("PFF", EXPECTED)
    Path("earlier.pvf").write_bytes(joined(lines))
    moved = worked_feed().with_columns(pl.col("contract_id").replace("life", "fresh"))
    (new,) = write(moved, "--kind", "pnf", "--since", "earlier.pvf").values()
    assert (at(new[1], 32, 34), values(read(joined(new)))) == ("PNF", {"fresh": EXPECTED["life"]})


def test_the_envelope_the_test_indicator_and_a_fresh_id(write, lines):
    (wrapped,) = write(worked_feed(), "--envelope", "--test").values()
    assert at(wrapped[0], 1, 26) == "HDR.S46027.E00.C4001.S4001"
    assert at(wrapped[-1], 1, 33) == f"END.S46027.E00.C4001.S4001{len(lines):07}"
    assert at(wrapped[1], 61, 61) == "T"
    assert at(wrapped[1], 11, 40) != at(lines[0], 11, 40)
    assert wrapped[2:-1] == lines[1:]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *[("contract_id", "Ünï"), ("contract_id", "a\nb"), ("cusip", "1234567890"), ("account_id", "9" * 31)],
        *[("payment", 833.3333), ("premium", 1e14), ("commuted_value", -1.0), ("distributor", None), ("air_pct", -1.0)],
    ],
)
def test_what_does_not_fit_is_rejected_and_never_cut(write, column, cell):
    (lines,) = write(frame(LIFE | PARTIES | {column: cell}, LIFE | PARTIES | {"contract_id": "C2"}), status=3).values()
    assert [line[5:8] for line in lines if line.startswith("C1301")] == ["C2 "]
    assert rejects().select("line", "column").rows() == [("2", column)]


def test_a_value_too_large_for_its_field_is_rejected(write):
    assert not write(frame(LIFE | PARTIES | {"payment": 1e12}), status=3)
    assert rejects()["column"].item() == "income_value"


def test_a_date_that_has_not_come_draws_a_warning_and_under_strict_a_refusal(cli, write, valuing):
    write(worked_feed()[:1])
    words = ("pvf", "write", "feed", *valuing, "--date", date.today() + timedelta(2), "-o", "out")
    assert "has not come yet" in cli(*words).err
    assert "has not come yet" in cli(*words, "--strict", status=1).err
