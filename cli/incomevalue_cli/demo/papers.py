"""These are real market figures, from the papers that the methods come from and from the governments' own series."""

from itertools import product

import polars as pl

from incomevalue.market.bonds import PAPER_TERMS
from incomevalue.market.quotes import AVERAGE

#: CANNEX survey averages for $1,000 a month, in Appendix B of the RIIA position paper: ages 55, 70 and 85.
_SURVEY = {
    ("M", 10): (203197.93, 156256.10, 118165.04),
    ("F", 10): (210907.28, 163787.55, 119516.87),
    ("M", 0): (200859.28, 146553.00, 83944.66),
    ("F", 0): (209825.28, 157583.80, 88735.63),
}
#: Manulife's monthly incomes for C$100,000, in Jiang, Milevsky and Promislow (2001): male and female at ages 55 to 80.
_MANULIFE = {
    0: (631, 590, 686, 633, 765, 694, 877, 780, 1039, 911, 1259, 1096),
    5: (628, 589, 681, 631, 755, 689, 855, 770, 989, 887, 1146, 1036),
    10: (620, 584, 666, 623, 726, 674, 799, 741, 879, 825, 940, 901),
    15: (607, 578, 644, 611, 687, 652, 729, 699, 764, 745, 774, 765),
    20: (591, 569, 618, 596, 643, 625, 662, 651, 673, 668, 665, 664),
    25: (573, 559, 589, 578, 601, 594, 608, 605, 610, 609, "N.A.", "N.A."),
}
_CANADA = {"market": "CA", "premium": 100_000, "tax_status": "registered"}


def survey_quotes() -> pl.DataFrame:
    """Return the RIIA paper's survey. The paper gives no date, but its Treasury-based values are of 1 July 2011."""
    rows = []
    for (sex, certain_years), premiums in _SURVEY.items():
        for age, premium in zip((55, 70, 85), premiums, strict=True):
            rows.append(
                {
                    "date": "2011-07-01",
                    "market": "US",
                    "carrier": AVERAGE,
                    "sex": sex,
                    "age": age,
                    "certain_years": certain_years,
                    "premium": premium,
                    "monthly_income": 1000,
                    "first_payment_months": 0,
                }
            )
    return pl.DataFrame(rows)


def treasury_yields() -> pl.DataFrame:
    """Return the US Treasury's daily par yield curve rates for the date of the survey."""
    terms = ("1 Mo", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr", "20 Yr", "30 Yr")
    rates = (0.01, 0.02, 0.10, 0.20, 0.50, 0.85, 1.80, 2.54, 3.22, 4.12, 4.40)
    return pl.DataFrame([{"Date": "07/01/2011"} | dict(zip(terms, rates, strict=True))])


def pay_quotes() -> pl.DataFrame:
    """Return the quotes of the worked example in CANNEX's PAY Index methodology."""
    incomes = {"Male 65": 587, "Female 65": 531, "Joint 65": 477, "Male 70": 679, "Female 70": 604, "Joint 70": 535}
    return pl.DataFrame([{"date": "2013-12-25", "carrier": AVERAGE, "certain_years": 5} | _CANADA | incomes])


def manulife_quotes() -> pl.DataFrame:
    """Return Manulife's grid, with a row for each guarantee and a column for each sex and age."""
    headers = [f"{sex} {age}" for age, sex in product(range(55, 85, 5), "MF")]
    rows = []
    for certain_years, incomes in _MANULIFE.items():
        cells = {header: str(income) for header, income in zip(headers, incomes, strict=True)}
        rows.append({"date": "2001-05-02", "carrier": "Manulife", "certain_years": certain_years} | _CANADA | cells)
    return pl.DataFrame(rows)


def canada_zero_rates() -> pl.DataFrame:
    """Return the Bank of Canada's zero-coupon yield curve for the date of Manulife's quotes."""
    rates = (4.4308459, 4.3728722, 4.4642881, 4.7905915, 5.0784532, 5.4118272, 5.5814531, 5.7780369, 5.5887192)
    by_term = {f"{term:.2f}y": rate for term, rate in zip(PAPER_TERMS, rates, strict=True)}
    return pl.DataFrame([{"date": "2001-05-02"} | by_term])
