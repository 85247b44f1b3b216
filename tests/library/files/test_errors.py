"""Tests the class of each error from reading a file, and its advice to a Python caller and on the command line."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from incomevalue import ReadOptions, load_basis, read_curve
from incomevalue.arguments import naming_flags
from incomevalue.errors import AmbiguityError, ArgumentError, FormatError, InputWarning, MarketDataError
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from tests.contracts import LIFE, value
from tests.feeds import HEADER, ROW, read
from tests.quoting import market

pytestmark = pytest.mark.usefixtures("folder")
FEED = f"{HEADER}\nA,{ROW}\n"
CURVE = "term_years,rate_pct\n1,4\n"
NOT_FOR_PYTHON = re.compile(r"--\w|gateway|inbox|`incomevalue |\.toml")


def curve_file(content=CURVE):
    Path("curve.csv").write_text(content)
    return "curve.csv"


def on_two_sheets(content):
    with xlsxwriter.Workbook("two.xlsx") as book:
        for name in ("East", "West"):
            sheet = book.add_worksheet(name)
            for row, line in enumerate(content.splitlines()):
                sheet.write_row(row, 0, line.split(","))
    return Path("two.xlsx")


@pytest.mark.parametrize(
    ("call", "option", "in_python", "as_a_flag"),
    [
        (
            lambda: read(FEED.replace("2020-03-15", "3/11/2020")),
            "dates",
            'options=ReadOptions(dates="mdy") or ReadOptions(dates="dmy")',
            "--dates mdy or dmy (at the gateway, the setting `dates`",
        ),
        (
            lambda: read(FEED.replace("2020-03-15", "43905")),
            "dates",
            'options=ReadOptions(dates="excel")',
            "--dates excel (at",
        ),
        (
            lambda: read(FEED.replace(",", ";").replace("1000", "1.234")),
            "decimal",
            'options=ReadOptions(decimal="point") or ReadOptions(decimal="comma")',
            "--decimal point or comma (at",
        ),
        (lambda: read(on_two_sheets(FEED).read_bytes()), "sheet", 'ReadOptions(sheet="NAME")', "--sheet NAME (at"),
        (lambda: market("date,value\n2001-03-01,101\n"), "market", 'market="US" or "CA"', "give --market US or CA"),
        (lambda: market(CURVE), "on", "add the column, or give `on`", "or give --date. For one file alone"),
    ],
    ids=range(6),
)
def test_an_ambiguous_file_names_what_would_settle_it(call, option, in_python, as_a_flag):
    with pytest.raises(AmbiguityError, match=re.escape(in_python)) as raised:
        call()
    assert raised.value.option == option
    assert not NOT_FOR_PYTHON.search(str(raised.value))
    with naming_flags(), pytest.raises(AmbiguityError, match=re.escape(as_a_flag)):
        call()


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (lambda: read_curve(curve_file(FEED)), FormatError),
        (lambda: read_curve(curve_file(CURVE + "1,5\n")), FormatError),
        (lambda: read_curve("absent.csv"), FormatError),
        (lambda: load_basis("a2001"), ArgumentError),
        (lambda: load_basis("a2000,unisex_male_pct=140"), ArgumentError),
        (lambda: market("date,DGS10\n2025-06-02,4.4\n", basis="a2000"), ArgumentError),
        (lambda: market(CURVE, date="soon"), ArgumentError),
        (lambda: market(CURVE, date="2025-06-02", market="CA"), MarketDataError),
        (lambda: read_market([Source.of("c,colour=red", CURVE.encode())], ReadOptions(), {}), ArgumentError),
    ],
    ids=range(9),
)
def test_other_errors_have_their_class_and_name_no_flag(call, kind):
    with pytest.raises(kind) as raised:
        call()
    assert not NOT_FOR_PYTHON.search(str(raised.value))


def test_a_rejects_reason_names_no_flag():
    (reason,) = read(FEED.replace("1953-08-09", "9 Aug 21")).rejects["reason"]
    assert reason.endswith("options=ReadOptions(birth_century=1900) or ReadOptions(birth_century=2000)")


def test_what_is_read_with_no_options_is_given_advice_that_it_can_follow():
    with pytest.raises(FormatError, match=r"East and West each hold a table; save the curve's sheet as a file"):
        read_curve(on_two_sheets(CURVE))
    with pytest.raises(FormatError, match=r"or for thousands; write every number with the same decimal mark$"):
        read_curve(curve_file("term_years;rate_pct\n1.500;4,250\n"))
    with pytest.raises(AmbiguityError, match="give the column the type Date"):
        value(LIFE | {"first_payment_date": "3/11/2020"})


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: ReadOptions(dates="ymd"), "dates"),
        (lambda: ReadOptions(decimal=","), "decimal"),
        (lambda: ReadOptions(birth_century="1900"), "birth_century"),
        (lambda: ReadOptions(id_width="8"), "id_width"),
        (lambda: ReadOptions(sheet=0), "sheet"),
        (lambda: ReadOptions(layout={}), "layout"),
        (lambda: ReadOptions(strict="no"), "strict"),
        (lambda: read_curve(None), "path"),
        (lambda: read_curve(curve_file(), floor="1%"), "floor"),
        (lambda: read_curve(curve_file(), floor=1), "floor"),
        (lambda: read_curve(curve_file(), floor=float("nan")), "floor"),
        (lambda: load_basis(3), "spec"),
    ],
    ids=range(12),
)
def test_a_wrong_argument_is_named(call, name):
    with pytest.raises(ArgumentError, match=f"^`{name}` "):
        call()


def test_other_kinds_of_number_are_taken():
    options = ReadOptions(id_width=np.int64(3), birth_century=np.int64(1900), strict=np.True_)
    assert read(FEED.replace("A,", "7,"), options=options).contracts["contract_id"].to_list() == ["007"]
    assert read_curve(curve_file(), floor=Decimal("0.05")).rate(1) == 0.05


def test_a_curves_warning_points_at_the_caller():
    with pytest.warns(InputWarning, match="columns that are not used: 'note'") as caught:
        read_curve(curve_file("term_years,rate_pct,note\n1,4,x\n"))
    assert caught[0].filename == __file__
