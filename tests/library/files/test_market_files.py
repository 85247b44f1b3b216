"""Tests that each publisher's layout is known by its content. The figures are real only where a comment says so."""

from datetime import date

import pytest

from incomevalue import InputError, ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from incomevalue.market.cpi import current_rate
from tests.quoting import market

ATOM = """<?xml version="1.0"?><feed xmlns="urn:a" xmlns:d="urn:d" xmlns:m="urn:m"><entry><content><m:properties>
<d:NEW_DATE>2011-07-01T00:00:00</d:NEW_DATE><d:{}>3.22</d:{}><d:BC_30YEAR m:null="true"/>
<d:BC_30YEARDISPLAY>0.00</d:BC_30YEARDISPLAY></m:properties></content></entry></feed>"""
YIELDS = {
    "Treasury": 'Date,"1.5 Month","10 Yr","30 Yr"\n07/04/2011,,,\n07/01/2011,,3.22,\n',
    "Treasury's archive": "Date,10 Yr\n7/1/11,3.22\n",
    "Treasury's feed": ATOM.format("BC_10YEAR", "BC_10YEAR"),
    "H.15": '"Series Description","Yield"\n"Time Period","RIFLGFCY10_N.B"\n2011-07-01,3.22\n2011-07-04,ND\n',
    "FRED": "DATE,DGS10\n2011-07-01,3.22\n2011-07-04,.\n",
    "FRED, newer": "observation_date,DGS10\n2011-07-01,3.22\n2011-07-04,\n",
}


@pytest.mark.parametrize("publisher", YIELDS)
def test_us_yields_with_gaps_left_as_gaps(publisher):
    assert market(YIELDS[publisher]).yields.drop("received").rows() == [(date(2011, 7, 1), "US", "par", 10, 3.22)]


def test_canadian_yields():
    valet = (
        '\ufeff"NAME"\n"Yields"\n\n"SERIES"\n"id","label"\n"BD.CDN.LONG.DQ.YLD","Long"\n\n"OBSERVATIONS"\n'
        '"date","CDN.AVG.OVER.10.AVG","BD.CDN.LONG.DQ.YLD","BD.CDN.RRB.DQ.YLD"\n"2003-11-26","5.2","5.29","2.9"\n'
    )
    found = market(valet, "date,0.25y\n2003-11-26,2.7\n").yields
    assert found.select("market", "kind", "term_years", "rate_pct").rows() == [
        ("CA", "par", 30, 5.29),
        ("CA", "zero", 0.25, 2.7),
    ]


@pytest.mark.parametrize(
    "content",
    [
        'Date,"4 WEEKS BANK DISCOUNT","4 WEEKS COUPON EQUIVALENT"\n11/05/2024,4.5,4.6\n',
        ATOM.format("ROUND_B1_CLOSE_4WK_2", "ROUND_B1_CLOSE_4WK_2"),
        "Date,5 YR,7 YR,10 YR,20 YR,30 YR\n11/05/2024,1.8,1.9,2,2.1,2.2\n",
    ],
)
def test_bill_rates_and_real_yields_are_refused_with_what_to_download(content):
    with pytest.raises(InputError, match="Daily Treasury Par Yield Curve Rates"):
        market(content)


@pytest.mark.parametrize(
    ("content", "country"),
    [
        ("DATE,CPIAUCNS\n2000-01-01,168.8\n2000-02-01,.\n", "US"),
        ("date,value\n2000-01-01,168.8\n", "US"),  # the real level, by which it is known
        ("date,value\n2000-01-01,93.5\n", "CA"),
        ("month,cpi_2002_100\n2000-01,93.5\n", "CA"),
        (
            '"REF_DATE","GEO","VECTOR","VALUE"\n"2000-01","Canada","v41690973","93.5"\n"2000-01","Canada","v1","7"\n',
            "CA",
        ),
    ],
)
def test_a_price_index_finds_its_own_country_whatever_is_said(content, country):
    assert market(content, market="CA").cpi.select("market", "month").rows() == [(country, date(2000, 1, 1))]


@pytest.mark.parametrize("february", ["2/1/2000", "01.02.2000"])
def test_a_monthly_series_resaved_by_a_spreadsheet_shows_which_is_the_month(february):
    cpi = market(f"DATE,CPIAUCNS,note\n1/1/2000,168.8,\n{february},169.8,x\n").cpi
    assert cpi["month"].to_list() == [date(2000, 1, 1), date(2000, 2, 1)]


def test_json_with_a_byte_order_mark_and_one_carrier_spelt_two_ways():
    content = '\ufeff[{"carrier": "Alder Inc.", "65": 600}, {"carrier": "ALDER  inc", "65": 600}]'
    assert market(content, **FACTS).quotes.select("carrier", "monthly_income").rows() == [("alder inc", 600)]


@pytest.mark.parametrize("levels", [(330, 331, 3320, 333, 334), (330, 331, 332, 333, 33.4)])
def test_a_mistyped_price_level_is_rejected(levels):
    found = market("DATE,CPIAUCNS\n" + "".join(f"2026-0{n}-01,{level}\n" for n, level in enumerate(levels, 1)))
    assert found.cpi["level"].to_list() == [level for level in levels if 300 < level < 400]


def test_a_price_index_of_unknown_country_is_not_guessed():
    with pytest.raises(InputError, match='give market="US" or "CA"'):
        market("date,value\n2001-03-01,101\n")


@pytest.mark.parametrize(("name", "country"), [("ca", "CA"), ("Canada", "CA"), ("usa", "US"), ("United States", "US")])
def test_every_kind_of_file_takes_the_same_names_for_a_market(name, country):
    files = ["date,value\n2001-03-01,101\n", GRID]
    if country == "US":
        files.append(CURVE)
    found = market(*files, **FACTS | {"market": name})
    assert {*found.cpi["market"], *found.quotes["market"]} == {country}
    assert found.supplied.height == (2 if country == "US" else 0)


def test_the_current_cpi_rate_is_the_latest_known_and_skips_a_missing_month():
    cpi = market(
        "DATE,CPIAUCNS\n2024-09-01,200\n2024-10-01,201\n2024-11-01,202\n2025-09-01,206\n2025-10-01,.\n2025-11-01,212.1\n"
    ).cpi
    assert current_rate(cpi, date(2025, 10, 19)) is None
    assert current_rate(cpi, date(2025, 12, 19)) == (date(2025, 9, 1), pytest.approx(0.03))
    assert current_rate(cpi, date(2025, 12, 20)) == (date(2025, 11, 1), pytest.approx(0.05))
    assert current_rate(cpi, date(2026, 6, 1)) is None  # too old to be current
    assert current_rate(market("month,cpi_2002_100\n2024-09,200\n2025-09,206\n").cpi, date(2025, 12, 1)) is None


GRID = 'Monthly income per $100,000\n\nCompany,Rating,Age 65,70\nAlder,A+,$587.10,-\nBirch,,N.A.,"$1,001"\n'
FACTS = {"date": "2013-12-25", "market": "ca", "sex": "Male", "certain_years": "5", "premium": "$100,000"}


def test_carriers_down_and_ages_across():
    quotes = market(GRID, **FACTS).quotes
    assert quotes.select(
        "carrier", "rating", "sex", "age", "premium", "monthly_income", "first_payment_months"
    ).rows() == [
        ("alder", "A+", "M", 65, 100_000, 587.1, 1),
        ("birch", None, "M", 70, 100_000, 1001, 1),
    ]


def test_headers_can_name_the_lives():
    quotes = market("Carrier,Female 65,70M/65F,Joint 75\nAlder,531,495,600\n", **FACTS).quotes
    assert quotes.select("sex", "age", "joint_sex", "joint_age").rows() == [
        ("F", 65, None, None),
        ("M", 70, "F", 65),
        ("M", 75, "F", 75),
    ]


def test_a_missing_or_bad_fact_names_its_option():
    with pytest.raises(InputError, match=r"give `market`, `sex`, `certain_years`, `premium`$"):
        market(GRID.replace(" per $100,000", ""), date="2013-12-25")
    with pytest.raises(InputError, match='market="UK": must be one of US, CA'):
        market(GRID, **FACTS | {"market": "UK"})


def test_a_bad_quote_is_reported_and_the_rest_are_kept():
    found = market(GRID.replace("A+", "Excellent"), **FACTS)
    assert (found.quotes.height, found.left_out) == (1, 1)
    assert found.notes == ["table, line 4, rating = 'Excellent': is not a rating such as A+ or Aa2"]


WIDE = "Date,1 Mo,2 Mo,3 Mo,4 Mo,6 Mo,1 Yr,5 Yr,10 Yr,20 Yr,30 Yr\n2023-03-01,4.6,4.7,4.8,4.9,5,5.1,4.3,4,4.2,3.9\n"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2011-06-22,0.01,0.02,0.1,0.4,1.6,3,3.9,4.2,,", "no 2-month bill before October 2018"),
        ("2020-03-02,1.4,1.3,1.1,1,0.9,0.9,1.1,1.5,1.7,", "no 4-month bill before October 2022"),
        ("2023-03-02,4.6,4.7,4.8,5,5.1,4.3,4,4.2,3.9,", "shifted to the left"),
        ("2023-03-02,.046,.047,.048,.049,.05,.051,.043,.04,.042,.039", "looks like a fraction"),
        ("2093-03-02,4.6,4.7,4.8,4.9,5,5.1,4.3,4,4.2,3.9", "is in the future"),
    ],
)
def test_a_row_of_yields_that_cannot_be_right_is_rejected_whole(row, cause):
    found = market(f"{WIDE}{row}\n")
    assert (found.yields["date"].unique().to_list(), found.left_out) == ([date(2023, 3, 1)], 1)
    assert "line 3" in found.notes[0] and cause in found.notes[0]


def test_fractions_are_refused_at_any_term_but_real_yields_near_zero_are_not():
    for content in ("DATE,DGS10\n2011-07-01,0.03\n", "DATE,DGS1\n2011-07-01,0.002\n"):
        with pytest.raises(InputError, match="looks like a fraction"):
            market(content)
    assert market("Date,1 Mo,1 Yr,5 Yr\n2020-08-04,0.00,0.14,0.19\n", "DATE,DGS1\n2021-06-01,0.04\n").yields.height == 4


@pytest.mark.parametrize("cell", ["#DIV/0!", "390", "0"])
def test_a_bad_yield_does_not_cost_the_day_its_others(cell):
    found = market(WIDE.replace(",3.9\n", f",{cell}\n"))
    assert (found.yields.height, found.left_out) == (9, 1) and "30 Yr (column 11)" in found.notes[0]


def test_six_weeks_is_an_eighth_of_a_year():
    for content in (
        ATOM.replace("2011", "2025").format("BC_1_5MONTH", "BC_1_5MONTH"),
        "Date,6 Wk,1 Yr\n2025-03-03,3.22,\n",
    ):
        assert market(content).yields["term_years"].to_list() == [0.125]


def test_the_bank_of_canadas_zero_curve_is_in_fractions():
    found = market("Date, ZC025YR, ZC1000YR, ZC3000YR, \n2001-05-02, 0.0443, 0.0578, na, \n").yields
    assert found.select("kind", "term_years", "rate_pct").rows() == [("zero", 0.25, 4.43), ("zero", 10, 5.78)]


def test_an_option_for_another_file_does_not_turn_the_treasurys_dates_round():
    content = Source.of("rates", b"Date,10 Yr\n01/13/2025,4.8\n01/02/2025,4.6\n")
    assert read_market([content], ReadOptions(dates="dmy"), {}).yields["date"][0] == date(2025, 1, 2)


BLS_YEARS = "Year,Jan,Feb,Mar,Annual,HALF1\n2021,101,102,,150,150\n"
STATCAN = (
    '"Table: 18-10-0004-01"\n"Geography","{}"\n"Products and product groups 3 4","January 2021","February 2021"\n'
    ',"2002=100"\n"All-items",101,102\n"Food 5",7,8\n\n"Footnotes:"\n3,"The index is not adjusted."\n'
)
PRICES = {
    "BLS, flat": (
        "series_id   \tyear\tperiod\t  value\tfootnote_codes\nCUSR0000SA0 \t2021\tM01\t7\t\n"
        "CUUR0000SA0 \t2021\tM01\t101\t\nCUUR0000SA0\t2021.0\tM02\t102\t\nCUUR0000SA0 \t2021\tM13\t150\t\n",
        "US",
    ),
    "BLS, with labels": (
        "Series ID,Year,Period,Label,Value\nCUUR0000SA0,2021,M01,x,101\nCUUR0000SA0,2021,M02,x,102\n",
        "US",
    ),
    "BLS, by year": ("Series Id:,CUUR0000SA0\nNot Seasonally Adjusted\n" + BLS_YEARS, "US"),
    "Statistics Canada, wide": (STATCAN.format("Canada"), "CA"),
    "The same, cut at its last line": (STATCAN.format("Canada").partition('\n"Food')[0], "CA"),
    "Bank of Canada": (
        '"OBSERVATIONS"\ndate,V41690914,V41690973,A,B\n2021-01-01,7,101,2,2\n2021-02-01,7,102,2,2\n',
        "CA",
    ),
}


@pytest.mark.parametrize("publisher", PRICES)
def test_price_indices_as_their_publishers_lay_them_out(publisher):
    content, country = PRICES[publisher]
    found = market(content)
    assert found.cpi.drop("received").rows() == [(country, date(2021, 1, 1), 101), (country, date(2021, 2, 1), 102)]
    assert not found.left_out


@pytest.mark.parametrize(
    "content",
    [
        *(
            title + BLS_YEARS
            for title in ("Series Id: CUSR0000SA0\n", "12-Month Percent Change\nSeries Id:,CUUR0000SA0\n")
        ),
        "DATE,CPIAUCNS\n2024-01-01,3.1\n2024-02-01,3.2\n",
        STATCAN.format("Ontario"),
    ],
)
def test_another_price_series_is_refused(content):
    with pytest.raises(InputError, match=r"we need .*all items, not seasonally adjusted"):
        market(content, market="US")


def test_unused_columns_are_named():
    notes = market("Date,Index,Inflation\n2021-01-01,101,2\n", "Date,10 Yr,Spread\n2021-01-04,1,2\n", market="US").notes
    assert notes == [f"table: columns that are not used: '{name}'" for name in ("Inflation", "Spread")]


def test_plain_headers_do_not_put_a_file_in_the_wrong_country():
    assert market("Date,All items\n2025-02-01,319\n", market="US").cpi["market"].item() == "US"
    yields = "Date,2 year,10Y\n2025-06-03,2.6,3.3\n"
    assert set(market("Government of Canada benchmarks\n" + yields).yields["market"]) == {"CA"}
    assert "is read as US Treasury yields" in market(yields, market="CA").notes[0]


CURVE = "term_years,rate_pct,date\n1,4.9,2025-06-03\n5,4.7,\n"


def test_what_is_said_once_of_a_curve_holds_for_all_of_it():
    points = market("Basis,iam2012-basic\n" + CURVE, date="2025-06-05").supplied
    assert points.select("date", "basis").unique().rows() == [(date(2025, 6, 3), "iam2012-basic")]


def test_a_curve_may_spell_its_market_out():
    content = "term_years,rate_pct,date,market\n1,4.9,2025-06-03,United States\n5,4.7,2025-06-03,usa\n"
    assert market(content).supplied.height == 2


@pytest.mark.parametrize(
    ("content", "facts", "cause"),
    [
        (CURVE + "1,4.8,2025-06-04\n", {}, "line 3: date is empty"),
        ("term_years,rate_pct,date\n1,4.9,2025-06-03\n1,0.048,2025-06-04\n", {}, "2025-06-04: .* look like fractions"),
        (CURVE, {"market": "CA"}, "not for the US"),
        (CURVE.replace("2025", "2095"), {}, "in the future"),
    ],
)
def test_a_supplied_curve_is_whole_or_refused(content, facts, cause):
    with pytest.raises(InputError, match=cause):
        market(content, **facts)
