"""Tests the reading of workbooks, as XlsxWriter writes them and as other programs' XML differs."""

import io
import re
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from incomevalue import InputError, ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from tests.contracts import DIED, EXPECTED
from tests.feeds import HEADER, outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
LIFE = EXPECTED["life"]
CELLS = ["life", 1000, 12, date(2020, 3, 15), "M", date(1953, 8, 9)]


def workbook(more=lambda book, sheet: None, rows=1, **options):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "m/d/yyyy"} | options) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*HEADER.split(","), "cola_pct"])
        for row in range(1, rows + 1):
            sheet.write_row(row, 0, [f"A&{row}", *CELLS])
        more(book, sheet)
    return content.getvalue()


def rewritten(content, edit):
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()) if name.startswith("xl/") else old.read(name))
    return copy.getvalue()


@pytest.mark.parametrize(
    ("number", "shown"), [(0.03, "0%"), (0.03, "0.00%;[Red]-0.00%"), (3, "0.00_%"), (3, '0.0"%"'), (3, r"0\%")]
)
def test_a_percentage_is_read_as_it_is_shown(number, shown):
    content = workbook(lambda book, sheet: sheet.write("H2", number, book.add_format({"num_format": shown})))
    assert outcomes(read(content)) == [EXPECTED["compound"]]


@pytest.mark.parametrize("written", ["1.0E3", "1E3", "1.0E+3", "1.00e3"])
def test_a_number_with_an_exponent(written):
    content = workbook(lambda _, sheet: sheet.write("A2", 12345678))
    edited = rewritten(
        content, lambda xml: xml.replace(">1000<", f">{written}<").replace(">12345678<", ">1.2345678E7<")
    )
    assert outcomes(feed := read(edited)) == [LIFE]
    assert feed.contracts["contract_id"].to_list() == ["12345678"]


def test_a_merged_cell_holds_for_all_its_rows():
    content = workbook(lambda book, sheet: sheet.merge_range("H2:H4", 3, book.add_format()), rows=4)
    assert outcomes(read(content)) == [*[EXPECTED["compound"]] * 3, LIFE]


def test_an_amount_merged_over_streams_is_refused():
    def more(book, sheet):
        sheet.write_column("I1", ["stream", 1, 2])
        sheet.write("J1", "premium")
        sheet.merge_range("J2:J3", 300_000, book.add_format())

    with pytest.raises(InputError, match="lines 2 to 3: one premium is merged"):
        read(workbook(more, rows=2))


def test_a_formula_needs_its_result_in_an_unused_column_that_may_state_a_term():
    def with_formula_under(header):
        return workbook(lambda _, sheet: (sheet.write("I1", header), sheet.write_formula("I2", "=DATE(2021,1,15)")))

    assert outcomes(read(with_formula_under("Printed"))) == [LIFE]
    with pytest.raises(InputError, match="formula in cell I2 has no saved result"):
        read(with_formula_under("Date Deceased"))


def test_a_formula_needs_its_result():
    assert outcomes(read(workbook(lambda _, sheet: sheet.write_formula("H2", "=1+2", None, 3)))) == [
        EXPECTED["compound"]
    ]
    assert outcomes(read(workbook(lambda _, sheet: sheet.write_formula("H2", "=1/0", None, "#DIV/0!"))))[0].startswith(
        "cola_pct"
    )
    with pytest.raises(InputError, match="formula in cell H2 has no saved result"):
        read(workbook(lambda _, sheet: sheet.write_formula("H2", "=1+2")))


def with_text_formula(cell, *, calculated):
    def edit(xml):
        xml = re.sub('<c r="H2".*?</c>', f'<c r="H2" {cell}</c>', xml)
        return xml.replace(' fullCalcOnLoad="1"', "") if calculated else xml

    return rewritten(workbook(lambda _, sheet: sheet.write("H2", 0)), edit)


@pytest.mark.parametrize(
    ("cell", "calculated"),
    [('t="str"><f>Z1</f>', True), ('t="inlineStr"><f>Z1</f>', True), ('t="str"><f>Z1</f><v></v>', False)],
)
def test_a_formula_that_gives_text_needs_its_result(cell, calculated):
    with pytest.raises(InputError, match="formula in cell H2 has no saved result"):
        read(with_text_formula(cell, calculated=calculated))


@pytest.mark.parametrize(("saved", "case"), [("<v></v>", "life"), ("<v/>", "life"), ("<v>3%</v>", "compound")])
def test_an_empty_text_is_a_result(saved, case):
    assert outcomes(read(with_text_formula(f't="str"><f>Z1</f>{saved}', calculated=True))) == [EXPECTED[case]]


def test_day_numbers_count_from_the_workbooks_own_start():
    days = (date(2020, 3, 15) - date(1904, 1, 1)).days
    content = workbook(lambda _, sheet: sheet.write_number("E3", days), rows=2, date_1904=True)
    assert outcomes(read(content, options=ReadOptions(dates="excel"))) == [LIFE] * 2


def test_a_stray_cell_and_another_sheet_are_named():
    def more(book, sheet):
        sheet.write("XFD2", "note")
        book.add_worksheet("Notes").write("A1", "note")

    feed = read(workbook(more))
    assert outcomes(feed) == [LIFE] and "Notes" in feed.warnings[0] and "column I or beyond" in feed.warnings[1]
    far = read(workbook(lambda _, sheet: sheet.write("XFD1048576", "note")))
    assert outcomes(far)[0] == LIFE and "line 1048576" in far.warnings[0]


def test_a_header_of_two_rows():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "m/d/yyyy"}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("F1:G1", "Annuitant", book.add_format())
        sheet.merge_range("H1:I1", "Joint", book.add_format())
        sheet.write_row(1, 0, [*HEADER.split(","), "Sex", "Birth Date", "Death Date", "survivor_pct", "reduces_on"])
        sheet.write_row(2, 0, ["A", "joint", *CELLS[1:], "F", date(1956, 2, 29), DIED, 60, "primary"])
    assert outcomes(read(content.getvalue())) == [EXPECTED["widow"]]


def prefixed(xml):
    if not re.search("<(worksheet|sst) ", xml):
        return xml
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace('xmlns="', 'xmlns:x="')


EDITS = {
    "strict": lambda xml: xml.replace(
        "schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"
    ).replace("schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"),
    "no references": lambda xml: re.sub(r' r="\w+"', "", xml),
    "a prefix": prefixed,
    "indented": lambda xml: re.sub("><(?!/t>)", ">\n  <", xml),
}


@pytest.mark.parametrize("inline", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_other_writers_xml(edit, inline):
    feed = read(rewritten(workbook(rows=2, constant_memory=inline), EDITS[edit]))
    assert outcomes(feed) == [LIFE] * 2 and feed.contracts["contract_id"].to_list() == ["A&1", "A&2"]


def formatted(cell, value, code, header=None):
    def more(book, sheet):
        sheet.write(cell, value, book.add_format({"num_format": code}))
        if header:
            sheet.write("I1", header)

    return workbook(more)


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (101, '"AN-"000000', "AN-000101"),
        (101, r"\A\N\-000000", "AN-000101"),
        (101, "P000000", "P000101"),
        (1234567, '"AN-"000', "AN-1234567"),
        (101, '00000"-A"', "00101-A"),
        (101, '"D"#"Y"', "D101Y"),
        (12345678, "000-00-0000", "012-34-5678"),
        (101, r"00\/0000", "00/0101"),
        (123456, "000 000", "123 456"),
        (101, '"AN-"General', "AN-101"),
        (101, '[Blue][$-409]"A;B"0000_)', "A;B0101"),
        (101, "[$AN-409]0000", "AN0101"),
        (101.5, '"AN-"000.00', "AN-101.50"),
        (1234567, '"AN-"#,##0', "AN-1,234,567"),
        (101, '"A"000;"B"000;"C"0;"D"@', "A101"),
        (-101, '"A"000;"B"000;"C"0;"D"@', "B101"),
        (0, '"A"000;"B"000;"C"0;"D"@', "C0"),
        ("x7", '"A"000;"B"000;"C"0;"D"@', "Dx7"),
        (101, '[<1000]"OLD"0000;"NEW"0000', "OLD0101"),
        (2101, '[<1000]"OLD"0000;"NEW"0000', "NEW2101"),
        (101, "[<100]000;000000", "000101"),
        ("000101", '"AN-"@', "AN-000101"),
        (101, '"AN-"@', "AN-101"),
        ("000101", '"AN-"000000', "000101"),  # a format for numbers leaves text alone
        (100234, "#,##0", "100234"),
        (100234, "$#,##0.00", "100234"),
        (100234, '_("$"* #,##0_);_("$"* (#,##0);_("$"* "-"??_);_(@_)', "100234"),
    ],
)
def test_an_id_is_read_as_it_is_shown(value, code, shown):
    feed = read(formatted("A2", value, code))
    assert feed.contracts["contract_id"].to_list() == [shown] and outcomes(feed) == [LIFE]


@pytest.mark.parametrize(
    ("name", "code", "shown"),
    [
        *((name, '"X"0000', "X0015") for name in ("account_id", "cusip", "stream", "advisor_id", "last_name")),
        ("distributor", '"40"00', "4015"),
        ("distributor", '"No. "0', "0015"),
    ],
)
def test_other_ids_and_text_are_read_as_they_are_shown(name, code, shown):
    assert read(formatted("I2", 15, code, name)).contracts[name].to_list() == [shown]


@pytest.mark.parametrize("code", ['"USD "0', '0"00"', "0-00", '0.0,"k"', '#,##0.00" a month"', '"1"@'])
def test_an_amount_is_not_changed_by_its_format(code):
    assert outcomes(read(formatted("C2", 1000, code))) == [LIFE]


@pytest.mark.parametrize(("value", "code"), [(101.5, '"AN-"000'), (101_000, '"AN-"0,'), (101, '"AN-"0.0E+00')])
def test_an_id_whose_format_hides_digits_is_refused(value, code):
    with pytest.raises(InputError, match="cannot tell how cell A2 is shown"):
        read(formatted("A2", value, code))


def test_a_layout_says_which_columns_are_ids():
    def more(book, sheet):
        style = book.add_format({"num_format": '"AN-"000000'})
        sheet.write_row("A1", ["Policy", "form", "account_id"])
        sheet.write("A2", 101, style)
        sheet.write("C2", 1000, style)

    feed = read(workbook(more), '[columns]\ncontract_id = "Policy"\npayment = "account_id"\n')
    assert feed.contracts["contract_id"].to_list() == ["AN-000101"] and outcomes(feed) == [LIFE]


def test_a_column_with_a_text_format_keeps_its_header():
    def more(book, sheet):
        sheet.write_column("A1", ["contract_id", "101"], book.add_format({"num_format": '"AN-"@'}))

    assert read(workbook(more)).contracts["contract_id"].to_list() == ["AN-101"]


def test_under_a_header_of_two_rows_ids_are_shown_and_a_stray_cell_is_in_no_column():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "m/d/yyyy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*HEADER.split(","), "Account", "COLA"])
        sheet.write_row(1, 7, ["ID", "Type", "Pct"])
        sheet.write_row(2, 0, ["A", *CELLS])
        sheet.write("H3", 7, book.add_format({"num_format": '"AC"000'}))
        sheet.write("Z3", 3)
    feed = read(content.getvalue())
    assert outcomes(feed) == [LIFE] and feed.contracts["account_id"].to_list() == ["AC007"]
    assert "column K or beyond has no header" in feed.warnings[0]


def test_a_quotes_carrier_is_read_as_it_is_shown():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": '"Madeup "0'})
        sheet.write_row(0, 0, ["date", "market", "sex", "age", "certain_years", "premium", "carrier", "monthly_income"])
        sheet.write_row(1, 0, ["2025-06-03", "US", "M", 65, 0, 100_000])
        sheet.write_row(1, 6, [1, 650.25], style)
    quotes = read_market([Source.of("quotes", content.getvalue())], ReadOptions(), {}).quotes
    assert quotes.select(pl.col("carrier").str.to_lowercase(), "monthly_income").rows() == [("madeup 1", 650.25)]


def test_a_sheet_whose_cells_are_all_empty_text_is_passed_over():
    feed = read(workbook(lambda book, _: book.add_worksheet("Notes").write_string("A1", "")))
    assert outcomes(feed) == [LIFE] and not feed.warnings


def test_empty_text_far_below_a_table_is_passed_over():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "market", "sex", "age", "certain_years", "premium", "carrier", "monthly_income"])
        sheet.write_row(1, 0, ["2025-06-03", "US", "M", 65, 0, 100_000, "Madeup", 650])
        for row in range(2, 6000):  # enough that a whole block of the sheet has nothing else
            sheet.write_string(row, 7, "")
    quotes = read_market([Source.of("quotes", content.getvalue())], ReadOptions(), {}).quotes
    assert quotes["monthly_income"].to_list() == [650]
