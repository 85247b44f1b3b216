"""Tests dates that are only a number, in made-up files."""

import tomllib
from datetime import date
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from incomevalue import InputError, ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from tests.contracts import EXPECTED, LIFE, value
from tests.feeds import HEADER, ROW, outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
#: 15 March 2020 and 9 August 1953.
NUMBERS = {
    "excel": (43905, 19580),
    "excel1904": (42443, 18118),
    "sas": (21989, -2336),
    "unix": (18336, -5989),
    "YYDDD": (20075, 53221),
    "CYYDDD": (120075, 53221),
    "YYYYDDD": (2020075, 1953221),
    "MMDDYY": (31520, 80953),
    "DDMMYY": (150320, 90853),
}


def feed(first, born="1953-08-09"):
    return f"{HEADER}\nA,life,1000,12,{first},M,{born}\n"


@pytest.mark.parametrize("kind", NUMBERS)
def test_a_number_is_a_date_once_its_kind_is_given(kind):
    content = feed(*NUMBERS[kind])
    assert outcomes(read(content, f'date_format = "{kind}"')) == [EXPECTED["life"]]
    assert outcomes(read(content, options=ReadOptions(dates=kind))) == [EXPECTED["life"]]


@pytest.mark.parametrize("number", ["20075", "43905", "05075", "43905.5", "'43905", "2022019"])
def test_a_number_of_no_given_kind_refuses_the_file(number):
    with pytest.raises(InputError, match=r'line 2: first_payment_date is the number.*YYDDD.*date_format.*"excel"'):
        read(feed(number))


@pytest.mark.parametrize("number", ["120075", "2020075", "-2336"])
def test_a_number_that_cannot_be_misread_rejects_its_row_with_the_same_advice(number):
    assert "date_format" in outcomes(read(feed(number)))[0]


def test_a_packed_day_of_the_year_beside_dates_in_full():
    Path("book.cpy").write_text(
        "01 R. 05 CONTRACT-ID PIC X. 05 FIRST-PAYMENT-DATE PIC S9(5) COMP-3. 05 BIRTH-DATE PIC 9(8). "
        "05 DEATH-DATE PIC 9(8)."
    )
    layout = 'copybook = "book.cpy"\nconstants = { form = "life", payment = 1000, frequency = 12, sex = "M" }\n'
    content = b"A\x20\x07\x5c1953080900010101"
    with pytest.raises(InputError, match="first_payment_date is the number 20075"):
        read(content, layout)
    assert outcomes(read(content, layout + 'date_format = "YYDDD"', strict=True)) == [EXPECTED["life"]]


@pytest.mark.parametrize(
    ("number", "day"), [("20366", date(2020, 12, 31)), ("00060", date(2000, 2, 29)), ("21366", None)]
)
def test_leap_years(number, day):
    contracts = read(feed(number), 'date_format = "YYDDD"').contracts
    assert contracts["first_payment_date"].to_list() == ([day] if day else [])


def test_each_column_can_have_its_own_format_and_the_draft_asks_for_each(cli):
    content = feed(2020075, 19580)
    layout = 'date_format = { first_payment_date = "YYYYDDD", birth_date = "excel" }'
    assert outcomes(read(content, layout)) == [EXPECTED["life"]]
    assert tomllib.loads(cli("layout", "feed").out)["date_format"] == {"first_payment_date": "?", "birth_date": "?"}
    with pytest.raises(InputError, match="did you mean birth_date"):
        read(content, layout.replace("birth_date", "birthdate"))


def test_the_draft_asks_once_where_it_can(cli):
    Path("feed").write_text(feed(20075, 19530809))
    assert tomllib.loads(cli("layout", "feed").out)["date_format"] == "?"
    assert tomllib.loads(cli("layout", "feed", "--dates", "YYDDD").out)["date_format"] == "YYDDD"


def test_a_workbook_says_so_only_by_showing_the_cell_as_a_date():
    def workbook(number_format):
        book = openpyxl.Workbook()
        book.active.append(HEADER.split(","))
        book.active.append(["A", *ROW.split(",")])
        book.active["E2"], book.active["E2"].number_format = 43905, number_format
        book.save("book.xlsx")
        return Path("book.xlsx").read_bytes()

    assert outcomes(read(workbook("d-mmm-yy"))) == [EXPECTED["life"]]
    with pytest.raises(InputError, match="is the number 43905"):
        read(workbook("General"))


def test_a_frame_is_told_to_use_dates():
    with pytest.raises(InputError, match=r"is the number 18336.*the type Date"):
        value(LIFE | {"first_payment_date": 18336})


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("yields", "date,DGS10\n25152,4.4\n"),
        ("cpi", "date,CPIAUCNS\n25152,322.5\n"),
        ("supplied", "date,term_years,rate_pct\n25152,1,4\n"),
        (
            "quotes",
            "date,market,carrier,sex,age,certain_years,premium,monthly_income\n25152,US,Made Up,M,65,0,100000,600\n",
        ),
    ],
)
def test_market_files_follow_the_same_rule(kind, content):
    with pytest.raises(InputError, match=r'is the number 25152.*ReadOptions\(dates="excel"\)'):
        read_market([Source.of("file.csv", content.encode())], ReadOptions(), {})
    market = read_market([Source.of("file.csv,dates=YYDDD", content.encode())], ReadOptions(), {})
    assert getattr(market, kind).select(pl.col("^(date|month)$")).item() == date(2025, 6, 1)
