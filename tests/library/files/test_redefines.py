"""Made-up extracts whose bytes mean different things in different records."""

import tomllib
from pathlib import Path

import pytest

from incomevalue import FormatError
from tests.contracts import EXPECTED
from tests.feeds import outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
START = """01 REC. 05 CONTRACT-ID PIC X(4). 05 OPT PIC XX. 05 PAYMENT PIC 9(5)V99. {PAYMENT}
05 BIRTH-DATE PIC 9(8). {BIRTH} 05 JOINT-BIRTH-DATE PIC 9(8).
"""
GROUPS = "05 CERTAIN-DATA. 10 GTD-YEARS PIC 99. 05 JOINT-DATA REDEFINES CERTAIN-DATA. 10 SURV-PCT PIC 99."
LAYOUT = """copybook = "book.cpy"
constants = { frequency = 12, first_payment_date = 2020-03-15, sex = "M" }
[codes.OPT]
LO = { form = "life" }
LC = { form = "life" }
JS = { form = "joint", joint_sex = "F", reduces_on = "primary" }
[columns]
"""
BOTH = 'certain_years = "GTD-YEARS"\nsurvivor_pct = "SURV-PCT"\n'
ANSWERED = '[redefines]\nCERTAIN-DATA = { OPT = ["LC"] }\nJOINT-DATA = { OPT = "js" }\n'
VALUES = [EXPECTED["ten-certain"], EXPECTED["joint-60"]]


def record(option, rest):
    return f"A-{option}{option}010000019530809{'19560229' if option == 'JS' else '00000000'}{rest}\n"


RECORDS = record("LC", "10") + record("JS", "60")


def extract(area, layout, records=RECORDS, birth="", payment="", **options):
    Path("book.cpy").write_text(START.format(BIRTH=birth, PAYMENT=payment) + area)
    return read(records, LAYOUT + layout, **options)


@pytest.mark.parametrize(
    ("area", "answers"),
    [
        (GROUPS, "CERTAIN-DATA.OPT = 'LC'\nJOINT-DATA.OPT = 'JS'"),
        ("05 GTD-YEARS PIC 99. 05 SURV-PCT REDEFINES GTD-YEARS PIC 99.", "GTD-YEARS.OPT = 'LC'\nSURV-PCT.OPT = 'JS'"),
        (
            "05 RAW PIC XX. 05 GTD-YEARS REDEFINES RAW PIC 99. 05 SURV-PCT REDEFINES RAW PIC 99.",
            "RAW = 'always'\nGTD-YEARS.OPT = 'LC'\nSURV-PCT.OPT = 'JS'",
        ),
        (
            "05 FILLER PIC XX. 05 GTD-YEARS REDEFINES FILLER PIC 99. "
            "05 FILLER REDEFINES GTD-YEARS. 10 SURV-PCT PIC 99.",
            "GTD-YEARS.OPT = 'LC'\n'FILLER WITH SURV-PCT'.OPT = 'JS'",
        ),
        (
            "05 UNITS PIC 99. 05 TERMS REDEFINES UNITS. 10 GTD-YEARS PIC 99. 10 SURV-PCT REDEFINES GTD-YEARS PIC 99.",
            "UNITS = 'never'\nTERMS.OPT = ['LC', 'JS']\nGTD-YEARS.OPT = 'LC'\nSURV-PCT.OPT = ['JS', 'J5']",
        ),
    ],
    ids=["groups", "fields", "over raw text", "over filler", "nested"],
)
def test_shared_bytes_are_refused_until_the_layout_says_whose_they_are(area, answers):
    with pytest.raises(FormatError, match=r"may mean something else in some rows.*\[redefines\]"):
        extract(area, BOTH)
    assert outcomes(extract(area, f"{BOTH}[redefines]\n{answers}", strict=True)) == VALUES


def test_one_used_field_is_enough_and_the_other_meaning_is_not_passed_over():
    only_years = 'certain_years = "GTD-YEARS"\n'
    with pytest.raises(FormatError, match="applies to: CERTAIN-DATA, JOINT-DATA"):
        extract(GROUPS, only_years)
    feed = extract(GROUPS, only_years + ANSWERED)
    certain, joint = outcomes(feed)
    assert certain == VALUES[0] and "SURV-PCT: looks like survivor_pct" in joint


def test_fields_that_are_used_by_their_own_names_are_asked_about_too():
    with pytest.raises(FormatError, match="applies to: CERTAIN-YEARS, SURVIVOR-PCT"):
        extract("05 CERTAIN-YEARS PIC 99. 05 SURVIVOR-PCT REDEFINES CERTAIN-YEARS PIC 99.", "")


def test_bytes_that_the_other_description_leaves_as_filler_are_not_read_in_its_rows():
    area = "05 A. 10 KIND PIC XX. 10 GTD-YEARS PIC 99. 05 B REDEFINES A. 10 SURV-PCT PIC 99. 10 FILLER PIC XX."
    records = record("LC", "  10") + record("JS", "6025")
    with pytest.raises(FormatError, match="GTD-YEARS may mean something else"):
        extract(area, 'certain_years = "GTD-YEARS"', records)
    assert outcomes(extract(area, BOTH + "[redefines]\nA.OPT = 'LC'\nB.OPT = 'JS'", records)) == VALUES


def test_a_row_that_no_description_applies_to_does_not_lose_its_term():
    assert outcomes(extract(GROUPS, BOTH + ANSWERED, record("LO", "00"))) == [EXPECTED["life"]]
    why, code = extract(GROUPS, BOTH + ANSWERED, record("LO", "10")).rejects.select("reason", "code").row(0)
    assert code == "unknown_code"
    assert "does not say what it means in this row, where OPT is 'LO'" in why
    assert outcomes(extract(GROUPS, BOTH + ANSWERED + "FILLER.OPT = 'LO'", record("LO", "10"))) == [EXPECTED["life"]]


@pytest.mark.parametrize("rows", ['{ OPT = ["LC", "JS"] }', '"always"'])
def test_a_row_that_two_descriptions_apply_to_is_rejected(rows):
    _, joint = outcomes(extract(GROUPS, BOTH + ANSWERED.replace('{ OPT = ["LC"] }', rows)))
    assert "both apply to this row, where OPT is 'JS'" in joint


def test_a_field_can_have_its_rows_with_no_redefinition():
    layout = 'certain_years = "N"\n[redefines]\nN.OPT = "LC"'
    assert outcomes(extract("05 N PIC 99.", layout)) == [EXPECTED["ten-certain"], EXPECTED["joint"]]


@pytest.mark.parametrize(
    "more",
    [
        {"birth": "05 BIRTH-R REDEFINES BIRTH-DATE. 10 B-CCYY PIC 9(4). 10 B-MM PIC 99. 10 B-DD PIC 99."},
        {"birth": "05 FILLER REDEFINES BIRTH-DATE. 10 BIRTH-YEAR PIC 9(4). 10 FILLER PIC X(4)."},
        {"birth": "05 DOB-TEXT REDEFINES BIRTH-DATE PIC X(8)."},
        {"payment": "05 PAYMENT-X REDEFINES PAYMENT PIC X(7)."},
        {"payment": "05 SPLIT REDEFINES PAYMENT. 10 DOLLARS PIC 9(5). 10 CENTS PIC 99."},
    ],
)
def test_another_view_of_the_same_thing_needs_no_answer(more, cli):
    assert outcomes(extract("", "", record("LO", ""), strict=True, **more)) == [EXPECTED["life"]]
    assert "redefines" not in cli("layout", "feed", "--copybook", "book.cpy").out


def test_text_that_is_only_storage_for_its_one_redefinition_needs_no_answer():
    area = "05 TERMS PIC X(4). 05 TERMS-R REDEFINES TERMS. 10 GTD-YEARS PIC 99. 10 SURV-PCT PIC 99."
    assert outcomes(extract(area, BOTH, record("LC", "10  ") + record("JS", "  60"), strict=True)) == VALUES


def test_a_date_in_parts_that_is_redefined_as_a_number_needs_no_answer():
    area = "05 ISSUED. 10 I-YYYY PIC 9(4). 10 I-MMDD PIC 9(4). 05 ISSUED-N REDEFINES ISSUED PIC 9(8)."
    for field in ("ISSUED", "ISSUED-N"):
        feed = extract(area, f'issue_date = "{field}"', record("LO", "20200215"), strict=True)
        assert outcomes(feed) == [EXPECTED["life"]]


@pytest.mark.parametrize(
    "more",
    [
        {"birth": "05 MATURITY-DATE REDEFINES BIRTH-DATE PIC 9(8)."},
        {"birth": "05 MATURITY-DATE REDEFINES BIRTH-DATE. 10 M-YYYY PIC 9(4). 10 M-MMDD PIC 9(4)."},
        {"birth": "05 FILLER REDEFINES BIRTH-DATE. 10 DEATH-YYYY PIC 9(4). 10 DEATH-MMDD PIC 9(4)."},
        {"birth": "05 FILLER REDEFINES BIRTH-DATE. 10 GTD-MONTHS PIC 999. 10 FILLER PIC X(5)."},
        {"payment": "05 PAYMENT-UNITS REDEFINES PAYMENT PIC 9(5)V99."},
        {"payment": "05 PAYMENT-R REDEFINES PAYMENT PIC 9(3)V9(4)."},
    ],
)
def test_what_only_looks_like_another_view_is_asked_about(more):
    with pytest.raises(FormatError, match="may mean something else"):
        extract("", "", record("LO", ""), **more)


def test_a_group_around_a_redefinition_is_asked_about():
    area = "05 TERMS. 10 GTD-YEARS PIC 99. 10 SURV-PCT REDEFINES GTD-YEARS PIC 99."
    with pytest.raises(FormatError, match="TERMS may mean something else"):
        extract(area, 'certain_years = "TERMS"')
    with pytest.raises(FormatError, match="use the fields in it"):
        extract(area, 'certain_years = "TERMS"\n[redefines]\nGTD-YEARS.OPT = "LC"\nSURV-PCT.OPT = "JS"')


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('{ OPT = "js" }', '"never"', "SURV-PCT is used, but"),
        ('{ OPT = "js" }', '"JS"', "must give its rows"),
        ('OPT = "js"', 'OPTION = "JS"', "no fields named OPTION"),
        ('"js"', "[]", "must be a list of codes"),
        ("[redefines]", '[redefines]\nOTHER = "always"', "OTHER is not a field"),
    ],
)
def test_a_slip_in_the_answers_is_named(old, new, why):
    with pytest.raises(FormatError, match=why):
        extract(GROUPS, BOTH + ANSWERED.replace(old, new))


def test_a_second_record_is_refused_wherever_it_starts():
    Path("book.cpy").write_text("05 A PIC X. 05 B PIC X. 01 OTHER. 05 C PIC XX.")
    with pytest.raises(FormatError, match="second 01"):
        read("AB\n", LAYOUT)


@pytest.mark.parametrize("area", [GROUPS, "05 FILLER PIC XX. " + GROUPS.replace("DATA.", "DATA REDEFINES FILLER.", 1)])
def test_the_draft_asks(area, cli):
    extract(area, BOTH + ANSWERED)
    draft = tomllib.loads(cli("layout", "feed", "--copybook", "book.cpy").out)
    assert draft["redefines"] == {"CERTAIN-DATA": "?", "JOINT-DATA": "?"}
    assert (draft["columns"]["certain_years"], draft["columns"]["survivor_pct"]) == ("GTD-YEARS", "SURV-PCT")
