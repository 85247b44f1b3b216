"""A carrier's own export through its layout, and the draft of one."""

import re
import tomllib
from pathlib import Path

import polars as pl
import pytest

from incomevalue import FormatError
from incomevalue.files.feeds.guess_codes import guess_code
from incomevalue_cli.demo.export import as_export, exportable_book
from tests.contracts import EXPECTED, ON
from tests.feeds import HEADER, ROW, outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
EXPORT = """Policy Number,Status,Product,Gender,Annuitant DOB,Joint Gender,Joint DOB,Payout Option,Certain Years,Modal Benefit,Mode,First Pay Date
P1,Active,SPIA,1,08/09/1953,,,Life Only,,"$1,000.00",M,03/15/2020
P2,Active,SPIA,1,08/09/1953,,,Life w/ 10 Yr Certain,10,1000.00,M,03/15/2020
P3,Active,SPIA,1,08/09/1953,2,02/29/1956,J&S 60%,,1000.00,M,03/15/2020
P4,Active,SPIA,2,08/09/1953,,,Life Only,,3000.00,Q,03/15/2020
P5,Active,SPIA,,,,,Period Certain,20,1000.00,M,03/15/2020
P6,Terminated,SPIA,1,08/09/1953,,,Life Only,,1000.00,M,03/15/2020
Total,,,,,,,,,8000.00,,
"""  # noqa: E501
VALUES = [*(EXPECTED[name] for name in ("life", "ten-certain", "joint-60", "quarterly", "certain")), "terminated"]


def filled_in(draft):
    """Answer a draft's questions as the carrier would."""
    for code, sex in {"1": "M", "2": "F"}.items():
        draft = re.sub(rf'(?m)^({code} = .*)"\?"', rf'\1"{sex}"', draft)
    return draft.replace('reduces_on = "?"', 'reduces_on = "primary"')


@pytest.fixture
def draft(cli):
    Path("export.csv").write_text(EXPORT)
    return cli("layout", "export.csv").out


def test_a_draft_needs_only_what_cannot_be_told(draft, cli):
    with pytest.raises(FormatError, match=r"fill in:\n  codes.Gender.1.sex\n(.*\n){2}.*J&S 60%.*reduces_on$"):
        read(EXPORT, draft)
    feed = read(EXPORT, filled_in(draft), strict=True)
    assert outcomes(feed) == VALUES and not feed.warnings
    assert "is there already" in cli("layout", "export.csv", "-o", "layout.toml", status=1).err


@pytest.mark.parametrize(
    ("old", "new", "line", "code", "why"),
    [
        ("P1,Active", "P1,Pended", 0, "unknown_code", "add the line Pended = { status = ... } under [codes.Status]"),
        ("Life Only,,3000", "Life Only,5,3000", 3, "contradictory", "disagrees with a code"),
        ("Certain,10,", "Certain,15,", 1, "contradictory", "disagrees with a code"),
        ("Period Certain,20", "Period Certain,", 4, "missing", "this row's Payout Option needs it"),
    ],
)
def test_a_row_that_the_layout_does_not_explain_is_rejected_alone(draft, old, new, line, code, why):
    feed = read(EXPORT.replace(old, new), filled_in(draft))
    assert feed.rejects["code"].to_list() == [code]
    found = outcomes(feed)
    assert why in found.pop(line) and found == VALUES[:line] + VALUES[line + 1 :]


def test_an_export_that_has_changed(draft):
    with pytest.raises(FormatError, match="has no column 'Mode'"):
        read(EXPORT.replace("Mode", "Freq"), filled_in(draft))
    assert "'Plan'" in read(EXPORT.replace("Product", "Plan"), filled_in(draft)).warnings[0]


def test_constants_fractions_and_a_mainframes_dates():
    layout = """
    date_format = "CYYMMDD"
    fractions = ["cola_pct"]
    constants = { form = "life", frequency = 12, sex = "M" }
    columns = { contract_id = "A", payment = "B", first_payment_date = "C", birth_date = "D", cola_pct = "E" }
    """
    assert outcomes(read("A,B,C,D,E\n1,1000,20200315,530809,.03\n", layout)) == [EXPECTED["compound"]]


@pytest.mark.parametrize(
    ("layout", "why"),
    [
        ("[colums]", "did you mean columns"),
        ('[columns]\npaymnt = "B"', "did you mean payment"),
        ('[codes.G]\n1 = { sex = "X" }', r"\[codes.G\] 1: sex = 'X'"),
        ('constants.reduces_on = "joint"', r"\[constants\]: reduces_on = 'joint'"),
        ('codes.G.1.status = "pended"', r"\[codes.G\] 1: status = 'pended'"),
        ('[codes.G]\n1 = "M"', "must set some of our columns"),
        ('ignore = ["B"]\n[columns]\npayment = "B"', "both used and ignored"),
        ('encoding = "ebcdic"', "cp037"),
        ("dates = mdy", "text goes in quotation marks"),
        ('copybook = "absent.cpy"', "absent.cpy"),
        ("#" * 2**21, "limit"),
    ],
    ids=range(11),
)
def test_a_slip_in_the_layout_is_blamed_on_it(layout, why):
    with pytest.raises(FormatError, match=why):
        read(EXPORT, layout)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("LIFE WITH 240 MONTHS GUARANTEED", 'form = "life", certain_years = 20'),
        ("Joint & 2/3 Survivor", 'form = "joint", survivor_pct = "66 2/3", reduces_on = "?"'),
        ("100% Joint and Survivor, 10 Years Certain", 'form = "joint", survivor_pct = 100, certain_years = 10'),
        ("Installment Refund", 'form = "life", refund = "installment"'),
        ("Life with Refund", 'form = "life", refund = "?"'),
        ("15 Year Period Certain", 'form = "certain", certain_years = 15'),
        ("Life with Pop-up", 'form = "?"'),
        ("Life with 50% Cash Refund", 'form = "?"'),
        ("Life to age 85", 'form = "?"'),
        ("Life w/ 20 payments certain", 'form = "?"'),
        ("LC", 'form = "?"'),
        ("J&S 62.5%, either", 'form = "joint", survivor_pct = 62.5, reduces_on = "either"'),
        ("J&S 66.67%, primary", 'form = "joint", survivor_pct = "66 2/3", reduces_on = "primary"'),
        ("Joint & 1/3 Survivor", 'form = "joint", survivor_pct = "33 1/3", reduces_on = "?"'),
        ("J&S 16 2/3%", 'form = "joint", survivor_pct = "16 2/3", reduces_on = "?"'),
        ("J&S 50%, primary/either", 'form = "joint", survivor_pct = 50, reduces_on = "?"'),
        ("J&S 100%/50%", 'form = "?"'),
        ("Joint, 10 1/2 years certain", 'form = "?"'),
        ("Life 10 Yr/20 Yr", 'form = "life", certain_years = "?"'),
        ("Life, 10 Yr Certain with Refund", 'form = "life", refund = "?", certain_years = 10'),
        ("Life with Death Benefit", 'form = "life", refund = "?"'),
        ("Life, No Death Benefit", 'form = "life"'),
        ("10 Years Certain, No Life", 'form = "certain", certain_years = 10'),
    ],
)
def test_common_wording(code, expected):
    assert guess_code("form", "Option", code, ()) == tomllib.loads(f"x = {{ {expected} }}")["x"]


def test_every_command_takes_a_layout(cli, valuing):
    book = exportable_book(60, ON)
    book.write_csv("book.csv")
    as_export(book).write_csv("export.csv")
    Path("layout.toml").write_text(filled_in(cli("layout", "export.csv").out))
    export = ["export.csv", "--layout", "layout.toml", "--strict", *valuing]
    cli("value", "book.csv", *valuing, "-o", "ours.csv")
    cli("pvf", "write", *export, "--carrier", "4001", "-o", "out")
    assert "60 contracts agree" in cli("reconcile", *export, "--values", "ours.csv").out
    values = pl.read_csv("ours.csv")["income_value"]
    assert f"{values[0]:,.2f}" in cli("explain", *export, book["contract_id"][0]).out
    as_export(book).with_columns(Reserve=values.append(pl.Series([values.sum()]))).write_csv("export.csv")
    assert "60 contracts agree" in cli("reconcile", *export, "--column", "Reserve").out


@pytest.mark.parametrize("empty", ['""', " ", "N/A"])
def test_an_empty_cell_does_not_hide_a_code_or_a_constant(draft, empty):
    export = EXPORT.replace("Certain,10,", f"Certain,{empty},") + ",,,,,,,,,,,\n"
    layout = filled_in(draft).replace("# carrier", "carrier")
    assert outcomes(read(export, layout)) == VALUES


def test_a_header_that_is_only_near_one_of_ours_is_left_undecided(cli):
    near = {
        "Last Payment Date": "06/15/2025",
        "Guarantee Remaining Months": "56",
        "Reduction %": "25",
        "Owner Sex": "M",
    }
    near |= {"Paid To Date": "20250615", "Original Payment Amount": "1000", "Monthly Income": "1000"}
    pl.DataFrame({"Policy": "A", "DOB": "08/19/1953"} | near).write_csv("export.csv")
    assert tomllib.loads(cli("layout", "export.csv").out)["undecided"] == list(near)


def test_a_guarantee_in_years_meets_their_column_of_months():
    export = f"{HEADER},certain_months,Option\nA,{ROW},120,LO\nB,{ROW},0,\nC,{ROW},,\n"
    first, *rest = outcomes(read(export, "constants.certain_years = 10\ncodes.Option.LO.certain_years = 0"))
    assert "disagrees" in first and rest == [EXPECTED["life"], EXPECTED["ten-certain"]]


def test_a_layout_holds_over_a_column_with_our_name():
    feed = read(f"{HEADER},Gross\nA,{ROW.replace('1000', '900')},1000\n", 'columns.payment = "Gross"')
    assert outcomes(feed) == [EXPECTED["life"]] and "'payment (their own)'" in feed.warnings[0]


def test_reconcile_adds_up_streams_and_leaves_out_what_is_terminated(cli, valuing):
    value = EXPECTED["life"]
    rows = [f"A,{ROW},1,,{value}", f"A,{ROW},2,,{value}", f"B,{ROW},1,terminated,0"]
    Path("feed.csv").write_text("\n".join([f"{HEADER},stream,status,income_value", *rows]))
    assert "1 contracts agree, and 0 do not" in cli("reconcile", "feed.csv", *valuing, "--strict").out


def test_an_undecided_column_is_settled_by_placing_it_and_a_missing_one_says_where_it_goes():
    export, layout = f"{HEADER},Note\nA,{ROW},x\n".replace("payment,", "Pymt,"), 'undecided = ["Pymt", "Note"]\n'
    with pytest.raises(FormatError, match=r"fill in:\n  what 'Note' is: put it under"):
        read(export, layout + 'columns.payment = "Pymt"')
    assert outcomes(read(export, layout + 'ignore = ["Note"]\ncolumns.payment = "Pymt"')) == [EXPECTED["life"]]
    with pytest.raises(FormatError, match=r"has no column payment; in layout.toml, name it under \[columns\]"):
        read(export, layout + 'ignore = ["Pymt", "Note"]')
