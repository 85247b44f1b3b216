"""Feeds as people save them give the same contracts as a clean one, and what is ambiguous is refused."""

import gzip
import re
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

from incomevalue import AmbiguityError, FormatError, InputError, ReadOptions, read_feed
from incomevalue.files import source
from tests.contracts import ON

HEADER = "contract_id,carrier,form,payment,frequency,first_payment_date,sex,birth_date,cola_pct,last_name"
CLEAN = f"""{HEADER}
007,0015,life,1234.5,12,2020-03-15,M,1953-08-09,3,Müller
B2,0015,life,80,4,2019-01-02,F,1950-12-01,,Ng
"""
EXPECTED = [
    ("007", "0015", "life", 1234.5, 12, date(2020, 3, 15), "M", date(1953, 8, 9), 3.0, "Müller"),
    ("B2", "0015", "life", 80.0, 4, date(2019, 1, 2), "F", date(1950, 12, 1), None, "Ng"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "feed.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_feed(path, on=ON, options=ReadOptions(**options))

    return read


def dated(pattern):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda found: pattern(date.fromisoformat(found[0])), CLEAN)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252 and CRLF": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "CR and Ctrl-Z": CLEAN.replace("\n", "\r") + "\x1a",
    "UTF-8 with a stray byte": b"\xef\xbb\xbfCaf\xe9 report\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace("1234.5", "1.234,50"),
    "spaces": CLEAN.replace(",", " , "),
    "quoted after a space": CLEAN.replace(",life", ', "life"'),
    "dollars and percents": CLEAN.replace("1234.5", '"$1,234.50"').replace(",3,", ",3%,").replace(",,", ",N/A,"),
    "headers": CLEAN.replace(HEADER, HEADER.replace("_", " ").title().replace("Pct", "(%)")),
    "title and empty rows": "In force, by contract\n\n" + CLEAN.replace("\nB2", "\n\n,,,,,,,,,\n  \nB2") + "\n\n",
    "trailing separators": CLEAN.replace("ller\n", "ller,\n").replace("Ng\n", "Ng,\n"),
    "words": CLEAN.replace(",M,", ",Male,")
    .replace(",12,", ",Monthly,")
    .replace(",4,", ",quarterly,")
    .replace("life", "LIFE"),
    "lost zeros": CLEAN.replace("0015", "15"),
    "spreadsheet text": CLEAN.replace("007", '"=""007"""').replace("B2", "'B2"),
    "month first": dated(lambda d: f"{d.month}/{d.day}/{d.year}"),
    "day first": dated(lambda d: f"{d:%d.%m.%Y}"),
    "two-digit years": dated(lambda d: f"{d:%m/%d/%y}"),
    "compact": dated(lambda d: f"{d:%Y%m%d}"),
    "month names": dated(lambda d: f"{d:%d-%b-%Y}"),
    "long dates": dated(lambda d: f'"{d:%A, %B %d, %Y}"'),
    "with times": dated(lambda d: f"{d} 00:00:00"),
}


@pytest.mark.parametrize("way", SAVED)
def test_same_as_a_clean_file(read, way):
    feed = read(SAVED[way])
    assert feed.contracts.drop("line").rows() == EXPECTED
    assert feed.rejects.is_empty()


def workbook(path, *sheets, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes, not a table"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in (["In force"], [], HEADER.split(","), *EXPECTED):
            sheet.append([datetime(c.year, c.month, c.day) if isinstance(c, date) else c for c in row])
        edit(sheet)
    book.save(path)
    return path


def test_a_workbook_is_read_as_it_looks(tmp_path):
    def formats(sheet):
        for cell, number, style in (("A4", 7, "000"), ("B4", 15, "General"), ("I4", 0.03, "0.0%")):
            sheet[cell], sheet[cell].number_format = number, style

    feed = read_feed(workbook(tmp_path / "a.xlsx", "Book", edit=formats), on=ON)
    assert feed.contracts.drop("line").rows() == EXPECTED
    assert feed.contracts["line"].to_list() == [4, 5]


@pytest.mark.parametrize(("cell", "content"), [("I4", "#REF!"), ("A4", 123456789012345678), ("A4", "#N/A")])
def test_a_workbook_cell_that_has_lost_its_value_is_rejected(tmp_path, cell, content):
    path = workbook(tmp_path / "a.xlsx", "Book", edit=lambda sheet: sheet.__setitem__(cell, content))
    assert read_feed(path, on=ON).rejects["line"].to_list() == [4]


def test_numbers_typed_as_text_in_a_workbook_have_their_own_decimal_mark(tmp_path):
    def payments(*cells):
        def edit(sheet):
            sheet["D4"], sheet["D5"] = cells

        return read_feed(workbook(tmp_path / "a.xlsx", "Book", edit=edit), on=ON).contracts["payment"].to_list()

    assert payments("1.234,50", "1.000") == [1234.5, 1000]
    assert payments(1.234, 80) == [1.234, 80]


def test_a_formula_with_no_saved_result_is_not_an_empty_cell(tmp_path):
    with pytest.raises(InputError, match="formula in cell I4"):
        read_feed(workbook(tmp_path / "a.xlsx", "Book", edit=lambda sheet: sheet.__setitem__("I4", "=1+2")), on=ON)


def test_two_sheets_of_contracts_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", "East", "West")
    with pytest.raises(AmbiguityError, match=r"East and West.*ReadOptions\(sheet="):
        read_feed(path, on=ON)
    assert read_feed(path, on=ON, options=ReadOptions(sheet="West")).contracts.height == 2


def test_parquet(tmp_path):
    pl.DataFrame(EXPECTED, HEADER.split(","), orient="row").write_parquet(tmp_path / "a")
    assert read_feed(tmp_path / "a", on=ON).contracts.drop("line").rows() == EXPECTED


def test_day_and_month_that_could_be_swapped(read):
    content = dated(lambda d: f"{d.month}/{min(d.day, 11)}/{d.year}")
    with pytest.raises(AmbiguityError, match=r"could be swapped in 3/11/2020.*ReadOptions\(dates="):
        read(content)
    assert read(content, dates="dmy").contracts["first_payment_date"][0] == date(2020, 11, 3)


def test_a_file_with_both_orders_is_refused(read):
    with pytest.raises(InputError, match=r"has both 15/3/2020 \(line 2\) and 1/20/2019 \(line 3\)"):
        read(CLEAN.replace("2020-03-15", "15/3/2020").replace("2019-01-02", "1/20/2019"))


def test_a_birth_year_that_could_be_either_century(read):
    content = CLEAN.replace("1953-08-09", "8/19/21")
    assert re.search(r"1921 or 2021.*ReadOptions\(birth_century=", read(content).rejects["reason"].item())
    assert read(content, birth_century=1900).contracts["birth_date"][0] == date(1921, 8, 19)


def test_a_mark_that_could_be_for_thousands(read):
    content = CLEAN.replace(",", ";").replace("1234.5", "1.234")
    with pytest.raises(AmbiguityError, match=r"line 2.*1\.234.*ReadOptions\(decimal="):
        read(content)
    assert read(content, decimal="comma").contracts["payment"][0] == 1234


def test_contract_ids_get_their_zeros_back_on_request(read):
    assert read(CLEAN.replace("007", "7"), id_width=3).contracts["contract_id"].to_list() == ["007", "B2"]


@pytest.mark.parametrize(
    ("old", "new", "column", "reason"),
    [
        ("007", "1.23E+11", "contract_id", "format the column as text"),
        ("007", "", "contract_id", "is empty"),
        ("007", "7" * 31, "contract_id", "longer than 30"),
        ("007,0015", "007,../15", "carrier", "participant number"),
        ("1234.5", "12x", "payment", "is not a number"),
        ("1234.5", "inf", "payment", "is not a number"),
        ("1234.5", "1,234.5", "row", "has 11 cells where the header has 10"),
        ("2020-03-15", "2020-02-30", "first_payment_date", "not a day of the calendar"),
        ("1953-08-09", "1953", "birth_date", "is not a date"),
        ("1953-08-09", "53-08-09", "birth_date", "not a day of the calendar"),
        (",3,", ",0.03,", "cola_pct", "looks like a fraction"),
        (",M,", ",U,", "sex", "must be one of M, F"),
    ],
)
def test_a_bad_cell_rejects_its_row_and_no_other(read, old, new, column, reason):
    feed = read(CLEAN.replace(old, new), dates="mdy")
    assert feed.contracts["contract_id"].to_list() == ["B2"]
    assert feed.rejects.select("line", "column").rows() == [(2, column)]
    assert reason in feed.rejects["reason"].item()


def test_a_shifted_row_is_caught_even_when_its_last_cell_is_empty(read):
    assert read(CLEAN.replace("1234.5", "1,234").replace("Müller", "")).rejects["column"].to_list() == ["row"]


def test_a_short_row_is_damage_unless_the_file_never_writes_empty_cells_at_a_rows_end(read):
    assert read(CLEAN.replace(",,Ng", "")).contracts.height == 2
    for content in (CLEAN[:-5], CLEAN.replace("Müller", "").replace(",,Ng", "")):
        assert read(content).rejects.select("line", "column").rows() == [(3, "row")]


@pytest.mark.parametrize("dash", ["-", "$ -", "none"])
def test_a_dash_is_not_taken_for_a_default_that_is_not_zero(read, dash):
    terms = "contract_id,form,payment,frequency,first_payment_date,refund,deferral_death_benefit"
    feed = read(f"{terms}\na,life,1,12,2040-01-01,cash,{dash}\nb,life,1,12,2040-01-01,{dash},{dash}\n")
    assert (feed.rejects["contract_id"].to_list(), feed.contracts["contract_id"].to_list()) == (["a"], ["b"])


def test_thousands_points_in_a_file_of_quoted_decimal_commas(read):
    assert read(CLEAN.replace("1234.5", "1.200").replace(",3,", ',"2,5",')).contracts["payment"][0] == 1200


def test_a_day_number_that_could_be_mmddyy(read):
    content = CLEAN.replace("1953-08-09", "31550")
    with pytest.raises(AmbiguityError, match='dates="excel"'):
        read(content)
    assert read(content, dates="excel").contracts["birth_date"][0] == date(1986, 5, 18)


def test_two_rows_with_one_id_are_both_rejected_even_if_one_is_faulty(read):
    twice = CLEAN.replace("B2", "007")
    assert read(twice).rejects["reason"].to_list() == ["is on lines 2, 3; keep one row for each contract"] * 2
    assert read(twice.replace(",F,", ",?,")).contracts.is_empty()
    assert read(twice.replace("0015", "0016", 1)).contracts.height == 2  # two carriers may share an id


def test_lines_are_counted_as_an_editor_shows_them(read):
    content = "Title\n" + CLEAN.replace("Müller", '"Two\nlines"').replace("\nB2", "\n\nB2").replace(",F,", ",?,")
    assert read(content).rejects["line"].to_list() == [6]


def test_a_file_read_in_many_blocks_loses_no_row_and_uses_evidence_from_any(read, monkeypatch):
    monkeypatch.setattr(source.Source.text, "__defaults__", (300,))
    rows = [f'{n},15,life,1,12,1/{2 + 20 * (n == 199)}/2020,M,1950-01-01,,"a\nb"' for n in range(200)]
    contracts = read("\n".join([HEADER, *rows])).contracts
    assert contracts["line"].to_list() == list(range(2, 402, 2))
    assert contracts["first_payment_date"][0] == date(2020, 1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no contracts"),
        ("a,b\n1,2\n", "not an in-force feed"),
        (CLEAN.replace("payment,", "paymnt,"), "has no column payment\n.*is it payment"),
        (CLEAN.replace("last_name", "Gender"), "'sex' and 'Gender' both mean sex"),
        (CLEAN.replace("Müller", '"Müller'), "line 2: a quotation mark is not closed"),
        (CLEAN.replace("Müller", '"Müller').replace("Ng", 'Ng"'), "line 2: a quotation mark is not closed"),
        ('[{"*": 1, "b": 2}]', "not an in-force feed"),
        (CLEAN + "x" * 70_000 + "\n", "a line longer than the limit"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (gzip.compress(CLEAN.encode() + b"\n" * 2**26), "unpacks to more than the limit"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx or CSV"),
        (b"PK\x03\x04 not really", "not an xlsx workbook"),
        (b"PAR1 not really", "damaged or cut short"),
    ],
    ids=range(14),
)
def test_a_file_that_cannot_be_used_is_refused(read, content, message):
    with pytest.raises(FormatError, match=message):
        read(content)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.write(CLEAN.encode())
        file.truncate(source.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="more than the limit of 1,024 MB"):
        read_feed(tmp_path / "big.csv", on=ON)
