"""Each publisher's layout, told apart by content. The figures are real only where a comment says so."""

from datetime import date

import pytest

from incomevalue import InputError, ReadOptions
from incomevalue.files.market import read_market
from incomevalue.files.source import Source
from incomevalue.market.cpi import current_rate


def market(*contents, **facts):
    return read_market([Source.of("download", content.encode()) for content in contents], ReadOptions(), facts)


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
    content = '\ufeff[{"carrier": "Alder Inc.", "65": 600}, {"carrier": "ALDER  inc", "65": 610}]'
    assert market(content, **FACTS).quotes["monthly_income"].to_list() == [610]


@pytest.mark.parametrize("levels", [(330, 331, 3320, 333, 334), (330, 331, 332, 333, 33.4)])
def test_a_mistyped_price_level_is_rejected(levels):
    found = market("DATE,CPIAUCNS\n" + "".join(f"2026-0{n}-01,{level}\n" for n, level in enumerate(levels, 1)))
    assert found.cpi["level"].to_list() == [level for level in levels if 300 < level < 400]


def test_a_price_index_of_unknown_country_is_not_guessed():
    with pytest.raises(InputError, match="--market"):
        market("date,value\n2001-03-01,101\n")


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
    with pytest.raises(InputError, match="give --market, --sex, --certain-years, --premium"):
        market(GRID, date="2013-12-25")
    with pytest.raises(InputError, match="--market UK: must be one of US, CA"):
        market(GRID, **FACTS | {"market": "UK"})


def test_a_bad_quote_is_reported_and_the_rest_are_kept():
    found = market(GRID.replace("A+", "Excellent"), **FACTS)
    assert (found.quotes.height, found.left_out) == (1, 1)
    assert found.notes == ["download, line 4, rating = 'Excellent': is not a rating such as A+ or Aa2"]
