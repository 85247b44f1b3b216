"""Quote tables as people publish them. Every figure here is made up."""

from datetime import date, timedelta
from pathlib import Path

import pytest
import xlsxwriter

from incomevalue import InputError, ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.quotes.wording import read_wording
from incomevalue.files.source import Source
from tests.quoting import market

FACTS = {"date": "2025-06-03", "market": "US", "premium": "100000"}
TOLD = FACTS | {"carrier": "told", "certain_years": "0"}


def read(content, facts=TOLD):
    return market(content, **facts)


def quoted(content, *columns, facts=TOLD):
    found = read(content, facts)
    assert not found.left_out, found.notes
    return found.quotes.select(*columns, "monthly_income").rows()


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("Male, no guarantee", {"sex": "M", "certain_years": "0"}),
        ("WOMEN - Ten-Year Guarantee", {"sex": "F", "certain_years": "10"}),
        ("Life w/ 120 months certain", {"certain_years": "10"}),
        ("Life with 20 Yr Period Certain", {"certain_years": "20"}),
        ("10 C&L", {"certain_years": "10"}),
        ("Guarantee: 5", {"certain_years": "5"}),
        ("65-year-old man", {"age": "65", "sex": "M"}),
        ("F70", {"age": "70", "sex": "F"}),
        ("65F/70M", {"lives": "joint", "sex": "M", "age": "70", "joint_age": "65"}),
        ("Joint & Survivor 100%", {"lives": "joint"}),
        ("Joint life, male 70 / female 65", {"lives": "joint", "sex": "M", "age": "70", "joint_age": "65"}),
        ("Life + 10", {"certain_years": "10"}),
        ("Male\u00b9", {"sex": "M"}),
        ("Life only with cash refund", {"refund": "cash", "certain_years": "0"}),
        ("3% annual increase", {"cola_pct": "3"}),
        ("Without inflation protection", {"cola_pct": "0"}),
        ("Monthly income per $250,000 premium", {"premium": "250000"}),
        ("$100K, non-qualified", {"premium": "100000", "tax_status": "non-registered"}),
        ("Payouts of $1,000 a month", {}),
        ("Joint life, $100,000, 100% to survivor", {"lives": "joint", "premium": "100000"}),
        ("Male, $100,000, 120 months guaranteed", {"sex": "M", "premium": "100000", "certain_years": "10"}),
        ("Per $100, 000, 120 months certain", {"premium": "100000", "certain_years": "10"}),
        ("$100,000 M 65", {"premium": "100000", "sex": "M", "age": "65"}),
        ("$1.5 million premium", {"premium": "1500000"}),
        ("10.5 years certain", {"certain_years": "10.5"}),
        ("Guarantee: 2.5", {"certain_years": "2.5"}),
        ("Rates guaranteed for 10 years", {"certain_years": "10"}),
    ],
)
def test_wording(text, facts):
    wording = read_wording(text)
    assert ({name: fact for name, fact in wording.facts.items() if fact != "none"}, wording.unread) == (facts, "")


@pytest.mark.parametrize(
    "title",
    [
        "Rates guaranteed for 30 days",
        "Quotes guaranteed 14 days",
        "Guaranteed for up to 5 business days",
        "Rate guarantee: 48 hours",
        "Rates shown are not guaranteed",
        "Rates guaranteed 6/30/2025",
    ],
)
def test_how_long_quotes_hold_is_not_their_guarantee(title):
    content = f"10 year guarantee\n{title}\nAge,Sex,Monthly Income\n70,M,700\n"
    assert quoted(content, "certain_years") == [(10, 700)]


@pytest.mark.parametrize(
    ("header", "cell", "months"),
    [
        ("Deferral (years)", "6 mo", 6),
        ("Deferral", "1 mo", 1),
        ("Deferral (months)", "1 y", 12),
        ("Deferral (mos)", "2", 2),
    ],
)
def test_a_deferral_has_its_own_unit_or_else_its_headers(header, cell, months):
    assert quoted(f"Age,Sex,{header},Monthly Income\n70,M,{cell},700\n", "first_payment_months") == [(months, 700)]


def test_a_file_given_again_does_not_undo_its_correction():
    tables = [f"Age,Sex,Monthly Income\n70,M,{income}\n".encode() for income in (700, 710, 700)]
    found = read_market([Source.of(f"{n}.csv", table) for n, table in enumerate(tables)], ReadOptions(), TOLD)
    assert found.quotes["monthly_income"].to_list() == [710]
    assert found.notes == ["2.csv: says the same as 0.csv, and changes nothing"]


def test_ages_down_and_lives_across_under_a_title_and_over_a_source():
    table = '"A month for $50,000",,,\nAge,Male,Female,Joint Life\n70,$350,$330,$300\nSource: us, and others\n'
    facts = {name: fact for name, fact in TOLD.items() if name != "premium"}
    assert quoted(table, "sex", "age", "joint_sex", "joint_age", "premium", facts=facts) == [
        ("M", 70, None, None, 50_000, 350),
        ("F", 70, None, None, 50_000, 330),
        ("M", 70, "F", 70, 50_000, 300),
    ]
    assert read(table, facts).notes == ["table, line 4: 'Source: us, and others' is not used"]


FOUR = [("M", 0, 700), ("M", 10, 680), ("F", 0, 650), ("F", 10, 640)]
LAYOUTS = {
    "blocks by sex": "Male\nGuarantee,70\n0,700\n10,680\n\nFemale\nGuarantee,70\n0,650\n10,640\n",
    "ages from a program": "Sex,Guarantee,70.0\nM,0.0,700\nM,10.0,680\nF,0.0,650\nF,10.0,640\n",
    "nested titles": "Men\nNo guarantee\nCompany,70\nA,700\n10 years certain\nCompany,70\nA,680\n"
    "Women\nNo guarantee\nCompany,70\nA,650\n10 years certain\nCompany,70\nA,640\n",
    "titles under one header": "Company,70\nMale, life only\nA,700\nMale, 10 year\nA,680\n"
    "Female, life only\nA,650\nFemale, 10 year\nA,640\n",
    "a wider second block": "Male\nAge,Life only,10 yr\n70,700,680\nFemale\nAge,Life only,10 yr,Note\n70,650,640,x\n",
    "two rows of headers": "Age,Male,,Female,\n,Life only,10 years,Life only,10 years\n70,700,680,650,640\n",
    "the same, named below": ",Male,,Female,\nAge,Life only,10 years,Life only,10 years\n70,700,680,650,640\n",
    "a sex given once": "Sex,Guarantee (months),70\nMale,0,700\n,120,680\nFemale,None,650\n,120,640\n",
    "an option in words": "Gender,Age,Payout Option,Monthly Payment\nM,70,Life,700\nM,70,Life w/ 10 Yr Certain,680\n"
    "F,70,Life Only,650/mo\nF,70,Life with 10 years,$640 per month\n",
    "labels with no header": ',70,75\n"Male, life only",700\n"Male, 10 yr",680\n'
    '"Female, life only",650\n"Female, 10 yr",640\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_each_quote_its_own_sex_and_guarantee(layout):
    """What the table says holds over the sex and the guarantee that are given for the whole file."""
    facts = FACTS | {"carrier": "A"} | ({} if "once" in layout else {"sex": "M", "certain_years": "5"})
    assert quoted(LAYOUTS[layout], "sex", "certain_years", facts=facts) == FOUR


def test_blocks_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "quotes.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for line, row in enumerate(LAYOUTS["blocks by sex"].splitlines()):
            sheet.write_row(line, 0, [int(cell) if cell.isdigit() else cell for cell in row.split(",")])
    quotes = read_market([Source.at(tmp_path / "quotes.xlsx")], ReadOptions(), TOLD).quotes
    assert quotes.select("sex", "certain_years", "monthly_income").rows() == FOUR


def test_a_block_under_a_title_that_we_cannot_read_is_not_given_the_last_ones_sex():
    found = read("Male\nCompany,70\nA,700\nLadies\nCompany,70\nB,650\n")
    assert found.quotes["carrier"].to_list() == ["a"]
    assert "line 6, row: is under a title, on line 4" in found.notes[0]


@pytest.mark.parametrize(
    "table",
    [
        "Insurer,Best's Rating,Age,Male\nAlder,B++ (Good),65,600\n,,70,700\nBirch,A+ Superior,65,610\n,,70,710\n",
        "Insurer,S&P,Age,Male\nAlder,B++,,\n,,65,600\n,,70,700\nBirch,Superior,,\n,,65,610\n,,70,710\n",
    ],
)
def test_a_carrier_named_once_keeps_its_rating(table):
    assert quoted(table, "carrier", "rating") == [
        ("alder", "B++", 600),
        ("alder", "B++", 700),
        ("birch", "A+", 610),
        ("birch", "A+", 710),
    ]


def test_carriers_as_titles_or_under_any_header():
    expected = [("alder", 700), ("birch", 710)]
    assert quoted("Alder\nAge,Male\n70,700\n\nBirch\nAge,Male\n70,710\n", "carrier") == expected
    assert quoted("Who,Male 70,Male 75\nAlder,700,-\nBirch,710,n/a\n", "carrier") == expected


@pytest.mark.parametrize(
    ("header", "level", "other", "note"),
    [
        ("COLA", "0%", "2%", "have increases"),
        ("Inflation protection", "None", "CPI", "increases at no stated rate"),
        ("Cash refund", "No", "Yes", "have a refund"),
        ("Death benefit", "-", "Return of premium", "a refund of no stated kind"),
        ("Deferral (years)", "0", "10", "are deferred"),
        ("Income start age", "70", "80", "are deferred"),
        ("Type", "Immediate", "Deferred", "deferred income"),
        ("Option", "Life only", "10 year period certain", "a period alone"),
        ("Survivor %", "", "50", "a reduced payment"),
    ],
)
def test_another_kind_of_contract_stays_out_of_the_level_cells(header, level, other, note):
    found = read(f"Age,Sex,{header},Monthly Income\n70,M,{level},700\n70,M,{other},600\n")
    kept = [q for q in found.quotes.to_dicts() if not (q["cola_pct"] or q["refund"]) and q["first_payment_months"] == 1]
    assert [quote["monthly_income"] for quote in kept] == [700]
    assert len(found.notes) == 1 and note in found.notes[0]


def test_kinds_that_share_a_line_are_named_in_the_order_of_their_columns():
    found = read("Age,Male,Male deferred,Male variable,Male impaired,Male temporary\n70,700,900,650,800,950\n")
    kinds = ("deferred income", "variable annuities", "impaired annuities", "temporary annuities")
    assert found.notes == [f"table: 1 quotes from line 2 on are for {kind}, and are not used" for kind in kinds]


def test_an_option_that_we_cannot_read_rejects_its_row():
    found = read("Age,Sex,Option,Income\n70,M,Life only,700\n75,M,Life with legacy,600\n")
    assert found.quotes["age"].to_list() == [70] and "'Life with legacy'" in found.notes[0]


def test_two_rows_never_replace_each_other():
    found = read("Company,Smoker,Male 70\nAlder Inc.,no,700\nALDER  inc,yes,760\nBirch,no,710\nBirch,no,710\n")
    assert (found.quotes["monthly_income"].to_list(), found.left_out) == ([710], 2)
    assert "lines 2, 3 quote the same carrier" in found.notes[0] and "not used: 'Smoker'" in found.notes[-1]
    bands = "Company,Premium,Male 70\nAlder,100000,700\nAlder,200000,1420\n"
    assert quoted(bands, "premium") == [(100_000, 700), (200_000, 1420)]


def test_a_bad_cell_is_lost_alone_and_a_shifted_row_whole():
    found = read("Age,Male,Female\n65,call,600\n70,700,650\n80,$1,055,969\n")
    assert (found.quotes["monthly_income"].to_list(), found.left_out) == ([600, 700, 650], 2)


def test_a_quote_dated_in_the_future_is_refused():
    with pytest.raises(InputError, match=r"line 2, date = .*: is in the future"):
        read("Age,Male\n70,700\n", TOLD | {"date": str(date.today() + timedelta(2))})


@pytest.mark.parametrize(
    "feed",
    [
        "Policy Number,Sex,Age,Monthly Payment\n1,M,70,700\n",
        "Contract #,Sex,DOB,Option,Pymt\nA1,Male,19500314,Life w/ Guarantee,700\nA2,Female,19510314,70,650\n",
        "A1,Male,3/14/1950,2018-06-01,Life w/ Guarantee,700\nA2,Female,3/14/1951,2018-06-01,70,650\n",
    ],
    ids=["its header", "one of its rows", "with no header"],
)
def test_a_feed_is_never_taken_for_quotes(feed):
    with pytest.raises(InputError, match="not a market file"):
        read(feed)


def test_files_that_lack_different_facts_are_combined(cli):
    Path("men.csv").write_text("Company,65,70\nA,600,700\nB,610,710\nC,620,720\n")
    Path("women,sex=F.csv").write_text("Date,Company,65,70\n02/06/2025,market average,550,650\n")
    common = ("--market", "US", "--premium", "100,000", "--certain-years", 5)
    cli("index", "men.csv,sex=M,date=2025-06-03", "women,sex=F.csv", *common, "--dates", "dmy", "-o", "found.csv")
    assert [line.split(",")[:4] for line in Path("found.csv").read_text().splitlines()[1:]] == [
        ["2025-06-02", "US", "pay-female-65", "6.6"],
        ["2025-06-03", "US", "pay-male-70", "8.52"],
    ]
    assert "as in `FILE,date=2025-06-03,sex=M`" in cli("index", "men.csv", *common, status=1).err
    assert "no fact 'gender'" in cli("index", "men.csv,gender=M", *common, status=1).err
    assert "one of the files to be read" in cli("index", "men.csv,sex=M", "-o", "men.csv", status=2).err


@pytest.mark.parametrize(
    "table",
    [
        "Age,Sex,Annuity Type,Monthly Income\nAge 70,M,Single Life,700\n70,M,Joint Life,620\n",
        "Single life\nAge,Sex,Income\n70,M,700\nJoint life\nAge,Sex,Income\n70,F,620\n",
        "Male\nCompany,70\nA,700\nJoint\nCompany,70\nA,620\n",
        "Age,Sex,Spouse Age,Spouse Sex,Income\n70,M,,,700\n70,M,70,F,620\n",
    ],
)
def test_a_joint_quote_is_never_taken_for_a_single_lifes(table):
    assert quoted(table, "sex", "joint_sex", "joint_age") == [("M", None, None, 700), ("M", "F", 70, 620)]


@pytest.mark.parametrize(
    "title",
    [
        *("CANNEX PAY Index", "Life only, no death benefit", "Life only, not adjusted for inflation"),
        *("Payouts increase with age", "Highest rates in 15 years", "Guaranty association covers up to $250000"),
        "Immediate and deferred annuities",
    ],
)
def test_a_title_that_says_nothing_of_the_contract_changes_nothing(title):
    found = quoted(f"{title}\nAge,Male\n70,700\n", "certain_years", "premium", "cola_pct", "refund")
    assert found == [(0, 100_000, None, None, 700)]


@pytest.mark.parametrize(
    ("first", "second"),
    [("2% COLA", "Life only"), ("Deferred", "Immediate"), ("Cash refund", "Life"), ("10 years certain", "Single Life")],
)
def test_a_blocks_kind_does_not_carry_into_the_next(first, second):
    found = quoted(f"{first}\nAge,Male\n70,600\n{second}\nAge,Male\n70,700\n", "certain_years", "cola_pct", "refund")
    assert found[-1] == (0, None, None, 700)


def test_rows_that_are_no_carriers_quotes():
    table = "Male\nCompany,70\nA,700\nF&G Life,\nC,710\nAverage,705\nHighest quote,710\n"
    assert quoted(table, "carrier", "sex") == [("a", "M", 700), ("c", "M", 710)]


def test_several_columns_that_sound_like_incomes():
    rising = "Age,Sex,Monthly Income,Monthly Income with 2% COLA\n70,M,700,560\n"
    assert quoted(rising, "cola_pct") == [(None, 700), (2, 560)]
    assert quoted("Age,Male Monthly Income,Male Payout Rate\n70,700,8.4%\n") == [(700,)]
    with pytest.raises(InputError, match="'Taxable Income' and 'Monthly Payment' could each be"):
        read("Age,Sex,Taxable Income,Monthly Payment\n70,M,240,700\n")
