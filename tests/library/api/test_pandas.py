"""A pandas frame gives the values that a polars one does. All contracts are made up."""

import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import pandas as pd
import pytest

import incomevalue as iv
from tests.contracts import CPI, CURVE, EXPECTED, LIFE, ON, worked_feed

NAMED = replace(CURVE, basis="a2000")
MARKET = {"on": ON, "curve": NAMED, "cpi": CPI}
DATES = [name for name, dtype in worked_feed().schema.items() if dtype.is_temporal()]
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("folder")]


def read(**options):
    worked_feed().write_csv("book.csv")
    return pd.read_csv("book.csv", **options)


def in_tokyo():
    """Midnight there is the day before in UTC."""
    book = read(parse_dates=DATES)
    return book.assign(**{name: book[name].dt.tz_localize("Asia/Tokyo") for name in DATES})


def from_excel():
    read(parse_dates=DATES).to_excel("book.xlsx", index=False)
    return pd.read_excel("book.xlsx")


FORMS = {
    "as read": read,
    "all text": lambda: read(dtype=str),
    "text with empty strings": lambda: read(dtype=str, keep_default_na=False),
    "dates parsed": lambda: read(parse_dates=DATES),
    "dates as objects of pandas' own": lambda: read(parse_dates=DATES).astype(object),
    "Python objects": lambda: pd.DataFrame(worked_feed().to_dicts(), dtype=object),
    "nullable types": lambda: read().convert_dtypes(),
    "categories": lambda: read(dtype="category"),
    "ids as the index": lambda: read(index_col="contract_id"),
    "ids as the index and a column": lambda: read().set_index("contract_id", drop=False),
    "shuffled": lambda: read().sample(frac=1, random_state=1),
    "decimals": lambda: read(converters={"payment": Decimal}),
    "a time zone": in_tokyo,
    "from a workbook": from_excel,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_holding_the_book_gives_its_values(form):
    book = FORMS[form]()
    before = book.copy()
    assert dict(iv.income_value(book, **MARKET).select("contract_id", "income_value").rows()) == EXPECTED
    written = iv.write_pvf(book, **MARKET, folder="out")
    assert written.select("distributor", "income_value").rows() == [("0015", pytest.approx(sum(EXPECTED.values())))]
    pd.testing.assert_frame_equal(book, before)


def test_the_other_functions_take_one_too():
    book = read()
    payments = iv.explain(book[:1], **MARKET | {"on": pd.Timestamp(ON)})
    assert payments["present_value"].sum() == pytest.approx(EXPECTED["life"], abs=0.005)
    change = iv.change_in_value(book[:1], book[:2], old_date=ON, new_date=ON, old_curve=NAMED, new_curve=NAMED)
    assert change["new"].sum() == EXPECTED["due-today"]


def test_a_column_of_mixed_types_rejects_only_the_cells_that_cannot_be_read():
    book = pd.DataFrame([LIFE | {"payment": payment} for payment in (1000, "$1,000.00", "lots", True, None)])
    valued = iv.income_value(book, **MARKET, keep_rejects=True)
    assert valued["income_value"].to_list() == [EXPECTED["life"]] * 2 + [None] * 3
    assert valued["code"].to_list() == [None, None, "unreadable", "unreadable", "missing"]


def test_two_columns_of_one_name_are_refused():
    book = read()
    with pytest.raises(iv.FormatError, match="more than one column named 'payment'"):
        iv.income_value(pd.concat([book, book["payment"]], axis=1), **MARKET)


def test_the_library_does_not_import_pandas():
    program = (
        "import sys; sys.modules['pandas'] = None\n"
        "import datetime, polars, incomevalue as iv\n"
        f"book = polars.DataFrame([{LIFE!r}])\n"
        f"print(iv.income_value(book, on={ON!r}, curve=iv.{NAMED!r})['income_value'].item())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", program])) == EXPECTED["life"]
