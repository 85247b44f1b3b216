"""What a quote table says of its quotes in titles, footers, headers and sheets' names. Every figure is made up."""

import io
from datetime import date

import pytest
import xlsxwriter

from incomevalue import FormatError, InputError, MarketDataError, ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.quotes import blocks
from incomevalue.files.source import Source
from tests.quoting import market

TOLD = {"date": "2025-06-03", "market": "US", "premium": "100000", "certain_years": "0", "sex": "M"}
TABLE = "Company,65,70\nAlder,600,700\nBirch,610,710\n"
PLACES = {
    "title": lambda text: f'"{text}"\n{TABLE}',
    "note above": lambda text: f'"Note: {text}"\n{TABLE}',
    "under the header": lambda text: TABLE.replace("\n", f'\n"{text}"\n', 1),
    "footer": lambda text: f'{TABLE}"{text}"\n',
    "unquoted footer": lambda text: f"{TABLE}\n{text}\n",
    "over a summary": lambda text: f'{TABLE}"{text}"\nAverage,605,705\n',
    "footnote": lambda text: f'{TABLE}"* {text}"\nSource: made up\n',
    "sheet of notes": lambda text: workbook({"Quotes": TABLE, "Notes": text}),
}


def workbook(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, text in sheets.items():
            sheet = book.add_worksheet(name)
            for number, line in enumerate(text.splitlines()):
                sheet.write_row(number, 0, [line] if name == "Notes" else line.split(","))
    return content.getvalue()


def read(content, *without, **changes):
    facts = {name: fact for name, fact in TOLD.items() if name not in without} | changes
    content = content if isinstance(content, bytes) else content.encode()
    return read_market([Source.of("table", content)], ReadOptions(), facts)


def column(content, name, *without):
    found = read(content, name, *without)
    assert not found.left_out, found.notes
    return found.quotes[name].to_list()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("Incomes are for $100,000 of non registered money. They may change.", "tax_status", "non-registered"),
        ("The funds are not registered", "tax_status", "non-registered"),
        ("Non-tax-qualified money: the taxable part varies", "tax_status", "non-registered"),
        ("Rates assume RRSP funds and may vary", "tax_status", "registered"),
        ("Based on a single premium of $90,000", "premium", 90_000),
        ("Premium: 90000", "premium", 90_000),
        ("All quotes have a ten-year guarantee.", "certain_years", 10),
        ("Payments will commence in six months.", "first_payment_months", 6),
        ("Payments increase by 2% a year", "cola_pct", 2),
        ("Amounts in Canadian dollars", "market", "CA"),
        ("Quotes for residents of Alberta", "region", "AB"),
        ("As of May 30, 2025", "date", date(2025, 5, 30)),
        ("Rates as of 5/30/2025", "date", date(2025, 5, 30)),
        ("Female lives", "sex", "F"),
    ],
)
def test_a_fact_is_used_wherever_it_stands(place, text, name, value):
    assert column(PLACES[place](text), name) == [value] * 4


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("Quarterly income for $100,000", "paid quarterly"),
        ("Payments are made semi-annually", "paid half-yearly"),
        ("Income per year", "paid yearly"),
        ("Annual income, paid monthly", "frequency is in doubt"),
        ("Quarterly annuity rates", "frequency is in doubt"),
        ("Income begins after five years", "deferred income"),
        ("Payments are indexed to inflation", "increases at no stated rate"),
        ("Income for \u00a3100,000", "a market other than US and CA"),
    ],
)
def test_what_cannot_be_used_is_refused(place, text, why):
    with pytest.raises(InputError, match=why):
        read(PLACES[place](text))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("Based on a premium of $90,000", "premium", 90_000),
        ("Life with 10 years certain", "certain_years", 10),
        ("Canadian annuity rates", "market", "CA"),
    ],
)
def test_the_table_holds_over_an_option_with_a_note(place, text, name, value):
    found = read(PLACES[place](text))
    assert found.quotes[name].to_list() == [value] * 4
    assert f"where the table gives another {name}, it holds, and not the {TOLD[name]} given" in " ".join(found.notes)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("text", ["As of May 30, 2025", "Rates for May 2025"])
def test_the_date_given_holds_over_a_remarks_with_a_note(place, text):
    found = read(PLACES[place](text))
    assert found.quotes["date"].to_list() == [date(2025, 6, 3)] * 4
    assert "has another date, but the 2025-06-03 given holds" in " ".join(found.notes)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "text",
    [
        "Updated quarterly. See our annual report.",
        "Guarantees are subject to the claims-paying ability of the insurer.",
        "Non-registered and cash refund quotes are available on request.",
        "Growth is tax-deferred. Underwritten by Canada Life. A registered trademark.",
        "Payments do not increase with inflation. Women receive less.",
        "The payout rate is the annual income divided by the premium.",
        "Minimum premium $10,000. Printed June 5, 2025.",
        "Incomes include interest and return of premium. Life expectancy at 65 is 20 years.",
        "Quotes of June 2025. Inflation is ignored. They cover 95% of the market.",
        "Source: Made-up Women in Finance, Canada",
        "Monthly income as of 06/03/2025",
    ],
)
def test_words_that_say_nothing_new_change_nothing(place, text):
    found, plain = (read(table).quotes.drop("line") for table in (PLACES[place](text), TABLE))
    assert found.equals(plain)


def test_a_sheets_name():
    assert column(workbook({"Non-registered": TABLE}), "tax_status") == ["non-registered"] * 4
    assert column(workbook({"Empty": "", "Female 10 yr": TABLE}), "certain_years", "sex") == [10] * 4
    with pytest.raises(InputError, match=r"the sheet's name \('Quarterly'\) is read as frequency = quarterly"):
        read(workbook({"Quarterly": TABLE}))
    with pytest.raises(InputError, match="gives tax_status = non-registered, but line 1"):
        read(workbook({"Non-registered": f"Registered funds\n{TABLE}"}))


@pytest.mark.parametrize(
    "table",
    [
        "Company,Age,Payment (non-registered)\nAlder,70,700\n",
        "Company (non-registered),70\nAlder,700\n",
        "Company,Non-registered funds,\n,Male 70,Male 75\nAlder,700,\n",
        "Company,Age,Funds,Income\nAlder,70,Non-qualified,700\n",
        "Company,Age,Qualified?,Income\nAlder,70,No,700\n",
        "Non-registered\nCompany,Age,tax_status,Income\nAlder,70,,700\n",
    ],
)
def test_a_header_or_a_column(table):
    assert column(table, "tax_status") == ["non-registered"]


@pytest.mark.parametrize(
    "table",
    [
        "Company,Age,Frequency,Income\nAlder,70,Monthly,700\nAlder,70,Q,2110\nAlder,70,4,2110\n",
        "Company,Age,Payment Type,Income\nAlder,70,Monthly,700\nAlder,70,Quarterly,2110\n",
        "Company,Age,Monthly Income,Annual Income\nAlder,70,700,8400\n",
        "Quarterly income\nCompany,70\nAlder,2110\nMonthly income\nCompany,70\nAlder,700\n",
    ],
)
def test_only_the_monthly_incomes_of_a_mixed_table_are_used(table):
    assert column(table, "monthly_income") == [700]


@pytest.mark.parametrize(
    ("table", "why"),
    [
        (f"Registered funds\n{TABLE}The funds are non-registered\n", "line 5 .* but line 1 .* gives registered"),
        (f"Registered\nNon-registered\n{TABLE}", "line 2 gives tax_status = non-registered, but line 1"),
        (f"{TABLE}Registered funds\nNon-registered funds\n", "line 5 .* but line 4"),
        ("Quarterly income\nCompany,Age,Monthly Income\nAlder,70,700\n", "quarterly, but the table gives monthly"),
        ("Per $50000\nCompany,Age,Premium,Income\nAlder,70,100000,700\n", "50000, but the table gives 100000"),
        (f"{TABLE}These are joint life quotes\n", "no quote there is of that kind"),
        (f"{TABLE}Birch quotes for non-registered funds\n", "about only some of the quotes"),
        (f"{TABLE}Cedar*,620,720\n* 10 year guarantee\n", "about only some of the quotes"),
        ("Company,65,70*\nAlder,600,700\n* Non-registered\n", "about only some of the quotes"),
    ],
)
def test_a_table_that_contradicts_itself_or_leaves_a_doubt_is_refused(table, why):
    with pytest.raises(FormatError, match=why):
        read(table)


@pytest.mark.parametrize(
    "table",
    ["Company,Age,Qtrly payment\nAlder,70,2110\n", "Company,Quarterly income,\n,Male 70,Male 75\nAlder,2110,2400\n"],
)
def test_a_header_that_says_quarterly_leaves_no_quote_to_use(table):
    with pytest.raises(MarketDataError, match="paid quarterly"):
        read(table)


def test_a_note_speaks_of_the_quotes_above_it_or_of_those_that_it_names():
    two = "Company,65\nAlder,600\nThese are for registered funds.\n\nCompany,70\nAlder,700\n* Non-registered\n"
    assert column(two, "tax_status") == ["registered", "non-registered"]
    titles = "Rates are for men\nCompany,70\nAlder,700\nRates are for women\nCompany,70\nAlder,650\n"
    assert column(titles, "sex") == ["M", "F"]
    lives = "Company,Male 70,Joint 70\nAlder,700,620\nJoint payments reduce to 60% at the first death.\n"
    assert column(lives, "monthly_income") == [700]
    rising = "Company,Male 70,Male 70 2% COLA\nAlder,700,560\nCOLA is a cost of living adjustment.\n"
    assert column(rising, "cola_pct") == [None, 2]


def test_a_title_of_the_whole_table_outlasts_the_sex_in_it():
    table = "Male non-registered $90000\nCompany,70\nAlder,700\nFemale\nCompany,70\nAlder,650\n"
    quotes = read(table, "premium").quotes
    assert quotes.select("tax_status", "premium").rows() == [("non-registered", 90_000)] * 2


def test_the_footer_of_a_table_too_long_to_have_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_ROWS", 1)
    assert set(market(f"{TABLE}Non-registered funds,,\n", **TOLD).quotes["tax_status"]) == {"non-registered"}


def test_a_premium_in_a_header_holds_over_an_option():
    assert read("Company,Age,Income per $90000 deposit\nAlder,70,700\n").quotes["premium"].to_list() == [90_000]
